"""Turn Ctrl-C, Ctrl-Z and termination into a stop request, so that no exchange is cut in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


@contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Only the main thread receives signals, so on any other this does nothing."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in [getattr(signal, name) for name in SIGNALS if hasattr(signal, name)]:
                # Under nohup the hang-up is ignored on purpose. A shell that starts a run in the
                # background has it ignore SIGINT and SIGQUIT, which nobody means.
                if signal.getsignal(number) is not signal.SIG_IGN or number.name != "SIGHUP":
                    previous = signal.signal(number, lambda *_: stop())
                    stack.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


def interrupted_by_signals() -> AbstractContextManager[None]:
    """For a wait with the outputs off: any of the signals unwinds it, as Ctrl-C does."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    return stopping_on_signals(interrupt)
