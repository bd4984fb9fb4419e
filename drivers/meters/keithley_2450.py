"""Keithley 2450 SourceMeter and its relatives, in their own SCPI command set."""

import re

from drivers.errors import InstrumentError, SetupError
from drivers.meters.keithley_24xx import CHOOSE_SCPI, Keithley24xx, repeating_average
from drivers.meters.keithley_models import FAMILY_2450
from drivers.source_meter import Output, Reading, Status, Timing, reading

REPLY = re.compile(r"([^,]+),([+-]?\d\.\d+[Ee][+-]\d\d),([^,]+)", re.ASCII)
# Bits of the source's status. The measurement's status is another word, with no limit in it.
OVER_VOLTAGE = 4
OVER_TEMPERATURE = 16
LIMITED = 32
OUTPUT_ON = 128
WITHOUT_INTERLOCK = 21.0  # volts
LEAST_LIMIT = 0.106  # of a fixed range. A lower limit is raised, with only a warning.


class Keithley2450(Keithley24xx):
    """GPIB, USB and LAN all end messages with LF."""

    TITLE = "Keithley 2450"
    UNITS = FAMILY_2450
    MODELS = tuple(UNITS)
    IDENTITY = rf"KEITHLEY.*\bMODEL ({'|'.join(MODELS)})\b"
    LIMIT = ":SOUR:VOLT:ILIM"
    READ = ':READ? "defbuffer1",SOUR,READ,SOURSTAT'
    CAP_PREFIX = "PROT"

    def connect(self) -> str:
        """Another command set is refused and not changed, as a change needs a restart."""
        identity = super().connect()
        language = self.link.query("*LANG?").strip()
        if language in ("TSP", "SCPI2400"):
            raise SetupError(f"{self.name} is set to the {language} command set. {CHOOSE_SCPI}")
        if language != "SCPI":
            raise self.link.garbled(language, "the name of a command set")
        return identity

    def check_fixed_range(self, output: Output) -> None:
        """A current beyond the range is no trouble: it reads as an overflow."""
        if output.compliance < (least := LEAST_LIMIT * (output.fixed_range or 0)):
            raise SetupError(
                f"{self.name} would raise the compliance to {least:g} A on a fixed_range of "
                f"{output.fixed_range:g} A. Choose a lower range."
            )

    def settings(self, output: Output, timing: Timing) -> list[str]:
        """A fixed range can move the limit with only a warning, so autoranging comes first."""
        return [
            ":OUTP:VOLT:SMOD NORM",  # off is then 0 V, and leaves no gate floating
            ":SOUR:VOLT:READ:BACK ON",
            ':SENS:FUNC "CURR"',
            ":SENS:CURR:RANG:AUTO ON",
            f"{self.LIMIT} {output.compliance:.6g}",
            *repeating_average(":SENS:CURR:AVER", timing),
            *[":SENS:CURR:RSEN ON"] * output.remote_sense,
        ]

    def switch_on(self, output: Output) -> None:
        """Without its interlock it would hold a high range short of the level."""
        if output.peak > WITHOUT_INTERLOCK and not self.ask_flag(":OUTP:INT:TRIP?"):
            raise SetupError(
                f"{self.name} needs a high range for {output.peak:g} V, and its interlock is "
                "open. Close the fixture's interlock."
            )
        super().switch_on(output)

    def parse(self, reply: str) -> tuple[float, Reading]:
        """The status may be printed as an integer or as a float."""
        match = REPLY.fullmatch(reply)
        if match is None or not (bits := self.number(match[3])).is_integer() or bits < 0:
            raise self.link.garbled(reply, "a reading")
        word = int(bits)
        if not word & OUTPUT_ON:
            raise InstrumentError(f"{self.name} took a reading with its output off.")
        if word & OVER_VOLTAGE:
            raise InstrumentError(f"{self.name} is held back by its over-voltage protection.")
        if word & OVER_TEMPERATURE:
            raise InstrumentError(f"{self.name} is overheated.")
        status = Status.COMPLIANCE if word & LIMITED else Status.NORMAL
        return self.number(match[1]), reading(float(match[2]), status)
