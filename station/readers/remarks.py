"""Biases, sizes and temperatures that stand above or below a table, as in `V_DS = 0.1 V`."""

import math
import re
from collections.abc import Iterable, Iterator

from station.readers.blocks import Block
from station.readers.cells import NUMBER, is_number, parse_cell
from station.readers.columns import in_si, unguarded
from station.readers.names import fits, understand
from station.readers.options import Reading
from station.readers.sheets import Row, Sheet

ROLES = ("v_d", "v_ds", "v_b", "v_bs", "v_s", "temperature", "width", "length", "stress_time")
_VALUE = rf"{NUMBER}(?: ?(?:min|sec|[^\W\d_]{{1,2}}|°[CK])\b)?"
# The value must not go on as a list or a range.
_PAIR = re.compile(
    rf"([^\d,;:=\t][^,;:=\t]{{0,40}}?)\s*[:=]\s*({_VALUE})(?![\w.]|\s*(?:[,;:/~]|to|-|\.\.)?\s*[-+]?\.?\d)"
)


def remarks(rows: Iterable[Row], sheet: Sheet, reading: Reading) -> Block:
    """What these rows state. Anything stated twice, and differently, is left out."""
    found: Block = {}
    contested = set()
    for line, cells in rows:
        filled = [cell for cell in cells if cell]
        if len(filled) == 2 and understand(filled[0].rstrip(":= ")).role == "device":
            found["device"] = unguarded(filled[1])
        for role, unit, value in _statements(filled, sheet.separator):
            number = float(in_si(value, role, unit, None, reading, sheet.place(line)))
            if math.isfinite(number) and found.setdefault(role, number) != number:
                contested.add(role)
    for role in contested:
        reading.note(f"it states more than one {role}, so none of them is used.")
    return {role: value for role, value in found.items() if role not in contested}


def is_remark(cells: list[str], separator: str) -> bool:
    """Whether a row states a bias, a size or a temperature."""
    return any(_statements([cell for cell in cells if cell], separator))


def _statements(filled: list[str], separator: str) -> Iterator[tuple[str, str, float]]:
    text = (separator if separator == "," else " ").join(filled)[:2000]
    pairs = [(match[1], match[2]) for match in _PAIR.finditer(re.sub(r"([:=]),", r"\1", text))]
    numbers = [k for k, cell in enumerate(filled) if is_number(cell)]
    if not pairs and len(numbers) == 1 and 0 < numbers[0] >= len(filled) - 2:
        label, value = " ".join(filled[: numbers[0]]), " ".join(filled[numbers[0] :])
        pairs = [(label.rstrip(":= "), value)]
    for label, value in pairs:
        name, cell = understand(label), parse_cell(value)
        # In running text such as "Transfer curve at Vd = 0.1 V", a symbol may end the label.
        if not name.role and re.search(r"\b(?:at|for|with) V\w{1,3}$", label, re.IGNORECASE):
            name = understand(label.split()[-1])
        if name.role in ROLES and name.step is None and cell:
            unit = cell.unit or name.unit
            if not unit or fits(unit, name.role):
                yield name.role, unit, cell.value
