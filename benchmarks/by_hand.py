import os
import time
from dataclasses import replace

import numpy as np

import station
from benchmarks.safety import served
from benchmarks.tools import as_curves, model_currents
from tests.instruments.meters.benches import FAMILIES, on_family

SPOTS, CURVES = 30, 2000


def spot_reading(folder):
    """what a spot reading costs beyond the instrument's time, with lock, guard and storage"""
    for family in FAMILIES:
        with (
            served(folder, on_family(family)) as (_, path),
            station.probe(path, out=folder / f"{family}.h5") as probe,
        ):
            times = []
            for k in range(SPOTS):
                start = time.perf_counter()
                probe.spot(0.5 + k / 100, 0.05)
                times.append(time.perf_counter() - start)
        print(
            f"  {family:6} median {np.median(times) * 1e3:.0f} ms, most {max(times) * 1e3:.0f} ms"
        )


def window(folder):
    """the longest time for which the window does not answer, with 2,000 devices' curves"""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from PySide6.QtWidgets import QApplication

    from station.readers.options import ReadOptions
    from station.window.main import Window

    application = QApplication.instance() or QApplication([])
    curves = as_curves(model_currents(CURVES)[2])
    shown = Window(True, ReadOptions())
    shown.show()

    def longest_pause(action):
        last, longest = time.perf_counter(), 0.0
        deadline = last + 1.5
        action()
        while (now := time.perf_counter()) < deadline or shown._library._busy:
            longest, last = max(longest, now - last), now
            application.processEvents()
            time.sleep(0.001)
        return f"{longest * 1e3:.0f} ms"

    (few,) = station.export(curves[:3], folder / "few.csv")
    (many,) = station.export(curves, folder / "many.csv")
    longest_pause(lambda: shown.open(few))
    more = replace(curves[0], device="new", sweep=CURVES)
    for name, action in {
        "opening": lambda: shown.open(many),
        "choosing a row": lambda: shown.viewer.table.selectRow(CURVES // 2),
        "another method": lambda: shown.viewer.methods.setCurrentText("cc"),
        "one more curve": lambda: shown._library.add([more]),
    }.items():
        print(f"  {name}: {longest_pause(action)}")
    shown.close()
