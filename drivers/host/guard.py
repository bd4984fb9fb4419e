"""Start the guard, a process that switches the outputs off if this one dies or stops answering."""

import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from drivers.base import Driver
from drivers.bench import Bench, Watch
from drivers.errors import SetupError
from drivers.host import orders
from drivers.links.link import Link
from drivers.source_meter import Output

BEAT = 0.1  # seconds
START_TIME = 60.0  # for Python to start on a cold and busy PC
ANSWER_TIME = 60.0  # it answers only once it has secured all that it can
# The measuring thread is taken to hang if it is silent for this many seconds and link timeouts.
HUNG_SECONDS, HUNG_TIMEOUTS = 45.0, 6
WINDOWS_FLAGS = 0x08000000 | 0x00000200  # no window, and a process group of its own
BREAKAWAY = 0x01000000  # from a job that ends all its processes together


class Guard(Watch):
    """It starts at once, so that it is ready by the time the instruments are. Close it."""

    def __init__(self) -> None:
        self._sending, self._closing = threading.Lock(), threading.Event()
        self._answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._armed = self._acting = self._gone = False
        self._seen, self._patience = time.monotonic(), HUNG_SECONDS
        self._door: socket.socket | None = None
        try:
            self._process: subprocess.Popen[bytes] = self._launch()
        except OSError as error:
            raise SetupError(f"The guard process cannot be started ({error}).") from error
        self._threads = [
            threading.Thread(target=t, daemon=True) for t in (self._listen, self._beat)
        ]
        for thread in self._threads:
            thread.start()

    def brief(self, bench: Bench, drivers: Sequence[Driver], keys: Sequence[str]) -> None:
        """Give it copies of the connected meters, and wait until it is ready."""
        meters = [driver for driver in drivers if driver.name in {m.name for m in bench.meters}]
        self._patience += HUNG_TIMEOUTS * max(driver.link.address.timeout for driver in drivers)
        self._send(orders.Brief([meter for meter, _ in bench.channels.values()], keys))
        if not self._ask(START_TIME):
            raise SetupError("The guard process did not start, so no bias is applied.")
        for meter in meters:
            meter.link.on_open = partial(self._hand_over, meter.link)
            meter.link.on_open()
        bench.watch = self

    def arm(self, outputs: Sequence[Output], max_step: float | None) -> None:
        """See `Watch`."""
        self._seen = time.monotonic()
        self._send(orders.Arm(outputs, max_step))
        if not self._ask(ANSWER_TIME):
            raise SetupError("The guard process has ended, so no more bias is applied.")
        self._armed, self._acting = True, False

    def level(self, terminal: int, voltage: float) -> None:
        """See `Watch`."""
        self._seen = time.monotonic()
        self._send(orders.Level(terminal, voltage))

    def disarm(self) -> None:
        """See `Watch`."""
        self._armed = False
        self._send(orders.Disarm())

    def alive(self) -> bool:
        """Raises `SetupError` if the guard is gone, as nothing is biased without one."""
        self._seen = time.monotonic()
        if self._gone and self._armed:
            raise SetupError("The guard process has ended, so no more bias is applied.")
        return not (self._acting and self._armed)

    def has_acted(self) -> bool:
        """See `Watch`."""
        self._seen = time.monotonic()
        return self._armed and self._ask(ANSWER_TIME) and self._acting

    def close(self) -> None:
        """If it is still armed, it secures the bench first."""
        self._closing.set()
        with self._sending, suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()
        try:
            self._process.wait(ANSWER_TIME)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        for thread in self._threads:
            thread.join()
        if self._door:
            self._door.close()

    def _launch(self) -> Any:
        start: Callable[..., Any] = partial(
            subprocess.Popen,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        line = [sys.executable, "-P", "-m", "drivers.host.sentry", str(os.getpid())]
        if sys.platform == "win32":
            try:
                return start(line, creationflags=WINDOWS_FLAGS | BREAKAWAY)
            except PermissionError:
                return start(line, creationflags=WINDOWS_FLAGS)
        self._door, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
        self._door.setblocking(False)
        with theirs:
            number = theirs.fileno()
            return start([*line, str(number)], pass_fds=[number], start_new_session=True)

    def _hand_over(self, link: Link) -> None:
        """So that it can cut our connections, to an instrument that takes only one."""
        if sys.platform != "win32" and self._door and (sockets := link.sockets):
            with suppress(OSError):
                socket.send_fds(self._door, [link.name.encode()], [s.fileno() for s in sockets])

    def _send(self, order: Any) -> None:
        data = pickle.dumps(order)
        with self._sending, suppress(OSError, ValueError):  # `_listen` notices that it is gone
            assert self._process.stdin is not None
            self._process.stdin.write(data)
            self._process.stdin.flush()

    def _ask(self, patience: float) -> bool:
        """Whether it answers, which it does once it has carried out all that went before."""
        self._send(orders.Ask())
        try:
            self._gone = self._gone or not self._answers.get(timeout=patience)
        except queue.Empty:
            self._gone = True
        return not self._gone

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if line == orders.ACTING:
                    self._acting = True
                elif line == orders.HERE:
                    self._answers.put(line)
        self._gone = True
        self._answers.put(b"")

    def _beat(self) -> None:
        while not self._closing.wait(BEAT):
            if time.monotonic() - self._seen < self._patience:
                self._send(orders.Beat())
