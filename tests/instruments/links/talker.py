"""An instrument that says what it is told to, and clients for it."""

import sys
from contextlib import closing

import pytest
import pyvisa

from drivers.links.link import Address, Link
from simulated_instruments.instrument import Instrument
from simulated_instruments.links.server import serve
from tests.instruments.probers.rigs import small_world

SERIAL = pytest.param(
    "serial", marks=pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
)
BUSES = ["vxi11", "hislip"]
NETWORKS = ["socket", *BUSES]
LINKS = [*NETWORKS, SERIAL]


class Talker(Instrument):
    """`say a b` is two replies, `lines a b` one of two lines, and `slow a` waits for `held`."""

    held = True

    def handle(self, message):
        verb, *words = message.split()
        if verb == "slow":
            return self._slowly(words[0])
        for text in {"say": words, "lines": ["\n".join(words)]}.get(verb, ()):
            self.reply(text)
        return None

    def _slowly(self, text):
        while self.held:
            yield 0.005
        self.reply(text)


def talking(stack, link):
    world = small_world()
    world.time_scale = 1.0
    return stack.enter_context(closing(serve(Talker("talker", world), link)))


def linked(stack, server, timeout=20.0):
    link = Link("talker", Address(server.resource, "@py", timeout, "\n", "\n"))
    stack.enter_context(closing(link)).open()
    return link


def plain_client(stack, server, timeout=20.0):
    """pyvisa-py with nothing of ours around it."""
    resource = pyvisa.ResourceManager("@py").open_resource(
        server.resource, read_termination="\n", write_termination="\n", timeout=1000 * timeout
    )
    return stack.enter_context(closing(resource))
