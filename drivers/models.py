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
    "b1500": Model("source_meter", "b1500", "B1500"),
    "manual": Model("prober", "manual_prober", "ManualProber"),
}
