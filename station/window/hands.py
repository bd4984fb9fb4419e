"""Probing by hand from the window: one request at a time, on a thread of its own."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from PySide6.QtCore import QObject, Signal

from station.errors import InputError, RunError
from station.recipe.loading import Recipe
from station.running.observer import Observer
from station.running.probing import Probe
from station.running.session import Request


class Hands(QObject):
    """`answered` gives a level and a text once a request is through."""

    answered = Signal(str, str)

    def __init__(self, observer: Observer) -> None:
        super().__init__()
        self._observer, self._pool = observer, ThreadPoolExecutor(1)
        self.probe: Probe | None = None

    def ask(self, recipe: Recipe, request: Request, action: Callable[[Probe], str]) -> None:
        """Connect first, if that has yet to be done."""

        def work() -> str:
            self.probe = self.probe or Probe(recipe, request, self._observer)
            return action(self.probe)

        self._pool.submit(self._answer, work)

    def release(self) -> None:
        """Let go of the instruments and the file."""

        def work() -> str:
            probe, self.probe = self.probe, None
            if probe:
                probe.close()
            return "Disconnected."

        self._pool.submit(self._answer, work)

    def stop(self) -> None:
        """End the measurement in progress."""
        if self.probe:
            self.probe.stop()

    def close(self) -> None:
        """Returns once the bench is safe and let go."""
        self.stop()
        if self.probe:
            self.release()
        self._pool.submit(bool).result()

    def _answer(self, work: Callable[[], str]) -> None:
        try:
            level, text = "info", work()
        except KeyboardInterrupt:
            level, text = "info", "Stopped."
        except (InputError, RunError) as error:
            level, text = "error", str(error)
        except Exception as error:  # noqa: BLE001 - the window must learn that it is over
            level, text = "error", f"Unexpected fault: {error!r}."
        self.answered.emit(level, text)
