"""What to say when a table leaves a role open: its columns, their first values, and the options."""

import re
from collections.abc import Sequence

import numpy as np

from station.extraction.arrays import Floats
from station.readers.cells import is_number, parse_cell
from station.readers.names import Name
from station.readers.options import ReadOptions

Rows = Sequence[Sequence[str]]
MOST_LISTED, FIRST = 30, 3
EVEN = 0.2  # a sweep's steps mostly agree to this share
LEAST_RISE = 10.0  # a drain current changes by more than this factor
WORDS = {"v_g": "the gate voltage", "i_d": "the drain current"}


def first_values(rows: Rows, k: int) -> str:
    """Of one column."""
    cells = [_short(cells[k]) for cells in rows[:FIRST] if k < len(cells) and cells[k]]
    return "  ".join(cells)


def listing(titles: Sequence[str], rows: Rows) -> str:
    """A line for each column, with the number by which it can be named."""
    shown = [k for k in range(min(len(titles), MOST_LISTED)) if titles[k] or first_values(rows, k)]
    width = max((len(titles[k][:40]) for k in shown), default=0)
    lines = [
        f"  {k + 1:2}  {titles[k][:40]:{width}}  {first_values(rows, k)}".rstrip() for k in shown
    ]
    more = [f"  and {len(titles) - MOST_LISTED} more"] * (len(titles) > MOST_LISTED)
    return "\n".join(["The columns and their first values are:", *lines, *more])


def for_roles(
    roles: Sequence[str],
    titles: Sequence[str],
    names: Sequence[Name],
    rows: Rows,
    options: ReadOptions,
) -> str:
    """The likeliest columns are offered, and never taken."""
    what = " or ".join(WORDS[role] for role in roles)
    general = " ".join(f"--column {role}=NAME" for role in roles)
    text = f"no column is recognised as {what}. Name it with {general}. {listing(titles, rows)}"
    heads = [k for k, title in enumerate(titles) if is_number(title) and title != str(k + 1)]
    gate = "--column v_g=1 " * ("v_g" in roles)
    if "i_d" in roles and heads:
        return (
            f"{text}\nIf the numbers in its heads are drain voltages, add: {gate}"
            f"--column v_ds=heads\n"
            f"If they are body voltages, add: {gate}--column v_b=heads --vds VOLTS"
        )
    free = [k for k, name in enumerate(names[:MOST_LISTED]) if not name.role]
    columns = {k: _numbers(rows, k) for k in free}
    guesses = {}
    if "v_g" in roles and (swept := [k for k in free if _is_swept(columns[k], titles[k])]):
        guesses["v_g"] = swept[0]
    rises = {k: _rise(columns[k]) for k in free if not _is_even(columns[k])}
    if "i_d" in roles and max(rises.values(), default=0) > LEAST_RISE:
        guesses["i_d"] = max(rises, key=lambda k: rises[k])
    if len(guesses) < len(roles):
        return text
    stated = {role for name in names for role in (name.role, *dict(name.conditions))}
    bias = " --vds VOLTS" * (options.v_ds is None and not stated & {"v_d", "v_ds"})
    offered = " ".join(option(role, k, titles) for role, k in guesses.items())
    return f"{text}\nFrom their values, the likeliest options to add are: {offered}{bias}"


def for_a_choice(role: str, found: Sequence[int], titles: Sequence[str], rows: Rows) -> str:
    """Several columns could play one role."""
    named = " and ".join(f'"{titles[k][:40]}"' for k in found[:4])
    offered = " or ".join(option(role, k, titles) for k in found[:4])
    each = ", or several of them for a curve each" * (role == "i_d")
    return (
        f"{named} could each be {role}. Choose with --column {role}=NAME. "
        f"{listing(titles, rows)}\nAdd {offered}{each}"
    )


def option(role: str, k: int, titles: Sequence[str]) -> str:
    """Safe to paste into any shell, since a title that is not is replaced by its number."""
    title = titles[k]
    if titles.count(title) > 1 or not re.fullmatch(r"[A-Za-z/][\w ()\[\]/.-]{0,40}", title):
        return f"--column {role}={k + 1}"
    return (
        f"--column {role}={title}"
        if re.fullmatch(r"[\w/.-]+", title)
        else f'--column "{role}={title}"'
    )


def _short(text: str) -> str:
    cell = parse_cell(text)
    return f"{cell.value:.4g}{cell.unit}" if cell and cell.value == cell.value else text[:12]


def _numbers(rows: Rows, k: int) -> Floats:
    cells = (parse_cell(cells[k]) for cells in rows if k < len(cells))
    values = np.array([cell.value for cell in cells if cell])
    return np.asarray(values[np.isfinite(values)])


def _is_even(values: Floats) -> bool:
    steps = np.abs(np.diff(values))
    usual = float(np.median(steps)) if len(steps) else 0.0
    return usual > 0 and bool(np.mean(np.abs(steps - usual) < EVEN * usual) > 0.8)


def _is_swept(values: Floats, title: str) -> bool:
    counts = len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
    return _is_even(values) and not counts and not re.search("time|index", title, re.IGNORECASE)


def _rise(values: Floats) -> float:
    size = np.abs(values[values != 0])
    return float(np.quantile(size, 0.95) / np.quantile(size, 0.05)) if len(size) else 0.0
