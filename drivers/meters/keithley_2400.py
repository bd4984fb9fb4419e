"""Keithley 2400 SourceMeter and its relatives, on GPIB or RS-232."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from drivers.errors import InstrumentError
from drivers.links.link import Address
from drivers.meters.keithley_24xx import Keithley24xx, repeating_average
from drivers.meters.keithley_models import FAMILY_2400
from drivers.meters.keithley_ratings import require_compliance_within_range
from drivers.source_meter import Output, Reading, Status, Timing, reading

FIELD = r"([+-]\d\.\d{6}E[+-]\d\d)"
REPLY = re.compile(",".join([FIELD] * 3), re.ASCII)
OVERFLOW = 1 << 0
OVER_VOLTAGE = 1 << 4
COMPLIANCE = 1 << 3 | 1 << 16  # at the limit that was set, or at the top of the range
CURRENT_FROM_VOLTAGE = 1 << 12 | 1 << 14  # what is measured, and what is sourced
BREAK = "\x03"
OFF_AT_ZERO = ":OUTP:SMOD NORM"  # off is then 0 V, and leaves no gate floating
LID_SWITCHES = (":OUTP:ENAB:STAT", ":OUTP:INT:STAT")  # the second is older firmware's name


class Keithley2400(Keithley24xx):
    """Reads with :READ?, as :MEAS? would switch the output on and undo the settings."""

    TITLE = "Keithley 2400"
    UNITS = FAMILY_2400
    MODELS = tuple(UNITS)
    IDENTITY = rf"KEITHLEY.*\bMODEL ({'|'.join(MODELS)})\b"
    SERIAL: ClassVar[Mapping[str, int | str]] = {
        "baud_rate": 9600,
        "data_bits": 8,
        "parity": "none",
        "stop_bits": 1,
        "flow_control": "none",
    }
    LIMIT = ":SENS:CURR:PROT"
    READ = ":READ?"
    AFTER_RESET = (OFF_AT_ZERO,)  # a 2410 would float

    _lid_switches: Sequence[str] = LID_SWITCHES  # until it is known which it has

    def terminations(self, address: Address) -> tuple[str, str]:
        """On RS-232 the panel chooses the terminator, and reading to CR suits all but a bare LF."""
        return ("\r", "\r") if address.is_serial else ("\n", "\n")

    def check_fixed_range(self, output: Output) -> None:
        """The current would stop at the top of the range."""
        require_compliance_within_range(self.name, output, "clamps the current on a fixed range")

    def settings(self, output: Output, timing: Timing) -> list[str]:
        """Only the current is measured: the status word tells when the voltage droops."""
        return [
            *[":SOUR:FUNC:SHAP DC"] * self.unit.pulses,
            ":SOUR:VOLT:MODE FIX",
            OFF_AT_ZERO,  # once more, as a refusal in the reset's message goes unseen
            ":SENS:FUNC:CONC OFF",
            ':SENS:FUNC "CURR"',
            # A compliance far below the present range is refused, so start from the lowest.
            f":SENS:CURR:RANG {self.unit.ratings.currents[0]:g}",
            f"{self.LIMIT} {output.compliance:.6g}",
            ":SENS:CURR:RANG:AUTO ON",
            ":FORM:ELEM VOLT,CURR,STAT",  # in its own order, in case it ignores ours
            *self._filter(timing),
            *[":SYST:RSEN ON"] * (output.remote_sense and self._switches_sense()),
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

    def _filter(self, timing: Timing) -> list[str]:
        if not self.unit.remote_preamplifier:
            return repeating_average(":SENS:AVER", timing)
        # Left to itself, a 6430 picks a moving average and a median for each range.
        return [
            *(":SENS:AVER:AUTO OFF", ":SENS:AVER:COUN 1", ":SENS:MED:RANK 0"),
            f":SENS:AVER:REP:COUN {timing.averaging}",
            *[":SENS:AVER:REP:STAT ON"] * (timing.averaging > 1),
        ]

    def _switches_sense(self) -> bool:
        """A 6430 may sense by its cabling alone."""
        return not self.unit.remote_preamplifier or self.ask_if_known(":SYST:RSEN?") is not None
