"""A driver and its simulator on a resistor, with no recipe in between to refuse a quirk."""

from contextlib import contextmanager
from typing import NamedTuple

import pytest
from hypothesis import strategies as st

from drivers.bench import Bench, Setup
from drivers.links.link import Address
from drivers.models import MODELS
from drivers.source_meter import Staircase, Timing
from simulated_instruments.links.server import Server
from simulated_instruments.models import simulator_of
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World

OHMS = 1e4
CHANNELS = {"gate": 1, "drain": 2}
RISING = Staircase(0.1, 0.5, 5)


def resistor_world(channels=CHANNELS):
    wafer = Wafer({"resistor": Site(Mosfet(), 0, {}, "short", OHMS)}, ((0, 0),), 1)
    return World(wafer, Wiring({terminal: ("smu", n) for terminal, n in channels.items()}))


def answers(instrument, *messages):
    """What a simulator says to these messages, each given the time to finish."""
    for message in messages:
        instrument.operation = instrument.handle(message)
        sum(instrument.operation or ())
        instrument.operation = None
    replies, instrument.output = instrument.output, []
    return [reply.removesuffix(instrument.REPLY_END) for reply in replies]


class Rig(NamedTuple):
    world: World
    server: Server
    driver: object
    bench: Bench
    wire: list

    @property
    def sent(self):
        return [text for direction, text in self.wire if direction == ">"]

    def steps(self, values=RISING, *, swept="drain", held=None, stop=bool, limit=0.01, **timing):
        held = held or {"gate": 0.5}
        listed = values.values() if isinstance(values, Staircase) else values
        levels = {swept: tuple(listed)} | {terminal: (v,) for terminal, v in held.items()}
        limits = {"gate": 1e-6, "drain": limit, "body": 1e-4}
        self.bench.configure(Setup(levels, limits, Timing(**timing)))
        for points in self.bench.sweep(swept, values, held, stop):
            yield from points

    def sweep(self, *arguments, **options):
        return list(self.steps(*arguments, **options))

    def tamper(self, query, change):
        """Pass each reply to that query through `change`."""
        ask = type(self.driver.link).query

        def tampered(message, timeout=None):
            reply = ask(self.driver.link, message, timeout)
            return change(reply) if message == query else reply

        self.driver.link.query = tampered


@contextmanager
def rig(model, /, channels=CHANNELS, *, timeout=10.0, rewire=lambda driver, server: None, **quirks):
    world, wire = resistor_world(channels), []
    server = Server(simulator_of(model)("smu", world, quirks))
    address = Address(server.resource, "@py", timeout)
    driver = MODELS[model].load()("smu", address, log=lambda _, *entry: wire.append(entry))
    bench = Bench({terminal: (driver, n) for terminal, n in channels.items()})
    try:
        rewire(driver, server)
        driver.connect()
        yield Rig(world, server, driver, bench, wire)
    finally:
        driver.close()
        server.close()


def assert_ohms_law(points, values=RISING, limit=0.01):
    listed = values.values() if isinstance(values, Staircase) else values
    assert [point.v_d for point in points] == listed
    expected = [max(min(v / OHMS, limit), -limit) for v in listed]
    assert [point.i_d for point in points] == pytest.approx(expected, rel=1e-6)
    assert [point.drain_status for point in points] == [abs(v) / OHMS > limit for v in listed]


@st.composite
def damaged(draw, reply):
    """The reply without its start or its end, or with one character turned into line noise."""
    place = draw(st.integers(1, len(reply) - 1))
    noise = draw(st.sampled_from("#?_;\x7f\xb2\xff"))
    cut = reply[:place], reply[place + 1 :], reply[:place] + noise + reply[place + 1 :]
    return draw(st.sampled_from(cut))
