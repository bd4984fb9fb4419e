"""The Keithley SourceMeters, one row for each name on a front panel."""

from dataclasses import dataclass, replace

from drivers.limits import Range
from drivers.meters.keithley_ratings import Ratings, decades


@dataclass(frozen=True)
class Unit:
    """A model that speaks the 2400's or the 2450's commands."""

    ratings: Ratings
    caps: tuple[int, ...]  # the volts at which its over-voltage protection can be set
    pulses: bool = False  # it has a mode in which the output is on only during a reading
    remote_preamplifier: bool = False  # in place of front terminals, and with filters of its own


def _voltages(amperes: float, *higher: Range) -> tuple[Range, ...]:
    return Range(0.21, 5e-6, amperes), Range(2.1, 50e-6, amperes), *higher


def _to_21_v(amperes: float, *higher: Range) -> tuple[Range, ...]:
    return _voltages(amperes, Range(21, 500e-6, amperes), *higher)


def _older(voltages: tuple[Range, ...], currents: tuple[float, ...]) -> Ratings:
    """A compliance goes down to a thousandth of the lowest range, and a floor up to 100 uA."""
    return Ratings(voltages, currents, float(f"{currents[0] / 1000:g}"), highest_floor=1e-4)


TO_210_V = _to_21_v(1.05, Range(210, 5e-3, 0.105))
CAPS_2400 = (20, 40, 60, 80, 100, 120, 160)
CAPS_1000_V = (20, 40, 100, 200, 300, 400, 500)
CAPS_2450 = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
UNIT_2401 = Unit(_older(_to_21_v(1.05), decades(1e-6, 1)), (20,))
UNIT_2425 = Unit(
    _older(_to_21_v(3.15, Range(105, 2.5e-3, 1.05)), decades(1e-5, 1, 3)),
    (10, 20, 30, 40, 50, 60, 80),
)
FAMILY_2400 = {
    "2400": Unit(_older(TO_210_V, decades(1e-6, 1)), CAPS_2400),
    "2400-LV": UNIT_2401,
    "2401": UNIT_2401,
    "2410": Unit(
        _older(_to_21_v(1.05, Range(1100, 50e-3, 0.021)), decades(1e-6, 1e-3, 0.02, 0.1, 1)),
        CAPS_1000_V,
    ),
    "2420": Unit(
        _older(_to_21_v(3.15, Range(63, 1.5e-3, 1.05)), decades(1e-5, 1, 3)),
        (6, 12, 18, 24, 30, 36, 48),
    ),
    "2425": UNIT_2425,
    "2430": replace(UNIT_2425, pulses=True),
    "2440": Unit(
        _older(
            _voltages(5.25, Range(10.5, 500e-6, 5.25), Range(42, 5e-3, 1.05)), decades(1e-5, 1, 5)
        ),
        (4, 8, 12, 16, 20, 24, 32),
    ),
    "6430": Unit(
        _older(_to_21_v(0.105, Range(210, 5e-3, 0.0105)), decades(1e-12, 0.1)),
        CAPS_2400,
        remote_preamplifier=True,
    ),
}

TO_7_A = _voltages(
    7.35,
    Range(7.35, 250e-6, 7.35),
    Range(10.5, 500e-6, 5.25),
    Range(21, 500e-6, 4.2),
    Range(105, 2.5e-3, 1.05),
)
TO_1100_V = _to_21_v(1.05, TO_210_V[-1], Range(1100, 50e-3, 0.0105))
FAMILY_2450 = {
    "2450": Unit(
        Ratings((Range(0.021, 500e-9, 1.05), *TO_210_V), decades(1e-8, 1), 1e-9), CAPS_2450
    ),
    "2460": Unit(Ratings(TO_7_A, decades(1e-6, 1, 4, 5, 7), 1e-6), CAPS_2450[:7]),
    "2461": Unit(Ratings(TO_7_A, decades(1e-6, 1, 4, 5, 7), 1e-7), CAPS_2450[:7]),
    "2470": Unit(Ratings(TO_1100_V, decades(1e-8, 1), 1e-9), CAPS_1000_V),
}


@dataclass(frozen=True)
class Mainframe:
    """A model of the 2600 series."""

    ratings: Ratings
    channels: int


TO_6_V = (Range(0.1, 5e-6, 3), Range(1, 50e-6, 3), Range(6, 50e-6, 3))
TO_200_V = (
    Range(0.2, 5e-6, 1.5),
    Range(2, 50e-6, 1.5),
    Range(20, 500e-6, 1.5),
    Range(200, 5e-3, 0.1),
)
SMU_260X = Ratings((*TO_6_V, Range(40, 500e-6, 1)), decades(1e-7, 1, 3), 10e-9)
SMU_261X = Ratings(TO_200_V, decades(1e-7, 1, 1.5), 10e-9)
SMU_263X = Ratings(TO_200_V, decades(1e-10, 1, 1.5), 100e-12)
# The most sensitive come first, and speak for the family until the model is known.
FAMILY_2600 = {
    name: Mainframe(ratings, channels)
    for names, ratings, channels in (
        ("2636B 2636A 2636", SMU_263X, 2),
        ("2635B 2635A 2635", SMU_263X, 1),
        ("2634B", replace(SMU_263X, currents=decades(1e-9, 1, 1.5)), 2),
        ("2614B 2612B 2612A 2612", SMU_261X, 2),
        ("2611B 2611A 2611", SMU_261X, 1),
        ("2604B 2602B 2602A 2602", SMU_260X, 2),
        ("2601B 2601A 2601", SMU_260X, 1),
        # Each of its two modules is an instrument with its own address.
        ("2606B", replace(SMU_260X, voltages=(*TO_6_V, Range(20, 500e-6, 1))), 2),
    )
    for name in names.split()
}
