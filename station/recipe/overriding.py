"""Change a recipe's keys from outside it, as `--set wafer.id=W07` does."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from station.errors import InputError, suggestion
from station.recipe.parsing import tables_in
from station.recipe.schema import Keys
from station.recipe.typed import value_of

_PART = re.compile(r'\.?"([^"]+)"|\.?([^.\[\]"]+)|\[(\d+)\]')


class Typed(str):
    """A value as it was typed, which is text only if its key takes text."""

    __slots__ = ()


def typed_overrides(entries: Iterable[str] | None) -> dict[str, Typed]:
    """From `KEY=VALUE`."""
    found = {}
    for entry in entries or ():
        key, sign, value = entry.partition("=")
        if not (sign and key.strip()):
            raise InputError(f'--set takes KEY=VALUE, such as wafer.id=W07, not "{entry}".')
        found[key.strip()] = Typed(value.strip())
    return found


def overridden(text: str, overrides: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The changed recipe, which begins by saying so, and the values as they were understood."""
    import tomli_w

    tables, values = tables_in(text), {}
    for key, given in overrides.items():
        holder, last = _place(tables, key)
        holder[last] = value_of(given) if isinstance(given, Typed) else given
        if isinstance(given, Typed) and _wants_text(tables, last, holder[last]):
            holder[last] = str(given)
        values[key] = holder[last]
    try:
        head = "".join(f"# Set for this run: {line}\n" for line in described(values))
        return f"{head}\n{tomli_w.dumps(tables)}", values
    except TypeError as error:
        raise InputError(f"a recipe cannot hold such a value ({error}).") from None


def described(overrides: Mapping[str, Any]) -> list[str]:
    """Each on one line."""
    return [f"{json.dumps(key)[1:-1]} = {json.dumps(value)}" for key, value in overrides.items()]


def _place(tables: dict[str, Any], key: str) -> tuple[Any, Any]:
    """The table or list that holds the key, and the key's place in it."""
    matches = list(_PART.finditer(key))
    if not matches or "".join(match[0] for match in matches) != key:
        raise InputError(f'"{key}" is not a key. Write it like wafer.id or limits[1].max.')
    holder: Any = None
    inner: Any = tables
    place: Any = None
    for match in matches:
        if holder is not None:
            inner = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
        name, above = match[1] or match[2] or match[3], key[: match.start()]
        if isinstance(inner, list):
            place = _index(inner, name, f"{key}: {above}")
        elif isinstance(inner, dict) and not match[3]:
            place = name
        else:
            raise InputError(f"{key}: {above} has no such part in this recipe. Set it as a whole.")
        holder = inner
    return holder, place


def _index(items: list[Any], name: str, where: str) -> int:
    """A list's entry, by its name or by its number from 1, as messages count them."""
    names = [str(item.get("name", "")) if isinstance(item, dict) else "" for item in items]
    if name in names:
        return names.index(name)
    if name.isdecimal() and 1 <= int(name[:9]) <= len(items):
        return int(name[:9]) - 1
    hint = suggestion(name, names) if any(names) else f"They are numbered from 1 to {len(items)}."
    raise InputError(f'{where} has no entry "{name}". {hint}')


def _wants_text(tables: dict[str, Any], last: Any, value: Any) -> bool:
    if isinstance(value, str):
        return False
    try:
        Keys.model_validate(tables)
    except ValidationError as error:
        return any(e["type"] == "string_type" and e["loc"][-1] == last for e in error.errors())
    return False
