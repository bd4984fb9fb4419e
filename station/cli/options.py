"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.errors import InputError

if TYPE_CHECKING:
    from station.curves import Curve
    from station.readers.options import ReadOptions


class Format(StrEnum):
    """How results are printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Polarity(StrEnum):
    """The channel type."""

    N = "n"
    P = "p"


class Regime(StrEnum):
    """The region of operation."""

    LINEAR = "linear"
    SATURATION = "saturation"


def _parser(unit: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        from station.units import parse_quantity

        try:
            return parse_quantity(text, unit)
        except ValueError as error:
            raise typer.BadParameter(f"{error}.") from None

    return parse


def quantity(unit: str, description: str, *names: str) -> Any:
    """An option that takes a value such as 1e-5 or 10um."""
    return typer.Option(*names, parser=_parser(unit), metavar=unit.upper(), help=description)


Recipe = Annotated[Path, typer.Argument(metavar="RECIPE", help="A TOML recipe.", readable=False)]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use simulated instruments.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in wafer.id=W07. May be repeated."
    ),
]
WireLog = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Append every message sent and received to this file."),
]
Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...", help="Run files, other programs' files, folders or wildcards."
    ),
]
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="NAME[,NAME]|all", help="See `methods`. [default: tcr]"),
]
Output = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print.")]
ResultsFile = Annotated[
    Path | None, typer.Option("--out", metavar="PATH", help="Write to a .csv, .json or .xlsx file.")
]
Temperature = Annotated[
    float | None, quantity("K", "In kelvin, or as 27C. [default: the file's, or 300]")
]
Width = Annotated[float | None, quantity("m", "Channel width, such as 10um.")]
Length = Annotated[float | None, quantity("m", "Channel length.")]
Channel = Annotated[
    Polarity | None,
    typer.Option("--polarity", case_sensitive=False, help="[default: by the sign of V_DS]"),
]
Vds = Annotated[list[float] | None, quantity("V", "Signed V_DS, for a file that lacks it.")]
SourceVoltage = Annotated[
    float | None, quantity("V", "The source's voltage against ground, if not 0.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="ROLE=NAME", help="Name a column, as in v_g=V2. Each i_d gives a curve."
    ),
]
Current = Annotated[
    float | None, quantity("A", "The criterion of cc for W/L = 1. [default: 100nA]")
]
Region = Annotated[
    Regime | None,
    typer.Option("--regime", case_sensitive=False, help="Overrides the region told from V_DS."),
]
SpecificCurrent = Annotated[float | None, quantity("A", "I_spec for cc-spec and acc.")]
AtecCurrent = Annotated[float | None, quantity("A", "The lower current of atec.")]
DeltaWidth = Annotated[float | None, quantity("m", "What ivth takes off the width.")]
DeltaLength = Annotated[float | None, quantity("m", "What ivth takes off the length.")]

READING = {
    "temperature": Temperature,
    "width": Width,
    "length": Length,
    "polarity": Channel,
    "vds": Vds,
    "source_voltage": SourceVoltage,
    "column": Columns,
    "name_pattern": Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN", help="Take conditions from names, as in *_Vd{v_ds}_{temperature}K."
        ),
    ],
}
SETTINGS = {
    "current": Current,
    "regime": Region,
    "specific_current": SpecificCurrent,
    "atec_current": AtecCurrent,
    "delta_width": DeltaWidth,
    "delta_length": DeltaLength,
}
GIVEN = {
    "oxide_thickness": Annotated[
        float | None, quantity("m", "As SiO2, such as 2nm. For the mobilities.")
    ],
    "oxide_capacitance": Annotated[float | None, quantity("F/m2", "In place of the thickness.")],
    "on_voltage": Annotated[
        float | None, quantity("V", "V_GS of I_on. [default: the top of the sweep]")
    ],
    "off_voltage": Annotated[float | None, quantity("V", "V_GS of I_off. [default: 0]")],
    "surface_potential": Annotated[
        float | None, quantity("V", "phi, for the body factor. [default: 0.8]")
    ],
    "target_shift": Annotated[
        float | None, quantity("V", "The shift of V_T for time_to_shift. [default: 50mV]")
    ],
}
Command = Callable[..., None]


def taking(shared: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Give a command these options too. It reads them through its context."""

    def extend(command: Command) -> Command:
        @wraps(command)
        def extended(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if name not in shared})

        own = inspect.signature(command)
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in shared.items()
        ]
        vars(extended)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *more])
        extended.__annotations__ = {**command.__annotations__, **shared}
        return extended

    return extend


def settings(context: typer.Context) -> dict[str, Any]:
    """The extraction settings that were given."""
    given = {name: context.params[name] for name in SETTINGS if context.params[name] is not None}
    return {name: str(value) if name == "regime" else value for name, value in given.items()}


def given(context: typer.Context) -> dict[str, Any]:
    """What was given for the parameters."""
    return {name: context.params[name] for name in GIVEN if context.params[name] is not None}


def note_recipe_settings(context: typer.Context, recipes: Mapping[Path, dict[str, Any]]) -> None:
    """Say so where a run was extracted with settings that this command has not been given."""
    from station.cli.console import tell
    from station.extraction.batch import Settings

    given, usual = settings(context), vars(Settings())
    for path, recipe in recipes.items():
        for name, value in recipe.get("extraction", {}).items():
            if name in SETTINGS and name not in given and value != usual[name]:
                option = f"--{name.replace('_', '-')} {value}"
                tell(f"Note: {path}: its recipe's {name} is not used. To use it, add {option}.")


def method_names(given: list[str] | None) -> str:
    """The methods asked for, however they were spread over options."""
    return ",".join(given or ["tcr"])


def read_options(context: typer.Context) -> "ReadOptions":
    """The reading options that were given."""
    from station.readers.options import ReadOptions

    given = context.params
    pairs = [entry.partition("=") for entry in given["column"] or ()]
    for role, _, name in pairs:
        if not name:
            raise InputError(f'--column takes ROLE=NAME, such as v_g=V2, not "{role}".')
    columns: dict[str, list[str]] = {}
    for role, _, name in pairs:
        columns.setdefault(role.strip().lower(), []).append(name)
    drains = given["vds"] or [None]
    if len(set(drains)) > 1 and len(columns.get("i_d", ())) > 1:
        raise InputError(
            "--vds holds for every curve of a command. Give each current a command of its own, "
            'or put its bias in the name of its column, as in "Id Vds=0.05".'
        )
    polarity: Any = given["polarity"] and str(given["polarity"])
    return ReadOptions(
        v_ds=drains[-1],
        polarity=polarity,
        columns={role: names if names[1:] else names[0] for role, names in columns.items()},
        name_pattern=given["name_pattern"],
        **{name: given[name] for name in ("source_voltage", "temperature", "width", "length")},
    )


def read_curves(context: typer.Context) -> tuple[list["Curve"], bool]:
    """The curves of the files that can be read, and whether any could not. Both are reported."""
    from station.analysis.jobs import Done, read_all
    from station.cli.console import fail, tell
    from station.readers.paths import expand, refuse_if_only_skipped

    done = Done()
    curves = read_all(paths := expand(context.params["files"]), read_options(context), done)
    for note in dict.fromkeys(done.notes):
        tell(f"Note: {note}")
    for error in done.errors:
        fail(error)
    if done.errors and not curves:
        raise typer.Exit(2)
    if not curves:
        refuse_if_only_skipped(paths)
    return curves, bool(done.errors)
