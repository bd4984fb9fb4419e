"""Keithley 2450 SourceMeter, in its own SCPI command set."""

import re

from drivers.errors import InstrumentError, SetupError
from drivers.limits import Range
from drivers.meters.keithley_24xx import CHOOSE_SCPI, RANGES, Keithley24xx
from drivers.source_meter import Output, Reading, Status, reading

REPLY = re.compile(r"([^,]+),([+-]?\d\.\d+[Ee][+-]\d\d),([^,]+)", re.ASCII)
# Bits of the source's status. The measurement's status is another word, with no limit in it.
OVER_VOLTAGE = 4
OVER_TEMPERATURE = 16
LIMITED = 32
OUTPUT_ON = 128


class Keithley2450(Keithley24xx):
    """GPIB, USB and LAN all end messages with LF."""

    TITLE = "Keithley 2450"
    IDENTITY = r"KEITHLEY.*\bMODEL 2450\b"
    LIMIT = ":SOUR:VOLT:ILIM"
    READ = ':READ? "defbuffer1",SOUR,READ,SOURSTAT'
    LOWEST_RANGE = 1e-8

    _ranges = (Range(0.021, 500e-9, 1.05), *RANGES)

    def connect(self) -> str:
        """Another command set is refused and not changed, as a change needs a restart."""
        identity = super().connect()
        language = self.link.query("*LANG?").strip()
        if language in ("TSP", "SCPI2400"):
            raise SetupError(f"{self.name} is set to the {language} command set. {CHOOSE_SCPI}")
        if language != "SCPI":
            raise self.link.garbled(language, "the name of a command set")
        return identity

    def settings(self, output: Output) -> list[str]:
        """A fixed range can move the limit with only a warning, so autoranging comes first."""
        return [
            ":OUTP:VOLT:SMOD NORM",  # off is then 0 V, and leaves no gate floating
            ":SOUR:VOLT:READ:BACK ON",
            ':SENS:FUNC "CURR"',
            ":SENS:CURR:RANG:AUTO ON",
            f"{self.LIMIT} {output.compliance:.6g}",
        ]

    def switch_on(self, output: Output) -> None:
        """Without its interlock it would hold the 200 V range short of the level."""
        if output.peak > RANGES[-2].volts and not self.ask_flag(":OUTP:INT:TRIP?"):
            raise SetupError(
                f"{self.name} needs its 200 V range for {output.peak:g} V, and its interlock is "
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
