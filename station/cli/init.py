"""`vt-station init`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.console import tell
from station.errors import InputError, file_trouble


def init(
    path: Annotated[Path, typer.Argument(metavar="[RECIPE]", readable=False)] = Path("recipe.toml"),
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name on the front panel, such as 2636B.")
    ] = None,
    resource: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Its VISA name. Twice for two instruments of one channel."
        ),
    ] = None,
) -> None:
    """Write a commented starter recipe."""
    from importlib.resources import files

    text = (files("station") / "recipes" / "starter.toml").read_text(encoding="utf-8")
    if model or resource:
        from station.recipe.starter import GUESSES, for_model

        text = for_model(text, path, model or "b1500", resource or [])
        for guess in (name for name in GUESSES[len(resource or ()) :] if f'"{name}"' in text):
            if guess not in (resource or ()):
                tell(f"Note: the resource {guess} is a guess. Put your instrument's in its place.")
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is not overwritten. Give another name.") from None
    except OSError as error:
        raise file_trouble(path, error) from error
    shown = f'"{path}"' if " " in str(path) else path
    tell(f"Wrote {path}. Edit it, then try: vt-station run {shown} --simulate")
