"""Tell what a column or a parameter is from its name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from station.curves import AGES, MARKS
from station.readers.cells import NUMBER, parse_cell, scale_of, seconds_in

UNITS = {"v": "V", "i": "A", "w": "m", "l": "m"}  # by a role's first letter

_SET, _MEASURED = "(?:set|src|force|forced|prog|setpoint|applied)?", "(?:meas|measured|read|mon)"
_VOLTAGE, _CURRENT = "(?:v|volt|volts|voltage|bias)", "(?:i|curr|current)"


def _voltage(letters: str, words: str) -> str:
    return f"(?:[vu](?:{letters}|{words})|(?:{words}){_VOLTAGE}|voltage(?:{words}))"


def _current(letters: str, words: str) -> str:
    return f"(?:i(?:{letters}|{words})|(?:{words}){_CURRENT}|current(?:{words}))"


_VOLTAGES = {
    "v_g": _voltage("g", "gate"),
    "v_gs": _voltage("gs", "gate(?:to)?source"),
    "v_d": _voltage("d", "drain"),
    "v_ds": _voltage("ds", "drain(?:to)?source|sourcedrain|channel"),
    "v_b": _voltage("b|sub|subs|well", "body|bulk|substrate|subs?"),
    "v_bs": _voltage("bs", "(?:body|bulk)(?:to)?source"),
    "v_s": _voltage("s", "source"),
}
_DRAIN = _current("d|ds|sd", "drain|drain(?:to)?source|sourcedrain|channel")
# Each role's patterns, best first. A whole name must match, which keeps Sqrt(Id) and the like out.
_PATTERNS = {
    **{
        role: [f"{_SET}{v}{_SET}", f"{_MEASURED}{v}|{v}{_MEASURED}"]
        for role, v in _VOLTAGES.items()
    },
    "i_d": [f"(?:{_MEASURED})?{_DRAIN}(?:{_MEASURED})?", "i|current", f"abs{_DRAIN}|{_DRAIN}abs"],
    "i_g": [f"(?:{_current('g|gs', 'gate|gateleakage')}|gateleakage)(?:{_MEASURED})?"],
    "temperature": ["temp|temperature|(?:chuck|sample|stage)temp(?:erature)?"],
    "width": ["w|width|(?:channel|gate)width"],
    "length": ["l|length|(?:channel|gate)length"],
    "stress_time": [
        "(?:total|cumulative|cum|accumulated)?stress(?:time|duration)|(?:t|time)str(?:ess)?",
        "stress",
    ],
    "recovery_time": ["(?:recovery|relax|relaxation)time|(?:t|time)(?:rec|recovery|relax)"],
    **{name: [name.replace("_", "")] for name in ("stress_delay", "stress_gap")},
    "device": ["device|deviceid|devicename|dut"],
    **{name: [f"{name}(?:id|name|no|number)?"] for name in ("lot", "wafer")},
    **{name: [name.replace("_", "")] for name in ("die_x", "die_y", "polarity", "direction")},
    **{name: [name] for name in ("curve", "sweep", "flagged", *MARKS)},
}
_PATTERNS["v_g"].append(_voltage("bg|tg|fg", "backgate|topgate|frontgate"))
_COMPILED = [
    (role, rank, re.compile(p)) for role, ps in _PATTERNS.items() for rank, p in enumerate(ps)
]
_CONDITION = re.compile(rf"([a-z_]+)\s*=\s*({NUMBER}(?:\s*[mu]?v\b)?)", re.IGNORECASE)
_INDEX = re.compile(r"\s*(?:\((\d+)\)|\[(\d+)\]|[._ ](\d+))$")
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:[/,_ ]| in )\s*([^\s/,_]+))")


class Name(NamedTuple):
    """A name taken apart. Of two names for one role, the lower rank is the better."""

    role: str = ""
    rank: int = 0
    unit: str = ""
    step: int | None = None  # the number in DrainI(2)
    conditions: tuple[tuple[str, float], ...] = ()


@lru_cache(maxsize=4096)
def understand(text: str) -> Name:
    """The role, unit, step index and stated biases in a name such as `Id (uA), Vd=0.1V`."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("#%!").strip()
    if len(text) > 120:
        return Name()
    conditions = tuple(c for match in _CONDITION.finditer(text) if (c := _condition(match)))
    if conditions:
        text = re.sub(r"[(\[][\s,;@]*[)\]]|@|\b(?:at|for)\b", "", _CONDITION.sub("", text)).strip(
            " ,;:_"
        )
        text = text or "id"  # a wide table may head its currents with their bias alone
    index = None
    for _ in range(2):  # the index may stand before or after the unit
        if index is None and (match := _INDEX.search(text)):
            index, text = int(match[match.lastindex or 0]), text[: match.start()]
        if (plain := _role(text))[0] and plain != ("stress_time", 1):
            return Name(*plain, "", index, conditions)
        match = _UNIT.fullmatch(text)
        if match is None:
            break
        stem, unit = match[1], match[match.lastindex or 0].strip()
        if index is None and (inner := _INDEX.search(stem)):
            index, stem = int(inner[inner.lastindex or 0]), stem[: inner.start()]
        role, rank = _role(stem)
        if stem.lower() == "t" and is_temperature_unit(unit):
            role, rank = "temperature", 1
        if role == "stress_time" and rank and not (unit and fits(unit, role)):
            role = ""  # a stress may be a voltage too
        # Only in brackets is an unknown word surely meant as the unit.
        if role and (match[4] is None or fits(unit, role)):
            return Name(role, rank, unit, index, conditions)
        return Name("", 0, unit if match[4] is None else "", index, conditions)
    return Name("", 0, "", index, conditions)


def is_temperature_unit(unit: str) -> bool:
    """Whether a unit is kelvin or Celsius."""
    return re.fullmatch(r"(?:°|o|\ufffd|deg\.? ?)?[ck]|kelvin|celsius", unit.lower()) is not None


def fits(unit: str, role: str) -> bool:
    """Whether a unit is one for that role."""
    if role == "temperature":
        return is_temperature_unit(unit)
    if role in AGES:
        return seconds_in(unit) is not None
    return role[0] in UNITS and scale_of(unit, UNITS[role[0]]) is not None


def _role(text: str) -> tuple[str, int]:
    if text.startswith(("-", "\N{MINUS SIGN}")):
        return "", 0
    key = re.sub(r"[\s_\-.(){}$\\]", "", re.sub(r"^\|(.*)\|$", r"abs\1", text.lower()))
    return next(
        ((role, rank) for role, rank, pattern in _COMPILED if pattern.fullmatch(key)), ("", 0)
    )


def _condition(match: re.Match[str]) -> tuple[str, float] | None:
    # In "Id_Vd=0.1" the bias is the last part of the word.
    words = match[1].split("_")
    role = _role(match[1])[0] or _role(words[-1])[0] or _role("".join(words[-2:]))[0]
    cell = parse_cell(match[2].rstrip(","))
    if not role.startswith("v_") or cell is None:
        return None
    if not _role(match[1])[0] and _role(words[0])[0] != "i_d":
        return None
    return role, cell.value * (scale_of(cell.unit, "V") or 1)
