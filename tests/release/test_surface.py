"""What programs may rely on. Lines may be added to surface.txt, and never taken from it."""

import inspect
import re
import subprocess
import sys
import typing
from dataclasses import fields, is_dataclass, replace
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import typer
from pydantic import BaseModel

import procedures
import station
from drivers.models import MODELS
from station.analysis.binning import BINS
from station.cli import app
from station.extraction.batch import Settings
from station.extraction.methods import ALIASES, METHODS
from station.extraction.reasons import CODES
from station.kinds import KINDS
from station.recipe.schema import Keys
from station.writers.curves import COLUMNS
from tests.devices import balestra, model_curve

HERE = Path(__file__).parent


def arguments(name, function):
    for place, (argument, given) in enumerate(inspect.signature(function).parameters.items()):
        if argument != "self" and given.kind is not given.VAR_KEYWORD:
            where = f" at {place}" * (given.kind is not given.KEYWORD_ONLY)
            yield f"{name}({argument}{where})" + " optional" * (given.default is not given.empty)


def python_names():
    for name in station.__all__:
        thing = getattr(station, name)
        yield name
        if name not in ("Simulation", "InputError", "Probe", "Spot"):
            yield from arguments(name, thing)
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                yield f"{name}.{member}"
                yield from arguments(f"{name}.{member}", value) if callable(value) else ()
    exposure = typing.get_type_hints(station.Simulation.exposure.fget)["return"]
    for group in filter(is_dataclass, (Settings, exposure)):
        yield from (f"{group.__name__.lower()} {field.name}" for field in fields(group))
    transfer = procedures.TransferProcedure
    names = (*transfer().parameter_objects(), *transfer.DATA_COLUMNS)
    yield from (f"TransferProcedure {name}" for name in names)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"vt-station {name}"
        for option in command.params:
            spellings = (*option.opts, *option.secondary_opts)
            yield from (f"vt-station {name} {flag}" for flag in spellings if flag[0] == "-")


def recipe_keys(kind=Keys, path=""):
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"{path} = {choice!r}" for choice in typing.get_args(kind))
    elif inspect.isclass(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}.{name}".lstrip(".")
            yield from recipe_keys(field.annotation, f"{path}.{name}".lstrip("."))
    else:
        for inner in typing.get_args(kind):
            yield from recipe_keys(inner, path)


def vocabulary():
    for name, model in MODELS.items():
        yield f"model {name}"
        yield from (f"option {name} {option}" for option in model.load().OPTIONS)
    yield from (f"method {name}" for name in (*METHODS, *ALIASES))
    yield from (f"reason {code}" for code in CODES if code)
    yield from (f"bin {name}" for name in BINS)


def columns():
    run = station.Run(HERE / "version-1.h5")
    curves = [*run.curves(), *(model_curve(v_ds) for v_ds in (0.01, 0.02, 0.5, 1))]
    curves += [replace(model_curve(temperature=t), device="warm") for t in (300, 350)]
    curves.append(replace(balestra(4), device="cold"))
    place = {"lot": "L", "wafer": "W", "width": 1e-6, "length": 1e-6}
    curves += [
        replace(model_curve(v_t=0.45 + 0.01 * x * k), device=name, die=(x, 0), **place)
        for x in range(3)
        for k, name in enumerate("ab")
    ]
    curves += [
        replace(model_curve(v_t=0.45 + 0.01 * t**0.2), device="aged", stress_time=t)
        for t in (0, 1, 10, 100)
    ]
    thresholds = station.extract(curves, "all")
    tables = {
        "extract": thresholds,
        "export": COLUMNS,
        "parameters": station.parameters(curves, oxide_thickness=1e-8),
        "summary": station.summary(curves, oxide_thickness=1e-8),
        "statistics": station.statistics(curves),
        "mismatch": station.mismatch(curves, pairs=[("a", "b")]),
        "power_of_error_correction": station.power_of_error_correction(curves),
        "inverter_margins": station.inverter_margins(thresholds[["v_t"]], supply=1, gain=50),
        **{name: getattr(run, name) for name in ("points", "sweeps", "results", "events", "bins")},
    }
    yield from (f"column {name} {column}" for name, table in tables.items() for column in table)
    yield from (f"parameter {name}" for name in tables["parameters"]["parameter"])


def surface():
    of_kinds = (key for kind in KINDS.values() for key in recipe_keys(kind.keys, "sweeps"))
    named = (*recipe_keys(), *of_kinds, *(f"sweeps.kind = {name!r}" for name in KINDS))
    keys = (f"key {key}" for key in named if not key.endswith(".values"))
    return {*python_names(), *flags(), *keys, *vocabulary(), *columns()}


def test_nothing_public_disappears_and_nothing_becomes_public_unnoticed():
    pinned, now = set((HERE / "surface.txt").read_text().splitlines()), surface()
    assert sorted(pinned - now) == [], "these were promised, and must keep working"
    assert sorted(now - pinned) == [], "add these to surface.txt, if they are meant for good"


def test_no_other_package_offers_a_name():
    offered = {}
    for top in ("station", "procedures", "drivers", "simulated_instruments"):
        inner = walk_packages(import_module(top).__path__, f"{top}.", onerror=str)
        for name in (top, *(m.name for m in inner if m.ispkg and m.name != "station.window")):
            offered[name] = import_module(name).__all__
    assert [name for name, names in offered.items() if names] == ["station", "procedures"]


def test_the_manual_names_every_key_and_code():
    manual = "".join(page.read_text("utf-8") for page in HERE.parents[1].glob("docs/**/*.md"))
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    kinds = ("key", "model", "option", "method", "reason", "bin", "parameter")
    lines = [line for line in surface() if line.split()[0] in kinds and " = " not in line]
    assert {re.split(r"[ .]", line)[-1] for line in lines} - quoted == set()


def test_extract_loads_neither_qt_nor_pymeasure():
    path = HERE / "version-1.h5"
    line = [sys.executable, "-X", "importtime", "-m", "station", "extract", str(path)]
    loaded = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert ("h5py" in loaded, re.findall("PySide6|pymeasure|matplotlib", loaded)) == (True, [])
