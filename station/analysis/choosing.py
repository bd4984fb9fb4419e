"""Turn what users ask for into methods and settings."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from station.errors import InputError, suggestion
from station.extraction.batch import Settings
from station.extraction.methods import ALIASES, METHODS, Method
from station.shadows import READING, ShadowedError, refuse_shadows


def choose_methods(names: str | Iterable[str]) -> list[Method]:
    """The methods with these names or aliases. A string may list several, or be "all"."""
    chosen: dict[str, Method] = {}
    for given in names.split(",") if isinstance(names, str) else names:
        name = given.strip().lower().replace("_", "-")
        name = ALIASES.get(name, name)
        if name == "all":
            chosen.update(METHODS)
        elif name in METHODS:
            chosen[name] = METHODS[name]
        elif name in bench_methods():
            raise InputError(f'"{name}" needs a sweep of its own: set kind = "{name}" in a recipe.')
        else:
            hint = suggestion(name, [*METHODS, *ALIASES])
            raise InputError(f'There is no method "{given}". {hint}')
    if not chosen:
        raise InputError("Name at least one method. `vt-station methods` lists them.")
    return list(chosen.values())


def bench_methods() -> list[str]:
    """The kinds of sweep that give a result under their own name."""
    try:
        refuse_shadows(READING)
    except ShadowedError:  # then there can be no such sweep, and arrays need none
        return []
    from station.kinds import KINDS

    return [name for name, kind in KINDS.items() if kind.own_result]


def choose_settings(given: dict[str, Any]) -> Settings:
    """Settings from keyword arguments, in which None stands for the default."""
    known = [field.name for field in fields(Settings)]
    for name in given:
        if name not in known:
            raise TypeError(f'There is no setting "{name}". {suggestion(name, known)}')
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValueError as error:
        raise InputError(str(error)) from None
