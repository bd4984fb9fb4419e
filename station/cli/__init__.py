"""The `vt-station` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import os
import sys

import typer

from station.cli import (
    check,
    commission,
    demo,
    examples,
    export,
    extract,
    init,
    inspect,
    instruments,
    lots,
    methods,
    parameters,
    probe,
    report,
    run,
    simulate,
    window,
)
from station.cli.console import fail, show_notes
from station.errors import InputError, RunError
from station.shadows import READING, RUNNING, ShadowedError, refuse_shadows
from station.version import VERSION

__all__: list[str] = []

OF_FILES = (
    "inspect",
    "extract",
    "parameters",
    "summary",
    "statistics",
    "mismatch",
    "export",
    "report",
)

app = typer.Typer(
    help="Measure MOSFETs and extract their threshold voltage. Start with `vt-station demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    examples.examples,
    init.init,
    check.check,
    commission.commission,
    run.run,
    probe.probe,
    inspect.inspect,
    extract.extract,
    parameters.parameters,
    lots.summary,
    lots.statistics,
    lots.mismatch,
    export.export,
    report.report,
    window.window,
    methods.methods,
    instruments.instruments,
    simulate.simulate,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"vt-station {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    show_notes()
    if context.invoked_subcommand not in ("examples", "init", "methods"):
        of_files = context.invoked_subcommand in OF_FILES
        refuse_shadows(READING if of_files else RUNNING)


OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _leave_garbage() -> None:
    if "PySide6" not in sys.modules:  # a widget that outlives Qt's application can crash the exit
        gc.freeze()


def main() -> None:
    """Exit with 0 when done, 1 if a run failed, 2 for bad input and 130 if interrupted."""
    # The matrices are tiny, so BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and figures make many lasting objects. Searching them for garbage as often as Python
    # would, and again at exit, takes a fifth of a short command's time.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(_leave_garbage)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="vt-station")
    except (InputError, ShadowedError) as error:
        fail(str(error))
        sys.exit(2)
    except RunError as error:
        fail(str(error))
        sys.exit(1)
