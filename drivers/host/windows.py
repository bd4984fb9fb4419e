"""Stop in time when Windows closes the console, logs off, shuts down or goes to sleep.

None of these arrives as a signal that Python could wait in. This has run only against fakes.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

CONSOLE_ENDS = (2, 5, 6)  # closed, logged off, shut down
WM_DESTROY, WM_CLOSE, WM_ENDSESSION, WM_POWERBROADCAST = 0x2, 0x10, 0x16, 0x218
SUSPENDING = 4
CONTINUOUS, SYSTEM_REQUIRED = -0x80000000, 1


@contextmanager
def heeding_windows(wind_up: Callable[[], None]) -> Iterator[None]:
    """`wind_up` is called on a thread of Windows' own, which goes ahead once it returns."""
    api, gui = import_module("win32api"), import_module("win32gui")

    def on_console(event: int) -> bool:
        if event in CONSOLE_ENDS:
            wind_up()
        return event in CONSOLE_ENDS

    with ExitStack() as stack:
        api.SetConsoleCtrlHandler(on_console, True)
        stack.callback(api.SetConsoleCtrlHandler, on_console, False)
        made, windows = threading.Event(), list[int]()
        threading.Thread(
            target=_keep_window, args=(api, gui, wind_up, windows, made), daemon=True
        ).start()
        made.wait()
        for window in windows:
            stack.callback(gui.PostMessage, window, WM_CLOSE, 0, 0)
        yield


def _keep_window(
    api: Any, gui: Any, wind_up: Callable[[], None], windows: list[int], made: threading.Event
) -> None:
    """A process that has loaded user32, as ours has, hears of a log-off only through a window."""

    def on_ending(_: int, message: int, detail: int, __: int) -> bool:
        if detail if message == WM_ENDSESSION else detail == SUSPENDING:
            wind_up()
        return True

    try:
        kind = gui.WNDCLASS()
        kind.lpszClassName, kind.hInstance = f"vt-station {id(kind)}", api.GetModuleHandle(None)
        kind.lpfnWndProc = {
            WM_ENDSESSION: on_ending,
            WM_POWERBROADCAST: on_ending,
            WM_DESTROY: lambda *_: gui.PostQuitMessage(0) or 0,
        }
        atom = gui.RegisterClass(kind)
        windows.append(
            gui.CreateWindow(atom, "vt-station", 0, 0, 0, 0, 0, 0, 0, kind.hInstance, None)
        )
        api.SetThreadExecutionState(CONTINUOUS | SYSTEM_REQUIRED)  # no idle sleep meanwhile
    finally:
        made.set()
    gui.PumpMessages()
    api.SetThreadExecutionState(CONTINUOUS)
    gui.UnregisterClass(atom, kind.hInstance)
