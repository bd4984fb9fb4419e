"""The buttons, and the signs that say what the bench is doing."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from station.running.observer import Progress

# Each state's words and colours. The words alone must be enough.
OUTPUTS = {
    "unknown": ("Outputs: not connected", "#e4e4e4", "black"),
    "elsewhere": ("Outputs: another program's", "#F0E442", "black"),
    "off": ("Outputs off", "#BFE3F5", "black"),
    "live": ("OUTPUTS LIVE", "#B34700", "white"),
    "unsafe": ("OUTPUTS MAY STILL BE LIVE", "#B34700", "white"),
}


class Controls(QWidget):
    """Shows, and decides nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.open, self.start = QPushButton("Open..."), QPushButton("Start")
        self.pause, self.abort = QPushButton("Pause"), QPushButton("Abort")
        self.resume, self.dry_run = QPushButton("Resume"), QPushButton("Dry run")
        self.export = QPushButton("Export...")
        self.export.setToolTip("The table, the figures or a report.")
        self.browse, self.done = QPushButton("Choose..."), QPushButton("Done")
        self.simulate, self.out = QCheckBox("Simulate"), QLineEdit()
        self.lamp, self.message, self.status = _label(), _label(), _label()
        self.bar = QProgressBar(textVisible=False)
        self.pause.setCheckable(True)
        self.pause.setToolTip("Wait after this sweep, with the outputs off. Press again to go on.")
        self.resume.setToolTip("Continue the unfinished run in the run file.")
        self.dry_run.setToolTip("Step the route with no contact and no bias.")
        self.out.setPlaceholderText(f"named after the recipe and the time, in {Path.cwd()}")
        self.lamp.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.lamp.setMinimumWidth(240)
        self.message.setWordWrap(True)
        self.bar.setFixedSize(240, 12)
        buttons = (
            self.open,
            self.start,
            self.pause,
            self.abort,
            self.resume,
            self.dry_run,
            self.export,
        )
        rows = [
            (*buttons, self.simulate, None, self.lamp),
            (QLabel("Run file"), self.out, self.browse, self.status, self.bar),
            (self.message, self.done),
        ]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widgets in rows:
            layout.addLayout(row := QHBoxLayout())
            for widget in widgets:
                row.addWidget(widget or QWidget(), widget in (None, self.out, self.message))
        self.show_outputs("unknown")
        self.announce("")

    def enable(self, *, recipe: bool, wafer: bool, running: bool, by_hand: bool) -> None:
        """Offer only what can be done now."""
        free = not (running or by_hand)
        widget: QWidget
        for widget in (self.start, self.resume, self.out, self.browse):
            widget.setEnabled(recipe and free)
        for widget in (self.open, self.simulate):
            widget.setEnabled(free)
        self.pause.setEnabled(running and not by_hand)
        self.abort.setEnabled(running)
        self.dry_run.setEnabled(wafer and free)

    def show_outputs(self, state: str) -> None:
        """One of `OUTPUTS`."""
        words, ground, ink = OUTPUTS[state]
        self.outputs = state
        self.lamp.setText(words)
        self.lamp.setStyleSheet(f"background: {ground}; color: {ink}; font-weight: bold")

    def show_progress(self, progress: Progress) -> None:
        """With the time left."""
        self.bar.setRange(0, progress.sweeps)
        self.bar.setValue(progress.sweeps_done)
        self.status.setText(str(progress))

    def announce(self, text: str, *, asking: bool = False) -> None:
        """A failure, or a request to the operator. It stays until it is replaced."""
        ground = "#fdf6e6" if asking else "#fbeae0"
        self.message.setStyleSheet(f"background: {ground}; color: black; padding: 6px")
        self.message.setText(text)
        self.message.setVisible(bool(text))
        self.done.setVisible(asking)


def _label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)  # users' text stays text
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
