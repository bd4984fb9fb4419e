"""`vt-station commission`."""

import platform
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import printable, tell
from station.errors import InputError, RunError
from station.version import VERSION

TITLE = "vt-station commissioning"


def commission(
    recipe: o.Recipe,
    simulate: o.Simulate = False,
    resistor: Annotated[
        float | None, o.quantity("ohm", "The resistor that you will connect. [default: 10k]")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The record, to attach to a bug report.")
    ] = Path("commissioning.txt"),
) -> None:
    """Check a new bench, step by step: the links, the noise floor, and a resistor on each SMU."""
    from station.recipe.loading import load_recipe
    from station.running.commissioning import Commissioning, Finding
    from station.running.observer import Observer
    from station.writers.files import refuse_foreign, replacing

    def ask(request: str) -> None:
        tell(f"{request} (simulated)") if simulate else Observer().ask(request, bool)

    if resistor is not None and not resistor >= 100:
        raise InputError("Use a resistor of at least 100 ohm, as 1 V is put across it.")
    loaded, findings = load_recipe(recipe), list[Finding]()
    refuse_foreign(out, rf"\A{TITLE}")
    with tempfile.TemporaryDirectory() as folder:
        job = Commissioning(loaded, simulate, resistor or 10e3, Path(folder), ask)
        try:
            for finding in job.findings():
                findings.append(finding)
                typer.echo(printable(str(finding)))
        except (RunError, InputError) as error:
            findings.append(Finding("FAULT", str(error).partition("\nThe finished sweeps")[0]))
            typer.echo(printable(str(findings[-1])))
        finally:
            wire = job.wire_log.read_text("utf-8") if job.wire_log.exists() else ""
            parts = [_heading(simulate), "\n".join(map(str, findings)), loaded.text, wire]
            with replacing(out, rf"\A{TITLE}") as draft:
                draft.write_text("\n\n".join(parts), encoding="utf-8")
            tell(f"Wrote {out}, with the recipe and every message. Attach it to a bug report.")
    if any(finding.verdict == "FAULT" for finding in findings):
        raise typer.Exit(1)


def _heading(simulated: bool) -> str:
    from importlib.metadata import PackageNotFoundError, version

    versions = [f"vt-station {VERSION}", f"Python {platform.python_version()}"]
    for package in ("pyvisa", "pyvisa-py", "pyserial", "pyusb", "gpib-ctypes"):
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    when = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}" + ", simulated" * simulated
    return f"{TITLE}, {when}\n{platform.platform()}\n{', '.join(versions)}"
