"""A serial port, played by a pseudo-terminal. It has no speed, and no connection that can end."""

import os
import select
import sys
from contextlib import suppress
from importlib.util import find_spec

from simulated_instruments.instrument import Instrument
from simulated_instruments.links.service import MAX_MESSAGE, Service, UnavailableError


class SerialServer(Service):
    """The fault "drop" loses what is on its way, and "dead" leaves the port there, but silent."""

    LINK = "serial"

    def __init__(self, instrument: Instrument) -> None:
        if find_spec("serial") is None:
            raise UnavailableError(
                "A simulated serial port needs pyserial. Install vt-station[serial], or choose "
                "another link."
            )
        # The client's end is held open too, or ours would fail between two clients.
        self._ours, theirs, path = _open_terminal()
        self._ends = [self._ours, theirs]
        self._unsent = bytearray()
        super().__init__(instrument, f"ASRL{path}::INSTR")

    def close(self) -> None:
        """Only now is the port's name given up, which the system may hand to another program."""
        super().close()
        while self._ends:
            os.close(self._ends.pop())

    def _listen(self, seconds: float) -> None:
        if select.select([self._ours], [self._ours] * bool(self._unsent), [], seconds)[0]:
            with suppress(BlockingIOError):
                self._take(os.read(self._ours, 65536))
        if len(self._received) > MAX_MESSAGE:
            self._hang_up()

    def _queue(self, data: bytes) -> None:
        self._unsent += data

    def _flush(self) -> None:
        if self._unsent:
            with suppress(BlockingIOError):
                del self._unsent[: os.write(self._ours, self._unsent)]

    def _hang_up(self) -> None:
        self._received = b""
        self._unsent.clear()


def _open_terminal() -> tuple[int, int, str]:
    if sys.platform == "win32":
        raise UnavailableError(
            "A simulated serial port needs a pseudo-terminal, which Windows lacks. Choose another "
            "link."
        )
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    return ours, theirs, os.ttyname(theirs)
