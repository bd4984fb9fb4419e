"""One recipe for each family of source meters."""

import os
import sys

import pytest

from drivers.models import model_named
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World
from tests.recipes import one_device

CHANNELS = {"b1500": 4, "4156": 4, "4200a": 4, "b2900": 2, "2400": 1, "2450": 1, "2600": 2}
FAMILIES = list(CHANNELS)
# VXI-11 stands in for GPIB, which every family has.
CONNECTIONS = [
    *((model, link) for link in ("socket", "vxi11") for model in FAMILIES),
    ("b2900", "hislip"),
    ("2400", "serial"),
]
OFF_THE_GRID = 0.0500003  # volts that no built-in model can set
if OWN := os.environ.get("VT_STATION_TEST_MODEL"):  # an installed driver of the user's own
    KIND = model_named(OWN).load().KIND
    CHANNELS[OWN], OFF_THE_GRID = KIND.channels, 100.3 * KIND.resolution
    CONNECTIONS = [(OWN, "socket")]
RESISTANCE = 1e4


def resistor_on_channel_2(time_scale=0.0):
    wafer = Wafer({"r": Site(Mosfet(), 0, {}, "short", RESISTANCE)}, ((0, 0),), 1)
    return World(wafer, Wiring({"gate": ("smu", 1), "drain": ("smu", 2)}), time_scale=time_scale)


def over(link, recipe):
    """The recipe, simulated over that kind of link."""
    if link == "serial" and sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    recipe["simulation"]["link"] = link
    return recipe


def query_errors(bench):
    return [code for server in bench._servers.values() for code in server.query_errors]


def on_family(model, terminals=("gate", "drain"), timeout=10.0, **sweep):
    """The one-device recipe on as few instruments of this model as the terminals need."""
    recipe = one_device(**sweep) | {"instruments": {}, "terminals": {}}
    for k, terminal in enumerate(terminals):
        unit, channel = divmod(k, CHANNELS[model])
        name = f"smu{unit + 1}"
        resource = f"GPIB0::{20 + unit}::INSTR"
        recipe["instruments"][name] = {"model": model, "resource": resource, "timeout": timeout}
        recipe["terminals"][terminal] = {"instrument": name, "channel": channel + 1}
    return recipe
