"""What a user can tell the readers, and the bounds that they keep to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from station.curves import Polarity
from station.errors import InputError, suggestion
from station.extraction.arrays import is_finite, is_positive
from station.readers.patterns import compiled

MAX_FILE_BYTES = 1 << 30  # run files are read in parts, and have no limit
MAX_WORKBOOK_BYTES = 256 << 20  # unpacked
MAX_WORKBOOK_CELLS = 20_000_000
MAX_COLUMNS = 20_000
MAX_LINE = 1 << 20
MAX_CURVES = 500_000

COLUMN_ROLES = (
    *("v_g", "i_d", "v_ds", "v_d", "v_b", "v_s", "i_g"),
    *("device", "temperature", "width", "length", "lot", "wafer", "stress_time", "recovery_time"),
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The biases fill in what a file lacks. The others take the place of the file's own."""

    v_ds: float | None = None
    source_voltage: float | None = None
    temperature: float | None = None
    width: float | None = None
    length: float | None = None
    polarity: Polarity | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    name_pattern: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in COLUMN_ROLES:
                raise InputError(
                    f'There is no column role "{role}". {suggestion(role, COLUMN_ROLES)}'
                )
            names = [name for other, name in self.named() if other == role]
            if len(names) > 1 and role not in ("i_d", "v_g"):
                raise InputError(
                    f"Only i_d and v_g can have several columns, and {role} has {len(names)}."
                )
        if self.name_pattern is not None:
            compiled(self.name_pattern)
        for name in ("temperature", "width", "length"):
            if (value := getattr(self, name)) is not None and not is_positive(value):
                raise InputError(
                    f"The {name} must be positive, in kelvin or metres, not {value!r}."
                )
        for name in ("v_ds", "source_voltage"):
            if (value := getattr(self, name)) is not None and not is_finite(value):
                raise InputError(f"{name} must be a number of volts, not {value!r}.")
        if self.polarity not in (None, "n", "p"):
            raise InputError(f'The polarity must be "n" or "p", not {self.polarity!r}.')

    def named(self) -> list[tuple[str, str]]:
        """Each role with the name or the number of a column."""
        return [
            (role, str(name))
            for role, given in self.columns.items()
            for name in (given if isinstance(given, (list, tuple)) else [given])
        ]


class Column(NamedTuple):
    """As it was understood."""

    title: str
    role: str
    unit: str
    first: str  # its first values


class NoTransferCurvesError(InputError):
    """A part of a file holds something else, and can be passed over if another part is of use."""


@dataclass
class Reading:
    """The reading of one file: its name, the user's options, and the notes gathered for them."""

    source: str
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    format: str = ""
    tables: list[list[Column]] = field(default_factory=list)  # the first few that differ
    skipped: bool = False  # it lay in a folder, and a note says why it was left out

    def note(self, text: str, place: str = "") -> None:
        """Tell the user, once, of something assumed or left out."""
        if (note := self._located(text, place)) not in self.notes:
            self.notes.append(note)

    def error(self, text: str, place: str = "") -> InputError:
        """The error for a file that cannot be read as it stands."""
        return InputError(self._located(text, place))

    def not_transfer(self, text: str, place: str = "") -> NoTransferCurvesError:
        """The error for a table of something else."""
        return NoTransferCurvesError(self._located(text, place))

    def output_curves(self) -> NoTransferCurvesError:
        """The error for a sweep of the drain."""
        return self.not_transfer(
            "this holds output curves (the drain is swept). A threshold needs transfer curves, "
            "in which the gate is swept."
        )

    def _located(self, text: str, place: str) -> str:
        return f"{self.source}{', ' if place else ''}{place}: {text}"
