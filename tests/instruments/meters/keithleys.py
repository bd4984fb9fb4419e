"""One simulated Keithley 2400 or 2450 across a resistor, and ways to talk to it."""

from contextlib import closing, contextmanager

from drivers.links.link import Address
from drivers.models import MODELS
from drivers.source_meter import Output, Timing
from simulated_instruments.links.server import Server
from simulated_instruments.models import simulator_of
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World

OHMS = 1e4


def simulator(model, /, **options):
    site = Site(Mosfet(0.45, 1, 10e-6, 10e-6), 0, {}, "short", OHMS)
    world = World(Wafer({"resistor": site}, ((0, 0),), 1), Wiring({"drain": ("smu", 1)}))
    return simulator_of(model)("smu", world, options)


def served(model, /, **options):
    return closing(Server(simulator(model, **options)))


def unconnected(model, resource="GPIB0::24::INSTR", timeout=5.0, **options):
    return MODELS[model].load()("smu", Address(resource, "@py", timeout), options)


@contextmanager
def connected(model, resource, **options):
    with closing(unconnected(model, resource, **options)) as driver:
        driver.connect()
        yield driver


def switch_on(driver, volts=0.5, compliance=1e-3):
    driver.configure([Output(1, compliance, (volts,), measured=True)], Timing())
    driver.force(1, volts)


def spot(driver, volts=0.5, compliance=1e-3):
    switch_on(driver, volts, compliance)
    return driver.read(bool)[1]


def checked(*commands):
    """Each command with the error query that follows it."""
    return [message for command in commands for message in (command, ":SYST:ERR?")]
