"""Limits on a recipe and its plan. They lie far above real use, and keep a slip from hanging."""

import math
import re
from collections.abc import Iterator

from station.errors import InputError
from station.kinds import KINDS
from station.kinds.stress import StressKeys
from station.recipe import schema
from station.values import Levels

MAX_BYTES = 4 << 20  # room for a list of all the dies that a wafer may have
MAX_WORD = 4096  # characters of one key, number or text
MAX_DEPTH = 16  # of tables and lists; the deepest key of a recipe is at 5
MAX_ENTRIES = 10_000  # of devices, sweeps, temperatures or limits
MAX_SWEEPS, MAX_READINGS = 100_000, 5_000_000  # on one die: days of measuring
MAX_IN_ALL = 10_000_000_000  # readings: years
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"]*+"|'[^']*+')[ \t]*+){{{4 * MAX_DEPTH}}}""")
_LONG_WORD = re.compile(rf"""(?<![^\s,=\[\]{{}}])[^\s,=\[\]{{}}]{{{MAX_WORD + 1}}}""")


def check_text(text: str) -> None:
    """Before it is parsed."""
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_WORD and _LONG_WORD.search(line.partition("#")[0]):
            raise InputError(f"line {number} has a key or a value of over {MAX_WORD} characters.")
        if line.count(".") > MAX_DEPTH and _LONG_KEY.search(line.partition("#")[0]):
            raise InputError(f"line {number} has a key of more than {MAX_DEPTH} parts.")


def check_tables(value: object, where: str = "", depth: int = 0) -> None:
    """Before they are validated."""
    if depth > MAX_DEPTH:
        raise InputError(f"{where[:60]} is nested more than {MAX_DEPTH} deep.")
    if isinstance(value, str) and len(value) > MAX_WORD:
        raise InputError(f"{where[:60]} is a text of over {MAX_WORD} characters.")
    if isinstance(value, (dict, list)) and depth <= 1 and len(value) > MAX_ENTRIES:
        raise InputError(f"{where[:60] or 'it'} has more than {MAX_ENTRIES:,} entries.")
    if isinstance(value, dict):
        for key, inner in value.items():
            check_tables(key, "a key")
            check_tables(inner, f"{where}.{key}".lstrip("."), depth + 1)
    elif isinstance(value, list):
        for inner in value:
            check_tables(inner, where, depth + 1)


def check_size(keys: schema.Keys, dies: int) -> None:
    """Before the sweeps are expanded."""
    sizes = dict(_sizes(keys))
    for name, sweep in keys.sweeps.items():
        if isinstance(sweep, StressKeys) and sweep.sweep in sizes:
            ages = 1 + sum(len(t.listed()) for t in (sweep.times, sweep.recovery) if t)
            sizes[name] = ages * (sizes[sweep.sweep][0] + 1), ages * sizes[sweep.sweep][1]
    used = [(*sizes[n], n) for device in keys.devices for n in device.sweep if n in sizes]
    sweeps, readings = sum(size[0] for size in used), sum(size[1] for size in used)
    in_all = readings * max(dies, 1) * max(len(keys.temperatures), 1)
    for count, most, what in (
        (readings, MAX_READINGS, "readings on each die"),
        (sweeps, MAX_SWEEPS, "sweeps on each die"),
        (in_all, MAX_IN_ALL, "readings in all"),
    ):
        if count > most:
            largest = max(used, key=lambda size: size[1])[2]
            raise InputError(
                f"the plan has {count:,} {what}, and the limit is {most:,}. The largest part is "
                f"sweeps.{largest}. Check its steps, or split the recipe."
            )


def _sizes(keys: schema.Keys) -> Iterator[tuple[str, tuple[int, int]]]:
    for name, sweep in keys.sweeps.items():
        counts = {
            "gate": _count(sweep.v_g),
            "drain": _count(sweep.v_ds),
            "source": _count(sweep.v_s),
            "body": _count(sweep.v_bs),
        }
        points = counts.pop(KINDS[sweep.kind].swept) * (1 + sweep.dual)
        sweeps = math.prod(counts.values())
        yield name, (sweeps, sweeps * points)


def _count(levels: Levels | None) -> int:
    if levels is None:
        return 1
    return len(levels.values) if levels.values else levels.staircase().points
