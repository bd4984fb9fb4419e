"""A day at the bench in the window, with no recipe written."""

import os
from pathlib import Path

import pandas as pd
import pytest

import station
from tests.viewing.displays import need_qt

need_qt()

from PySide6.QtWidgets import QFileDialog  # noqa: E402

from station.readers.options import ReadOptions  # noqa: E402
from station.window.main import Window  # noqa: E402


def test_from_an_empty_window_to_thresholds_and_exports(qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qtbot.addWidget(window := Window(True, ReadOptions()))
    window.show()
    window.start_by_hand()
    panel, entries = window.by_hand.panel, lambda: window._library.findings.entries

    def press(button, file=""):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (file, ""))
        before = window.log.toPlainText()
        button.click()
        qtbot.waitUntil(
            lambda: panel.measure.isEnabled() and window.log.toPlainText() != before, timeout=60_000
        )
        assert window.controls.outputs == "off"
        return window.log.toPlainText()[len(before) :]

    assert "Contact: transistor" in press(panel.contact)
    assert "I_D = " in press(panel.spot)
    panel.fields["v_ds"].setText("0.05, 1")
    for name, length in (("a1", "2 um"), ("a2", "5 um"), ("a3", "10 um")):
        panel.name.setText(name)
        panel.fields["length"].setText(length)
        assert "tcr 0.4" in press(panel.measure)
    panel.fields["v_g"].setText("0:12:0.1")
    assert "above the 1.5 V allowed" in press(panel.measure)
    assert window.controls.message.isVisible()
    panel.fields["v_g"].setText("0.1:1:0.01")
    press(panel.measure)
    panel.text.setText("second try")
    press(panel.note)
    qtbot.waitUntil(lambda: window.viewer.results.rowCount() == 8)
    window.viewer.table.selectRow(2)
    press(panel.bad)
    qtbot.waitUntil(lambda: [e.curve.device for e in entries()] == ["a1"] * 2 + ["a3"] * 4)
    press(panel.save, "mine.toml")
    panel.kind.setCurrentText("output")
    panel.kind.activated.emit(1)
    press(panel.measure)
    qtbot.waitUntil(
        lambda: window.viewer.plots.own is not None and all(e.efficiency for e in entries()[2:])
    )
    assert len(window.viewer.plots.own.curves) == 3
    assert "dotted" in window.viewer.plots.legend.text()
    for name in ("table.csv", "curves.png"):
        assert "Wrote" in press(window.controls.export, name)
    if folder := os.environ.get("VT_STATION_SCREENSHOTS"):
        window.controls.out.setPlaceholderText("named after the recipe and the time")
        window.grab().save(str(Path(folder) / "by-hand.png"))
    path = window.by_hand.hands.probe.path
    window.close()
    assert pd.read_csv("table.csv")["length"].tolist() == [2e-6] * 2 + [1e-5] * 4
    assert (tmp_path / "curves-output.png").exists()
    assert (station.Run(path).state, "second try" in set(station.Run(path).sweeps["note"])) == (
        "finished",
        True,
    )
    assert station.run("mine.toml", simulate=True).results["v_t"][0] == pytest.approx(
        0.45, abs=5e-3
    )
