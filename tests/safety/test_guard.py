"""The run is a process of its own, and the bench is in this one. Times are in the benchmark."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import pytest

import station
from drivers.host import locks
from drivers.host.windows import heeding_windows
from procedures.connecting import wind_up
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import one_device
from tests.running.processes import children, command, finished_sweeps, pointed_at, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")


@pytest.fixture
def running(write_recipe, tmp_path):
    @contextmanager
    def start(recipe, time_scale=1, **options):
        recipe["simulation"]["time_scale"] = time_scale
        with station.simulate(write_recipe(recipe)) as bench:
            path = write_recipe(pointed_at(recipe, bench))
            with command(
                "run", path, "--out", tmp_path / "run.h5", "--no-report", **options
            ) as process:
                wait_until(lambda: bench.exposure.readings > 8)
                yield bench, process

    return start


def long_sweep(model, **sweep):
    return on_family(model, v_g={"start": 0, "stop": 1.2, "step": 0.002}, integration=2, **sweep)


def is_gone(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("model", FAMILIES)
def test_after_a_kill_in_mid_sweep_the_guard_switches_off_and_leaves_nothing(running, model):
    with running(long_sweep(model)) as (bench, process):
        (guard,) = children(process.pid)
        process.kill()
        assert "now off" in process.communicate()[1]
        assert (bench.live_outputs, bench.exposure.highest["gate"] < 1) == ([], True)
        wait_until(lambda: is_gone(guard))
    notes = " ".join(path.read_text() for path in locks.folder().glob("*.who") if path.exists())
    assert f"process {guard}," not in notes


@pytest.mark.parametrize("model", FAMILIES)
def test_a_frozen_run_is_switched_off_and_does_not_trust_itself_on_waking(running, tmp_path, model):
    with running(long_sweep(model, timeout=2.0)) as (bench, process):
        process.send_signal(signal.SIGSTOP)
        assert "now off" in next(line for line in process.stderr if "guard" in line)
        assert bench.live_outputs == []
        changes = len(bench.exposure.changes)
        process.send_signal(signal.SIGCONT)
        assert "its guard has switched the outputs off" in process.communicate()[1]
        assert (process.returncode, bench.live_outputs) == (1, [])
        assert len(bench.exposure.changes) == changes
    assert set(station.Run(tmp_path / "run.h5").sweeps["ending"]) == {"failed"}


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGTSTP"])
def test_ctrl_backslash_and_ctrl_z_stop_the_run(running, name):
    with running(long_sweep("b1500")) as (bench, process):
        process.send_signal(getattr(signal, name))
        assert (process.wait(), bench.live_outputs) == (130, [])


@pytest.mark.parametrize("model", [model for model in FAMILIES if model != "4156"])
def test_max_step_holds_for_the_run_and_for_its_guard(running, model):
    recipe = on_family(model, v_g={"start": -15, "stop": 15, "step": 0.1}, v_ds=5.0)
    recipe["devices"][0] |= {"max_voltage": 25, "max_step": 0.5}
    with running(recipe) as (bench, process):
        process.kill()
        process.communicate()
        assert (bench.live_outputs, bench.exposure.lowest["gate"]) == ([], -15)
        assert bench.exposure.largest_step == {"gate": 0.5, "drain": 0.5}
        order = [terminal for terminal, volts in bench.exposure.changes if volts == 0]
        assert order[-2:] == ["drain", "gate"]


def test_an_instrument_that_cannot_keep_to_max_step_is_refused(cli, write_recipe):
    recipe = on_family("4156")
    recipe["devices"][0]["max_step"] = 0.5
    said = cli("check", write_recipe(recipe), "--simulate")
    assert (said.status, "cannot keep to a max_step of 0.5 V" in said.err) == (2, True)


def test_a_slow_point_does_not_trip_it(running, tmp_path):
    recipe = one_device(v_g={"start": 0.5, "stop": 1.0, "step": 0.1}, v_ds=[0.1, 0.2], hold=1.5)
    with running(recipe) as (_, process):
        assert ("guard" in process.communicate()[1], process.returncode) == (False, 0)
    assert station.Run(tmp_path / "run.h5").sweeps["ending"].tolist() == ["complete"] * 2


def test_nothing_is_biased_once_the_guard_is_gone(running):
    with running(long_sweep("2400")) as (bench, process):
        os.kill(children(process.pid)[0], signal.SIGKILL)
        assert "guard process has ended" in process.communicate()[1]
        assert (process.returncode, bench.live_outputs) == (1, [])


def test_a_measuring_thread_that_hangs_is_noticed(write_recipe):
    script = """
import sys, threading, drivers.host.guard as g, procedures
g.HUNG_SECONDS, g.HUNG_TIMEOUTS = 0.2, 0
procedure = procedures.TransferProcedure(resource=sys.argv[1], library="@py")
procedure.emit, procedure.should_stop = lambda *_: threading.Event().wait(), bool
procedure.startup()
procedure.execute()
"""
    with station.simulate(write_recipe()) as bench:
        line = [sys.executable, "-c", script, bench.resources["analyzer"]]
        with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert "now off" in process.stderr.readline()
                assert (process.poll(), bench.live_outputs) == (None, [])
            finally:
                process.kill()


def test_a_frozen_terminal_holds_up_neither_storing_nor_stopping(running, tmp_path):
    import pty
    import termios

    screen, terminal = pty.openpty()
    recipe = one_device(v_ds=[k / 100 for k in range(1, 101)])
    with running(recipe, 0.02, stdout=terminal, stderr=terminal) as (bench, process):
        termios.tcflow(terminal, termios.TCOOFF)
        goal = finished_sweeps(tmp_path / "run.h5") + 5
        wait_until(lambda: finished_sweeps(tmp_path / "run.h5") >= goal)
        process.terminate()
        wait_until(lambda: station.Run(tmp_path / "run.h5").state == "stopped")
        assert (bench.live_outputs, process.poll()) == ([], None)
        assert 2 * len(station.Run(tmp_path / "run.h5").points) >= bench.exposure.readings - 242
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("message", "detail", "ends"),
    [
        (0x16, 1, True),
        (0x16, 0, False),
        (0x218, 4, True),
        (0x218, 18, False),
        (None, 2, True),
        (None, 0, False),
    ],
    ids=["log-off", "log-off cancelled", "sleep", "waking", "console closed", "Ctrl-C"],
)
def test_windows_waits_until_the_run_has_ended(monkeypatch, message, detail, ends):
    api, gui, closed = Mock(), Mock(), threading.Event()
    gui.PumpMessages, gui.PostMessage = closed.wait, lambda *_: closed.set()
    monkeypatch.setitem(sys.modules, "win32api", api)
    monkeypatch.setitem(sys.modules, "win32gui", gui)
    bench, over = Mock(halted=False), threading.Event()

    def run():
        while not (bench.halted or closed.is_set()):
            time.sleep(0.01)
        over.set()

    threading.Thread(target=run).start()
    with heeding_windows(lambda: wind_up(bench, over)):
        api.SetThreadExecutionState.assert_called_once_with(0x80000001 - 2**32)
        if message:
            gui.WNDCLASS().lpfnWndProc[message](0, message, detail, 0)
        else:
            assert api.SetConsoleCtrlHandler.call_args[0][0](detail) == ends
        assert (bench.halted, over.is_set()) == (ends, ends)
    wait_until(lambda: gui.UnregisterClass.called)
    assert api.SetConsoleCtrlHandler.call_args[0][1] is False
