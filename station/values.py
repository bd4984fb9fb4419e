"""The kinds of value that a recipe holds."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from drivers.limits import on_grid
from drivers.source_meter import Staircase
from station.storage.layout import NAME_BYTES
from station.units import parse_difference, parse_in, parse_quantity

MAX_POINTS = 100_001


class Table(BaseModel):
    """A TOML table in which an unknown key, or a value of the wrong type, is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def _from_text(parse: Callable[[str], float]) -> BeforeValidator:
    return BeforeValidator(lambda v: parse(v) if isinstance(v, str) else v)


def _in(unit: str) -> BeforeValidator:
    return _from_text(lambda text: parse_quantity(text, unit))


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _short_name(name: str) -> str:
    if not name.strip() or len(name.encode()) > NAME_BYTES or not name.isprintable():
        raise ValueError(f"must be printable text of 1 to {NAME_BYTES} bytes")
    return name


Volts = Annotated[float, _in("V")]
PositiveVolts = Annotated[Volts, Field(gt=0)]
Amperes = Annotated[float, _in("A"), Field(gt=0)]
SignedAmperes = Annotated[float, _in("A")]
Leakage = Annotated[float, _in("A"), Field(ge=0)]
Metres = Annotated[float, _in("m"), Field(gt=0)]
Margin = Annotated[float, _in("m")]
Seconds = Annotated[float, _in("s"), Field(ge=0)]
Kelvin = Annotated[float, _in("K"), Field(gt=0)]
Band = Annotated[float, _from_text(parse_difference), Field(gt=0)]
Pelgrom = Annotated[float, _from_text(lambda text: parse_in(text, "V m")), Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, AfterValidator(_short_name)]
Names = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]


class Levels(Table):
    """A range of voltages. One number, or a list of them, is held in `values`."""

    start: Volts | None = None
    stop: Volts | None = None
    step: Volts | None = None
    precision: PositiveVolts | None = None
    values: Annotated[list[Volts], Field(min_length=1, max_length=MAX_POINTS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"values": _as_list(given)}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.values is not None:
            if (self.start, self.stop, self.step, self.precision) != (None,) * 4:
                raise ValueError("takes a list or a range, not both")
            return self
        if self.start is None or self.stop is None or self.start == self.stop:
            raise ValueError("needs a start and a different stop")
        if self.step is not None:
            span = abs(self.stop - self.start)
            if not abs(self.step) * (MAX_POINTS - 1) >= span:
                raise ValueError(f"has more than {MAX_POINTS} points. Take a larger step")
            if abs(self.step) > 1.001 * span or not on_grid(span, abs(self.step)):
                raise ValueError(
                    f"does not reach {self.stop:g} V from {self.start:g} V in whole steps of "
                    f"{abs(self.step):g} V. Change the step or the stop"
                )
        return self

    def staircase(self, *, dual: bool = False, points: int = 2) -> Staircase:
        """The range. Without a step of its own, it gets about `points` points on a round step."""
        assert self.start is not None
        assert self.stop is not None
        span = self.stop - self.start
        if self.step:
            return Staircase(self.start, self.stop, round(abs(span / self.step)) + 1, dual)
        round_steps = [m * 10.0**e for e in range(-3, 1) for m in (1, 2, 5)]
        step = min(round_steps, key=lambda s: abs(abs(span) / s - points))
        count = max(int(abs(span) / step + 1e-6), 1)
        stop = self.start + min(count * step, abs(span)) * (1 if span > 0 else -1)
        return Staircase(self.start, round(stop, 9), count + 1, dual)

    def listed(self) -> list[float]:
        """Every voltage."""
        return self.staircase().values() if self.values is None else self.values
