"""Why a result is doubted or withheld."""

from enum import IntEnum, auto

import numpy as np

from station.extraction.arrays import Bools, Ints


class Reason(IntEnum):
    """Ordered from mild to grave: a result carries the gravest that applies."""

    NONE = 0
    IMPRECISE = auto()
    NEAR_FLOOR = auto()
    NOT_OFF = auto()
    NO_MAXIMUM = auto()
    BETWEEN_REGIONS = auto()
    OUTSIDE_VALIDITY = auto()
    POOR_LINE = auto()
    CRYOGENIC = auto()
    DOUBTFUL_REFERENCE = auto()
    NO_PLATEAU = auto()
    TOO_STEEP = auto()
    NEVER_OFF = auto()
    GATE_LEAKAGE = auto()
    IRREGULAR = auto()
    EXTRAPOLATED = auto()
    WITHIN_NOISE = auto()
    INTERRUPTED = auto()
    STRESSED_BEFORE = auto()
    # From here on there is no value.
    METHOD_FAILED = auto()
    NOT_REACHED = auto()
    NO_SATURATION = auto()
    TOO_FEW_TIMES = auto()
    NO_FRESH_CURVE = auto()
    NO_WEAK_INVERSION = auto()
    NO_REFERENCE = auto()
    LINEAR_ONLY = auto()
    SATURATION_ONLY = auto()
    LOW_V_DS_ONLY = auto()
    PARTIAL_CURVE = auto()
    WRONG_POLARITY = auto()
    RESISTIVE = auto()
    NO_TURN_ON = auto()
    GATE_SHORT = auto()
    TOO_FEW_POINTS = auto()
    NO_DRAIN_BIAS = auto()


FIRST_REFUSAL = Reason.METHOD_FAILED
# An error bar is too wide if it exceeds both: few limits are tighter than the first, and the
# second keeps thin films, whose knee is volts wide, from being judged like silicon.
IMPRECISE, IMPRECISE_SCALES = 5e-3, 0.25  # volts, and n U_T
SIGNIFICANT = 3.0  # standard deviations, for a difference to be believed

EXPLANATIONS = {
    Reason.IMPRECISE: "The uncertainty exceeds both 5 mV and a quarter of n U_T.",
    Reason.NEAR_FLOOR: "The current in question is barely above the noise floor.",
    Reason.NOT_OFF: "The device is on at the voltage where its off current is read.",
    Reason.NO_MAXIMUM: "The maximum that the method needs lies at an end of the sweep.",
    Reason.BETWEEN_REGIONS: "V_DS is neither in the linear region nor in saturation.",
    Reason.OUTSIDE_VALIDITY: "The method was derived for other temperatures, currents or devices.",
    Reason.POOR_LINE: "The function that should be a straight line is visibly bent.",
    Reason.CRYOGENIC: "Below 50 K, a criterion that depends on V_DS/U_T is doubtful at low V_DS.",
    Reason.DOUBTFUL_REFERENCE: "Another curve that this result rests on is suspect.",
    Reason.NO_PLATEAU: "gm/I_D has not levelled off, so its maximum is a guess.",
    Reason.TOO_STEEP: "The swing is steeper than kT/q allows.",
    Reason.NEVER_OFF: "The sweep does not reach the device's lowest current: the current changes "
    "by less than a factor of 100, or already rises at the first reading.",
    Reason.GATE_LEAKAGE: "The gate current is over a tenth of the drain current.",
    Reason.IRREGULAR: "The current jumps, falls or has a hump: a poor contact, a trap or a kink.",
    Reason.EXTRAPOLATED: "It lies more than a decade beyond the times that were measured.",
    Reason.WITHIN_NOISE: "The shift does not stand clear of its uncertainty.",
    Reason.INTERRUPTED: "The stress was interrupted before this, and the device has recovered.",
    Reason.STRESSED_BEFORE: "The device had been stressed before, so it was not fresh.",
    Reason.NO_SATURATION: "The shift does not level off, so it fixes no stretched exponential.",
    Reason.TOO_FEW_TIMES: "A law needs a threshold at four stress times or more, counting 0.",
    Reason.NO_FRESH_CURVE: "No curve of this device and bias has a stress time of 0 and a value.",
    Reason.METHOD_FAILED: "The calculation gave no finite number.",
    Reason.NOT_REACHED: "The criterion is not met between the noise floor and the sweep's end.",
    Reason.NO_WEAK_INVERSION: "The sweep shows no weak inversion above the noise floor.",
    Reason.NO_REFERENCE: "The family lacks the usable curve that this method starts from.",
    Reason.LINEAR_ONLY: "The method needs the linear region, and this curve is saturated.",
    Reason.SATURATION_ONLY: "The method needs saturation, and this curve is not saturated.",
    Reason.LOW_V_DS_ONLY: "The correction holds only for V_DS up to 2 U_T.",
    Reason.PARTIAL_CURVE: "The method needs the whole curve, and an adaptive sweep took a part.",
    Reason.WRONG_POLARITY: "It turns on the wrong way.",
    Reason.RESISTIVE: "The current follows V_G as through a resistor.",
    Reason.NO_TURN_ON: "The gate does not switch the current: an open, a short or only noise.",
    Reason.GATE_SHORT: "The gate current reached compliance or rivals the drain current.",
    Reason.TOO_FEW_POINTS: "Too few points lie above the noise floor and outside compliance.",
    Reason.NO_DRAIN_BIAS: "V_DS is zero.",
}

_DEEPER = (
    "If the sweep starts on the rise, start it lower. If it starts in the floor, integrate longer"
)
# What would help.
REMEDIES = {
    Reason.IMPRECISE: f"{_DEEPER}. A finer step helps too. `ekv` needs less depth than `tcr`, "
    "and `cc` none.",
    Reason.NEAR_FLOOR: "Integrate longer, or choose a higher current.",
    Reason.NOT_OFF: "Give another with `--off-voltage`, or use `on_off_ratio`.",
    Reason.NO_MAXIMUM: "Sweep the gate further, or use `tcr` or `cc`.",
    Reason.BETWEEN_REGIONS: "Use a V_DS well inside one, or `tcr`, which holds at any.",
    Reason.OUTSIDE_VALIDITY: "Use `tcr` or `cc`.",
    Reason.POOR_LINE: "Use `tcr`, or `lem` for the same region.",
    Reason.CRYOGENIC: "Use a saturated curve, or `y-cryo`.",
    Reason.DOUBTFUL_REFERENCE: "See the reasons of the device's other curves.",
    Reason.NO_PLATEAU: f"{_DEEPER}. Or use `ekv` or `cc`, which need no plateau.",
    Reason.TOO_STEEP: "Check the temperature.",
    Reason.WRONG_POLARITY: "Check `--polarity` and `--source-voltage`. Read a PMOS that is given "
    "as magnitudes as an NMOS.",
    Reason.NEVER_OFF: "Start the sweep further into the off state.",
    Reason.GATE_LEAKAGE: "Check the gate's needle and cable, or narrow the sweep.",
    Reason.IRREGULAR: "Land the probes again and repeat. If it stays, it is the device.",
    Reason.EXTRAPOLATED: "Stress for longer, or at a higher bias.",
    Reason.WITHIN_NOISE: "Stress for longer, or use `cc`, whose error bar is the smallest.",
    Reason.INTERRUPTED: "Rely on the times before the gap.",
    Reason.STRESSED_BEFORE: "Use a fresh device for each stress.",
    Reason.METHOD_FAILED: "Try another method, and look at the curve in the report.",
    Reason.NO_SATURATION: "Use the power law, or stress for longer.",
    Reason.TOO_FEW_TIMES: "Add stress times.",
    Reason.NO_FRESH_CURVE: "Give the fresh curve too, with a stress time of 0.",
    Reason.LINEAR_ONLY: "Use `qem` or `tcr` here.",
    Reason.SATURATION_ONLY: "Use `lem` or `tcr` here.",
    Reason.LOW_V_DS_ONLY: "Use `tcr` or `acm`, which hold at any.",
    Reason.RESISTIVE: "Look for a short from gate to drain, or for swapped columns.",
    Reason.NO_TURN_ON: "Check the contacts and cables, and that the sweep crosses the threshold.",
    Reason.GATE_SHORT: "If no needles touch each other, the oxide has failed.",
    Reason.NO_DRAIN_BIAS: "If it was not, check the file's columns with `vt-station inspect`.",
    Reason.NOT_REACHED: "Widen the sweep. For `cc`, check the size and the current.",
    Reason.NO_WEAK_INVERSION: f"{_DEEPER}. Or use `cc`, `lem` or `qem`.",
    Reason.NO_REFERENCE: "Add a curve: a linear one for `hybrid`, a saturated one for the others.",
    Reason.PARTIAL_CURVE: "Give the sweep a step in place of its precision.",
    Reason.TOO_FEW_POINTS: "Use a finer step, or raise the compliance.",
}

CODES = np.array(["" if reason is Reason.NONE else reason.name.lower() for reason in Reason])
STATUSES = np.array(
    ["ok" if r is Reason.NONE else "suspect" if r < FIRST_REFUSAL else "refused" for r in Reason]
)


def explained(code: str) -> str:
    """What a reason's code means, and what would help."""
    reason = Reason[code.upper()]
    return f"{EXPLANATIONS[reason]} {REMEDIES[reason]}".replace("`", "")


def when(condition: Bools, reason: Reason) -> Ints:
    """`reason` for the curves where `condition` holds."""
    return condition * int(reason)


def gravest(*reasons: Ints) -> Ints:
    """The gravest of several reasons, curve by curve."""
    worst = reasons[0]
    for reason in reasons[1:]:
        worst = np.maximum(worst, reason)
    return worst
