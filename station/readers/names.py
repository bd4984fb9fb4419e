"""Tell what a column or a parameter is from its name."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from station.curves import AGES, MARKS
from station.readers.cells import NUMBER, completed, parse_cell, scale_of, seconds_in
from station.readers.simulator_names import trace_named
from station.units import CELSIUS_ZERO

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
    "width": ["w(?:g|ch|gate|drawn)?|width|(?:channel|gate)width|沟道宽度|チャネル幅|ширинаканала"],
    "length": [
        "l(?:g|ch|gate|drawn)?|length|(?:channel|gate)length|沟道长度|チャネル長|длинаканала"
    ],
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
_ABROAD = {  # in Chinese, Japanese and Russian
    "v_g": "栅极?电?压|ゲート電圧|напряжение(?:на)?затвор[ае]|[uv]з",
    "v_gs": "栅源电压|[uv]зи",
    "v_d": "漏极?电?压|ドレイン電圧|напряжение(?:на)?сток[ае]|[uv]с",
    "v_ds": "(?:漏源|源漏)电压|[uv]си",
    "i_d": "(?:漏极?|漏源|源漏)电流|ドレイン電流|токстока|iси?",
    "i_g": "栅极?电流|ゲート電流|токзатвора|iз",
    "temperature": "温度|температура",
    "device": "器件|样品|デバイス|試料|образец|прибор",
}
for _role_name, _words in _ABROAD.items():
    _PATTERNS[_role_name][0] += f"|{_words}"
_PATTERNS["i_d"][1] += "|电流|電流|ток"
_COMPILED = [
    (role, rank, re.compile(p)) for role, ps in _PATTERNS.items() for rank, p in enumerate(ps)
]
_SUFFIX = r"(?:\s?(?:[mu]?[vV]|°?[CK]|[unμ]m|s|min|h)\b|[^\W\d_]+)?"
_CONDITION = re.compile(rf"([^\W\d][\w.]*)\s*=\s*({NUMBER}(?<!,){_SUFFIX}|[\w.]+)")
_JOINED = re.compile(rf"^(\w+ = {NUMBER} ?[mu]?V)(?=[A-Za-z])")  # as in "GATE = 2VDRAIN Current"
CONDITIONS = ("temperature", "width", "length", "stress_time", "recovery_time")  # besides biases
LARGEST_DEVICE = 0.1  # metres: a bare size above it is in some other unit
COLDEST_KELVIN = 200  # a bare temperature below it could be in Celsius
_INDEX = re.compile(r"\s*(?:\((\d+)\)|\[(\d+)\]|[._ ](\d+))$")
_OF_A_NODE = re.compile(r"v\([^()]+\)|i\([rlc]\w+\)", re.IGNORECASE)  # as in V(in) or I(R1)
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:[/,_ ]| in )\s*([^\s/,_]+))")


class Name(NamedTuple):
    """A name taken apart. Of two names for one role, the lower rank is the better."""

    role: str = ""
    rank: int = 0
    unit: str = ""
    step: int | None = None  # the number in DrainI(2)
    conditions: tuple[tuple[str, float], ...] = ()
    others: tuple[tuple[str, str], ...] = ()  # what else is said of it, as in "corner=ff"
    style: str = ""  # that of a simulator's trace


@lru_cache(maxsize=4096)
def understand(text: str, *, simulated: bool = False) -> Name:
    """The role, unit, step index and stated conditions in a name such as `Id (uA), Vd=0.1V`."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("#%!").strip()
    if len(text) > 200:
        return Name()
    pairs = _CONDITION.findall(text := _JOINED.sub(r"\1 ", text))
    conditions, others = stated_in(pairs, simulated=simulated)
    if pairs:
        text = re.sub(r"[(\[][\s,;@|/]*[)\]]|\s@|\b(?:at|for)\b", "", _CONDITION.sub("", text))
        text = text.strip(" ,;:_").rstrip(" /")
        if not text and any(role.startswith("v_") for role, _ in conditions):
            text = "id"  # a wide table may head its currents with their bias alone
    name = _bare(text)
    if not (name.role and name.unit and fits(name.unit.partition("/")[0], name.role)):
        stem, unit = re.fullmatch(r"(.*?)(?:\s+[(\[](\w{1,2})[)\]])?", text, re.DOTALL).groups("")  # type: ignore[union-attr]
        if trace := trace_named(stem):
            name = Name(trace.role, trace.rank, unit, style=trace.style)
            others += (("", trace.dataset),) * bool(trace.dataset)
        elif _OF_A_NODE.fullmatch(stem) and not fits(name.unit, stem[0].lower()):
            name = Name(unit=unit)  # what stands in its brackets is no unit
    return name._replace(conditions=conditions, others=others)


def stated_in(
    pairs: Iterable[tuple[str, str]], *, simulated: bool = False
) -> tuple[tuple[tuple[str, float], ...], tuple[tuple[str, str], ...]]:
    """Of these names and values, the conditions that are understood, and the others."""
    found = [(name, text.rstrip(",")) for name, text in pairs]
    known = [_condition(name, text, simulated) for name, text in found]
    return tuple(filter(None, known)), tuple(p for p, k in zip(found, known, strict=True) if not k)


def value_of(role: str, text: str, *, simulated: bool = False) -> float | None:
    """A condition in SI units, or None if its unit is in doubt. Simulators count in Celsius."""
    cell = parse_cell(text)
    if cell is None or math.isnan(cell.value):
        return None
    if role == "temperature":
        if is_temperature_unit(cell.unit):
            return round(cell.value + CELSIUS_ZERO * is_celsius(cell.unit), 9)
        celsius, sure = simulated, simulated or cell.value >= COLDEST_KELVIN
        return round(cell.value + CELSIUS_ZERO * celsius, 9) if sure and not cell.unit else None
    if role in AGES:
        scale = seconds_in(cell.unit)
    elif role[0] == "v" or not (simulated and cell.unit == "m"):
        scale = scale_of(completed(cell.unit, UNITS[role[0]]), UNITS[role[0]])
    else:
        scale = 1e-3
    if scale is None or (
        role in ("width", "length") and scale == 1 and cell.value > LARGEST_DEVICE
    ):
        return None
    return float(f"{cell.value * scale:.12g}")


def _bare(text: str) -> Name:
    index = None
    for _ in range(2):  # the index may stand before or after the unit
        if index is None and (match := _INDEX.search(text)):
            index, text = int(match[match.lastindex or 0]), text[: match.start()]
        if (plain := _role(text))[0] and plain != ("stress_time", 1):
            return Name(*plain, "", index)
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
            return Name(role, rank, unit, index)
        return Name("", 0, unit if match[4] is None else "", index)
    return Name("", 0, "", index)


def is_temperature_unit(unit: str) -> bool:
    """Whether a unit is kelvin or Celsius."""
    return re.fullmatch(r"(?:°|o|\ufffd|deg\.? ?)?[ckск]|kelvin|celsius", unit.lower()) is not None


def is_celsius(unit: str) -> bool:
    """Of a unit of temperature."""
    return unit.lower().endswith(("c", "с", "celsius"))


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


def _condition(name: str, text: str, simulated: bool) -> tuple[str, float] | None:
    role, words = _role(name)[0], name.split("_")
    if not role and _role(words[0])[0] == "i_d":  # in "Id_Vd=0.1" the bias is the last part
        role = _role(words[-1])[0] or _role("".join(words[-2:]))[0]
    if not role and text.upper().endswith("V"):  # a terminal's bare name
        role = _role(f"{name} voltage")[0]
    if name.lower() == "t" and text.endswith(("C", "K")):
        role = "temperature"
    if not (role.startswith("v_") or role in CONDITIONS):
        return None
    value = value_of(role, text, simulated=simulated)
    return None if value is None else (role, value)
