"""Numbers as they stand in cells: with units, status letters and decimal commas."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"a": 1e-18, "c": 1e-2}
_SPELT_OUT = {"volt": "v", "volts": "v", "amp": "a", "amps": "a", "ampere": "a", "amperes": "a"}
_RUSSIAN = str.maketrans("вамнпфк", "vamnpfk")
_SPICE = {"": 0, "t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12}
_SPICE |= {"f": -15, "a": -18}
_TIMES = {"": 1.0, "s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "ks": 1e3, "min": 60.0}
_TIMES |= {"minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "day": 86400.0}
NUMBER = r"[-+\u2212]{0,2}(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+\u2212]?\d+)?"
_CELL = re.compile(
    rf"(?:([A-Z])\s+|([NCTXV])(?=[-+]))?({NUMBER})\s*([^\W\d_]{{0,2}}|°[CK]|min|sec|мк[АВм])"
)
_BLANKS = {"", "nan", "-nan", "n/a", "na", "-", "--", "---", "none", "null", "inf", "+inf", "-inf"}
SPOILING_LETTERS = ("C", "T", "X", "V")


class Cell(NamedTuple):
    """A number, the unit written after it, and whether a status letter spoils it."""

    value: float
    unit: str = ""
    spoilt: bool = False


def is_blank(text: str) -> bool:
    """Whether a cell says that it has no value, as spreadsheets' errors do too."""
    return text.lower() in _BLANKS or text.upper().startswith(
        ("#REF", "#N/A", "#DIV", "#NUM", "#VALUE")
    )


def parse_cell(text: str) -> Cell | None:
    """The number in a cell, or None if it holds something else. A blank gives NaN."""
    if match := _CELL.fullmatch(text):
        digits = match[3].replace("\N{MINUS SIGN}", "-").replace(",", ".").lower().replace("d", "e")
        digits = digits[1:] if digits[:2] in ("++", "+-") else digits
        if match[4].lower() in ("e", "d") or digits[:2] in ("--", "-+"):
            return None
        return Cell(float(digits), match[4], (match[1] or match[2]) in SPOILING_LETTERS)
    return Cell(math.nan) if is_blank(text) else None


def is_number(text: str) -> bool:
    """Whether a cell holds a number."""
    return _CELL.fullmatch(text) is not None


def scale_of(unit: str, base: str) -> float | None:
    """What a unit is in `base` (V, A or m), or None if it is not one of those.

    Case is ignored: nobody means megavolts or peta-amperes, but headers do get capitalised.
    """
    unit = unit.casefold().strip()
    unit = _SPELT_OUT.get(unit, unit)
    if not unit.isascii():
        unit = unit.replace("мк", "u").translate(_RUSSIAN)
    if not unit:
        return 1.0
    return _PREFIXES.get(unit[:-1]) if unit.endswith(base.lower()) else None


def seconds_in(unit: str) -> float | None:
    """What a unit of time is, or None if it is not one."""
    unit = unit.casefold().strip()
    return _TIMES.get(unit, _TIMES.get(unit.removesuffix("s") or "?"))


def completed(unit: str, base: str) -> str:
    """After a number a prefix may stand alone, as in the 600m that simulators write."""
    alone = unit.casefold() in _PREFIXES.keys() - {"", "c"} and unit.lower() != base.lower()
    return unit + base if alone else unit


@lru_cache(maxsize=1024)
def spice_number(text: str) -> float:
    """A number that may have a SPICE suffix, or NaN."""
    match = re.fullmatch(rf"({NUMBER})(meg|[tgkmuμnpfa]?)[a-z°]*", text.strip().casefold())
    with suppress(ValueError):
        if match:
            digits, power = match[1].replace(",", "."), _SPICE[match[2]]
            return float(digits) * 10.0**power if "e" in digits else float(f"{digits}e{power}")
    return math.nan
