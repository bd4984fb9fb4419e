"""A driver of your own: a voltage source and an electrometer in series, as one source meter.

It wraps two of pymeasure's classes. Run this file to try it on their simulators.
"""

# ruff: noqa: ARG002 - it has one channel
from pathlib import Path

from pymeasure.adapters import VISAAdapter
from pymeasure.instruments.keithley import Keithley2400, Keithley6517B

import station


class SourceAndAmmeter(station.SourceMeter):
    max_voltage = 21.0
    max_current = 20e-3  # the electrometer's highest range
    resolution = 500e-6
    options = {"ammeter": "GPIB0::27::INSTR"}  # noqa: RUF012
    more_resources = ("ammeter",)
    simulated_as = ("2400", "6517b")

    def connect(self, resource, library, options):
        link = {"visa_library": library, "read_termination": "\n", "write_termination": "\n"}
        self.adapters, names = [], []
        for address in (resource, options["ammeter"]):
            self.adapters.append(adapter := VISAAdapter(address, **link))
            adapter.write("*IDN?")  # first, since pymeasure's classes send settings when made
            names.append(adapter.read())
        if "2400" not in names[0] or "6517" not in names[1]:
            raise ValueError(f"it calls itself {names[0]!r} and {names[1]!r}")
        self.source, self.ammeter = Keithley2400(self.adapters[0]), Keithley6517B(self.adapters[1])
        return " + ".join(names)

    def switch_on(self, channel, compliance, peak, integration):
        self.ammeter.write(":SENS:FUNC 'CURR';:SENS:CURR:RANG:AUTO 1;:SYST:ZCH OFF")
        self.ammeter.current_nplc = integration
        self.source.source_mode = "voltage"
        self.source.source_voltage_range = peak
        self.source.source_voltage = 0
        self.source.write(":SENS:CURR:RANG 1e-6")  # it takes no compliance far below its range
        self.source.compliance_current = compliance
        self.source.write(":SENS:CURR:RANG:AUTO ON")
        if errors := self.source.check_errors() + self.ammeter.check_errors():
            raise RuntimeError(errors)
        self.source.source_enabled = True

    def set_voltage(self, channel, voltage):
        self.source.ask(f":SOUR:VOLT {voltage};*OPC?")

    def read_current(self, channel):
        return self.ammeter.current

    def read_voltage(self, channel):
        return self.source.source_voltage if self.source.source_enabled else 0.0

    def switch_off(self):
        self.source.source_voltage = 0
        self.source.source_enabled = False
        if self.source.source_enabled:
            raise RuntimeError("the output is still on")

    def close(self):
        for adapter in self.adapters:
            adapter.close()


if __name__ == "__main__":
    station.register_instrument("source-and-ammeter", SourceAndAmmeter)
    run = station.run(Path(__file__).with_suffix(".toml"), simulate=True)
    print(run.results[["v_ds", "v_t", "v_t_sigma", "status"]])
