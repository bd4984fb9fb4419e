"""The measurement data of the FLEX command set, in its format 1."""

import re
from collections.abc import Sequence

from drivers.source_meter import Status

ITEM = re.compile(r"([NTCVXFWE])([A-J])([IV])([+-][\d.]{7}E[+-]\d\d| ?199\.999E\+99)")
ITEM_WIDTH = 16  # with its comma
STATUSES = {
    "N": Status.NORMAL,
    "T": Status.OTHER_COMPLIANCE,
    "C": Status.COMPLIANCE,
    "V": Status.OVERFLOW,
    "X": Status.UNSETTLED,
    "F": Status.UNSETTLED,
}
OVER_RANGE = 1.15  # of a range: above it, autoranging goes up
UNDER_RANGE = 0.09  # it goes down at a tenth, as judged before the reading proper


def parse_item(text: str) -> tuple[str, int, str, float] | None:
    """The status letter, channel, quantity and number of one item."""
    match = ITEM.fullmatch(text)
    if match is None or match[4].count(".") != 1:
        return None
    return match[1], ord(match[2]) - ord("A") + 1, match[3], float(match[4])


def range_shown(text: str, ranges: Sequence[float]) -> float | None:
    """The range of a well-formed current, among those that autoranging was given.

    The number is not normalised: "+009.535E-12" has the digits of 100 pA. No manual promises
    that these are the range's, so they count only where autoranging must have ended there.
    """
    mantissa, exponent = text[4:].split("E")
    shown = float(f"1e{mantissa.index('.') - 1 + int(exponent)}")
    if shown not in ranges:
        return None
    least = 0 if shown == ranges[0] else UNDER_RANGE
    return shown if least <= abs(float(text[3:])) / shown <= OVER_RANGE else None
