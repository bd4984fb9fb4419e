import random
import signal
import time

import station
from benchmarks.tools import written
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import small_wafer
from tests.running.processes import command, finished_sweeps, pointed_at, wait_until

KILLS = 20


def twenty_kills(folder):
    """kill -9 at random moments, in start-up, recovery and measuring, each followed by --resume"""
    recipe, out, chance = small_wafer(reach=6), folder / "run.h5", random.Random()
    path, kept, advanced = written(folder, recipe), None, 0
    for _ in range(KILLS):
        with command(
            "run", path, "--simulate", "--out", out, *["--resume"] * out.exists()
        ) as process:
            wait_until(out.exists)
            if chance.random() < 0.75:
                process.stdout.readline()
                time.sleep(chance.uniform(0, 1))
            else:
                time.sleep(chance.uniform(0.8, 2))
            assert process.poll() is None, "the run ended before it was killed"
        run = station.Run(out)
        if kept:
            assert run.sweeps[: len(kept[0])].equals(kept[0]), "a sweep was lost or changed"
            assert run.points[: len(kept[1])].equals(kept[1]), "a reading was lost or changed"
            advanced += len(run.sweeps) > len(kept[0])
        kept = run.sweeps, run.points
    run = station.run(path, simulate=True, out=out, resume=True)
    taken = run.sweeps.groupby(["visit", "step"]).size()
    print(
        f"  {KILLS} kills, {advanced} of them after new sweeps: {13 * 13 * 6 - len(taken)} sweeps "
        f"lost, {(taken > 1).sum()} repeated, {len(taken) - len(run.results)} without a result"
    )


def time_to_stop(folder):
    """from Ctrl-C in a sweep of many minutes until the outputs are off, and until the exit"""
    for family in FAMILIES:
        recipe = on_family(family, integration=10, v_g={"start": 0, "stop": 1.2, "step": 0.002})
        recipe["simulation"]["time_scale"] = 1
        with station.simulate(written(folder, recipe)) as bench:
            live, out = written(folder, pointed_at(recipe, bench)), folder / f"{family}.h5"
            with command("run", live, "--out", out) as process:
                wait_until(lambda: bench.exposure.readings > 8)
                start = time.perf_counter()
                process.send_signal(signal.SIGINT)
                wait_until(lambda: not bench.live_outputs)
                off = time.perf_counter() - start
                status = process.wait()
        print(
            f"  {family}: {off:.2f} s and {time.perf_counter() - start:.2f} s, "
            f"status {status}, {finished_sweeps(out)} sweep recorded as stopped"
        )
