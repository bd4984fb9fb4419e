"""Which dies a recipe names, and a short route through them."""

import math
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from drivers.roles import Die
from station.errors import InputError, file_trouble
from station.recipe import schema
from station.text import decode

MAX_DIES = 100_000
REMARK = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # not a spreadsheet's error, such as #REF!
NEAREST_UP_TO = 500  # dies; the search takes their number squared, and rows suit dense maps


def dies_of(wafer: schema.Wafer, folder: Path) -> list[Die]:
    """The dies in the order of their visits. A map file is looked for beside the recipe."""
    spec = wafer.dies
    dies = [(x, y) for x, y in spec] if isinstance(spec, list) else _from_table(spec, folder)
    if not dies:
        raise InputError("wafer.dies holds no die.")
    _limit(len(dies))
    die, count = Counter(dies).most_common(1)[0]
    if count > 1:
        raise InputError(f"wafer.dies names die {die} more than once.")
    routes = [_serpentine(dies, 1), _serpentine(dies, 0)]
    if len(dies) <= NEAREST_UP_TO:
        routes.append(_nearest_first(routes[0]))
    return min(routes, key=lambda route: round(sum(math.dist(*hop) for hop in pairwise(route)), 6))


def _from_table(spec: schema.Dies, folder: Path) -> list[Die]:
    given = spec.model_fields_set
    if given == {"x", "y"} and spec.x and spec.y:
        xs, ys = (range(min(s.start, s.stop), max(s.start, s.stop) + 1) for s in (spec.x, spec.y))
        _limit(len(xs) * len(ys))
        return [(x, y) for y in ys for x in xs]
    if given == {"file"} and spec.file:
        return _from_file(folder / spec.file)
    if spec.diameter and spec.pitch and not given & {"x", "y", "file"}:
        radius, (width, height) = spec.diameter / 2 - spec.edge_exclusion, spec.pitch
        across, up = int(radius / width), int(radius / height)
        _limit(3 * across * up)
        return [
            (x + spec.centre[0], y + spec.centre[1])
            for y in range(-up, up + 1)
            for x in range(-across, across + 1)
            if math.hypot((abs(x) + 0.5) * width, (abs(y) + 0.5) * height) <= radius + 1e-12
        ]
    raise InputError("wafer.dies takes x and y, or a file, or a diameter and pitch, or a list.")


def _from_file(path: Path) -> list[Die]:
    try:
        lines = decode(path.read_bytes()).split("\n")
    except OSError as error:
        raise file_trouble(path, error) from error
    dies: list[Die] = []
    columns = None
    for number, line in enumerate(lines, 1):
        cells = [c.strip("\"' \xa0").lower() for c in re.split(r"[,;\t|]", line)]
        cells = cells if len(cells) > 1 else line.lower().split()
        if not any(cells) or REMARK.match(line):
            continue
        names = [re.sub(r"^die[ _-]?", "", cell) for cell in cells]
        if columns is None and "x" in names and "y" in names:
            columns = names.index("x"), names.index("y")
        elif columns:
            try:
                x, y = (_whole(cells[k]) for k in columns)
            except (ValueError, IndexError):
                raise InputError(f"{path}, line {number}: x and y must be whole numbers.") from None
            dies.append((x, y))
    if columns is None:
        raise InputError(f"{path}: a die map needs a header with the columns x and y.")
    return dies


def _whole(text: str) -> int:
    number = float(text.replace("\N{MINUS SIGN}", "-"))
    if not number.is_integer() or abs(number) > MAX_DIES:
        raise ValueError(text)
    return int(number)


def _limit(count: int) -> None:
    if count > MAX_DIES:
        raise InputError(f"wafer.dies holds more than {MAX_DIES} dies. Check the units.")


def _serpentine(dies: list[Die], axis: int) -> list[Die]:
    rank = {line: k for k, line in enumerate(sorted({die[axis] for die in dies}))}
    return sorted(dies, key=lambda die: (die[axis], die[1 - axis] * (-1) ** rank[die[axis]]))


def _nearest_first(dies: list[Die]) -> list[Die]:
    route, left = dies[:1], dies[1:]
    while left:
        route.append(min(left, key=lambda die: math.dist(die, route[-1])))
        left.remove(route[-1])
    return route
