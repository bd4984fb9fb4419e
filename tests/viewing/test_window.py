"""The window, driven offscreen as a user would drive it."""

import signal
import sys
from pathlib import Path

import pytest

import station
from station.readers.options import ReadOptions
from tests.lots.conftest import FAULTS, wafer
from tests.recipes import one_device, small_wafer
from tests.running.processes import command, finished_sweeps, wait_until
from tests.stress.test_running import TIMES, stressed
from tests.viewing.displays import need_qt

need_qt()

from PySide6.QtCore import QPointF, Qt  # noqa: E402

from station.window import library  # noqa: E402
from station.window.main import Window  # noqa: E402

LAYOUTS = Path(__file__).parents[1] / "data" / "layouts"
PATIENCE = 60_000


@pytest.fixture
def opened(qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    windows = []

    def make(path, simulate=False):
        windows.append(window := Window(simulate, ReadOptions()))
        qtbot.addWidget(window)
        window.show()
        window.open(path)
        return window

    yield make
    for window in windows:
        window.runner.stop()
        window.runner.wait()


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)


def column(window, title):
    model = window.viewer.results
    titles = [model.headerData(k, Qt.Horizontal) for k in range(model.columnCount())]
    return [model.index(row, titles.index(title)).data() for row in range(model.rowCount())]


def valued(window):
    return sum(map(bool, column(window, "Status")))


def slow_wafer():
    recipe = small_wafer()
    recipe["simulation"] |= {"time_scale": 0.05, "wafer": {"x_trend": 0.02}}
    return recipe


def test_a_wafer_is_started_paused_aborted_and_resumed(
    opened, until, qtbot, write_recipe, tmp_path
):
    with station.simulate(path := write_recipe(slow_wafer())) as bench:
        window = opened(path, bench)
        controls, viewer = window.controls, window.viewer
        assert "54 sweeps" in window.plan.toPlainText()
        controls.start.click()
        until(lambda: controls.lamp.text() == "OUTPUTS LIVE" and valued(window) >= 2)
        assert "left" in controls.status.text()

        controls.pause.click()
        until(lambda: "Paused" in window.log.toPlainText())
        (out,) = tmp_path.glob("*.h5")
        paused_at = finished_sweeps(out)
        qtbot.wait(400)
        assert (controls.lamp.text(), bench.live_outputs) == ("Outputs off", [])
        assert finished_sweeps(out) == paused_at
        controls.pause.click()
        until(lambda: valued(window) > paused_at)

        controls.abort.click()
        until(lambda: not window.running)
        assert (controls.status.text(), controls.lamp.text()) == ("Stopped", "Outputs off")
        assert (bench.live_outputs, station.Run(out).state) == ([], "stopped")

        controls.resume.click()
        until(lambda: not window.running and valued(window) == 54)
        assert (bench.live_outputs, bench.exposure.violations) == ([], [])
    stored = station.Run(out).results["v_t"]
    assert sorted(column(window, "V_T (V)")) == sorted(f"{v_t:.5f}" for v_t in stored)
    assert "9 of 9 dies pass" in window.log.toPlainText()
    assert out.with_suffix(".html").exists()

    viewer.devices.activated.emit(viewer.devices.findText("long"))
    assert len(viewer.map.values) == 9
    for die, v_t in viewer.map.values.items():
        assert v_t == pytest.approx(bench.true_v_t("long", 0.05, die=die), abs=1e-3)
    spot = viewer.map.mapFromScene(viewer.map.plot.vb.mapViewToScene(QPointF(-1, 0)))
    qtbot.mouseClick(viewer.map.viewport(), Qt.LeftButton, pos=spot)
    marks = [item.xData[0] for item in viewer.plots.linear.listDataItems() if len(item.xData) == 1]
    assert marks == pytest.approx([0.43, 0.43], abs=1e-3)


def test_closing_makes_the_bench_safe_first(opened, until, write_recipe):
    with station.simulate(path := write_recipe(slow_wafer())) as bench:
        window = opened(path, bench)
        window.controls.start.click()
        until(lambda: bench.live_outputs)
        window.close()
        assert window.isVisible()
        until(lambda: not window.isVisible())
        assert bench.live_outputs == []


def test_an_instrument_that_may_be_live_stays_on_show(opened, until, write_recipe):
    recipe = one_device()
    recipe["instruments"]["analyzer"]["timeout"] = 0.3
    with station.simulate(path := write_recipe(recipe)) as bench:
        bench.inject("dead", after=6000)
        window = opened(path, bench)
        window.controls.start.click()
        until(lambda: not window.running)
    assert window.controls.lamp.text() == "OUTPUTS MAY STILL BE LIVE"
    assert "analyzer MAY STILL BE LIVE" in window.controls.message.text()


def test_a_recipe_edited_since_its_plan_was_shown_does_not_start(opened, write_recipe):
    window = opened(write_recipe(), True)
    write_recipe(one_device(v_ds=[0.7]))
    window.controls.start.click()
    assert not window.running
    assert "has changed" in window.controls.message.text()
    assert "V_D = 0.7 V" in window.plan.toPlainText()


def test_a_foreign_file_opens_with_a_choice_of_method(opened, until):
    path = LAYOUTS / "easyexpert_drain_steps.csv"
    window = opened(path)
    for method in ("tcr", "cc-spec"):
        window.viewer.methods.setCurrentText(method)
        until(lambda method=method: set(column(window, "Method")) == {method})
        expected = station.extract(station.read(path), method)["v_t"]
        assert column(window, "V_T (V)") == [f"{v:.5f}" * (v == v) for v in expected]
    assert not window.controls.start.isEnabled()


@pytest.mark.parametrize("name", ["<b>.toml", "<b>.csv"])
def test_a_bad_file_is_named_as_plain_text(opened, until, name):
    window = opened(Path(name))
    until(window.controls.message.text)
    assert f"{name}: no such file" in window.controls.message.text()
    assert window.controls.message.textFormat() == Qt.PlainText


def test_a_run_that_another_process_is_writing_is_followed(
    opened, until, write_recipe, tmp_path, monkeypatch
):
    def fails_once(_):
        monkeypatch.setattr(library, "Run", station.Run)
        raise station.InputError("caught in the middle of a write")

    recipe, out = one_device(v_ds=[0.01, 0.02, 0.05, 0.1, 0.5, 1.0]), tmp_path / "run.h5"
    recipe["simulation"]["time_scale"] = 0.15
    with command("run", write_recipe(recipe), "--simulate", "--out", out, "--no-report"):
        wait_until(lambda: finished_sweeps(out))
        window = opened(out)
        until(lambda: "another program" in window.controls.lamp.text())
        monkeypatch.setattr(library, "Run", fails_once)
        until(lambda: window.controls.status.text() == "Simulated run: finished")
        until(lambda: valued(window) == 6)


def test_a_manual_prober_asks_in_the_window(opened, until, write_recipe):
    recipe = small_wafer(reach=0)
    recipe["instruments"]["prober"] = {"model": "manual"}
    with station.simulate(write_recipe(recipe)) as bench:
        for name, resource in bench.resources.items():
            recipe["instruments"][name] |= {"resource": resource, "library": "@py"}
        window = opened(write_recipe(recipe))
        window.controls.start.click()
        until(window.controls.done.isVisible)
        window.controls.done.click()
        until(lambda: "Move to die (0, 0)" in window.controls.message.text())
        window.controls.abort.click()
        until(lambda: not window.running)
        assert window.controls.status.text() == "Stopped"


def test_without_qt_the_command_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "PySide6.QtWidgets", None)
    said = cli("window")
    assert (said.status, "vt-station[gui]" in said.err) == (2, True)


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_the_command_opens_no_port_and_ends_on_a_signal(write_recipe):
    with command("window", write_recipe(), "--simulate") as process:
        folder = Path(f"/proc/{process.pid}")

        def catches_termination():
            caught = (folder / "status").read_text().split("SigCgt:")[1].split()[0]
            return int(caught, 16) >> (signal.SIGTERM - 1) & 1

        wait_until(catches_termination)
        held = {link.readlink().name for link in (folder / "fd").iterdir()}
        lines = [
            line
            for name in ("tcp", "udp")
            for line in (folder / "net" / name).read_text().split("\n")[1:-1]
        ]
        assert not held & {f"socket:[{line.split()[9]}]" for line in lines}
        process.terminate()
        assert process.wait(30) == 0


def test_the_map_shows_the_bins(opened, until, tmp_path):
    run = wafer(tmp_path / "a.h5", 3, FAULTS[3])
    window = opened(run.path)
    until(lambda: window.viewer.by_bin.isVisible())
    window.viewer.by_bin.setChecked(True)
    until(lambda: window.viewer.map.bins)
    expected = {(row.die_x, row.die_y): row.die_bin for row in run.bins.itertuples()}
    assert (window.viewer.map.bins, expected[0, 0], expected[2, 0]) == (expected, "pass", "high")


def test_a_stress_is_shown_against_time_and_by_age(opened, until, write_recipe):
    window = opened(write_recipe(stressed()), simulate=True)
    window.controls.start.click()
    until(lambda: not window.running and valued(window) == 5)
    plots = window.viewer.plots
    until(lambda: sum(len(item.data) for item in plots.trend.listDataItems()) == 4)
    (marks,) = plots.trend.listDataItems()
    assert 10 ** marks.data["y"] == pytest.approx([10 * t**0.25 for t in TIMES], abs=0.5)
    assert (column(window, "Stress")[::4], "fresh" in plots.legend.text()) == (
        ["fresh", "30 s"],
        True,
    )
