"""Where an instrument is, and so which kind of link leads to it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from drivers.errors import SetupError

PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")  # on Linux, and on macOS
FRAMING = ("data_bits", "parity")


@dataclass(frozen=True)
class Address:
    """Where an instrument is and how to talk to it. None leaves the choice to the driver."""

    resource: str
    library: str = ""
    timeout: float = 10.0
    read_termination: str | None = None
    write_termination: str | None = None
    serial: Mapping[str, int | float | str] = field(default_factory=dict)
    stands_for: str = ""  # the resource's own name, once an alias has been looked up

    def resolved(self) -> str:
        """The resource's own name, if it is given by an alias of a vendor's VISA."""
        if "::" in self._name:
            return self._name
        try:
            info = resource_manager("", self.library).resource_info(self.resource)
        except Exception:  # noqa: BLE001 - opening it will say what is wrong
            return self.resource
        return str(info.resource_name or self.resource)

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw TCP socket, which has no device clear and no serial poll."""
        return self._name.upper().endswith("::SOCKET")

    @property
    def is_serial(self) -> bool:
        """Whether this is a serial port."""
        return re.fullmatch(r"ASRL.*|COM\d+", self._name, re.IGNORECASE) is not None

    @property
    def has_device_clear(self) -> bool:
        """Such a link is emptied by a clear, and reading from it unasked is a query error."""
        return not (self.is_socket or self.is_serial)

    def port_settings(self) -> dict[str, object]:
        """The serial settings, as pyvisa takes them. Other links have none."""
        if not self.is_serial:
            return {}
        # A pseudo-terminal passes whole bytes, and refuses to be told otherwise.
        port = os.path.realpath(self._name.partition("::")[0][len("ASRL") :])
        skipped = FRAMING if PSEUDO_TERMINAL.fullmatch(port) else ()
        return {k: _serial_value(k, value) for k, value in self.serial.items() if k not in skipped}

    @property
    def _name(self) -> str:
        return self.stands_for or self.resource


def resource_manager(name: str, library: str) -> Any:
    """The VISA library. With no name, pyvisa prefers a vendor's to its own."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"{name}: the VISA library {library!r} cannot be loaded ({in_brief(error)}). "
            'Choose the library "@py", or install it.'
        ) from error


def in_brief(error: Exception) -> str:
    """A library's error, fit to go in brackets."""
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


def _serial_value(setting: str, value: float | str) -> object:
    from pyvisa import constants

    if setting == "parity":
        return constants.Parity[str(value)]
    if setting == "stop_bits":
        return constants.StopBits(int(10 * float(value)))
    if setting == "flow_control":
        return constants.ControlFlow[str(value)]
    return value
