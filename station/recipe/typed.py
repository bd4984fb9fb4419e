"""A recipe's values as people type them at a prompt or into a field."""

import re
import tomllib
from typing import Any

from station.errors import InputError


def value_of(text: str) -> Any:
    """TOML's own forms, and besides: `0:1.2:0.01` for a range, `a, b` for a list, and bare text."""
    text = text.strip()
    if (parts := text.split(":")) and len(parts) == 3 and re.match(r"[-+.\d]", text):
        return dict(zip(("start", "stop", "step"), map(value_of, parts), strict=True))
    try:
        found = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if "," in text and re.match(r"[-+.\d]", text):
            return _listed(text)
        return text
    return found if isinstance(found, (str, int, float, list, dict)) else text


def text_of(value: Any) -> str:
    """What `value_of` would read back."""
    if isinstance(value, dict) and set(value) == {"start", "stop", "step"}:
        return ":".join(text_of(value[key]) for key in ("start", "stop", "step"))
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inner!r}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return ", ".join(map(text_of, value))
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:.9g}"
        if isinstance(value, float)
        else str(value)
    )


def _listed(text: str) -> list[Any]:
    if re.fullmatch(r"[-+]?\d+,\d+\s*[a-zA-Z]*", text):
        raise InputError(
            f'"{text}" could be one number or two. Write decimals with a point, and a '
            "blank after each comma of a list."
        )
    return [value_of(part) for part in text.split(",")]
