"""`vt-station demo`."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from station.cli.console import tell
from station.cli.run import run


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(
        "vt-station-demo"
    ),
) -> None:
    """Measure an ideal and a halo MOSFET on simulated instruments."""
    from importlib.resources import as_file, files

    from station.readers import read
    from station.report.method_figure import method_figure
    from station.report.saving import save_figure

    names = (f"demo-{number}" if number > 1 else "demo" for number in count(1))
    path = next(path for name in names if not (path := out / f"{name}.h5").exists())
    with as_file(files("station") / "recipes" / "demo.toml") as recipe:
        run(recipe, simulate=True, out=path)
    save_figure(method_figure(read(path)), path.with_suffix(".png"), dpi=150)
    tell(f"Wrote {path.with_suffix('.png')}")
    tell(
        "Next: `vt-station extract FILE` on a file of your own, or `vt-station init` for a recipe."
    )
