"""The recipe of one measurement by hand, which is a listed device's with some keys changed."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from drivers.models import model_named
from station.errors import InputError, file_trouble, suggestion
from station.kinds.stress import HANDED_ON
from station.recipe.loading import Recipe, rewritten

OF_DEVICE = ("width", "length", "polarity")


def without_stepping(recipe: Recipe) -> Recipe:
    """Its meters and matrix, and its first device. The operator moves the probes."""
    if recipe.keys.temperatures:
        raise InputError(
            f"{recipe.path}: probing by hand sets no temperature. Take out [[temperatures]], and "
            "state the one that you have set as conditions.temperature."
        )
    return one_device(recipe, recipe.keys.devices[0].name, None, {})


def one_device(recipe: Recipe, name: str, like: str | None, changes: Mapping[str, Any]) -> Recipe:
    """Checked like any recipe. `changes` are sizes, the polarity and keys of the sweeps."""
    tables = recipe.tables()
    listed = {device["name"]: device for device in tables["devices"]}
    if like is not None and like not in listed:
        raise InputError(f'The recipe has no device "{like}". {suggestion(like, listed)}')
    model = listed[like] if like else listed.get(name, tables["devices"][0])
    given = {key: _plain(value) for key, value in changes.items() if value is not None}
    device = (
        model | {"name": name, "subsite": 0} | {k: given.pop(k) for k in OF_DEVICE if k in given}
    )
    device.pop("pair", None)  # its partner is not in this recipe
    names = [model["sweep"]] if isinstance(model["sweep"], str) else model["sweep"]
    if "kind" in given or "sweep" in given:  # then the device's other sweeps are not meant
        names = [given.pop("sweep", names[0])]
    if not isinstance(names[0], str) or names[0] not in tables["sweeps"]:
        hint = suggestion(str(names[0]), tables["sweeps"])
        raise InputError(f'The recipe has no sweep "{names[0]}". {hint}')
    sweeps = _sweeps(tables["sweeps"], names, given)
    simulation = tables.get("simulation", {})
    simulated = deepcopy(simulation.get("devices", {}).get(model["name"], {}))
    if device["polarity"] != model["polarity"] and isinstance(simulated.get("v_t"), (int, float)):
        simulated["v_t"] *= -1
    if isinstance(simulated.get("curves"), str):
        simulated["curves"] = str((recipe.path.parent / simulated["curves"]).absolute())
    kept = {
        key: entry
        for key, entry in tables["instruments"].items()
        if model_named(entry["model"]).role in ("source_meter", "matrix")
    }
    derived: dict[str, Any] = {
        key: tables[key] for key in ("terminals", "conditions", "extraction") if key in tables
    }
    derived |= {
        "sweeps": sweeps,
        "devices": [device | {"sweep": names}],
        "simulation": simulation | {"devices": {name: simulated}},
    }
    return rewritten(recipe, {"instruments": kept, **derived})


def _sweeps(listed: dict[str, Any], names: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """A stress takes the changes to its own keys, and hands the others to the sweep it names."""
    sweeps: dict[str, Any] = {}
    for name in names:
        sweep = listed[name]
        if "sweep" not in sweep:
            sweeps[name] = _changed(sweep, given)
        elif given.get("kind", sweep["kind"]) != sweep["kind"]:
            sweeps[name] = _changed(listed[sweep["sweep"]], given)
        else:
            handed = {k: v for k, v in given.items() if k in HANDED_ON}
            sweeps[name] = sweep | {k: v for k, v in given.items() if k not in handed}
            sweeps.setdefault(sweep["sweep"], listed[sweep["sweep"]] | handed)
    return sweeps


def _changed(sweep: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    if given.get("kind") == "spot":  # it has a bias of its own, and only shares the limits
        sweep = {
            key: value for key, value in sweep.items() if key not in ("v_d", "v_s", "v_bs", "dual")
        }
    return sweep | given


def _plain(value: Any) -> Any:
    """As TOML can hold it."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, (list, tuple, range, np.ndarray)):
        return [_plain(inner) for inner in value]
    return value.item() if isinstance(value, np.generic) else value


def save(recipe: Recipe, path: Path) -> None:
    """Under a new name, since a recipe is the user's own work."""
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(recipe.text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is not overwritten. Give another name.") from None
    except OSError as error:
        raise file_trouble(path, error) from error
