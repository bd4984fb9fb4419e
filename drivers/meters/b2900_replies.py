"""The readings that a B2900 sends."""

import re
from collections.abc import Collection
from typing import NamedTuple

from drivers.source_meter import Status

STATUSES = {
    2 | 4: Status.COMPLIANCE,
    8 | 16 | 32: Status.UNSETTLED,  # over voltage, over current, over temperature
    8192: Status.OVERFLOW,
}
NO_DATA = 9.9e37
FIELD = re.compile(r"[+-]\d\.\d{6,15}E[+-]\d\d", re.ASCII)


class Sample(NamedTuple):
    """One channel's elements, in the order in which they are always sent."""

    current: float
    time: float
    status: float
    source: float


def parse_numbers(text: str) -> list[float] | None:
    """The numbers of a reply. Each has its whole exponent, so a cut one does not pass."""
    fields = text.split(",")
    return [float(f) for f in fields] if all(map(FIELD.fullmatch, fields)) else None


def status_of(bits: int) -> Status:
    """The other bits are not faults."""
    return Status(sum(status for mask, status in STATUSES.items() if bits & mask))


def until_compliance(
    rows: list[dict[int, Sample]], protected: Collection[int]
) -> list[dict[int, Sample]]:
    """The points up to the one at which a protection tripped, or none if that does not show."""
    for count, row in enumerate(rows, 1):
        if any(status_of(int(row[c].status)) & Status.COMPLIANCE for c in row if c in protected):
            return rows[:count]
    return []
