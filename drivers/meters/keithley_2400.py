"""Keithley 2400 SourceMeter, and the 2401, on GPIB or RS-232."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from drivers.errors import InstrumentError
from drivers.links.link import Address
from drivers.meters.keithley_24xx import RANGES, Keithley24xx
from drivers.source_meter import Output, Reading, Status, reading

FIELD = r"([+-]\d\.\d{6}E[+-]\d\d)"
REPLY = re.compile(",".join([FIELD] * 3), re.ASCII)
OVERFLOW = 1 << 0
OVER_VOLTAGE = 1 << 4
COMPLIANCE = 1 << 3 | 1 << 16  # at the limit that was set, or at the top of the range
CURRENT_FROM_VOLTAGE = 1 << 12 | 1 << 14  # what is measured, and what is sourced
BREAK = "\x03"
LID_SWITCHES = (":OUTP:ENAB:STAT", ":OUTP:INT:STAT")  # the second is older firmware's name


class Keithley2400(Keithley24xx):
    """Reads with :READ?, as :MEAS? would switch the output on and undo the settings."""

    TITLE = "Keithley 2400"
    IDENTITY = r"KEITHLEY.*\bMODEL 240[01]\b"
    SERIAL: ClassVar[Mapping[str, int | str]] = {
        "baud_rate": 9600,
        "data_bits": 8,
        "parity": "none",
        "stop_bits": 1,
        "flow_control": "none",
    }
    LIMIT = ":SENS:CURR:PROT"
    READ = ":READ?"
    LOWEST_RANGE = 1e-6

    _lid_switches: Sequence[str] = LID_SWITCHES  # until it is known which it has

    def terminations(self, address: Address) -> tuple[str, str]:
        """On RS-232 the panel chooses the terminator, and reading to CR suits all but a bare LF."""
        return ("\r", "\r") if address.is_serial else ("\n", "\n")

    def connect(self) -> str:
        """Also learn whether it lacks the 200 V range."""
        identity = super().connect()
        self._ranges = RANGES[:-1] if re.search(r"MODEL (2401|2400-LV)", identity) else RANGES
        return identity

    def settings(self, output: Output) -> list[str]:
        """Only the current is measured: the status word tells when the voltage droops."""
        return [
            ":SOUR:VOLT:MODE FIX",
            ":OUTP:SMOD NORM",  # off is then 0 V, and leaves no gate floating
            ":SENS:FUNC:CONC OFF",
            ':SENS:FUNC "CURR"',
            # A compliance far below the present range is refused, so start from the lowest.
            f":SENS:CURR:RANG {self.LOWEST_RANGE:g}",
            f"{self.LIMIT} {output.compliance:.6g}",
            ":SENS:CURR:RANG:AUTO ON",
            ":FORM:ELEM VOLT,CURR,STAT",  # in its own order, in case it ignores ours
        ]

    def protections(self) -> dict[str, str]:
        """The lid switch comes first, so that no refusal ahead of it can drop it."""
        for header in self._lid_switches:
            if (armed := self.ask_if_known(f"{header}?")) is not None:
                self.flag(armed)
                self._lid_switches = (header,)
                return {header: armed} | super().protections()
        return super().protections()

    def parse(self, reply: str) -> tuple[float, Reading]:
        """The status is an integer of 24 bits, printed as a float."""
        match = REPLY.fullmatch(reply)
        if match is None or not (float(match[3]).is_integer() and 0 <= float(match[3]) < 1 << 24):
            raise self.link.garbled(reply, "a reading")
        word = int(float(match[3]))
        if word & CURRENT_FROM_VOLTAGE != CURRENT_FROM_VOLTAGE:
            raise self.link.garbled(reply, "a current measured at a forced voltage")
        if word & OVER_VOLTAGE:
            raise InstrumentError(f"{self.name} is held back by its over-voltage protection.")
        status = Status.COMPLIANCE if word & COMPLIANCE else Status.NORMAL
        status |= Status.OVERFLOW if word & OVERFLOW else Status.NORMAL
        return float(match[1]), reading(float(match[2]), status)

    def interrupt(self) -> None:
        """RS-232 has a break character in place of a device clear."""
        if self.link.address.is_serial:
            self.link.write(BREAK)
            self.link.drain()  # the reply that it cut off has no terminator
        super().interrupt()
