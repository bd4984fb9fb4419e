import signal
import time

import numpy as np

import station
from benchmarks.safety import served
from benchmarks.tools import vt_station, written
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.running.processes import command, wait_until
from tests.stress.test_running import stressed

TRIALS = 200


def costs(folder):
    """the host's share of the delay, a stop, and memory, on instruments that take no time"""
    for model in (model for model in FAMILIES if model != "4156"):
        recipe, out = (
            stressed(on_family(model), times=[*np.arange(1, 21) / 10, 1e4]),
            folder / f"{model}.h5",
        )
        with served(folder, recipe) as (bench, path), command("run", path, "--out", out) as process:
            wait_until(lambda out=out: out.exists() and len(station.Run(out).results) == 21)
            time.sleep(20 if model == "b1500" else 1)  # longer than the guard's patience
            assert bench.live_outputs
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            wait_until(lambda bench=bench: not bench.live_outputs)
            stop = time.perf_counter() - began
            process.communicate()
        delay = 1e3 * station.Run(out).results["stress_delay"]
        print(f"  {model}: delay {delay.median():.1f} to {delay.max():.1f} ms, stop {stop:.2f} s")
    short, long = (
        vt_station(
            "run",
            written(folder, stressed(times=[t])),
            "--simulate",
            "--no-report",
            "--out",
            folder / f"{t}.h5",
        )
        for t in (1000, 100_000)
    )
    print(
        f"  from 1,000 to 100,000 s, memory grows by {long.megabytes / short.megabytes:.2f} "
        f"({short}; {long})"
    )


def coverage(folder):
    """how often the error bars hold the planted law, over whole simulated runs"""
    within, inside, errors = 0, 0, []
    for seed in range(TRIALS):
        recipe = stressed(times={"start": 0.5, "stop": 50, "per_decade": 3})
        recipe["simulation"]["seed"] = seed
        run = station.run(written(folder, recipe), simulate=True, out=folder / f"{seed}.h5")
        found = station.parameters(run.curves()).drop_duplicates("parameter").set_index("parameter")
        errors.append(found.loc["time_exponent", "value"] - 0.25)
        within += abs(errors[-1]) < found.loc["time_exponent", "sigma"]
        low, high = found.loc[["time_to_shift_low", "time_to_shift_high"], "value"]
        inside += low < 5**4 < high
    print(
        f"  {TRIALS} runs: the exponent errs by {np.std(errors):.4f} and is within one sigma in "
        f"{within / TRIALS:.0%}; the 95 % interval holds the time in {inside / TRIALS:.1%}"
    )
