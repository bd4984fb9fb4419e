"""Show the window, and do not let the process end under bias."""

from pathlib import Path

from PySide6.QtWidgets import QApplication

from station.readers.options import ReadOptions
from station.running.signals import stopping_on_signals
from station.window.main import Window


def show_window(path: Path | None, simulate: bool, options: ReadOptions) -> None:
    """Returns once the window is closed and the bench is safe."""
    application = QApplication.instance() or QApplication(["vt-station"])
    window = Window(simulate, options)
    window.show()
    if path:
        window.open(path)
    elif simulate:
        window.start_by_hand()
    # The window's timers give Python the turns in which it answers signals.
    with stopping_on_signals(window.close):
        try:
            application.exec()
        finally:
            window.runner.stop()
            window.runner.wait()
            window.by_hand.hands.close()
