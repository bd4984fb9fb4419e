"""Takes the manual's figures and screenshots again: `python -m docs.pictures`.

It needs the `test` extra and Chromium. The tests take by-hand.png, into the folder that
VT_STATION_SCREENSHOTS names.
"""

import logging
import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import sync_playwright
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

import station
from station.readers.options import ReadOptions
from station.recipe.starter import starter_text
from station.report.style import styled
from station.window.main import Window

IMAGES = Path(__file__).parent / "images"
EXAMPLES = Path(__file__).parents[1] / "examples"
SWEEPS_SHOWN = 115  # of the wafer's 148, so that the map is still filling


def figures():
    size = {"width": 10e-6, "length": 1e-6}
    measured, simulated = (station.read(name, **size) for name in ("transfer.csv", "nmos.raw"))
    Path("bench.toml").write_text(starter_text(), encoding="utf-8")
    dibl = {"simulation.devices.dut.dibl": 0.03}
    bench = station.run("bench.toml", simulate=True, overrides=dibl)
    stress = station.run("stress.toml", simulate=True)
    for name, figure in {
        "transfer": station.figures(measured)["transfer"],
        "methods": station.figures(measured, "tcr,ekv,cc,lem,sd,y,mp")["methods"],
        "overlay": station.figures(measured + simulated)["overlay"],
        "against-v_ds": station.figures(bench)["against-v_ds"],
        "stress": station.figures(stress)["shift"],
    }.items():
        with styled():
            figure.savefig(IMAGES / f"{name}.png", dpi=100)


def report():
    run = station.run("wafer.toml", simulate=True, out="03.h5")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1180})
        page.goto(station.write_report(run, "03.html").resolve().as_uri())
        page.screenshot(path=IMAGES / "report.png")


def window():
    application = QApplication([])
    shown = Window(True, ReadOptions())
    shown.resize(1320, 820)
    shown.show()
    shown.open(Path("wafer.toml"))
    shown.controls.out.setText("A17-03.h5")
    shown.controls.start.click()

    def look():
        rows = shown.viewer.results.rowCount()
        if rows >= SWEEPS_SHOWN / 2:  # stay on one die, so that all its panels get drawn
            shown.viewer.follow.setChecked(False)
        if rows >= SWEEPS_SHOWN and shown.controls.outputs == "live":
            timer.stop()
            shown.grab().save(str(IMAGES / "window.png"))
            shown.close()

    timer = QTimer(interval=10, timeout=look)
    timer.start()
    application.exec()


logging.disable(logging.WARNING)
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    figures()
    report()
    window()
