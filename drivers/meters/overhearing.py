"""Notice the sweep of a client that has died, without sending anything."""

from contextlib import suppress

from drivers.errors import LinkError, Stopped
from drivers.links.link import Link

SAMPLE = 32  # characters: no step is shorter, and they hold one whole item wherever they start


def overheard(link: Link) -> str:
    """The start of whatever a socket sends unasked within one poll.

    No device clear ends a sweep there, and a question would wait until it is over.
    """
    if link.address.is_socket:
        link.open()
        polls = iter([False])
        with suppress(LinkError, Stopped):
            return link.read_exactly(SAMPLE, 0, stop=lambda: next(polls, True))
    return ""
