"""Load a recipe and check all that can be checked without an instrument."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from drivers.errors import SetupError
from drivers.roles import Die
from procedures import plan
from station.analysis.choosing import choose_methods
from station.errors import InputError, file_trouble, suggestion
from station.extraction.batch import Settings
from station.extraction.methods import Method
from station.recipe import schema
from station.recipe.criteria import check_limits, check_pairs
from station.recipe.dies import dies_of
from station.recipe.equipment import assemble, drivers_of
from station.recipe.overriding import overridden
from station.recipe.parsing import parse, tables_in
from station.recipe.sizes import MAX_BYTES, check_size
from station.recipe.sweeps import settings_in, sweeps_of
from station.recipe.wiring import check_wiring, crosspoints
from station.text import decode

CONNECTION_KEYS = {
    "resource",
    "library",
    "timeout",
    "read_termination",
    "write_termination",
    "serial",
}


@dataclass(frozen=True)
class Recipe:
    """A checked recipe."""

    path: Path
    text: str
    keys: schema.Keys
    plan: plan.Plan
    methods: list[Method]
    settings: Settings
    overrides: Mapping[str, Any] = field(default_factory=dict)  # `text` has them applied
    as_written: str = ""  # the text without them

    def tables(self) -> dict[str, Any]:
        """What it says, as a copy to be changed and `rewritten`."""
        return tables_in(self.text)

    def meaning(self) -> dict[str, Any]:
        """What the recipe says, without its layout or the way to reach each instrument."""
        ignored = {"instruments": {"__all__": CONNECTION_KEYS}}
        meaning = self.keys.model_dump(mode="json", exclude=ignored, exclude_none=True)
        if self.keys.wafer:
            meaning["wafer"]["dies"] = [list(die) for die in self.plan.dies if die]
        return meaning


def load_recipe(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Recipe:
    """Raises `InputError`, naming the file and the key."""
    path = Path(path)
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise file_trouble(path, error) from error
    if len(data) > MAX_BYTES or data.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is not a recipe. A recipe is a short TOML file: see `vt-station init`."
        )
    return with_overrides(decode(data), path, overrides or {})


def with_overrides(text: str, path: Path, overrides: Mapping[str, Any]) -> Recipe:
    """The recipe in that text, with these values in place of its own."""
    if not overrides:
        return recipe_in(text, path)
    try:
        changed, values = overridden(text, overrides)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(recipe_in(changed, path), overrides=values, as_written=text)


def rewritten(recipe: Recipe, tables: Mapping[str, Any]) -> Recipe:
    """Another recipe in the same place, checked like any. `tables` are as TOML would give them."""
    import tomli_w

    try:
        return recipe_in(tomli_w.dumps(tables), recipe.path)
    except TypeError as error:
        raise InputError(f"{recipe.path}: a recipe cannot hold such a value ({error}).") from None


def recipe_in(text: str, path: Path) -> Recipe:
    """`path` names it in messages, and is where its files are looked for."""
    try:
        keys = parse(text)
        check_wiring(keys)
        settings = settings_in(keys)
        methods = choose_methods(keys.extraction.methods)
        dies = dies_of(keys.wafer, path.parent) if keys.wafer else []
        recipe = Recipe(path, text, keys, plan_of(keys, dies), methods, settings)
        _check_references(recipe)
        check_limits(keys, recipe.plan, [method.name for method in methods])
        check_pairs(keys)
        _check_oxide(keys.parameters)
        assemble(keys, drivers_of(keys)).check(recipe.plan)
    except (InputError, SetupError) as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None
    return recipe


def plan_of(keys: schema.Keys, dies: Sequence[Die]) -> plan.Plan:
    """Expand and check the sweeps of each device."""
    check_size(keys, len(dies))
    devices = [
        plan.Device(
            device.name,
            1 if device.polarity == "n" else -1,
            sweeps_of(keys, device),
            device.subsite,
            crosspoints(keys, device),
            device.width,
            device.length,
        )
        for device in sorted(keys.devices, key=lambda device: device.subsite)
    ]
    temperatures = tuple(plan.Temperature(**entry.model_dump()) for entry in keys.temperatures)
    return plan.Plan(
        tuple(devices),
        tuple(dies) or (None,),
        temperatures or (None,),
        keys.wafer.max_failed_dies if keys.wafer else None,
    )


def _check_oxide(given: schema.Parameters) -> None:
    if given.oxide_thickness or given.oxide_capacitance:
        from station.analysis.device import choose_given

        choose_given(given.oxide_thickness, given.oxide_capacitance)


def _check_references(recipe: Recipe) -> None:
    keys, devices = recipe.keys, {device.name: device for device in recipe.plan.devices}
    for name, model in keys.simulation.devices.items():
        unused = sorted(model.model_fields_set - schema.BESIDE_CURVES)
        if model.curves is not None and unused:
            raise InputError(
                f"simulation.devices.{name} replays its curves as they are, so {unused[0]} would "
                "do nothing. Leave one of the two out."
            )
        if name not in devices:
            raise InputError(
                f"simulation.devices.{name} is not a device. {suggestion(name, devices)}"
            )
