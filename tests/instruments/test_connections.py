"""What a simulator does when a second client calls."""

import socket
from contextlib import closing, suppress

import pytest

from simulated_instruments.links.server import HOST, Server
from tests.instruments.wires import simulator

one_client = pytest.mark.parametrize("model", ["2600", "707b"])


@pytest.fixture
def call(stack, model):
    port = int(stack.enter_context(closing(Server(simulator(model)))).resource.split("::")[2])
    return lambda: stack.enter_context(socket.create_connection((HOST, port), timeout=20))


def is_served(client):
    with suppress(ConnectionError):
        client.sendall(b"*IDN?\n")
        return b"KEITHLEY" in client.recv(1000).upper()
    return False


@one_client
def test_a_second_client_is_turned_away_and_the_first_carries_on(call):
    first = call()
    assert is_served(first)
    assert not is_served(call())
    assert is_served(first)


@one_client
@pytest.mark.parametrize("leave", [socket.socket.close, lambda s: s.shutdown(socket.SHUT_RDWR)])
def test_a_client_that_leaves_makes_room_at_once(call, leave):
    for _ in range(50):
        client = call()
        assert is_served(client)
        client.sendall(b"*IDN?\n")  # its reply is never read
        leave(client)


@pytest.mark.parametrize("model", ["2450"])
def test_elsewhere_a_second_client_replaces_the_first(call):
    first = call()
    assert is_served(first)
    assert is_served(call())
    assert not is_served(first)
