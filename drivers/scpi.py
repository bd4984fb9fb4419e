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
        return self.flag(self.link.query(query))

    def flag(self, reply: str) -> bool:
        """A reply that must be 0 or 1."""
        if reply not in ("0", "1", "+0", "+1"):
            raise self.link.garbled(reply, "0 or 1")
        return bool(int(reply))

    def ask_all(self, *queries: str) -> list[str]:
        """The answers to several queries, in one exchange."""
        reply = self.link.query(";".join(queries))
        answers = reply.split(";")
        if len(answers) != len(queries):
            raise self.link.garbled(reply, f"a list of {len(queries)} settings")
        return answers

    def ask_if_known(self, query: str) -> str | None:
        """The answer to a query that it may refuse. It must be idle.

        A refused query gets no answer, so one that does goes ahead of it and spares the timeout.
        """
        reply = self.link.query(f"*OPC?;{query}")
        done, _, answer = reply.partition(";")
        if done not in ("1", "+1") or not (answer or self.pending_errors()):
            raise self.link.garbled(reply, f"the answer to {query!r}")
        return answer or None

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
