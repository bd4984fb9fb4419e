"""What SCPI drivers share: the error queue, and replies that are parsed strictly."""

import re

from drivers.base import Driver
from drivers.errors import InstrumentError

# Python's float() would also take "nan", "1_0" and the digits of other scripts.
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([Ee][+-]?\d+)?", re.ASCII)
ERROR_REPORT = re.compile(r'([+-]?\d+), ?".*"', re.ASCII)
MAX_ERRORS = 100


class ScpiDriver(Driver):
    """An instrument that reports its errors only when asked."""

    def send(self, *commands: str) -> None:
        """Send each command by itself, and return once all are done without an error.

        Joined by semicolons, they would be dropped from the first that is rejected.
        """
        for command in commands:
            self.link.write(command)
        self.check_errors()

    def number(self, reply: str) -> float:
        """A reply that must be one decimal number."""
        if not NUMBER.fullmatch(reply.strip(" ")):
            raise self.link.garbled(reply, "a number")
        return float(reply)

    def ask_number(self, query: str) -> float:
        """The answer to a query for one number."""
        return self.number(self.link.query(query))

    def ask_flag(self, query: str) -> bool:
        """The answer to a query for 0 or 1."""
        reply = self.link.query(query)
        if reply not in ("0", "1", "+0", "+1"):
            raise self.link.garbled(reply, "0 or 1")
        return bool(int(reply))

    def error_code(self, report: str) -> int:
        """The number of an error report. The text varies with model and firmware."""
        match = ERROR_REPORT.fullmatch(report)
        if match is None:
            raise self.link.garbled(report, "an error report")
        return int(match[1])

    def pending_errors(self) -> list[str]:
        """Empty the error queue, and return what it held."""
        errors: list[str] = []
        while len(errors) < MAX_ERRORS and self.error_code(report := self.link.query(":SYST:ERR?")):
            errors.append(report)
        return errors

    def check_errors(self, first: str | None = None) -> None:
        """Raise for any queued error. `first` is a report that came along with another reply."""
        if first is not None and not self.error_code(first):
            return
        if errors := [*filter(None, [first]), *self.pending_errors()]:
            raise InstrumentError(f"{self.name} reports {'; '.join(errors)}.")
