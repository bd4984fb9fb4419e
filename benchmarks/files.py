import os
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd

import station
from benchmarks.tools import Cost, as_curves, best_time, model_currents, python, vt_station, written
from station.storage import writing
from station.storage.layout import sealed
from station.storage.reading import open_run
from tests.devices import V_G
from tests.recipes import one_device

BARE_SCRIPT = """
import sys, numpy, pandas
for _, curve in pandas.read_csv(sys.argv[1]).groupby(["device", "v_ds"]):
    numpy.gradient(curve["i_d"].to_numpy(), curve["v_g"].to_numpy())
"""


def _long_table(count):
    return pd.DataFrame(
        {
            "device": np.repeat([f"d{k}" for k in range(count)], len(V_G)),
            "v_ds": 0.05,
            "v_g": np.tile(V_G, count),
            "i_d": model_currents(count)[2].ravel(),
        }
    )


def against_a_bare_script(folder):
    """extract on a CSV of 10,000 curves, over pandas.read_csv and numpy.gradient"""
    _long_table(10_000).to_csv(path := folder / "lot.csv", index=False, float_format="%.6g")
    bare = python("-c", BARE_SCRIPT, path, repeats=3)
    for style in ("table", "csv"):
        ours = vt_station("extract", path, "--format", style, repeats=3)
        print(f"  --format {style}: {ours.seconds / bare.seconds:.2f} ({ours} over {bare})")


def _write_wide(count, path):
    names = [f"Id (Vds={0.01 * (k + 1):.2f} V)" for k in range(count)]
    pd.DataFrame(model_currents(count)[2].T, pd.Index(V_G, name="Vg"), names).to_csv(path)


def _write_mdm(count, path):
    curves = enumerate(as_curves(model_currents(count)[2]), 1)
    station.export([replace(curve, device="d", v_ds=k / 100) for k, curve in curves], path)


def _write_tagged(count, path):
    table = _long_table(count).assign(v_ds=np.repeat(np.arange(1, count + 1) / 100, len(V_G)))
    rows = (f"DataValue, {g}, {d}, {i:.6g}\n" for _, d, g, i in table.itertuples(index=False))
    path.write_text("SetupTitle, Id-Vg\nDataName, Vg, Vd, Id\n" + "".join(rows))


def at_ten_times_the_size(folder):
    """station.read's time and memory for 1,000 curves over those for 100"""
    writers = {
        "long.csv": lambda count, path: _long_table(count).to_csv(path, index=False),
        "long.xlsx": lambda count, path: _long_table(count).to_excel(path, index=False),
        "wide.csv": _write_wide,
        "iccap.mdm": _write_mdm,
        "easyexpert.csv": _write_tagged,
    }
    for name, write in writers.items():
        costs = []
        for count in (100, 1000):
            write(count, path := folder / f"{count}-{name}")
            seconds = best_time(lambda path=path: station.read(path))
            tracemalloc.start()
            assert len(station.read(path)) == count
            costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
        time, memory = np.divide(costs[1], costs[0])
        print(f"  {name}: time {time:.1f}, memory {memory:.1f} ({Cost(*costs[1])})")


def _large_run(seed, path, count):
    """One real sweep's records, repeated with other currents."""
    with open_run(seed) as reader:
        attributes, sweep, points = reader.attributes, reader.rows("sweeps"), reader.rows("points")
    currents = model_currents(block := 5000)[2].ravel()
    writing.create(path, attributes)
    writer = writing.RunWriter(path)
    for first in range(0, count, block):
        sweeps, rows = np.tile(sweep, block), np.tile(points, block)
        sweeps["sweep"] = sweeps["visit"] = numbers = first + np.arange(block)
        sweeps["first_point"] = numbers * len(points)
        rows["sweep"], rows["i_d"] = np.repeat(numbers, len(points)), currents
        writer.append("points", rows)
        writer.append("sweeps", sealed(sweeps, np.split(rows, block)))
    writer.close()


def of_a_large_run(folder):
    """extract on run files of 20,000 and 200,000 curves (3.3 GB of disk)"""
    recipe = one_device(v_g={"start": 0, "stop": 1.2, "step": 0.005}, v_ds=0.05)
    seed, costs = station.run(written(folder, recipe), simulate=True, out=folder / "seed.h5"), []
    for count in (20_000, 200_000):
        _large_run(seed.path, path := folder / f"{count}.h5", count)
        costs.append(vt_station("extract", path, "--format", "csv"))
        print(f"  {count} curves: {costs[-1]}; as a table: {vt_station('extract', path)}")
    print(f"  time grows by {costs[1].seconds / costs[0].seconds:.1f}")
    spread = vt_station("extract", path, "--format", "csv", "--jobs", 0)
    print(f"  --jobs 0 on {os.cpu_count()} cores gains {costs[1].seconds / spread.seconds:.2f}")
