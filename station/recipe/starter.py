"""The starter recipe, for a named model."""

import json
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from drivers.models import family_of, model_named
from station.errors import InputError
from station.recipe.loading import recipe_in

GUESSES = ("GPIB0::24::INSTR", "GPIB0::25::INSTR")
BENCH = re.compile(r"^\[instruments\.analyzer\].*?(?=^source = )", re.MULTILINE | re.DOTALL)


def starter_text() -> str:
    """As `init` writes it."""
    return (files("station") / "recipes" / "starter.toml").read_text(encoding="utf-8")


def for_model(starter: str, path: Path, model: str, resources: Sequence[str]) -> str:
    """On one instrument if that has two channels, and else on two. It is checked like any."""
    if family_of(model) and model_named(model).role != "source_meter":
        raise InputError(f'"{model}" is not a source meter. Name the SMU or the analyzer.')
    refusals = []
    for count in (1, 2) if len(resources) < 2 else (2,):
        bench = _bench(model, [*resources, *GUESSES[len(resources) :]][:count])
        try:
            return recipe_in(BENCH.sub(lambda _, bench=bench: bench, starter), path).text  # type: ignore[misc]
        except InputError as error:
            refusals.append(error)
    raise refusals[-1]


def _bench(model: str, resources: Sequence[str]) -> str:
    names = ["analyzer"] if len(resources) == 1 else ["gate_smu", "drain_smu"]
    lines = []
    for name, resource in zip(names, resources, strict=True):
        lines += [f"[instruments.{name}]", f"model = {json.dumps(model)}"]
        lines += [f"resource = {json.dumps(resource)}    # `vt-station instruments` lists them", ""]
    lines += ["[terminals]", f'gate = {{ instrument = "{names[0]}", channel = 1 }}']
    lines += [f'drain = {{ instrument = "{names[-1]}", channel = {3 - len(names)} }}', ""]
    return "\n".join(lines)
