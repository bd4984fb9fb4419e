"""Any family's driver, called directly, with its drain channel across a resistor."""

import math
from contextlib import closing

from drivers.links.link import Address
from drivers.models import MODELS
from drivers.source_meter import Output, Staircase, Timing
from simulated_instruments.links.server import Server
from simulated_instruments.models import simulator_of
from tests.instruments.meters.analyzers import answers, resistor_world
from tests.instruments.meters.benches import CHANNELS

STAIRCASE = Staircase(0.1, 0.5, 5)
SWEEPERS = ["b1500", "4156", "4200a", "b2900", "2600"]


class Stand:
    """A one-channel model has only the drain. Otherwise the gate is channel 1."""

    def __init__(self, stack, model, /, **quirks):
        self.stack, self.model, self.sent = stack, model, []
        self.drain = min(CHANNELS[model], 2)
        self.world = resistor_world({"gate": 1, "drain": 2} if self.drain == 2 else {"drain": 1})
        self.instrument = simulator_of(model)("smu", self.world, quirks)
        self.server = stack.enter_context(closing(Server(self.instrument)))
        self.driver = self.newcomer()
        self.driver.connect()
        self.driver.make_safe()

    def newcomer(self):
        def log(_, direction, text):
            self.sent += [text] * (direction == ">")

        driver = MODELS[self.model].load()("smu", Address(self.server.resource, "@py"), log=log)
        return self.stack.enter_context(closing(driver))

    def configure(self, limit=1e-3, peak=1.0, **timing):
        gate = Output(1, 1e-6, (1.0,), measured=True, coarse=True, fragile=True)
        self.outputs = [gate, Output(self.drain, limit, (peak,), measured=True)][-self.drain :]
        self.driver.configure(self.outputs, Timing(**timing))

    def step(self):
        """One point, stepped by the host. Returns the levels."""
        levels = {1: 0.8} | {self.drain: 0.5}
        for channel, level in levels.items():
            self.driver.force(channel, level)
        self.readings = self.driver.read(bool)
        return levels

    def sweep(self):
        """The instrument's own sweep of the gate. Returns the levels."""
        self.driver.force(self.drain, 0.5)
        self.steps = [step for steps in self.driver.sweep(1, STAIRCASE, bool) for step in steps]
        self.readings = self.steps[-1].readings
        return {1: math.nan, self.drain: 0.5}

    def meddle(self, *messages):
        """As another program would, once the driver's own messages are all in."""
        self.driver.link.query("*IDN?")
        with self.world.lock:
            return answers(self.instrument, *(m.format(n=self.drain) for m in messages))

    def recover(self):
        self.driver.resynchronise()
        self.driver.make_safe()

    @property
    def source(self):
        return self.world.source(("smu", self.drain))
