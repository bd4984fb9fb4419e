"""The servers, as pyvisa-py sees them."""

import socket
import sys
from contextlib import closing

import pytest
from pyvisa import VisaIOError
from pyvisa_py.protocols import hislip

from simulated_instruments.links import serial_port
from simulated_instruments.links.server import HOST, UnavailableError, serve
from tests.instruments.links.talker import BUSES, LINKS, plain_client, talking
from tests.instruments.wires import simulator
from tests.running.processes import wait_until

MAV = 16


def port_of(server):
    return int(server.resource.split(",")[1].split("::")[0])


@pytest.mark.parametrize("link", LINKS)
def test_a_long_message_and_its_long_reply_arrive_whole(stack, link):
    text = "0123456789" * 3001
    assert plain_client(stack, talking(stack, link)).query(f"say {text}") == text


@pytest.mark.parametrize("link", LINKS)
def test_an_instrument_knows_whether_it_is_on_a_bus(stack, link):
    assert talking(stack, link).instrument.on_bus == (link in BUSES)


@pytest.mark.parametrize("link", BUSES)
def test_the_status_byte_shows_a_reply_until_it_has_been_read(stack, link):
    client = plain_client(stack, server := talking(stack, link))
    client.write("slow done")
    assert client.read_stb() == 0
    server.instrument.held = False
    wait_until(lambda: client.read_stb() == MAV)
    assert (client.read(), client.read_stb(), server.query_errors) == ("done", 0, [])


@pytest.mark.parametrize("link", BUSES)
def test_a_device_clear_ends_the_work_and_empties_the_queue(stack, link):
    client = plain_client(stack, server := talking(stack, link))
    client.write("slow never")
    client.write("say queued")
    client.clear()
    assert (client.query("say next"), server.query_errors) == ("next", [])
    assert "say queued" not in server.messages


@pytest.mark.parametrize("link", BUSES)
def test_a_message_ahead_of_an_unread_reply_discards_it_and_is_an_error(stack, link):
    client = plain_client(stack, server := talking(stack, link))
    client.write("say first")
    assert (client.query("say second"), server.query_errors) == ("second", [-410])


@pytest.mark.parametrize(("message", "errors"), [("nothing", [-420]), ("slow reply", [])])
def test_a_read_is_an_error_only_if_no_reply_is_pending(stack, message, errors):
    client = plain_client(stack, server := talking(stack, "vxi11"))
    client.write(message)
    client.timeout = 50
    with pytest.raises(VisaIOError, match="VI_ERROR_TMO"):
        client.read()
    assert server.query_errors == errors


def test_a_vxi11_read_keeps_to_its_size_and_its_terminator(stack):
    client = plain_client(stack, talking(stack, "vxi11"))
    client.write("lines abcde f")
    assert (client.read_bytes(2), client.read(), client.read()) == (b"ab", "cde", "f")


@pytest.mark.parametrize("release", ["unlock", "close"])
def test_a_vxi11_lock_keeps_others_out_until_it_is_given_up(stack, release):
    server = talking(stack, "vxi11")
    first, second = plain_client(stack, server), plain_client(stack, server)
    first.lock_excl()
    for attempt in (second.lock_excl, second.clear, lambda: second.write("say intruder")):
        with pytest.raises(VisaIOError):
            attempt()
    assert (list(server.messages), server.clears) == ([], 0)
    getattr(first, release)()
    assert second.query("say welcome") == "welcome"


def test_a_hislip_lock_holds_back_the_messages_of_others(stack):
    server = talking(stack, "hislip")
    first, second = (
        stack.enter_context(closing(hislip.Instrument(HOST, port=port_of(server)))) for _ in "12"
    )
    assert (first.async_lock_request(0), second.async_lock_request(0)) == ("success", "failure")
    second.send(b"say later\n")
    assert (second.async_lock_info(), list(server.messages)) == (1, [])
    first.close()
    assert second.receive() == b"later\n"


@pytest.mark.parametrize("link", BUSES)
def test_a_client_that_speaks_another_protocol_is_hung_up_on(stack, link):
    server = talking(stack, link)
    with socket.create_connection((HOST, port_of(server)), timeout=20) as stray:
        stray.sendall(b"\x80\0\0\x0c*IDN?;*IDN?\n")
        assert stray.recv(100) == b""
    assert plain_client(stack, server).query("say well") == "well"


@pytest.mark.parametrize(
    ("model", "options", "link"),
    [("velox", {}, "serial"), ("velox", {"framing": "socket"}, "vxi11"), ("4200a", {}, "serial")],
)
def test_an_instrument_without_such_a_port_gets_a_socket(model, options, link):
    with closing(serve(simulator(model, **options), link)) as server:
        assert server.resource.endswith("::SOCKET")


def test_a_serial_port_without_pyserial_says_what_to_install(monkeypatch):
    monkeypatch.setattr(serial_port, "find_spec", lambda _: None)
    with pytest.raises(UnavailableError, match=r"vt-station\[serial\]"):
        serve(simulator("2400"), "serial")


def test_a_serial_port_on_windows_is_refused(monkeypatch):
    instrument = simulator("2400")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(UnavailableError, match="Windows"):
            serve(instrument, "serial")
