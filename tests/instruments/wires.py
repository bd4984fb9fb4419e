"""A driver joined to its simulator with no socket, so that a test can alter any reply."""

from collections import deque

from hypothesis import strategies as st

from drivers.links.link import Address, Link
from drivers.models import MODELS
from simulated_instruments.models import simulator_of
from simulated_instruments.physics.device import Mosfet
from simulated_instruments.physics.wafer import Site, Wafer
from simulated_instruments.physics.world import Wiring, World


def simulator(model, /, **quirks):
    world = World(Wafer({"only": Site(Mosfet())}), Wiring({"gate": ("smu", 1)}))
    return simulator_of(model)("unit", world, quirks)


def tell(instrument, *messages):
    """Let the instrument finish these messages, and return its replies."""
    for message in messages:
        for seconds in instrument.handle(message) or ():
            instrument.world.clock += seconds
    replies = [reply.strip("\r\n") for reply in instrument.output]
    instrument.output.clear()
    return replies


class Wire(Link):
    """`tamper` gets each reply's number and text, and gives the replies to deliver instead."""

    def __init__(self, instrument):
        super().__init__("unit", Address("wire"))
        self.instrument, self.sent, self.replies = instrument, [], []
        self.tamper = lambda number, reply: [reply]
        self._unread = deque()

    def open(self):
        pass

    def clear(self):
        pass

    def drain(self, silence=0):
        self._unread.clear()

    def write(self, message):
        self.sent.append(message)
        for reply in tell(self.instrument, message):
            self._unread += self.tamper(len(self.replies), reply)
            self.replies.append(reply)

    def read(self, timeout=None, *, awaiting=""):
        if not self._unread:
            raise self._failure(f"did not answer {awaiting!r}")
        return self._unread.popleft()


def wired(model, options=None, /, **quirks):
    """A connected driver, and the simulator at the other end."""
    instrument = simulator(model, **(options or {}), **quirks)
    driver = MODELS[model].load()("unit", Address("wire"), options)
    driver.link = Wire(instrument)
    driver.connect()
    return driver, instrument


def with_quirks(bench, name, **quirks):
    """Swap one of a bench's instruments for one with quirks, which no recipe can ask for."""
    server = bench._servers[name]
    usual = server.instrument
    server.instrument = type(usual)(name, usual.world, usual.options | quirks)
    return server.instrument


def spoil(reply, where, junk):
    """The reply with one character replaced by something that no instrument sends."""
    at = int(where * len(reply))
    return reply[:at] + junk + reply[at + 1 :]


PLACES = st.floats(0, 1, exclude_max=True)
JUNK = st.sampled_from(["\x00", "\x7f", "\xb2", "\xff", "_", "?", "nan"])
