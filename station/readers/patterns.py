"""Conditions in the names of files and folders, which are taken only by the user's pattern."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from station.errors import InputError, suggestion
from station.readers.names import fits, value_of

TEXTS, INDICES = ("device", "lot", "wafer"), ("die_x", "die_y")
NUMBERS = ("v_ds", "v_bs", "temperature", "width", "length", "stress_time", "recovery_time")
# A name cannot hold every sign, so m0p5 is -0.5, and 1V8 is 1.8 V.
_NUMBER = r"(?:-|m|n|neg|\+)?\d+(?:[.,pv]\d+)?(?:e-?\d+)?(?:[a-zµμ°]{1,3}?)??"
_PARTS = re.compile(r"\{(\w*)(?::([^{}]*))?\}|(\*+)|([^{}*]+)|(.)", re.DOTALL)
_HINT = re.compile(r"(?<![a-z\d])(?:\d{1,3} ?k|[wl][=_]?\d[\d.p]*[un]m?)(?![a-z\d])", re.IGNORECASE)


@lru_cache(maxsize=16)
def compiled(pattern: str) -> tuple[re.Pattern[str], dict[str, str]]:
    """Its expression, and each field's unit: after a colon, or else the word that follows it."""
    pattern, expression, units = pattern.replace("\\", "/"), "", dict[str, str]()
    for part in _PARTS.finditer(pattern):
        name, unit, star, text, stray = part.groups()
        if stray or name in units:
            raise InputError(f'The pattern "{pattern}" has a stray brace, or one field twice.')
        if name is None:
            expression += "[^/]*?" if star else re.escape(text)
            continue
        if name not in (known := (*NUMBERS, *TEXTS, *INDICES)):
            raise InputError(f'A pattern has no field "{name}". {suggestion(name, known)}')
        after = re.split(r"[\W_\d]", pattern[part.end() :])[0]
        units[name] = unit or after * (name in NUMBERS and bool(after) and fits(after, name))
        form = "[^/]+?" if name in TEXTS else r"[-m]?\d{1,9}" if name in INDICES else _NUMBER
        expression += f"(?P<{name}>{form})" + r"(?![\d]|[.,pv]\d)" * (name not in TEXTS)
    if not units:
        raise InputError(f'The pattern "{pattern}" has no field, such as {{v_ds}}.')
    return re.compile(rf"(?:^|/){expression}(?:\.[a-z]\w*)?$", re.IGNORECASE), units


def conditions_in(path: Path, pattern: str) -> dict[str, Any]:
    """The pattern must match the end of the path. Raises `ValueError`, with words for the user."""
    expression, units = compiled(pattern)
    if not (match := expression.search(path.absolute().as_posix())):
        raise ValueError(f'its name does not match "{pattern}". A * stands for any text.')
    found: dict[str, Any] = {}
    for name, text in match.groupdict().items():
        if name in TEXTS:
            found[name] = text
            continue
        number = re.sub(r"^(?:neg|m|n)", "-", text, flags=re.IGNORECASE)
        number = re.sub(r"(?<=\d)[pv](?=\d)", ".", number, flags=re.IGNORECASE)
        number += units[name] * number[-1].isdigit()
        found[name] = int(number) if name in INDICES else value_of(name, number)
        if found[name] is None:
            example = {"temperature": "C", "width": "um", "length": "um"}.get(name, "mV")
            raise ValueError(
                f'the unit of "{text}" in its name is not clear. '
                f"State it, as in {{{name}:{example}}}."
            )
    return found


def hints_at_conditions(path: Path) -> bool:
    """Whether the name seems to hold a size or a temperature."""
    return _HINT.search(path.stem) is not None
