import os
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.io import savemat

import station
from benchmarks.tools import Cost, as_curves, best_time, model_currents, python, vt_station, written
from station.storage import writing
from station.storage.layout import sealed
from station.storage.reading import open_run
from tests import corpus
from tests.devices import V_G
from tests.readers.test_field import raw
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


def parameters_over_extract(_folder):
    """parameters over extract, as functions and as commands"""
    for name in ["model", *["ihp", "sky130"] * corpus.PRESENT]:
        curves = as_curves(model_currents(2000)[2]) if name == "model" else corpus.foundry(name)
        more, less = (best_time(partial(f, curves)) for f in (station.parameters, station.extract))
        print(f"  {name:6} {more / less:.2f} ({more:.2f} s over {less:.2f} s)")
    if corpus.PRESENT:
        line = (corpus.FOLDER / "corpus" / "ihp", "--format", "csv")
        more, less = (vt_station(name, *line, repeats=3) for name in ("parameters", "extract"))
        print(f"  ihp, by the commands: {more.seconds / less.seconds:.2f} ({more} over {less})")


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


def _columns(count):
    table = _long_table(count).assign(v_ds=np.repeat(np.arange(1, count + 1) / 100, len(V_G)))
    return table[["v_g", "v_ds", "i_d"]].to_numpy()


def _write_raw(count, path):
    table = _columns(count)
    if "binary" in path.name:
        path.write_bytes(raw("double", table.tobytes(), points=len(table)))
    else:
        body = "".join(f"{k}\t{g}\n\t{d}\n\t{i}\n" for k, (g, d, i) in enumerate(table.tolist()))
        head = raw("", b"", points=len(table), encoding="ascii").replace(b"Binary", b"Values")
        path.write_bytes(head + body.encode())


def _write_steps(count, path):
    curves = (
        f"Step Information: Vds={10 * k}m\n" + "".join(map("{}\t{:.6e}\n".format, V_G, i_d))
        for k, i_d in enumerate(model_currents(count)[2], 1)
    )
    path.write_text("vgs\tId(M1)\n" + "".join(curves))


def _write_plt(count, path):
    names = '"gate OuterVoltage" "drain OuterVoltage" "drain TotalCurrent"'
    data = " ".join(map(str, _columns(count).ravel().tolist()))
    path.write_text(
        f"DF-ISE text\nInfo {{ datasets = [ {names} ] }}\nData {{\n{data} }}".replace(
            " 0.0 ", "\n0.0 "
        )
    )


def _write_mat(count, path):
    savemat(path, {"runs": [{"vg": V_G, "id": i, "vds": 0.05} for i in model_currents(count)[2]]})


def _write_pairs(count, path):
    names = [f"/M0/D (vds={k / 100})" for k in range(1, count + 1)]
    head = ",".join(f"{name} {axis}" for name in names for axis in "XY")
    if path.suffix == ".vcsv":
        lines = [names, *([pair] * count for pair in ("X, Y", "Re, Re", "vgs, I", "V, A"))]
        head = "\n;".join([";Version, 1, 0", *map(",;".join, lines)])
    table = np.stack(np.broadcast_arrays(V_G, model_currents(count)[2]), 1).reshape(-1, len(V_G))
    np.savetxt(path, table.T, "%.6g", ",", header=head, comments="")


def _write_under(head, separator):
    def write(count, path):
        np.savetxt(path, _columns(count), "%.6g", separator, header=head, comments="")

    return write


def at_ten_times_the_size(folder):
    """station.read's time and memory for 1,000 curves over those for 100"""
    writers = {
        "long.csv": lambda count, path: _long_table(count).to_csv(path, index=False),
        "long.xlsx": lambda count, path: _long_table(count).to_excel(path, index=False),
        "wide.csv": _write_wide,
        "iccap.mdm": _write_mdm,
        "easyexpert.csv": _write_tagged,
        "binary.raw": _write_raw,
        "ascii.raw": _write_raw,
        "ltspice.txt": _write_steps,
        "sentaurus.plt": _write_plt,
        "matlab.mat": _write_mat,
        "viva.csv": _write_pairs,
        "viva.vcsv": _write_pairs,
        "qcodes.dat": _write_under('# vg\tvd\tid\n# "a"\t"b"\t"c"\n# 241', "\t"),
        "kickstart.csv": _write_under(
            ".Channel,\tGATE\nGATE Voltage,DRAIN Voltage,DRAIN Current", ","
        ),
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
