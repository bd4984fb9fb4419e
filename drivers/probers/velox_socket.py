"""The link to Velox's message server, which numbers its replies and does not always end them."""

import re
import time
from contextlib import suppress

from drivers.links.link import Link
from drivers.links.readers import next_byte

REGISTRATION = "FCN=1:RegisterProberApp:vt-station vt-station 0"
VERSION_QUERY = "ReportSoftwareVersion"
FIRST_NUMBER, LAST_NUMBER = 2, 999  # 1 is the registration's
PAUSE = 0.02  # seconds of silence after which a reply may be one that has no line end
MAX_TEXT = 4096
END = re.compile(r"\n|Rsp=")


class MessageServerLink(Link):
    """Whatever does not bear the number of the latest command is passed over."""

    _number = FIRST_NUMBER - 1

    def register(self, seconds: float) -> None:
        """Introduce this program. What the answer says is not known, so any will do."""
        self.write(REGISTRATION)
        if not self._listen(seconds):
            raise self._failure("did not answer the registration (timeout)")

    def send(self, command: str) -> int:
        """Send a command under a new number, and return that."""
        self._number = self._number + 1 if self._number < LAST_NUMBER else FIRST_NUMBER
        name, _, arguments = command.partition(" ")
        self.write(f"Cmd={self._number}:{name}:{arguments}")
        return self._number

    def ask(self, command: str, seconds: float) -> str:
        """The command's whole reply from its error code on."""
        head = f"Rsp={self.send(command)}:"
        deadline, text, nudged = time.monotonic() + seconds, "", False
        while True:
            _, begun, rest = text.partition(head)
            if end := END.search(rest):
                return rest[: end.start()].strip("\r\0")
            if begun and not nudged:
                # Silence proves nothing, but the start of another reply shows this one is whole.
                self.send(VERSION_QUERY)
                deadline, nudged = time.monotonic() + self.address.timeout, True
            if not (more := self._listen(deadline - time.monotonic())):
                if text:
                    raise self.garbled(text, f"the answer to {command!r}")
                raise self._failure(f"did not answer {command!r} (timeout)")
            text = text[-MAX_TEXT:] + more

    def _listen(self, seconds: float) -> str:
        """What comes up to a line end or a pause, if it starts within `seconds`."""
        from pyvisa import VisaIOError

        if seconds <= 0:
            return ""
        with self._exchange("sent no data", seconds) as resource:
            data = next_byte(resource)
        if not data:
            return ""
        # Byte by byte, since VISA discards an unended reply when its read times out.
        with self._exchange("stopped in mid-reply", PAUSE) as resource, suppress(VisaIOError):
            while not data.endswith(b"\n") and len(data) < MAX_TEXT:
                data += resource.read_bytes(1)
        return self._received(data)
