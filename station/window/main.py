"""The window itself, which joins the controls, the runner and the viewer."""

import time
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QPlainTextEdit,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from station.errors import InputError
from station.extraction.batch import Settings
from station.readers.options import ReadOptions
from station.recipe.loading import Recipe, load_recipe
from station.recipe.outline import outline
from station.running.session import Request
from station.running.simulation import Simulation
from station.runs import Run, settings_of
from station.window.controls import Controls
from station.window.library import Library
from station.window.runner import Runner
from station.window.viewer import Viewer

LOG_LINES = 5000


class Window(QWidget):
    """Closing it aborts the run, and it goes only once the bench is safe."""

    def __init__(self, simulate: bool | Simulation, options: ReadOptions) -> None:
        super().__init__()
        self._bench, self._options = simulate or True, options
        self._recipe: Recipe | None = None
        self._run_file: Path | None = None
        self.running = self._closing = self._resuming = False
        self.controls, self.runner, self._library = Controls(), Runner(), Library()
        self.viewer = Viewer(self._library)
        self.plan = QPlainTextEdit(readOnly=True, placeholderText="Open a recipe to see its plan.")
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=LOG_LINES, placeholderText="Log")
        self.controls.simulate.setChecked(bool(simulate))
        self.setWindowTitle("vt-station")
        self._lay_out()
        self._connect()
        self._enable()

    def open(self, path: Path) -> None:
        """A recipe, or a file of curves. The recipe stays open beside a file, for resuming."""
        self.controls.announce("")
        self.controls.status.clear()
        self.controls.bar.reset()
        if self.controls.outputs == "elsewhere":
            self.controls.show_outputs("unknown")
        if path.suffix.lower() == ".toml":
            self._open_recipe(path)
        else:
            self.viewer.planned = ()
            self.viewer.follow.setChecked(False)
            self._library.clear(Settings())
            self._library.load(path, self._options, follow=True)
        self.plan.setVisible(self._recipe is not None)
        self.setWindowTitle(f"{path.name} - vt-station")
        self._enable()

    def closeEvent(self, event: QCloseEvent) -> None:  # noqa: N802
        """For Qt."""
        if self.running:
            self._closing = True
            self._abort()
            event.ignore()
        else:
            self._library.close()

    def _lay_out(self) -> None:
        vertical, horizontal = Qt.Orientation.Vertical, Qt.Orientation.Horizontal
        side = _split(vertical, (self.plan, 200), (self.viewer.map, 330))
        top = _split(horizontal, (self.viewer, 850), (side, 430))
        bottom = _split(horizontal, (self.viewer.table, 850), (self.log, 430))
        layout = QVBoxLayout(self)
        layout.addWidget(self.controls)
        layout.addWidget(_split(vertical, (top, 560), (bottom, 170)), 1)
        self.viewer.map.hide()
        self.resize(self.screen().availableSize().boundedTo(QSize(1320, 820)))

    def _connect(self) -> None:
        controls, runner = self.controls, self.runner
        controls.open.clicked.connect(self._ask_what_to_open)
        controls.browse.clicked.connect(self._ask_for_run_file)
        controls.start.clicked.connect(lambda: self._start())
        controls.resume.clicked.connect(lambda: self._start(resume=True))
        controls.dry_run.clicked.connect(lambda: self._start(dry=True))
        controls.pause.toggled.connect(self._pause)
        controls.abort.clicked.connect(self._abort)
        controls.done.clicked.connect(self._answer)
        runner.started.connect(self._started)
        runner.measured.connect(self._library.add)
        runner.progressed.connect(controls.show_progress)
        runner.outputs.connect(self._show_outputs)
        runner.logged.connect(self._log)
        runner.asked.connect(self._ask)
        runner.ended.connect(self._ended)
        self._library.logged.connect(self._log)
        self._library.looked.connect(self._show_file)

    def _enable(self) -> None:
        wafer = bool(self._recipe and self._recipe.keys.wafer)
        self.controls.enable(recipe=bool(self._recipe), wafer=wafer, running=self.running)

    def _ask_what_to_open(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a recipe, a run or a file of curves")[0]:
            self.open(Path(name))

    def _ask_for_run_file(self) -> None:
        never_replaced = QFileDialog.Option.DontConfirmOverwrite
        if name := QFileDialog.getSaveFileName(self, filter="*.h5", options=never_replaced)[0]:
            self.controls.out.setText(name)

    def _open_recipe(self, path: Path) -> None:
        self._recipe = self._run_file = None
        self.plan.clear()
        try:
            self._recipe = recipe = load_recipe(path)
        except InputError as error:
            self._log("error", str(error))
            return
        self.plan.setPlainText("\n".join(outline(recipe)))
        self.viewer.planned = recipe.plan.dies
        self._library.clear(recipe.settings)
        self.viewer.methods.setCurrentText(recipe.methods[0].name)

    def _show_file(self, run: Run | None, state: str) -> None:
        if run is None:
            return
        self.viewer.planned = [tuple(d) for d in settings_of(run).get("wafer", {}).get("dies", ())]
        self.controls.status.setText(f"{'Simulated run' if run.simulated else 'Run'}: {state}")
        self._run_file = run.path
        if state == "running" or self.controls.outputs == "elsewhere":
            self.controls.show_outputs("elsewhere" if state == "running" else "unknown")

    def _start(self, *, resume: bool = False, dry: bool = False) -> None:
        assert self._recipe is not None
        controls, shown = self.controls, self._recipe
        typed = controls.out.text().strip()
        out = Path(typed) if typed else self._run_file if resume else None
        controls.announce("")
        simulate = controls.simulate.isChecked() and self._bench
        try:
            if load_recipe(shown.path).keys != shown.keys:
                self.open(shown.path)
                raise InputError("The recipe has changed. Check its new plan, then press again.")
            self.runner.start(shown, Request(simulate=simulate, out=out, resume=resume), dry=dry)
        except InputError as error:
            self._log("error", str(error))
            return
        self.running, self._resuming = True, resume
        controls.status.setText("Connecting")
        self._enable()

    def _started(self, path: Path) -> None:
        assert self._recipe is not None
        self._run_file, self.viewer.planned = path, self._recipe.plan.dies
        self._library.clear(self._recipe.settings)
        if self._resuming:
            self._library.load(path, ReadOptions(), follow=False)
        self.viewer.follow.setChecked(True)
        self._log("info", f"Writing {path}" + " (simulated)" * self.controls.simulate.isChecked())

    def _pause(self, paused: bool) -> None:
        self.controls.pause.setText("Continue" if paused else "Pause")
        if self.runner.session:
            self.runner.session.paused = paused

    def _abort(self) -> None:
        self.runner.stop()
        self._log("info", "Stopping.")

    def _show_outputs(self, live: bool) -> None:
        self.controls.show_outputs("live" if live else "off")

    def _ask(self, request: str) -> None:
        self.controls.announce(request, asking=True)
        QApplication.beep()

    def _answer(self) -> None:
        self.controls.announce("")
        self.runner.answered.set()

    def _ended(self, state: str, cause: str) -> None:
        self.runner.wait()
        self.running = False
        self.controls.pause.setChecked(False)
        self.controls.announce("")
        self.controls.status.setText(state.capitalize())
        self._log("error" if cause else "info", cause or f"{state.capitalize()}.")
        if self.controls.outputs == "live":
            self.controls.show_outputs("unsafe")
        self._enable()
        if self._closing and not cause:  # a failure must be read first
            self.close()
        self._closing = False

    def _log(self, level: str, message: str) -> None:
        heading = "" if level == "info" else f"{level.capitalize()}: "
        self.log.appendPlainText(f"{time.strftime('%H:%M:%S')} {heading}{message}")
        if level == "error":
            self.controls.announce(message[:2000])


def _split(orientation: Qt.Orientation, *parts: tuple[QWidget, int]) -> QSplitter:
    splitter = QSplitter(orientation, childrenCollapsible=False)
    for widget, _ in parts:
        splitter.addWidget(widget)
    splitter.setSizes([size for _, size in parts])
    return splitter
