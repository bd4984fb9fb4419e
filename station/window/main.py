"""The window itself, which joins the controls, the runner and the viewer."""

import time
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QPlainTextEdit,
    QSizePolicy,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from station.errors import InputError
from station.extraction.batch import Settings
from station.readers.options import ReadOptions
from station.recipe.loading import Recipe, load_recipe, recipe_in
from station.recipe.outline import outline
from station.recipe.starter import starter_text
from station.report.exporting import export_from
from station.running.session import Request
from station.running.simulation import Simulation
from station.runs import Run, settings_of
from station.window.by_hand import ByHand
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
        self.viewer, self.tabs = Viewer(self._library), QTabWidget()
        self.by_hand = ByHand(self.runner.observer, self._hand_setup, self.viewer.selected_sweep)
        self._hand_is_busy = False
        self._source: Path | None = None  # the file on show
        self.plan = QPlainTextEdit(readOnly=True, placeholderText="Open a recipe to see its plan.")
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=LOG_LINES, placeholderText="Log")
        self.controls.simulate.setChecked(bool(simulate))
        self.setWindowTitle("vt-station")
        self._lay_out()
        self._connect()
        self._enable()

    def start_by_hand(self) -> None:
        """With no recipe of the user's: a simulated bench, and one transistor."""
        self._take_recipe(recipe_in(starter_text(), Path("by-hand.toml")))
        self.tabs.setCurrentWidget(self.by_hand.panel)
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
            self._source = path
            self._library.load(path, self._options, follow=True)
        self.tabs.setVisible(self._recipe is not None)
        self.setWindowTitle(f"{path.name} - vt-station")
        self._enable()

    def closeEvent(self, event: QCloseEvent) -> None:  # noqa: N802
        """For Qt."""
        if self.running or self._hand_is_busy:
            self._closing = True
            self._abort()
            event.ignore()
        else:
            self.by_hand.hands.close()
            self._library.close()

    def _lay_out(self) -> None:
        vertical, horizontal = Qt.Orientation.Vertical, Qt.Orientation.Horizontal
        self.tabs.addTab(self.plan, "Plan")
        self.tabs.addTab(self.by_hand.panel, "By hand")
        self.tabs.currentChanged.connect(self._make_room)
        self._make_room()
        side = _split(vertical, (self.tabs, 200), (self.viewer.map, 330))
        top = _split(horizontal, (self.viewer, 850), (side, 430))
        bottom = _split(horizontal, (self.viewer.table, 850), (self.log, 430))
        layout = QVBoxLayout(self)
        layout.addWidget(self.controls)
        layout.addWidget(_split(vertical, (top, 560), (bottom, 170)), 1)
        self.viewer.map.hide()
        self.resize(self.screen().availableSize().boundedTo(QSize(1320, 820)))

    def _make_room(self) -> None:
        """The panel's height is taken from the wafer map only while the panel is on show."""
        panel, policy = self.by_hand.panel, QSizePolicy.Policy
        shown = self.tabs.currentWidget() is panel
        panel.setSizePolicy(policy.Preferred, policy.Preferred if shown else policy.Ignored)
        self.tabs.updateGeometry()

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
        controls.export.clicked.connect(self._export)
        self.by_hand.began.connect(lambda: self._hand_answered("", ""))
        self.by_hand.answered.connect(self._hand_answered)
        self.by_hand.marked.connect(self._reload)
        runner.plotted.connect(self._library.add_lines)
        runner.binned.connect(self._library.add_bins)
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
        busy, connected = self.running or self._hand_is_busy, bool(self.by_hand.hands.probe)
        by_hand = connected or self._hand_is_busy
        self.controls.enable(recipe=bool(self._recipe), wafer=wafer, running=busy, by_hand=by_hand)
        self.by_hand.panel.enable(idle=bool(self._recipe) and not busy, connected=connected)

    def _hand_setup(self) -> tuple[Recipe, Request]:
        assert self._recipe is not None
        typed, simulate = self.controls.out.text().strip(), self.controls.simulate.isChecked()
        self._resuming = True
        return self._recipe, Request(
            simulate=simulate and self._bench, out=Path(typed) if typed else None
        )

    def _hand_answered(self, level: str, text: str) -> None:
        """With no level, the request has only begun."""
        self._hand_is_busy = not level
        self.controls.announce("")
        self.viewer.follow.setChecked(True)
        if level:
            self._log(level, text)
            self.controls.status.setText(text.partition("\n")[0][:80] * (level == "info"))
            if self.controls.outputs == "live":
                self.controls.show_outputs("unsafe")
        self._enable()
        if self._closing and level == "info":
            self.close()

    def _reload(self) -> None:
        assert self._source is not None
        self._library.clear(self._library.settings)
        self._library.load(self._source, ReadOptions(), follow=False)

    def _export(self) -> None:
        kinds = "Table (*.csv *.xlsx *.json);;Figures (*.png *.svg *.pdf);;Report (*.html)"
        if not self._source:
            self._log("error", "There is nothing to export yet.")
        elif name := QFileDialog.getSaveFileName(self, "Export", filter=kinds)[0]:
            self._library.export(partial(export_from, self._source, Path(name)))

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
            self._take_recipe(load_recipe(path))
        except InputError as error:
            self._log("error", str(error))

    def _take_recipe(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.by_hand.panel.offer(recipe)
        self.plan.setPlainText("\n".join(outline(recipe)))
        self.viewer.planned = recipe.plan.dies
        self.viewer.map.orient(recipe.meaning().get("wafer", {}))
        self._library.clear(recipe.settings)
        self.viewer.methods.setCurrentText(recipe.methods[0].name)

    def _show_file(self, run: Run | None, state: str) -> None:
        if run is None:
            return
        self.viewer.planned = [tuple(d) for d in settings_of(run).get("wafer", {}).get("dies", ())]
        self.viewer.map.orient(settings_of(run).get("wafer", {}))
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
            if shown.text != starter_text() or shown.path.exists():
                self._refuse_if_changed(shown)
            self.runner.start(shown, Request(simulate=simulate, out=out, resume=resume), dry=dry)
        except InputError as error:
            self._log("error", str(error))
            return
        self.running, self._resuming = True, resume
        controls.status.setText("Connecting")
        self._enable()

    def _refuse_if_changed(self, shown: Recipe) -> None:
        if load_recipe(shown.path).keys != shown.keys:
            self.open(shown.path)
            raise InputError("The recipe has changed. Check its new plan, then press again.")

    def _started(self, path: Path) -> None:
        assert self._recipe is not None
        self._run_file = self._source = path
        self.viewer.planned = () if self._hand_is_busy else self._recipe.plan.dies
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
        self.by_hand.hands.stop()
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
