"""Fuzz one parser with atheris: python -m benchmarks.fuzz TARGET [SECONDS]. It is for Linux.

Only a result or an InputError is allowed. A finding is left in the current folder.
"""

import dataclasses
import logging
import re
import resource
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["station.readers", "station.recipe", "station.text"]):
    import station
    from station.readers.detection import read_file
    from station.readers.options import Reading, ReadOptions
    from station.recipe.loading import load_recipe

from tests.devices import DATA, V_G, model_curve
from tests.readers.test_field import KICKSTART

MEMORY, PATIENCE, SEED_BYTES = 3 << 30, 20, 2500
SEEDS = {
    "table": r"bias_|spread|units_|wide_c|pymeas|legend|long_|origin|_table|dut_|viva.csv|svisual",
    "easyexpert": r"easyexpert_(body|drain|remark)",
    "ltspice": r"ltspice_.*txt",
    "raw": r"\.raw",
    "sentaurus": r"\.plt",
    "matlab": r"\.mat",
    "vcsv": r"\.vcsv",
    "qcodes": r"qcodes",
    "workbook": r"\.xlsx?$",
    "kickstart": "$^",
    "mdm": "$^",
    "recipe": "$^",
}
CHOICES = [
    ReadOptions(),
    ReadOptions(v_ds=0.05),
    ReadOptions(v_ds=0.05, columns={"v_g": "1", "i_d": ["2", "3"]}),
    ReadOptions(columns={"v_ds": "heads"}, width=1e-6),
]


def plant(target, corpus):
    for path in (*DATA.glob("layouts/*"), *DATA.glob("field/*")):
        if re.search(SEEDS[target], path.name):
            whole = target in ("raw", "sentaurus", "matlab", "workbook")
            data = path.read_bytes()
            (corpus / path.name).write_bytes(
                data if whole else data[:SEED_BYTES].rpartition(b"\n")[0] + b"\n"
            )
    if target == "mdm":
        curves = [dataclasses.replace(model_curve(d, V_G[::30]), width=1e-6) for d in (0.05, 1)]
        station.export(curves, corpus / "a.mdm")
    if target == "kickstart":
        table = "".join(f"{k},{k / 10},1e-{12 - k}\n" for k in range(9))
        (corpus / "a").write_text(
            KICKSTART.format(1) + "Index,GATE Voltage (V),DRAIN Current (A)\n" + table
        )
    for path in Path(__file__).parents[1].glob("examples/*.toml") if target == "recipe" else ():
        shutil.copy(path, corpus)


def main(target, seconds="180"):
    logging.disable(logging.WARNING)
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    folder = Path(tempfile.mkdtemp())
    (corpus := folder / "corpus").mkdir()
    plant(target, corpus)

    def try_one(data):
        (path := folder / "input").write_bytes(data)
        for options in [None] if target == "recipe" else CHOICES:
            with suppress(station.InputError):
                read_file(path, Reading("input", options)) if options else load_recipe(path)

    flags = [f"-max_total_time={seconds}", f"-timeout={PATIENCE}", f"-artifact_prefix={target}-"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
