"""The mainframes that speak FLEX, and the SMUs that they take."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from drivers.limits import Range
from drivers.meters.smu_kinds import HIGH_POWER, MEDIUM_POWER, Smu, decades

WITH_5_VOLTS = (MEDIUM_POWER[0], Range(5, 250e-6, 0.1), *MEDIUM_POWER[1:])
WITH_200_MILLIAMPS = tuple(replace(r, amperes=0.2) if r.volts <= 20 else r for r in MEDIUM_POWER)
# By a module's name without the letter of its revision.
MODULES = {
    "B1510": Smu(HIGH_POWER, decades(1e-9, 1)),
    "B1511": Smu(WITH_5_VOLTS, decades(1e-9, 0.1)),
    "B1517": Smu(WITH_5_VOLTS, decades(1e-11, 0.1)),
    "E5280": Smu(HIGH_POWER, decades(1e-9, 1)),
    "E5281": Smu(WITH_5_VOLTS, decades(1e-9, 0.1)),
    "E5287": Smu(WITH_5_VOLTS, decades(1e-11, 0.1)),
    "E5290": Smu(HIGH_POWER, decades(1e-7, 1)),
    "E5291": Smu(WITH_200_MILLIAMPS, decades(1e-7, 0.1)),
}
MCSMU = "B1514"


@dataclass(frozen=True)
class Mainframe:
    """A command that a model is not known to have is one that it is never sent."""

    slots: int
    modules: Sequence[str]  # that it can hold, the most powerful first
    no_high_power: Collection[int] = (1, 5)  # such a module takes the higher of its two slots
    has_errx: bool = False  # else errors come from ERR? and EMG?
    two_converters: bool = False  # else there is only the high-speed one, set by AV
    below_one_cycle: bool = False  # it takes an integration as a time

    def possible(self, slot: int) -> list[Smu]:
        """The SMUs that could have this channel number."""
        smus = [MODULES[name] for name in self.modules]
        barred = slot in self.no_high_power
        return [smu for smu in smus if not (barred and smu.voltage_ranges == HIGH_POWER)]


B1500A = Mainframe(
    10, ("B1510", "B1517", "B1511"), (), has_errx=True, two_converters=True, below_one_cycle=True
)
MAINFRAMES = {
    "B1500A": B1500A,
    "B1505A": B1500A,
    "E5270B": Mainframe(8, ("E5280", "E5287", "E5281"), two_converters=True),
    "E5260A": Mainframe(8, ("E5290", "E5291")),
    "E5262A": Mainframe(2, ("E5291",)),
    "E5263A": Mainframe(2, ("E5290", "E5291")),
}
