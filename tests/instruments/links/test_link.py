"""How a link waits, is emptied and fails, on each kind."""

import pickle
from contextlib import closing

import pytest
import pyvisa
from pyvisa.constants import StatusCode
from pyvisa_py.tcpip import TCPIPInstrVxi11

from drivers.errors import LinkError, Stopped
from drivers.links.link import Address
from drivers.links.readers import CHUNK
from drivers.models import MODELS
from simulated_instruments.links.server import serve
from tests.instruments.links.talker import BUSES, LINKS, NETWORKS, SERIAL, linked, talking
from tests.instruments.wires import simulator


def never():
    return False


@pytest.fixture
def like_usb(monkeypatch):
    """VXI-11 with no more than pyvisa-py's USB has."""
    lacking = StatusCode.error_nonsupported_operation
    monkeypatch.setattr(TCPIPInstrVxi11, "read_stb", lambda _: (0, lacking))
    monkeypatch.setattr(TCPIPInstrVxi11, "clear", lambda _: lacking)


@pytest.mark.parametrize("kind", LINKS)
def test_a_slow_reply_is_waited_for_while_the_stop_request_is_watched(stack, kind):
    link, looks = linked(stack, server := talking(stack, kind)), []

    def stop():
        looks.append(None)
        server.instrument.held = len(looks) < 2
        return False

    link.write("slow done")
    assert (link.read_when_ready(20, stop), server.query_errors) == ("done", [])


@pytest.mark.parametrize("kind", LINKS)
def test_a_stop_request_ends_the_wait(stack, kind):
    link = linked(stack, talking(stack, kind))
    link.write("slow never")
    with pytest.raises(Stopped):
        link.read_when_ready(3600, iter([False, True]).__next__)


def test_a_bus_is_not_read_until_its_own_ready_bit_is_set(stack, monkeypatch):
    link = linked(stack, server := talking(stack, "vxi11"))
    link.ready_bit = 1
    statuses = [16, 16, 17]
    monkeypatch.setattr(server.instrument, "status_byte", lambda **_: statuses.pop(0))
    link.write("say data")
    assert (link.read_when_ready(20, never), statuses) == ("data", [])


@pytest.mark.parametrize("verb", ["say", "lines"])
@pytest.mark.parametrize("kind", LINKS)
def test_several_replies_to_one_message_come_one_by_one(stack, kind, verb):
    link = linked(stack, server := talking(stack, kind))
    link.write(f"{verb} a b c")
    assert [link.read_when_ready(20, never) for _ in "abc"] == ["a", "b", "c"]
    assert (link.query("say d"), server.query_errors) == ("d", [])


@pytest.mark.parametrize("kind", LINKS)
def test_a_reply_can_be_taken_in_parts(stack, kind):
    link = linked(stack, talking(stack, kind))
    link.write("say abcdef")
    assert [link.read_exactly(count, 20, never) for count in (4, 3)] == ["abcd", "ef\n"]


@pytest.mark.parametrize("kind", BUSES)
def test_a_reply_that_just_fills_a_read_is_not_followed_by_another(stack, kind):
    link, text = linked(stack, server := talking(stack, kind)), "x" * (CHUNK - 1)
    assert (link.query(f"say {text}"), server.query_errors) == (text, [])


@pytest.mark.parametrize("stale", ["", "b c"])
@pytest.mark.parametrize("kind", LINKS)
def test_draining_discards_what_is_unread_and_causes_no_query_error(stack, kind, stale):
    link = linked(stack, server := talking(stack, kind))
    assert link.query(f"say a {stale}") == "a"
    link.drain()
    assert (link.query("say fresh"), server.query_errors, server.clears) == ("fresh", [], 0)


@pytest.mark.parametrize("kind", BUSES)
def test_a_device_clear_works_with_a_reply_unread(stack, kind):
    link = linked(stack, server := talking(stack, kind))
    assert link.query("say a b") == "a"
    assert link.clear()
    assert (link.query("say fresh"), server.query_errors) == ("fresh", [])


@pytest.mark.usefixtures("like_usb")
def test_a_bus_with_no_poll_and_no_clear_is_read_once_and_never_unasked(stack):
    link = linked(stack, server := talking(stack, "vxi11"))
    assert not link.clear()
    link.drain()
    link.write("slow done")
    server.instrument.held = False
    assert (link.read_when_ready(20, never), server.query_errors) == ("done", [])


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_connection_that_is_closed_is_told_from_a_timeout(stack, kind):
    link = linked(stack, server := talking(stack, kind))
    server.inject("drop")
    with pytest.raises(LinkError, match=r"talker at .*(closed the connection|reset|aborted)"):
        link.query("say lost")
    link.open()
    assert link.query("say again") == "again"


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_port_where_nothing_listens_is_a_link_error(stack, kind):
    (server := talking(stack, kind)).close()
    with pytest.raises(LinkError, match="talker at"):
        linked(stack, server).query("say anything")


@pytest.mark.parametrize("error", [ValueError("USB write"), RuntimeError("HiSLIP"), EOFError()])
def test_whatever_the_library_raises_is_a_link_error(stack, monkeypatch, error):
    def fail(*_):
        raise error

    link = linked(stack, talking(stack, "vxi11"))
    monkeypatch.setattr(TCPIPInstrVxi11, "write", fail)
    with pytest.raises(LinkError, match="did not take 'say a'"):
        link.write("say a")


def test_a_second_client_is_locked_out_even_after_the_first_has_reconnected(stack):
    first = linked(stack, server := talking(stack, "vxi11"))
    for _ in range(2):
        with pytest.raises(LinkError, match="locked by another program or computer"):
            linked(stack, server)
        first.open()
    first.close()
    assert linked(stack, server).query("say free") == "free"


@pytest.mark.parametrize(("way", "clears"), [("rejoin", 0), ("resynchronise", 1)])
@pytest.mark.parametrize("kind", BUSES)
def test_rejoining_sends_no_device_clear(stack, kind, way, clears):
    server = stack.enter_context(closing(serve(simulator("b2900"), kind)))
    driver = MODELS["b2900"].load()("smu", Address(server.resource, "@py"))
    stack.enter_context(closing(driver)).connect()
    before = server.clears
    getattr(driver, way)()
    assert server.clears - before == clears


@pytest.mark.parametrize("kind", ["socket", "vxi11", SERIAL])
@pytest.mark.parametrize("model", ["2400", "4200a", "velox", "lakeshore336"])
def test_an_alias_gets_the_settings_of_what_it_stands_for(stack, monkeypatch, model, kind):
    server = stack.enter_context(closing(serve(simulator(model), kind)))
    for method in ("resource_info", "open_resource"):
        real = getattr(pyvisa.ResourceManager, method)
        monkeypatch.setattr(
            pyvisa.ResourceManager,
            method,
            lambda self, _, *rest, real=real, **more: real(self, server.resource, *rest, **more),
        )
    direct = MODELS[model].load()("unit", Address(server.resource, "@py")).link
    driver = pickle.loads(pickle.dumps(MODELS[model].load()("unit", Address("comet", "@py"))))
    assert stack.enter_context(closing(driver)).connect()
    assert type(driver.link) is type(direct)
    for trait in ("is_socket", "is_serial", "read_termination", "write_termination"):
        assert getattr(driver.link.address, trait) == getattr(direct.address, trait)


def test_making_a_driver_loads_no_visa_library(monkeypatch):
    loaded = []
    monkeypatch.setattr(pyvisa, "ResourceManager", loaded.append)
    for model in MODELS.values():
        model.load()("unit", Address("alias"))
    assert loaded == []


def test_only_a_pseudo_terminal_is_spared_its_framing():
    serial = {"baud_rate": 57600, "data_bits": 7, "parity": "odd"}
    assert set(Address("ASRL/dev/ttyUSB0::INSTR", serial=serial).port_settings()) == set(serial)
    assert set(Address("ASRL/dev/pts/999::INSTR", serial=serial).port_settings()) == {"baud_rate"}


@pytest.mark.parametrize("kind", [SERIAL])
def test_a_serial_port_is_identified_only_when_it_is_named(stack, cli, monkeypatch, kind):
    server = stack.enter_context(closing(serve(simulator("2600"), kind)))
    # The real search would broadcast on the network.
    monkeypatch.setattr("pyvisa.ResourceManager.list_resources", lambda _: (server.resource,))
    assert "not asked" in cli("instruments", "--library", "@py", "--identify").out
    assert not server.messages
    assert 'model = "2600"' in cli("instruments", server.resource, "--library", "@py").out
