"""`vt-station examples`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.console import tell
from station.errors import file_trouble

_PACKAGE = Path(__file__).parents[1]
_HOMES = (_PACKAGE / "examples", _PACKAGE.parent / "examples")  # in a wheel, and in a checkout


def examples(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to put them.")] = Path("examples"),
) -> None:
    """Copy the manual's example recipes, scripts and curves into a folder."""
    home = next(filter(Path.is_dir, _HOMES))
    written, changed = 0, []
    try:
        out.mkdir(parents=True, exist_ok=True)
        for source in sorted(filter(Path.is_file, home.iterdir())):
            content, target = source.read_bytes(), out / source.name
            try:
                with target.open("xb") as stream:
                    stream.write(content)
                written += 1
            except FileExistsError:
                changed += [source.name] * (target.read_bytes() != content)
    except OSError as error:
        raise file_trouble(out, error) from error
    tell(f"The examples are in {out}; {written} of them are new there.")
    if changed:
        tell(f"These differ from ours, and are left as they are: {', '.join(changed)}.")
