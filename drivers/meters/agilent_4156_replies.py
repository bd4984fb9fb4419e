"""The lists of values and of statuses that a 4155 or 4156 sends."""

import math
import re

from drivers.scpi import NUMBER
from drivers.source_meter import Status

# The exponent always has three digits, so a number that was cut short cannot match.
VALUE = re.compile(r"[+-]\d\.\d{6}E[+-]\d{3}", re.ASCII)
STATUS_BITS = {
    128: Status.COMPLIANCE,
    64: Status.OTHER_COMPLIANCE,
    32: Status.UNSETTLED,  # oscillation
    16: Status.OVERFLOW,
    7: Status.UNSETTLED,  # three ways in which a calculation fails
}


def parse_values(reply: str) -> list[float] | None:
    """The numbers in the reply to :DATA?, with NaN where a marker stands for none."""
    values = []
    for item in reply.split(","):
        if NUMBER.fullmatch(item) and abs(float(item)) > 1e30:
            values.append(math.nan)
        elif VALUE.fullmatch(item):
            values.append(float(item))
        else:
            return None
    return values


def parse_statuses(reply: str) -> list[Status] | None:
    """The flags in the reply to :TRAC:STAT?."""
    statuses = []
    for item in reply.split(","):
        if not re.fullmatch(r"\+?[0-9]{1,3}", item) or int(item) & ~sum(STATUS_BITS):
            return None
        statuses.append(Status(sum({flag for bit, flag in STATUS_BITS.items() if int(item) & bit})))
    return statuses
