"""What a device may be exposed to. Every plan is checked against it before any bias."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from drivers.bench import Setup, Terminal
from drivers.errors import SetupError

ROUNDING = 1e-9  # volts
# An output curve may cross zero a little. Beyond that the drain junction conducts.
SWEPT_DRAIN, SWEPT_DRAIN_REVERSE = 20, 0.3  # more levels than this are a sweep; volts


@dataclass(frozen=True)
class Ratings:
    """A device's name, polarity and limits."""

    name: str
    polarity: int
    max_voltage: float
    max_forward_bias: float = 0.5
    key: str = "max_voltage"  # in the recipe

    def check(self, setup: Setup, where: str, names: Mapping[Terminal, str]) -> None:
        """Raise `SetupError`, with the user's names for the sweep and its keys."""
        levels, sign = setup.levels, self.polarity
        allowed = f'above the {self.max_voltage:g} V allowed for device "{self.name}"'
        for terminal, key in names.items():
            if abs(peak := max(levels[terminal], key=abs)) > self.max_voltage + ROUNDING:
                raise SetupError(
                    f"{where}.{key} reaches {peak:g} V, {allowed}. Lower it or raise {self.key}."
                )
        for a, b in combinations(names, 2):
            if (widest := setup.widest(a, b)) > self.max_voltage + ROUNDING:
                raise SetupError(
                    f"{where}.{names[a]} and {names[b]} put {widest:g} V between {a} and {b}, "
                    f"{allowed}. Narrow them or raise {self.key}."
                )
        reverse = SWEPT_DRAIN_REVERSE * (len(levels["drain"]) > SWEPT_DRAIN)
        if min(sign * v for v in levels["drain"]) < -reverse:
            raise SetupError(
                f"{where}.{names['drain']} has the wrong sign for the {'n' if sign > 0 else 'p'}-"
                f'channel device "{self.name}", and would forward-bias its drain. Voltages are '
                "signed: positive for n, negative for p."
            )
        lowest = min(sign * v for v in (0, *levels.get("source", ()), *levels["drain"]))
        forward = max(sign * v for v in (0, *levels.get("body", ()))) - lowest
        if forward > self.max_forward_bias + ROUNDING:
            raise SetupError(
                f'{where} would forward-bias a junction of device "{self.name}" by {forward:g} V. '
                f"A reverse v_bs is {'negative' if sign > 0 else 'positive'} for it. If this is "
                "meant, as for a back gate, raise the device's max_forward_bias."
            )
