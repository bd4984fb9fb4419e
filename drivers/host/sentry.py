"""The guard's own process. It talks to no instrument until the run has died or gone silent."""

import math
import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from drivers.host import locks, orders
from drivers.securing import Source, secure

# Silence is counted in ticks, so that a sleep of the whole computer is not taken for it.
TICK = 0.05
LOOK_AFTER = 6  # three missed beats: see whether the run has been frozen
GIVE_UP_AFTER = 300  # a run that is only starved of the processor or the disk recovers sooner
RETRY_FOR, RETRY_EVERY = 5.0, 0.1  # seconds; an instrument may be slow to free its connection


class Sentry:
    """Follows the run's orders, and acts when they stop."""

    def __init__(self, parent: int, door: socket.socket | None, answers: BinaryIO) -> None:
        self._parent, self._door, self._answers = parent, door, answers
        self._brief = orders.Brief((), ())
        self._sources: list[Source] = []  # while armed
        self._max_step: float | None = None
        self._connections: dict[bytes, list[socket.socket]] = {}

    def serve(self, inbox: "queue.SimpleQueue[object]") -> None:
        """Until the run has ended, in whatever way."""
        with ExitStack() as held:
            silence = 0
            while True:
                try:
                    order, silence = inbox.get(timeout=TICK), 0
                except queue.Empty:
                    silence += 1
                    due = self._sources and silence % LOOK_AFTER == 0
                    if due and (silence >= GIVE_UP_AFTER or _is_frozen(self._parent)):
                        _say(self._act())
                    continue
                if order is None:
                    break
                self._obey(order, held)
            outcome = self._act() if self._sources else ""
        for key in self._brief.keys:
            locks.is_held(key)  # this clears away the files of a run that was killed
        _say(outcome)

    def _obey(self, order: object, held: ExitStack) -> None:
        self._take_connections()
        match order:
            case orders.Brief():
                self._brief = order
                for key in order.keys:
                    held.enter_context(locks.holding(orders.guard_key(key)))
            case orders.Arm(outputs, max_step):
                pairs = zip(self._brief.meters, outputs, strict=True)
                self._sources, self._max_step = (
                    [Source(*pair, math.nan) for pair in pairs],
                    max_step,
                )
            case orders.Level(terminal, voltage) if self._sources:
                self._sources[terminal].level = voltage
            case orders.Disarm():
                self._sources = []
            case orders.Ask():
                self._answer(orders.HERE)

    def _act(self) -> str:
        self._answer(orders.ACTING)
        self._take_connections()
        for connections in self._connections.values():
            for connection in connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
        sources, self._sources = self._sources, []
        deadline = time.monotonic() + RETRY_FOR
        left = sources
        while (trouble := secure(left, self._max_step, in_step=False)) and (
            time.monotonic() < deadline
        ):
            left = [source for source in left if source.meter.name in trouble]
            time.sleep(RETRY_EVERY)
        for source in sources:
            source.meter.close()
        live = [f"{name} MAY STILL BE LIVE. {why}" for name, why in trouble.items()]
        return " ".join(live) or "The run stopped answering. Its outputs are now off."

    def _take_connections(self) -> None:
        if sys.platform == "win32":
            return
        while self._door:
            try:
                name, numbers, _, _ = socket.recv_fds(self._door, 1024, 4)
            except OSError:
                return
            for old in self._connections.get(name, ()):
                old.close()
            self._connections[name] = [socket.socket(fileno=number) for number in numbers]

    def _answer(self, line: bytes) -> None:
        with suppress(OSError):
            self._answers.write(line)


def _is_frozen(process: int) -> bool:
    """Stopped by a signal or a debugger, or gone."""
    if sys.platform == "win32":
        return False
    try:
        if Path("/proc/self/stat").exists():
            state = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2]
        else:
            line = ["ps", "-o", "state=", "-p", str(process)]
            state = subprocess.run(line, capture_output=True, check=False).stdout
    except OSError:
        state = b""
    return state.strip()[:1] in b"TtZX"


def _say(text: str) -> None:
    """A terminal that is blocked must not keep the guard."""

    def write() -> None:
        with suppress(OSError):
            os.write(2, f"vt-station guard: {text}\n".encode(errors="replace"))

    if text:
        (thread := threading.Thread(target=write, daemon=True)).start()
        thread.join(TICK * LOOK_AFTER)


def _read_orders(stream: BinaryIO, inbox: "queue.SimpleQueue[object]") -> None:
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(stream))
    finally:
        inbox.put(None)


def main() -> None:
    """The arguments are the run's process id and, on POSIX, a socket for its connections."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # it ends when the run has ended
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    sys.stdout = sys.stderr  # a driver may print
    door = socket.socket(fileno=int(sys.argv[2])) if sys.argv[2:] else None
    if door:
        door.setblocking(False)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for module in ("pyvisa", "pyvisa_py"):  # now, and not when every moment counts
        import_module(module)
    inbox: queue.SimpleQueue[object] = queue.SimpleQueue()
    threading.Thread(target=_read_orders, args=(sys.stdin.buffer, inbox), daemon=True).start()
    Sentry(int(sys.argv[1]), door, answers).serve(inbox)


if __name__ == "__main__":
    main()
