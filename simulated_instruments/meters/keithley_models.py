"""What each simulated Keithley SourceMeter can do, kept apart from the drivers' tables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Model(NamedTuple):
    """Ranges go by their names, and reach a little beyond them."""

    voltages: Mapping[float, float]  # each range, with the highest current range that it allows
    currents: Sequence[float]
    least_limit: float
    protections: Sequence[int] = ()  # the over-voltage limits


def _from(exponent: int, *top: float) -> tuple[float, ...]:
    return (*(float(f"1e{k}") for k in range(exponent, 0)), *top)


TO_20_V = {0.2: 1.0, 2: 1.0, 20: 1.0}
AT_3_A = dict.fromkeys(TO_20_V, 3.0)
AT_7_A = {0.2: 7, 2: 7, 7: 7, 10: 5, 20: 4, 100: 1}
STEPS_TO_160 = (20, 40, 60, 80, 100, 120, 160)
STEPS_TO_500 = (20, 40, 100, 200, 300, 400, 500)
STEPS_TO_80 = (2, 5, 10, 20, 40, 60, 80)
MODEL_2401 = Model(TO_20_V, _from(-6, 1), 1e-9, (20,))
MODEL_2425 = Model(AT_3_A | {100: 1}, _from(-5, 1, 3), 1e-8, (10, 20, 30, 40, 50, 60, 80))
MODELS_24XX = {
    "2400": Model(TO_20_V | {200: 0.1}, _from(-6, 1), 1e-9, STEPS_TO_160),
    "2400-LV": MODEL_2401,
    "2401": MODEL_2401,
    "2410": Model(
        TO_20_V | {1000: 0.02}, (1e-6, 1e-5, 1e-4, 1e-3, 0.02, 0.1, 1), 1e-9, STEPS_TO_500
    ),
    "2420": Model(AT_3_A | {60: 1}, _from(-5, 1, 3), 1e-8, (6, 12, 18, 24, 30, 36, 48)),
    "2425": MODEL_2425,
    "2430": MODEL_2425,
    "2440": Model({0.2: 5, 2: 5, 10: 5, 40: 1}, _from(-5, 1, 5), 1e-8, (4, 8, 12, 16, 20, 24, 32)),
    "6430": Model({0.2: 0.1, 2: 0.1, 20: 0.1, 200: 0.01}, _from(-12), 1e-15, STEPS_TO_160),
    "2450": Model(
        {0.02: 1, **TO_20_V, 200: 0.1}, _from(-8, 1), 1e-9, (*STEPS_TO_80, 100, 120, 140, 160, 180)
    ),
    "2460": Model(AT_7_A, _from(-6, 1, 4, 5, 7), 1e-6, STEPS_TO_80),
    "2461": Model(AT_7_A, _from(-6, 1, 4, 5, 7), 1e-7, STEPS_TO_80),
    "2470": Model(TO_20_V | {200: 0.1, 1000: 0.01}, _from(-8, 1), 1e-9, STEPS_TO_500),
}

TO_6_V = {0.1: 3.0, 1: 3.0, 6: 3.0}
TO_200_V = {0.2: 1.5, 2: 1.5, 20: 1.5, 200: 0.1}
SERIES_2600 = {  # by the start of the name, of which the first that fits counts
    "2606": Model(TO_6_V | {20: 1}, _from(-7, 1, 3), 1e-8),
    "260": Model(TO_6_V | {40: 1}, _from(-7, 1, 3), 1e-8),
    "261": Model(TO_200_V, _from(-7, 1, 1.5), 1e-8),
    "2634": Model(TO_200_V, _from(-9, 1, 1.5), 1e-10),
    "263": Model(TO_200_V, _from(-10, 1, 1.5), 1e-10),
}
ONE_CHANNEL = ("2601", "2611", "2635")
