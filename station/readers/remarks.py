"""Biases, sizes and temperatures that stand above or below a table, as in `V_DS = 0.1 V`."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from station.readers.blocks import Block
from station.readers.cells import NUMBER, completed, is_number, parse_cell
from station.readers.columns import in_si, unguarded
from station.readers.names import UNITS, fits, is_temperature_unit, understand
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet

ROLES = ("v_d", "v_ds", "v_b", "v_bs", "v_s", "temperature", "width", "length", "stress_time")
_VALUE = rf"{NUMBER}(?: ?(?:min|sec|мк[АВм]|[^\W\d_]{{1,2}}|°[CK])\b)?"
# The value must not go on as a list or a range.
_GOES_ON = r"[\w.]|\s*(?:[,;:/~]|to|-|\.\.)?\s*[-+]?\.?\d[\d.]*+(?!\s?(?:K|°?C|[un]m|Hz|s)\b)"
_PAIR = re.compile(rf"([^\d,;:=\t][^,;:=\t]{{0,40}}?)\s*[:=]\s*({_VALUE})(?!{_GOES_ON})")
# In running text such as "Transfer curve at Vd = 0.1 V", a symbol may end the label.
_SYMBOL = re.compile(r"(\S*)[\s(]+(V_?(?:ds?|bs?|s)|[TWL]|Temp)$", re.IGNORECASE)
_NOT_THE_VALUE = re.compile(
    r"start|stop|step|max|min|end|limit|delta|range|compliance|from|to|initial|final|stress|anneal"
    r"|bake|pulse|hold|first|last|over",
    re.IGNORECASE,
)
_POLARITY = re.compile(
    r"(?:polarity|(?:device|channel) ?type|type)[\s,;:=]+([np])(?:-?(?:mos|fet|ch|type)\w*)?",
    re.IGNORECASE,
)
_FREE_TEXT = re.compile(r"[#:! ]*(remarks?|comments?|notes?)\b", re.IGNORECASE)
_A_TEMPERATURE = re.compile(r"\w*\d ?(?:K|°?C)\b")


def remarks(rows: Iterable[Row], sheet: Sheet, reading: Reading) -> Block:
    """What these rows state. Anything stated twice, and differently, is left out."""
    found: Block = {}
    contested, hints = set(), []
    for line, filled in _one_to_a_row(rows, reading):
        if len(filled) == 2 and understand(filled[0].rstrip(":= ")).role == "device":
            found["device"] = unguarded(filled[1])
        if len(filled) <= 3 and (polarity := _POLARITY.fullmatch(" ".join(filled).lstrip("#! "))):
            found["polarity"] = polarity[1].lower()
        if _FREE_TEXT.match(filled[0]):
            hints += _A_TEMPERATURE.findall(" ".join(filled)[:2000])
        for role, unit, value in _statements(filled, sheet.separator):
            if math.isnan(value):
                reading.note(
                    f'its {role} is in "{unit}", which is no unit for it, and is not used.'
                )
                continue
            number = float(in_si(value, role, unit, None, reading, sheet.place(line)))
            if math.isfinite(number) and found.setdefault(role, number) != number:
                contested.add(role)
    for role in contested:
        reading.note(f"it states more than one {role}, so none of them is used.")
    if hints and "temperature" not in found and reading.options.temperature is None:
        reading.note(
            f'"{hints[0][:20]}" in its remarks may be a temperature, but is not used '
            "(--temperature)."
        )
    return {role: value for role, value in found.items() if role not in contested}


def is_remark(cells: list[str], separator: str) -> bool:
    """Whether a row states a bias, a size or a temperature."""
    return any(v == v for _, _, v in _statements([cell for cell in cells if cell], separator))


def is_unreadable(cells: list[str], separator: str) -> bool:
    """Whether a row states one in a unit that is not understood."""
    return any(v != v for _, _, v in _statements([cell for cell in cells if cell], separator))


def _one_to_a_row(rows: Iterable[Row], reading: Reading) -> Iterator[Row]:
    """A value may stand below its `:key`, and a row of values below one of names."""
    listed: list[tuple[int, str, str]] = []
    above: list[str] = []
    for line, cells in rows:
        filled = [cell for cell in cells if cell]
        named = above[:1] == ["name"] and cells[0].lower() == "value" and len(filled) > 2
        if named or {"lg", "wg", "polarity"} <= set(above):
            listed += [(line, *pair) for pair in zip(above, cells, strict=False)]
        elif filled and above and above[0].startswith(":") and not any(above[1:]):
            yield line, [above[0][1:] + ":", *filled]
        elif filled:
            yield line, filled
        above = [cell.lower() for cell in cells]
    yield from _application_test(listed, reading)


def _application_test(listed: Sequence[tuple[int, str, str]], reading: Reading) -> Iterator[Row]:
    """EasyEXPERT's parameters. Temp is in Celsius, and a PMOS gets the negative of each bias."""
    given = {name: (line, cell) for line, name, text in listed if (cell := parse_cell(text))}
    sign = given["polarity"][1].value if "polarity" in given else math.nan
    for name, (line, cell) in given.items():
        role, unit = understand(name).role, cell.unit
        if name == "polarity" and abs(sign) == 1:
            yield line, [name, "n" if sign > 0 else "p"]
        elif role in ROLES and not math.isnan(cell.value):
            value = -cell.value if sign == -1 and role[0] == "v" else cell.value
            value = sign * abs(value) if abs(sign) == 1 and role[:3] == "v_d" else value
            yield line, [name, f"{value + 0.0!r}{unit or 'C' * (role == 'temperature')}"]
    if {"lg", "wg", "temp"} & set(given):
        reading.note("its size and temperature are as entered in the test's device parameters.")


def _statements(filled: list[str], separator: str) -> Iterator[tuple[str, str, float]]:
    """Each role, unit and value. The value is NaN if the unit does not fit."""
    text = (separator if separator == "," else " ").join(filled)[:2000]
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    pairs = _PAIR.findall(re.sub(r"([:=]),", r"\1", text)) if "=" in text or ":" in text else []
    numbers = [k for k, cell in enumerate(filled) if is_number(cell)]
    if not pairs and len(numbers) == 1 and 0 < numbers[0] >= len(filled) - 2:
        label, value = " ".join(filled[: numbers[0]]), " ".join(filled[numbers[0] :])
        pairs = [(label.rstrip(":= "), value)]
    for label, value in pairs:
        name, cell = understand(label), parse_cell(value)
        if not cell:
            continue
        symbol = None if name.role else _SYMBOL.search(" " + label.strip())
        if symbol and not _NOT_THE_VALUE.match(symbol[1]):
            heat = symbol[2].lower() == "t" and is_temperature_unit(cell.unit)
            name = understand("temp" if heat else symbol[2])
            if name.role[:1] != "v" and not (
                name.role and cell.unit and fits(cell.unit, name.role)
            ):
                continue
        if name.role in ROLES and name.step is None:
            unit = completed(cell.unit, UNITS[name.role[0]]) if name.role[0] in UNITS else cell.unit
            unit = unit or name.unit
            if not unit or fits(unit, name.role):
                yield name.role, unit, cell.value
            elif name.role[0] == "v":
                yield name.role, unit, math.nan
