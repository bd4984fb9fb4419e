"""However a run ends, the outputs are off and the finished sweeps are kept."""

import errno
import os
import re
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest

import station
from station.running.observer import Observer
from station.storage.writing import RunWriter
from tests.recipes import one_device
from tests.running.processes import command, finished_sweeps, pointed_at, wait_until

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def slow(time_scale=0.03):
    recipe = one_device(v_ds=[k / 20 for k in range(1, 21)])
    recipe["simulation"]["time_scale"] = time_scale
    return recipe


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_run_in_mid_sweep_with_the_outputs_off(write_recipe, tmp_path, name):
    recipe, out = slow(time_scale=1), tmp_path / "run.h5"
    with (
        station.simulate(write_recipe(recipe)) as bench,
        command(
            "run",
            write_recipe(pointed_at(recipe, bench)),
            "--out",
            out,
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        ) as process,
    ):
        wait_until(lambda: out.exists() and len(station.Run(out).points) > 0)
        assert bench.live_outputs
        process.send_signal(getattr(signal, name))
        assert process.wait() == 130
        assert "Traceback" not in process.stderr.read()
        assert bench.live_outputs == []
        assert bench.exposure.highest["gate"] < 1.2
    assert (station.Run(out).state, station.Run(out).sweeps["ending"].tolist()) == (
        "stopped",
        ["stopped"],
    )


def test_a_kill_leaves_every_finished_sweep_readable(cli, write_recipe, tmp_path):
    out = tmp_path / "run.h5"
    with command("run", write_recipe(slow()), "--simulate", "--out", out) as process:
        wait_until(lambda: finished_sweeps(out) >= 3)
        assert station.Run(out).state == "running"
        assert len(cli("extract", out, "--format", "csv").table) >= 3
        assert (
            "still going"
            in cli("run", write_recipe(slow()), "--simulate", "--out", out, "--resume").err
        )
        process.kill()
        shown = len(process.stdout.read().splitlines()) - 1
    table = cli("extract", out, "--format", "csv").table
    assert 3 <= shown <= len(table) < 20
    assert table["v_t"].to_numpy() == pytest.approx(0.45, abs=3e-4)
    assert station.Run(out).state == "killed"


def test_a_fault_in_the_display_still_switches_off(write_recipe, tmp_path, monkeypatch):
    monkeypatch.setattr(Observer, "measured", lambda *_: 1 / 0)
    with station.simulate(path := write_recipe(slow())) as bench:
        with pytest.raises(ZeroDivisionError):
            station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []


def test_a_disk_that_fills_up_stops_the_run_before_a_write_fails(
    write_recipe, tmp_path, monkeypatch
):
    monkeypatch.setattr(RunWriter, "has_room", lambda _: False)
    with station.simulate(path := write_recipe(slow())) as bench:
        with pytest.raises(station.RunError, match="disk is nearly full"):
            station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []
    assert 1 <= len(station.Run(tmp_path / "run.h5").results) < 20


def test_readings_that_the_file_cannot_take_are_rescued(write_recipe, tmp_path, monkeypatch):
    append = RunWriter.append

    def fail_on_the_second_sweep(self, table, rows):
        if table == "points" and rows["sweep"][0] == 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(self, table, rows)

    monkeypatch.setattr(RunWriter, "append", fail_on_the_second_sweep)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(station.RunError, match="disk is full") as caught:
        station.run(write_recipe(), simulate=True, out=tmp_path / "run.h5")
    rescued = pd.read_csv(Path(re.search(r"are in (.*\.csv)", str(caught.value))[1]))
    assert rescued["sweep"][0] == 1
    assert len(station.read(tmp_path / "run.h5")) == 1


@posix_only
def test_a_write_that_really_fails_ends_the_run_safely(write_recipe, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (180_000, 180_000))

    recipe, out = slow(0.005), tmp_path / "run.h5"
    with (
        station.simulate(write_recipe(recipe)) as bench,
        command(
            "run",
            write_recipe(pointed_at(recipe, bench)),
            "--out",
            out,
            preexec_fn=limit,
            # The limit would also cut short any bytecode, and Python would go on to load that.
            env=os.environ | {"TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
        ) as process,
    ):
        error = process.communicate()[1]
        assert (process.returncode, bench.live_outputs) == (1, []), error
    assert "could not be written" in error
    assert "Traceback" not in error
    assert station.extract(station.read(out))["v_t"].tolist() == pytest.approx([0.45] * 8, abs=3e-4)


def test_simulate_serves_a_run_in_another_process(write_recipe, tmp_path):
    recipe = one_device()
    with command("simulate", write_recipe(recipe)) as server:
        name, resource = server.stdout.readline().split()
        assert server.stdout.readline() == "ready\n"
        recipe["instruments"][name] |= {"resource": resource, "library": "@py"}
        results = station.run(write_recipe(recipe, "live.toml"), out=tmp_path / "run.h5").results
    assert results["v_t"].tolist() == pytest.approx([0.45] * 3, abs=3e-4)
