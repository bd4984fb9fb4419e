import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

import station
from benchmarks.tools import written
from tests.devices import ekv
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import one_device, small_wafer
from tests.running.processes import children, command, pointed_at, wait_until

KILLS, SIZES = 200, 100


@contextmanager
def served(folder, recipe):
    """The simulator in this process, and a recipe for a run in another."""
    with station.simulate(written(folder, recipe)) as bench:
        yield bench, written(folder, pointed_at(recipe, bench))


def faults_of(path, planned):
    """Sweeps lost, sweeps repeated, and readings or results that no device gave."""
    run = station.Run(path)
    taken = run.sweeps.query("ending == 'complete'").groupby(["visit", "step"]).size()
    invented = (run.results["v_t"].abs() - 0.45).abs().gt(2e-3).sum()
    for curve in run.curves():
        true = ekv(np.abs(curve.v_g), abs(curve.v_ds))
        invented += not np.allclose(np.abs(curve.i_d), true, rtol=0.01, atol=1e-12)
    with h5py.File(path) as file:
        invented += sum((file[table]["time"] == 0).sum() for table in ("points", "sweeps"))
        invented += (file["results"]["method"] == b"").sum()
    return np.array([planned - len(run.results), (taken > 1).sum(), invented])


def kills(folder):
    """kill -9 at random moments, in start-up, recovery and measuring, each followed by --resume"""
    recipe, out, chance = small_wafer(reach=10), folder / "run.h5", random.Random()
    del recipe["devices"][1], recipe["simulation"]["devices"]["short"]
    recipe["simulation"]["time_scale"] = 0.01
    kept, biased, left_on, changed = None, 0, 0, 0
    with served(folder, recipe) as (bench, path):
        for _ in range(KILLS):
            readings = bench.exposure.readings
            with command("run", path, "--out", out, *["--resume"] * out.exists()) as process:
                if chance.random() < 0.75 or not out.exists():
                    wait_until(lambda readings=readings: bench.exposure.readings > readings)
                    time.sleep(chance.uniform(0, 0.4))
                else:
                    time.sleep(chance.uniform(0.5, 1.8))
                assert process.poll() is None, process.stderr.read()
                biased += bool(bench.live_outputs)
                process.kill()
                process.communicate()  # it returns once the guard has gone too
            left_on += bool(bench.live_outputs)
            run = station.Run(out)
            now = run.sweeps, run.points
            changed += bool(kept) and not all(
                new[: len(old)].equals(old) for new, old in zip(now, kept, strict=True)
            )
            kept = now
        station.run(path, out=out, resume=True)
        assert not bench.exposure.violations
    lost, repeated, invented = faults_of(out, 21 * 21 * 4)
    print(
        f"  {KILLS} kills, {biased} under bias: {left_on} left an output on, {changed} changed "
        f"stored rows; {lost} sweeps lost, {repeated} repeated, {invented} invented"
    )


def failing_writes(folder):
    """a limit on the size of files, at each of 100 sizes, then --resume without it"""
    import resource

    recipe = one_device(v_ds=[k / 100 for k in range(1, 41)])
    recipe["simulation"]["time_scale"] = 0.002
    environment = os.environ | {"TMPDIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    faults, failed, left_on, traced = np.zeros(3, int), 0, 0, 0
    with served(folder, recipe) as (bench, path):
        full = station.run(path, out=folder / "whole.h5").path.stat().st_size
        for size in np.linspace(2000, full - 1000, SIZES).astype(int).tolist():
            out = folder / f"{size}.h5"
            with command(
                *("run", path, "--out", out, "--no-report"),
                preexec_fn=lambda size=size: resource.setrlimit(
                    resource.RLIMIT_FSIZE, (size, size)
                ),
                env=environment,
            ) as process:
                traced += "Traceback" in process.communicate()[1] or process.returncode < 0
            failed, left_on = failed + bool(process.returncode), left_on + bool(bench.live_outputs)
            station.run(path, out=out, resume=out.exists())
            faults += faults_of(out, 40)
    print(
        f"  {failed} of {SIZES} runs failed, {traced} with a traceback or a crash: {left_on} left "
        f"an output on; {faults[0]} sweeps lost, {faults[1]} repeated, {faults[2]} invented"
    )


def time_to_stop(folder):
    """seconds from a signal in mid-sweep until the outputs are off, with the terminal frozen"""
    import pty
    import termios

    names = ("SIGINT", "SIGTERM", "SIGQUIT", "SIGTSTP", "SIGKILL", "SIGSTOP")
    print("  " + " " * 6 + "".join(f"{name:>9}" for name in names) + "    guard")
    for family in FAMILIES:
        times, megabytes = [], 0
        for name in names:
            recipe = on_family(family, integration=10, v_g={"start": 0, "stop": 1.2, "step": 0.002})
            recipe["simulation"]["time_scale"] = 1
            screen, terminal = pty.openpty()
            with (
                served(folder, recipe) as (bench, path),
                command(
                    *("run", path, "--out", folder / f"{family}-{name}.h5"),
                    stdout=terminal,
                    stderr=terminal,
                    stdin=subprocess.DEVNULL,
                ) as process,
            ):
                wait_until(lambda: bench.exposure.readings > 2)
                termios.tcflow(terminal, termios.TCOOFF)
                time.sleep(random.uniform(0.2, 0.6))
                megabytes = max(megabytes, _peak_memory(process.pid))
                start = time.perf_counter()
                process.send_signal(getattr(signal, name))
                wait_until(lambda: not bench.live_outputs)
                times.append(time.perf_counter() - start)
            os.close(screen)
            os.close(terminal)
        print(f"  {family:6}" + "".join(f"{t:9.2f}" for t in times) + f"{megabytes:6.0f} MB")


def _peak_memory(run):
    """Of its guard."""
    if sys.platform != "linux":
        return np.nan
    status = Path(f"/proc/{children(run)[0]}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3
