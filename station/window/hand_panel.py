"""The fields and buttons for probing by hand."""

from typing import Any

from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QWidget,
)

from station.kinds import KINDS
from station.recipe.loading import Recipe
from station.recipe.typed import text_of, value_of

FIELDS = {
    "width": "Width",
    "length": "Length",
    "v_g": "V_G",
    "v_ds": "V_DS",
    "gate_compliance": "Gate limit",
    "drain_compliance": "Drain limit",
    "integration": "Line cycles",
    "hold": "Hold (s)",
}
FIELD_WIDTH = 96  # pixels: room for a range such as 0:1.2:0.005
LEVELS = "One voltage, a list such as 0.05, 1, or a range as start:stop:step"


class HandPanel(QWidget):
    """Shows, and decides nothing."""

    def __init__(self) -> None:
        super().__init__()
        self._recipe: Recipe | None = None
        self._own: dict[str, Any] = {}  # the device's first sweep
        self._sweep: dict[str, Any] = {}  # the same, or that which it names if it is a stress
        self.name, self.text = QLineEdit(), QLineEdit(placeholderText="A note, or why it is bad")
        self.fields = {key: QLineEdit() for key in FIELDS}
        self.spot_at = QLineEdit("0.6, 0.05")
        self.spot_at.setToolTip("V_G, V_DS")
        self.like, self.polarity, self.kind = QComboBox(), QComboBox(), QComboBox()
        self.dual = QCheckBox("Out and back")
        self.measure, self.contact = QPushButton("Measure"), QPushButton("Check contact")
        self.spot, self.note = QPushButton("Spot reading"), QPushButton("Add note")
        self.bad, self.save = QPushButton("Mark as bad"), QPushButton("Save recipe...")
        self.release = QPushButton("Disconnect")
        self.polarity.addItems(["n", "p"])
        self.kind.addItems(["transfer", "output"])
        self.like.setToolTip("The recipe's device whose limits apply")
        for key in ("v_g", "v_ds"):
            self.fields[key].setToolTip(LEVELS)
        for button in (self.note, self.bad):
            button.setToolTip("For the row that is selected in the table, or else the last.")
        named = [(FIELDS[key], field) for key, field in self.fields.items()]
        labelled = [("Name", self.name), ("Like", self.like), *named[:2]]
        labelled += [("Channel", self.polarity), ("Curves", self.kind), *named[2:]]
        grid = QGridLayout(self)
        for k, (label, widget) in enumerate(labelled):
            grid.addWidget(QLabel(label), k // 2, k % 2 * 2)
            grid.addWidget(widget, k // 2, k % 2 * 2 + 1)
        rows = [
            (self.dual, self.measure),
            (self.spot_at, self.spot),
            (self.contact, self.release),
            (self.text, self.note),
            (self.bad, self.save),
        ]
        for row, pair in enumerate(rows, grid.rowCount()):
            for column, part in enumerate(pair):
                grid.addWidget(part, row, 2 * column, 1, 2)
        for column in (1, 3):
            grid.setColumnStretch(column, 1)
            grid.setColumnMinimumWidth(column, FIELD_WIDTH)
        grid.setRowStretch(grid.rowCount(), 1)
        self.like.currentTextChanged.connect(self._fill)
        self.kind.activated.connect(self._suit_kind)

    def offer(self, recipe: Recipe) -> None:
        """Start from this recipe's first device."""
        self._recipe = recipe
        self.like.clear()
        self.like.addItems([device.name for device in recipe.keys.devices])
        self.name.setText(recipe.keys.devices[0].name)

    def changes(self) -> dict[str, Any]:
        """The keywords for `Probe.measure`. Raises `InputError` for a slip."""
        texts = {key: field.text().strip() for key, field in self.fields.items()}
        typed = {key: value_of(text) for key, text in texts.items() if text}
        typed |= {"polarity": self.polarity.currentText(), "dual": self.dual.isChecked()}
        return typed | {"kind": self.kind.currentText()}

    def enable(self, *, idle: bool, connected: bool) -> None:
        """Offer only what can be done now."""
        for button in (self.measure, self.contact, self.spot, self.save):
            button.setEnabled(idle)
        for button in (self.note, self.bad, self.release):
            button.setEnabled(idle and connected)

    def _fill(self, name: str) -> None:
        tables = self._recipe.tables() if self._recipe else {"devices": []}
        for device in (device for device in tables["devices"] if device["name"] == name):
            first = device["sweep"] if isinstance(device["sweep"], str) else device["sweep"][0]
            self._own = own = tables["sweeps"][first]
            self._sweep = {"integration": 1, "hold": 0} | tables["sweeps"].get(
                own.get("sweep"), own
            )
            known = self._sweep | self._biases() | own | device
            for key, field in self.fields.items():
                field.setText(text_of(known.get(key, "")))
            self.polarity.setCurrentText(device["polarity"])
            if self.kind.findText(kind := known.get("kind", "transfer")) < 0:
                self.kind.addItem(kind)
            self.kind.setCurrentText(kind)
            self.dual.setChecked(known.get("dual", False))

    def _biases(self) -> dict[str, Any]:
        """Those that the first sweep has, or assumes if it is a stress."""
        return {
            "v_g": self._own["v_g"],
            "v_ds": self._own.get("v_ds", 0 if "sweep" in self._own else ""),
        }

    def _suit_kind(self) -> None:
        """Output curves start from a few gate voltages and a sweep of the drain."""
        assert self._recipe is not None
        device = next(d for d in self._recipe.plan.devices if d.name == self.like.currentText())
        levels, sweep = device.sweeps[0].setup.levels, dict(self._sweep)
        most = next(d.max_voltage for d in self._recipe.keys.devices if d.name == device.name)
        if KINDS[self.kind.currentText()].routine.holds:
            sweep |= self._biases()
        elif KINDS[self.kind.currentText()].swept != device.sweeps[0].swept:
            top = {t: max(levels[t], key=lambda v: device.polarity * v) for t in ("gate", "drain")}
            top = {t: max(-most, min(volts, most)) for t, volts in top.items()}  # not a stress's
            swept, stepped = (
                ("v_ds", "v_g") if device.sweeps[0].swept == "gate" else ("v_g", "v_ds")
            )
            ends = {"v_g": top["gate"], "v_ds": top["drain"]}
            sweep[swept] = {"start": 0, "stop": ends[swept], "step": abs(ends[swept]) / 50}
            sweep[stepped] = [round(ends[stepped] * share, 2) for share in (0.5, 0.75, 1)]
        for key in ("v_g", "v_ds"):
            self.fields[key].setText(text_of(sweep.get(key, "")))
