"""`vt-station window`."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.errors import InputError


@o.taking(o.READING)
def window(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[RECIPE | FILE]", help="A recipe, a run file or another program's file."
        ),
    ] = None,
    simulate: o.Simulate = False,
) -> None:
    """Run recipes and look at curves in a window."""
    options = o.read_options(context)
    try:
        import_module("PySide6.QtWidgets")
    except ModuleNotFoundError:
        raise InputError(
            'The window needs Qt. Install it with: pip install "vt-station[gui]"'
        ) from None
    except ImportError as error:
        raise InputError(f"Qt cannot load ({error}). Install that system library.") from None
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):  # Qt would abort
        raise InputError("There is no display for a window. `vt-station report` needs none.")

    from station.window.application import show_window

    show_window(file, simulate, options)
