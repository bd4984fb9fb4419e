"""The record of what the devices went through, for tests to assert on."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass
class Exposure:
    """Voltages are against ground."""

    lowest: dict[str, float] = field(default_factory=dict)
    """The lowest voltage that each terminal saw."""
    highest: dict[str, float] = field(default_factory=dict)
    """The highest."""
    largest_difference: float = 0.0
    """The largest voltage between any two terminals."""
    violations: list[str] = field(default_factory=list)
    """Each move in contact or under bias, hot switching, and the like."""
    changes: deque[tuple[str, float]] = field(default_factory=lambda: deque(maxlen=10_000))
    """The latest changes of voltage in order, as terminal and volts."""
    readings: int = 0
    touchdowns: int = 0
    largest_step: dict[str, float] = field(default_factory=dict)
    """The most by which each terminal's voltage changed at once."""
    dwell: dict[str, dict[float, float]] = field(default_factory=dict)
    """The seconds that each terminal has spent at each voltage that it has since left."""

    def record(self, terminal: str, before: float, voltages: Mapping[str, float]) -> None:
        """Note that `terminal` has just changed from `before`."""
        volts = voltages[terminal]
        self.changes.append((terminal, volts))
        self.lowest[terminal] = min(self.lowest.get(terminal, 0.0), volts)
        self.highest[terminal] = max(self.highest.get(terminal, 0.0), volts)
        step = round(abs(volts - before), 9)
        self.largest_step[terminal] = max(self.largest_step.get(terminal, 0.0), step)
        spread = max(voltages.values()) - min(voltages.values())
        self.largest_difference = max(self.largest_difference, spread)
