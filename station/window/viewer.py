"""The plots, the map and the table, and the user's choice of what they show."""

from collections.abc import Collection

from PySide6.QtCore import QModelIndex, QTimer
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from station.extraction.methods import METHODS
from station.window.findings import Die, Entry, Subject
from station.window.library import Library
from station.window.plots import Plots, thinned
from station.window.table import Results
from station.window.wafer_map import WaferMap

EARLIER = 24  # curves of other devices that stand behind the chosen one
REDRAW_EVERY = 250  # milliseconds, however fast the sweeps come


class Viewer(QWidget):
    """Holds the choices and the plots. The window places its `map` and its `table`."""

    def __init__(self, library: Library) -> None:
        super().__init__()
        self._library, self._stale, self._place = library, True, QLabel()
        self.planned: Collection[Die] = ()
        self.subject: Subject | None = None
        self.die: Die = None
        self._labels: list[str] = []
        self.plots, self.map, self.results = Plots(), WaferMap(), Results()
        self.devices, self.methods, self.table = QComboBox(), QComboBox(), QTableView()
        self.by_bin = QCheckBox("Map the bins")
        self.follow = QCheckBox("Follow the run")
        self.devices.setMinimumContentsLength(26)
        self.devices.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.methods.addItems(list(METHODS))
        self.table.setModel(self.results)
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(22)
        self.table.horizontalHeader().setDefaultSectionSize(76)
        self.table.horizontalHeader().setStretchLastSection(True)
        choices, layout = QHBoxLayout(), QVBoxLayout(self)
        for widget in (QLabel("Device"), self.devices, QLabel("Method"), self.methods, self.follow):
            choices.addWidget(widget)
        choices.addWidget(self.by_bin)
        choices.addStretch()
        choices.addWidget(self._place)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        choices.setSpacing(8)
        layout.addLayout(choices)
        layout.addSpacing(4)
        layout.addWidget(self.plots, 1)
        layout.addWidget(self.plots.legend)

        library.changed.connect(self._mark_stale)
        self.follow.toggled.connect(self._mark_stale)
        self.by_bin.toggled.connect(self._mark_stale)
        self.methods.currentTextChanged.connect(lambda name: library.choose(METHODS[name]))
        self.devices.activated.connect(
            lambda row: self._pick(list(library.findings.families)[row], self.die)
        )
        self.map.picked.connect(lambda die: self._pick(self.subject, die))
        self.table.selectionModel().currentRowChanged.connect(self._pick_row)
        timer = QTimer(self, interval=REDRAW_EVERY)
        timer.timeout.connect(self._redraw)
        timer.start()

    def selected_sweep(self) -> int | None:
        """That of the table's chosen row."""
        rows = self.table.selectionModel().selectedRows()
        return self.results.entries[rows[0].row()].curve.sweep if rows else None

    def _mark_stale(self) -> None:
        self._stale = True

    def _pick_row(self, index: QModelIndex) -> None:
        if index.isValid():
            entry = self.results.entries[index.row()]
            self._pick(entry.subject, entry.curve.die)

    def _pick(self, subject: Subject | None, die: Die) -> None:
        self.subject, self.die, self._stale = subject, die, True
        self.follow.setChecked(False)
        self._redraw()

    def _redraw(self) -> None:
        if not self._stale:
            return
        self._stale, findings = False, self._library.findings
        self.results.show(findings.entries)
        stressed = any(entry.curve.stress_time is not None for entry in findings.entries)
        self.table.setColumnHidden(self.results.columnCount() - 1, not stressed)
        if self.follow.isChecked() and findings.entries:
            self._go_to(next((e for e in reversed(findings.entries) if e.result.status), None))
            self.table.scrollToBottom()
        if self.follow.isChecked() and findings.latest:
            device, self.die = findings.latest
            self.subject = next(s for s in findings.families if s.device == device)
        if self.subject not in findings.families:
            self.subject, self.die = next(iter(findings.families), None), None
            self._go_to(next(iter(findings.entries), None))
        if (labels := findings.labels())[: len(self._labels)] != self._labels:
            self.devices.clear()
        self.devices.addItems(labels[self.devices.count() :])
        self._labels = labels
        families = findings.families[self.subject] if self.subject else {}
        if self.subject:
            self.devices.setCurrentIndex(list(findings.families).index(self.subject))
        self._place.setText(f"Die {self.die}" if self.die else "")
        self._library.smooth(thinned(family := families.get(self.die, [])))
        earlier = [] if self.die else findings.entries[-EARLIER - len(family) :]
        self.plots.show_family(family, [entry for entry in earlier if entry not in family])
        self.plots.show_figure(
            findings.figures.get((self.subject.device, self.die)) if self.subject else None
        )
        self.map.setVisible(any(self.planned) or any(families))
        self.by_bin.setVisible(bool(findings.bins))
        self.map.show_dies(self.planned, families, self.die)
        self.map.show_bins(findings.die_bins() if self.by_bin.isChecked() else {})

    def _go_to(self, entry: Entry | None) -> None:
        if entry:
            self.subject, self.die = entry.subject, entry.curve.die
