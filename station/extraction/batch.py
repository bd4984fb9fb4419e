"""What extraction is given: a batch of curves and the user's settings."""

from dataclasses import dataclass
from typing import Literal

from station.extraction.arrays import Bools, Floats, Ints, is_finite, is_positive


@dataclass(frozen=True)
class Batch:
    """Curves by points, signed and in any order. NaN marks a point that is absent or unusable."""

    v_g: Floats
    i_d: Floats
    i_g: Floats | None
    v_ds: Floats
    temperature: Floats
    polarity: Floats  # +1 for NMOS, -1 for PMOS
    width: Floats  # NaN where unknown, as is length
    length: Floats
    family: Ints  # equal for the curves of one device at one body bias and temperature
    partial: Bools  # taken adaptively, so without the top of the curve
    breakdown: Bools  # the gate reached its compliance
    i_range: Floats | None = None  # the full scale of each reading, NaN where it is not known


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The choices that some methods leave to the user, in SI units."""

    current: float = 100e-9
    """The criterion of `cc` and `ivth`, for W/L = 1."""
    regime: Literal["linear", "saturation"] | None = None
    """Overrides the region that is otherwise told from V_DS and the overdrive."""
    specific_current: float | None = None
    """I_spec for `cc-spec` and `acc`, in place of the family's own."""
    atec_current: float | None = None
    """The lower of the two currents of `atec`, in place of a fifth of the highest."""
    delta_width: float = 0.0
    """What `ivth` takes off the drawn width."""
    delta_length: float = 0.0
    """What `ivth` takes off the drawn length."""

    def __post_init__(self) -> None:
        for name in ("current", "specific_current", "atec_current"):
            value = getattr(self, name)
            if value is not None and not is_positive(value):
                raise ValueError(f"{name} must be positive amperes, for PMOS too, not {value!r}.")
        for name in ("delta_width", "delta_length"):
            if not is_finite(value := getattr(self, name)):
                raise ValueError(f"{name} must be a number of metres, not {value!r}.")
        if self.regime not in (None, "linear", "saturation"):
            raise ValueError(f'regime must be "linear" or "saturation", not {self.regime!r}.')
