"""What the buttons of the panel for probing by hand do."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog

from station.errors import InputError
from station.kinds import KINDS
from station.recipe import by_hand
from station.recipe.loading import Recipe
from station.running.observer import Observer
from station.running.probing import Probe
from station.running.session import Request
from station.units import parse_quantity
from station.window.hand_panel import HandPanel
from station.window.hands import Hands


class ByHand(QObject):
    """`setup` gives the recipe and the request, and `selected` the sweep of the table's row."""

    began = Signal()
    answered = Signal(str, str)
    marked = Signal()

    def __init__(
        self,
        observer: Observer,
        setup: Callable[[], tuple[Recipe, Request]],
        selected: Callable[[], int | None],
    ) -> None:
        super().__init__()
        self.panel, self.hands = HandPanel(), Hands(observer)
        self._setup, self._selected = setup, selected
        self.hands.answered.connect(self.answered)
        panel = self.panel
        for button, prepare in (
            (panel.measure, self._measure),
            (panel.contact, self._contact),
            (panel.spot, self._spot),
            (panel.note, self._note),
            (panel.bad, self._mark),
        ):
            button.clicked.connect(lambda _=False, prepare=prepare: self._ask(prepare))
        panel.name.returnPressed.connect(panel.measure.click)
        panel.release.clicked.connect(self._release)
        panel.save.clicked.connect(self._save)

    def _ask(self, prepare: Callable[[], Callable[[Probe], str]]) -> None:
        """The fields are read now, on the window's thread."""
        try:
            action = prepare()
        except ValueError as error:
            self.answered.emit("error", str(error))
        else:
            self.began.emit()
            self.hands.ask(*self._setup(), action)

    def _release(self) -> None:
        self.began.emit()
        self.hands.release()

    def _measure(self) -> Callable[[Probe], str]:
        name, like = self.panel.name.text().strip(), self.panel.like.currentText()
        changes = self.panel.changes()

        def measure(probe: Probe) -> str:
            rows = probe.measure(name, like=like, **changes)[:1].to_dict("records")
            found = [
                f"{r['method']} {r['v_t']:.4f} V, {r['status']} {r['reason']}".strip() for r in rows
            ]
            return ": ".join([f'Measured "{name}"', *found])

        return measure

    def _contact(self) -> Callable[[Probe], str]:
        like, changes = self.panel.like.currentText(), self.panel.changes()
        if KINDS[changes["kind"]].swept != "gate":
            changes = {"polarity": changes["polarity"]}
        return lambda probe: f"Contact: {probe.contact(like=like, **changes)}"

    def _spot(self) -> Callable[[Probe], str]:
        texts = self.panel.spot_at.text().split(",")
        if len(texts) != 2:
            raise InputError("Give a spot reading's V_G and V_DS, as in 0.6, 0.05.")
        v_g, v_ds = (parse_quantity(text, "V") for text in texts)
        like, polarity = self.panel.like.currentText(), self.panel.polarity.currentText()
        return lambda probe: str(probe.spot(v_g, v_ds, like=like, polarity=polarity))

    def _note(self) -> Callable[[Probe], str]:
        text, sweep = self.panel.text.text(), self._selected()

        def note(probe: Probe) -> str:
            probe.note(text, sweep)
            return f"Noted: {text}"

        return note

    def _mark(self) -> Callable[[Probe], str]:
        why, sweep = self.panel.text.text(), self._selected()

        def mark(probe: Probe) -> str:
            probe.mark_bad(why, sweep)
            self.marked.emit()
            return "It is left out of the tables, and stays in the file."

        return mark

    def _save(self) -> None:
        never_replaced, panel = QFileDialog.Option.DontConfirmOverwrite, self.panel
        if name := QFileDialog.getSaveFileName(panel, filter="*.toml", options=never_replaced)[0]:
            try:
                device = panel.name.text().strip(), panel.like.currentText(), panel.changes()
                by_hand.save(by_hand.one_device(self._setup()[0], *device), Path(name))
                self.answered.emit("info", f"Wrote {name}")
            except InputError as error:
                self.answered.emit("error", str(error))
