"""A Keithley 6517B as an ammeter, in series with channel 1 of the source whose name it shares."""

from collections.abc import Generator

from simulated_instruments.languages.scpi import (
    Action,
    ScpiInstrument,
    boolean,
    keyword,
    number,
    unquoted,
)

LOWEST_RANGE = 1e-11  # the decade below its 20 pA


class Keithley6517B(ScpiInstrument):
    """Only what reading a current takes. It has no source here."""

    def reset(self) -> None:
        """It starts as a voltmeter, with its input shorted by the zero check."""
        self._zero_check, self._function, self._cycles, self._count = True, "VOLT", 1.0, 0

    def commands(self) -> dict[str, Action]:
        """See `ScpiInstrument`."""
        return super().commands() | {
            "*IDN?": lambda: "KEITHLEY INSTRUMENTS INC.,MODEL 6517B,SIMULATED,A13/700x",
            ":SYSTem:ZCHeck": lambda state: setattr(self, "_zero_check", boolean(state)),
            "[:SENSe]:FUNCtion": self._choose,
            "[:SENSe]:CURRent[:DC]:NPLCycles": self._integrate,
            "[:SENSe]:CURRent[:DC]:RANGe:AUTO": lambda state: keyword(state, "ON", "1") and None,
            ":MEASure?": self._read,
            ":READ?": self._read,
        }

    def spontaneous_error(self) -> None:
        """See `Instrument`."""
        self.queue_error(-222)

    def _choose(self, name: str) -> None:
        self._function = keyword(unquoted(name), "VOLTage[:DC]", "CURRent[:DC]")

    def _integrate(self, cycles: str) -> None:
        self._cycles = number(cycles, 0.01, 10)

    def _read(self) -> Generator[float, None, str]:
        found = self.world.measure((self.name, 1), self._cycles, LOWEST_RANGE)
        yield found.seconds
        self._count += 1
        value = found.current * (self._function == "CURR" and not self._zero_check)
        letter = "Z" if self._zero_check else "N"
        unit = "ADC" if self._function == "CURR" else "VDC"
        return f"{value:+.6E}{letter}{unit},{self.world.clock:+012.3f}secs,{self._count:+06d}RDNG#"
