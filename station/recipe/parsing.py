"""Turn a recipe's text into its keys, with messages that say where and what is wrong."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, get_args

from pydantic import ValidationError

from station.errors import InputError, suggestion
from station.recipe.schema import Keys, keys_of_kind
from station.recipe.sizes import MAX_DEPTH, check_tables, check_text
from station.recipe.wiring import with_own_sites
from station.values import Table

MOST_COMPLAINTS = 30
_WORD_PROCESSOR = str.maketrans({"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"})
_CURLY_QUOTES = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"


def parse(text: str) -> Keys:
    """Raises `InputError`, with a line for each mistake."""
    tables = tables_in(text)
    try:
        return with_own_sites(Keys.model_validate(tables))
    except ValidationError as error:
        complaints = islice(_complaints(error.errors(), tables), MOST_COMPLAINTS)
        raise InputError("\n".join(complaints)) from None


def tables_in(text: str) -> dict[str, Any]:
    """As TOML, with no look at the keys."""
    check_text(text)
    try:
        tables = tomllib.loads(text.translate(_WORD_PROCESSOR))
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep.") from None
    except ValueError as error:
        hint = _toml_hint(text, error)
        raise InputError(f"this is not valid TOML: {str(error)[:300]}.{hint}") from None
    check_tables(tables)
    return tables


def _toml_hint(text: str, error: Exception) -> str:
    if any(quote in text for quote in _CURLY_QUOTES):
        return ' Use straight quotes (").'
    if "Unescaped" in str(error) or "hex value" in str(error):
        return " Put a Windows path in single quotes."
    if "Expected newline" in str(error) or "Unclosed" in str(error):
        return ' Write decimals with a point, and quote a value with a unit: "10 um".'
    return ""


def _complaints(errors: Sequence[Mapping[str, Any]], tables: dict[str, Any]) -> Iterator[str]:
    unknown = {e["loc"][:-1] for e in errors if e["type"] == "extra_forbidden"}
    for error in errors:
        location, kind = error["loc"], error["type"]
        # The dies are a table or a list. Only the complaints about the form given are of use.
        if location[:2] == ("wafer", "dies") and len(location) > 2:
            if (location[2] == "Dies") != isinstance(tables["wafer"]["dies"], dict):
                continue
            location = location[:2] + location[3:]
        where = _dotted(location)
        if kind == "extra_forbidden":
            known = _keys_at(location[:-1], tables)
            yield f"{where} is not a known key. {suggestion(str(location[-1]), known)}"
        elif kind == "missing":
            if error["loc"][:-1] not in unknown:  # else it is most likely the misspelt one
                yield f"{where} is missing."
        elif kind == "value_error":
            yield f"{where}: {error['ctx']['error']}.".replace("?.", "?")
        elif kind == "string_type" and isinstance(error["input"], (int, float)):
            yield f'{where} is text, so it needs quotes: "{error["input"]}".'
        elif kind in ("model_type", "dict_type"):
            yield f"{where} must be a table, not {repr(error['input'])[:60]}."
        else:
            wanted = error["msg"].replace("Input should", "must").replace("a valid ", "a ")
            yield f"{where}: {wanted}, not {str(error['input'])[:60]!r}."


def _dotted(location: Sequence[str | int]) -> str:
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location if p != "values"]
    return "".join(parts).lstrip(".")


def _keys_at(location: Sequence[str | int], tables: dict[str, Any]) -> list[str]:
    table: type[Table] = Keys
    if len(location) >= 2 and location[0] == "sweeps":
        table, location = keys_of_kind(tables["sweeps"][location[1]].get("kind")), location[2:]
    named = False  # the next part is a name of the user's, such as that of a sweep
    for part in location:
        if named or isinstance(part, int):
            named = False
            continue
        annotation = table.model_fields[part].annotation
        named = getattr(annotation, "__origin__", None) is dict
        table = next(_tables_in(annotation))
    return list(table.model_fields)


def _tables_in(annotation: object) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
