"""The members of the B2900 family. A later generation keeps to the limits of the earlier."""

from dataclasses import replace
from typing import NamedTuple

from drivers.limits import Range
from drivers.meters.smu_kinds import Smu, decades

# Up to 6 V, the 20 V range gives twice its current.
RANGES = (
    Range(0.2, 1e-6, 3.03),
    Range(2, 10e-6, 3.03),
    Range(6, 100e-6, 3.03),
    Range(20, 100e-6, 1.515),
    Range(200, 1e-3, 0.105),
)
# A B2911 or B2912 is ten times finer, but nothing below a microvolt is asked of it.
FINE_RANGES = tuple(replace(r, resolution=max(r.resolution / 10, 1e-6)) for r in RANGES)
LIGHT_RANGES = tuple(replace(r, amperes=min(r.amperes, 1.515)) for r in RANGES)
LEAST_COMPLIANCE = 1e-9  # a model that raises it shows that when it is read back

STANDARD = Smu(RANGES, (*decades(1e-7, 1), 1.5, 3), LEAST_COMPLIANCE)
FINE = Smu(FINE_RANGES, (*decades(1e-8, 1), 1.5, 3), LEAST_COMPLIANCE)
LIGHT = Smu(LIGHT_RANGES, (*decades(1e-8, 1), 1.5), LEAST_COMPLIANCE)
LOW_VOLTAGE = Smu(LIGHT_RANGES[:-1], (*decades(1e-6, 1), 1.5), LEAST_COMPLIANCE)


class Member(NamedTuple):
    """How many channels it has, and of what kind."""

    channels: int
    smu: Smu


MOST_CAPABLE = Member(2, FINE)  # it does all that any other does
MEMBERS = {
    number + generation: member
    for number, generations, member in (
        ("B2901", ("A", "B", "C"), Member(1, STANDARD)),
        ("B2902", ("A", "B", "C"), Member(2, STANDARD)),
        ("B2911", ("A", "B", "C"), Member(1, FINE)),
        ("B2912", ("A", "B", "C"), MOST_CAPABLE),
        ("B2901", ("BL", "CL"), Member(1, LOW_VOLTAGE)),
        ("B2910", ("BL", "CL"), Member(1, LIGHT)),
    )
    for generation in generations
}
