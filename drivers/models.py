"""The instrument models that a recipe can name."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from drivers.base import Driver
from drivers.errors import SetupError
from drivers.own import OwnDriver, SourceMeter

ENTRY_POINTS = "vt_station.instruments"
Role = Literal["source_meter", "prober", "matrix", "temperature"]


@dataclass(frozen=True)
class Model:
    """A model's role, and where its driver is. Drivers are imported only when used."""

    role: Role
    module: str
    driver: str
    own: type[Driver] | None = None  # one that a user has registered

    def load(self) -> type[Driver]:
        """The driver class."""
        if self.own:
            return self.own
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
    for key, model in MODELS.items():
        if name.upper() in model.load().MODELS:
            return key
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        if entry.name.lower() == name.lower():
            try:
                return register(entry.name, entry.load())
            except Exception as error:
                raise SetupError(
                    f'The driver "{name}" ({entry.value}) cannot be loaded: {error}'
                ) from error
    return None


def register(name: str, kind: type[SourceMeter]) -> str:
    """Add a source meter of the user's own, and return its key. Raises `SetupError`."""
    key = name.lower()
    built_in = (model for model in MODELS.values() if not model.own)
    if not re.fullmatch(r"[a-z0-9][a-z0-9_+-]{0,31}", key):
        raise SetupError(f'A model\'s name has up to 32 letters, digits and hyphens: not "{name}".')
    if (key in MODELS and not MODELS[key].own) or any(
        name.upper() in m.load().MODELS for m in built_in
    ):
        raise SetupError(f'"{name}" is a built-in model. Choose another name.')
    if not (isinstance(kind, type) and issubclass(kind, SourceMeter)):
        raise SetupError(f"A driver is a subclass of station.SourceMeter, and {kind!r} is not.")
    limits = (limit for limit in ("max_voltage", "max_current") if not hasattr(kind, limit))
    options = (f'options["{o}"]' for o in kind.more_resources if o not in kind.options)
    if missing := [*sorted(kind.__abstractmethods__), *limits, *options]:
        raise SetupError(f"{kind.__name__} lacks {', '.join(missing)}.")
    MODELS[key] = Model("source_meter", "", "", OwnDriver.of(kind))
    return key


def model_named(name: str) -> Model:
    """For a name that `family_of` knows."""
    return MODELS[family_of(name) or name]


def panel_name(name: str) -> str:
    """Empty for a family's name, which stands for any of its members."""
    return "" if name in MODELS or name.lower() in MODELS else name.upper()
