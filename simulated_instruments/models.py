"""The simulator of each instrument model."""

from importlib import import_module

from simulated_instruments.instrument import Instrument

SIMULATORS = {
    "b1500": ("meters.b1500", "B1500"),
    "4156": ("meters.agilent_4156", "Agilent4156"),
    "4200a": ("meters.keithley_4200a", "Keithley4200A"),
    "b2900": ("meters.b2900", "B2900"),
    "2400": ("meters.keithley_2400", "Keithley2400"),
    "2450": ("meters.keithley_2450", "Keithley2450"),
    "2600": ("meters.keithley_2600", "Keithley2600"),
    "6517b": ("meters.keithley_6517b", "Keithley6517B"),
    "sentio": ("probers.sentio", "Sentio"),
    "velox": ("probers.velox", "Velox"),
    "707b": ("matrices.keithley_707b", "Keithley707B"),
    "b2200": ("matrices.b2200", "B2200"),
    "lakeshore336": ("stages.lakeshore_336", "LakeShore336"),
}


def simulator_of(model: str) -> type[Instrument]:
    """The class, which is imported only now."""
    module, name = SIMULATORS[model]
    simulator: type[Instrument] = getattr(import_module(f"simulated_instruments.{module}"), name)
    return simulator
