"""Locks that hold among all users and processes of this computer, and end with their process."""

import getpass
import hashlib
import ipaddress
import os
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.links.link import Address

ANYONE = 0o666
BRIEF = 0.3  # seconds: longer than anyone holds a lock who only looks at it
# The ways into a LAN instrument itself. Other ports and names may lead through a gateway.
OWN_DOORS = ("5025", "1225", "inst0", "hislip0")


class TakenError(Exception):
    """Someone else holds the lock. The text says who."""


@cache
def folder() -> Path:
    """The same for every user, whatever their TMPDIR."""
    if sys.platform == "win32":
        places = [os.environ.get("PUBLIC", r"C:\Users\Public")]
    else:
        places = ["/run/lock", "/Users/Shared", "/var/tmp", "/tmp"]
    for place in map(Path, places):
        with suppress(OSError):
            if place.stat().st_mode & stat.S_IWOTH:
                with suppress(FileExistsError):
                    (place / "vt-station").mkdir()
                    (place / "vt-station").chmod(0o777)
                if os.access(place / "vt-station", os.W_OK):
                    return place / "vt-station"
    return Path(tempfile.gettempdir())


@contextmanager
def holding(key: str, patience: float = BRIEF) -> Iterator[None]:
    """Raises `TakenError`."""
    path = folder() / f"{hashlib.sha256(os.fsencode(key)).hexdigest()[:24]}.lock"
    note = path.with_suffix(".who")
    lock = FileLock(path, mode=ANYONE, thread_local=False)
    for attempts_left in range(round(patience / (BRIEF / 6)), -1, -1):
        with _tidying(), suppress(Timeout, PermissionError):
            lock.acquire(timeout=0)
            with suppress(OSError):
                note.unlink(missing_ok=True)
                with note.open("x", encoding="utf-8", errors="replace") as stream:
                    stream.write(_who())
                note.chmod(ANYONE)
            break
        if not attempts_left:
            raise TakenError(_holder(note))
        time.sleep(BRIEF / 6)
    try:
        yield
    finally:
        with _tidying():
            lock.release()
            for file in (note, path):
                with suppress(OSError):
                    file.unlink()


def is_held(key: str) -> bool:
    """Whether anyone holds it now."""
    try:
        with holding(key, patience=0):
            return False
    except TakenError:
        return True


def instrument_key(address: Address) -> str:
    """One text for all the ways to write an instrument's resource."""
    from pyvisa import rname

    try:
        parsed = rname.parse_resource_name(address.resolved())
    except rname.InvalidResourceName:
        return address.resource.casefold()
    if isinstance(parsed, rname.ASRLInstr):
        port = parsed.board
        return "serial " + (os.path.realpath(port) if "/" in port else port.upper().strip("COM"))
    if not isinstance(parsed, (rname.TCPIPSocket, rname.TCPIPInstr)):
        return str(parsed).casefold()
    host, _, port = parsed.host_address.partition(",")
    door = parsed.port if isinstance(parsed, rname.TCPIPSocket) else parsed.lan_device_name.lower()
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
        if door in OWN_DOORS and not port and not ipaddress.ip_address(host).is_loopback:
            door = ""
    return f"{host.casefold()} {port} {door}"


@contextmanager
def _tidying() -> Iterator[None]:
    """Without it, a lock could be taken on a file that is just being removed."""
    turn = FileLock(folder() / "turn.lock", mode=ANYONE, thread_local=False)
    with suppress(Timeout, PermissionError):  # a frozen process must not hold up the others
        turn.acquire(timeout=1, poll_interval=0.005)
    try:
        yield
    finally:
        turn.release()


def _who() -> str:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "an unknown user"
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    since = f"{datetime.now().astimezone():%Y-%m-%d %H:%M}"
    return f"{user}, process {os.getpid()}, since {since} ({command})"


def _holder(note: Path) -> str:
    try:
        return note.read_text("utf-8", "replace")[:400]
    except OSError:
        return "another process"
