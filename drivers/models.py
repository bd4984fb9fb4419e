"""The instrument models that a recipe can name."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from drivers.base import Driver

Role = Literal["source_meter", "prober", "matrix", "temperature"]


@dataclass(frozen=True)
class Model:
    """A model's role, and where its driver is. Drivers are imported only when used."""

    role: Role
    module: str
    driver: str

    def load(self) -> type[Driver]:
        """The driver class."""
        driver: type[Driver] = getattr(import_module(f"drivers.{self.module}"), self.driver)
        return driver


MODELS = {
    "b1500": Model("source_meter", "meters.b1500", "B1500"),
    "4156": Model("source_meter", "meters.agilent_4156", "Agilent4156"),
    "4200a": Model("source_meter", "meters.keithley_4200a", "Keithley4200A"),
    "b2900": Model("source_meter", "meters.b2900", "B2900"),
    "2400": Model("source_meter", "meters.keithley_2400", "Keithley2400"),
    "2450": Model("source_meter", "meters.keithley_2450", "Keithley2450"),
    "2600": Model("source_meter", "meters.keithley_2600", "Keithley2600"),
    "sentio": Model("prober", "probers.sentio", "Sentio"),
    "velox": Model("prober", "probers.velox", "Velox"),
    "manual": Model("prober", "probers.manual_prober", "ManualProber"),
    "707b": Model("matrix", "matrices.keithley_707b", "Keithley707B"),
    "b2200": Model("matrix", "matrices.b2200", "B2200"),
    "lakeshore336": Model("temperature", "stages.lakeshore_336", "LakeShore336"),
}


def family_of(name: str) -> str | None:
    """The key in `MODELS`, for that key or for the name on a front panel, in either case."""
    if name in MODELS or name.lower() in MODELS:
        return name if name in MODELS else name.lower()
    return next((key for key, model in MODELS.items() if name.upper() in model.load().MODELS), None)


def model_named(name: str) -> Model:
    """For a name that `family_of` knows."""
    return MODELS[family_of(name) or name]


def panel_name(name: str) -> str:
    """Empty for a family's name, which stands for any of its members."""
    return "" if name in MODELS or name.lower() in MODELS else name.upper()
