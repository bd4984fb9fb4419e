"""The mainframes that speak FLEX, and the modules that go into them."""

from typing import NamedTuple


class Module(NamedTuple):
    """An SMU: the most amperes on each voltage range, and the codes of its current ranges."""

    limits: dict[float, float]
    current_codes: range


class Mainframe(NamedTuple):
    """Its slots, what the first of them hold, and the commands that it may well lack."""

    slots: int
    fitted: tuple[str, ...]
    lacks: tuple[str, ...] = ()


EMPTY = "0"
MEDIUM_POWER = {0.5: 0.1, 2: 0.1, 5: 0.1, 20: 0.1, 40: 0.05, 100: 0.02}
HIGH_POWER: dict[float, float] = {2: 1, 20: 1, 40: 0.5, 100: 0.125, 200: 0.05}
MODULES = {
    "B1510A": Module(HIGH_POWER, range(11, 21)),
    "B1511B": Module(MEDIUM_POWER, range(11, 20)),
    "B1514A": Module({0.2: 0.1, 2: 0.1, 20: 0.1, 40: 0.1}, range(15, 21)),
    "B1517A": Module(MEDIUM_POWER, range(9, 20)),
    "E5280B": Module(HIGH_POWER, range(11, 21)),
    "E5281B": Module(MEDIUM_POWER, range(11, 20)),
    "E5287A": Module(MEDIUM_POWER, range(9, 20)),
    "E5290A": Module(HIGH_POWER, range(13, 21)),
    "E5291A": Module({2: 0.2, 20: 0.2, 40: 0.05, 100: 0.02}, range(13, 21)),
}
TIMED_INTEGRATION = "AIT mode 3"
E5270_LACKS = ("ERRX?", "*CLS", TIMED_INTEGRATION)
E5260_LACKS = (*E5270_LACKS, "AAD", "AIT")
MAINFRAMES = {
    "B1500A": Mainframe(10, ("B1517A",) * 4),
    "B1505A": Mainframe(10, ("B1511B",) * 4),
    "E5270B": Mainframe(8, ("E5287A", "E5287A", "E5281B", "E5281B", EMPTY, "E5280B"), E5270_LACKS),
    "E5260A": Mainframe(8, (*("E5291A",) * 4, EMPTY, "E5290A"), E5260_LACKS),
    "E5262A": Mainframe(2, ("E5291A", "E5291A"), E5260_LACKS),
    "E5263A": Mainframe(2, ("E5291A", "E5290A"), E5260_LACKS),
}
