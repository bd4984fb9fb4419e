"""Find out what is connected, when the user asks."""

import warnings
from dataclasses import replace

from drivers.errors import LinkError
from drivers.host import locks
from drivers.links.link import Address, Link, resource_manager
from drivers.models import MODELS

PATIENCE = 2.0


def resources(library: str = "") -> list[str]:
    """What the VISA library can find. Raw sockets are never among them."""
    from pyvisa import Error

    manager = resource_manager("VISA", library)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyvisa-py warns of each kind of link that it lacks
        try:
            return sorted(manager.list_resources())
        except (Error, OSError) as error:
            raise LinkError(f"The VISA library could not list its resources ({error}).") from error


def is_serial(resource: str, library: str = "") -> bool:
    """Such a port may lead to anything, to which a query at the wrong speed is noise."""
    address = Address(resource, library)
    return replace(address, stands_for=address.resolved()).is_serial


def identify(resource: str, library: str = "") -> tuple[str, list[str]]:
    """An instrument's answer to *IDN?, and the models that take it for theirs."""
    link = Link("The instrument", Address(resource, library, PATIENCE, "\n", "\n"))
    try:
        with locks.holding(locks.instrument_key(link.address)):
            link.open()
            identity = link.query("*IDN?").strip()
    except locks.TakenError as holder:
        raise LinkError(f"{resource} is in use by {holder}, so nothing was sent to it.") from None
    finally:
        link.close()
    return identity, [name for name, model in MODELS.items() if model.load().recognises(identity)]
