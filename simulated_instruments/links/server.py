"""Serve one simulated instrument on this computer, over any kind of link."""

from collections.abc import Callable, Mapping

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.faults import LINK_FAULTS
from simulated_instruments.links.hislip import HislipServer
from simulated_instruments.links.network import HOST
from simulated_instruments.links.raw_socket import SocketServer
from simulated_instruments.links.serial_port import SerialServer
from simulated_instruments.links.service import Service, UnavailableError
from simulated_instruments.links.vxi11 import Vxi11Server

__all__ = ["HOST", "LINK_FAULTS", "Server", "Service", "UnavailableError", "serve"]

Server = SocketServer  # the link that every simulator has
SERVERS: Mapping[str, Callable[[Instrument], Service]] = {
    "socket": SocketServer,
    "vxi11": Vxi11Server,
    "hislip": HislipServer,
    "serial": SerialServer,
}


def serve(instrument: Instrument, link: str) -> Service:
    """Over a socket if the instrument has no such port. Raises `UnavailableError`."""
    if link not in SERVERS:
        raise UnavailableError(f"There is no link {link!r}. Choose from {', '.join(SERVERS)}.")
    return SERVERS[link if instrument.has_port(link) else "socket"](instrument)
