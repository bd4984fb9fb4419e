"""`vt-station extract`."""

import os
from collections.abc import Iterator
from itertools import chain
from typing import Annotated

import typer

from station.cli import options as o
from station.cli.console import fail, tell


@o.taking(o.READING | o.SETTINGS)
def extract(
    context: typer.Context,
    files: o.Files,
    method: o.Methods = None,
    style: o.Output = o.Format.TABLE,
    out: o.ResultsFile = None,
    jobs: Annotated[
        int, typer.Option(min=0, metavar="N", help="Processes to use; 0 is one a core.")
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")
    ] = None,
) -> None:
    """Extract thresholds from run files and other programs' files."""
    from station.analysis import jobs as work
    from station.analysis.batching import Columns
    from station.analysis.choosing import choose_methods, choose_settings
    from station.analysis.thresholds import column_names, labels_in
    from station.cli.tables import emit
    from station.readers.detection import recipe_settings
    from station.readers.paths import expand, refuse_if_only_skipped
    from station.writers.results import check_ending

    if out:
        check_ending(out)
    methods = choose_methods(o.method_names(method))
    common = o.read_options(context), methods, choose_settings(o.settings(context))
    paths = expand(files)
    recipes = {path: recipe_settings(path) for path in paths}
    o.note_recipe_settings(context, recipes)
    tasks = [work.Task(group, part, *common) for group, part in work.shares(paths)]
    said: set[str] = set()
    errors: list[str] = []

    def parts() -> Iterator[Columns]:
        for done in work.results(tasks, jobs or os.cpu_count() or 1, scheduler):
            for note in (note for note in done.notes if note not in said):
                said.add(note)
                tell(f"Note: {note}")
            for error in done.errors:
                errors.append(error)
                fail(error)
            if done.columns:
                yield done.columns

    stream = parts()
    first = next(stream, None)
    if not (first or errors):
        refuse_if_only_skipped(paths)
    if first or not errors:
        known = {*(first or ()), *labels_in(recipes.values())}
        emit(
            chain([first] if first else [], stream),
            column_names(methods, known),
            style,
            out,
            paths,
        )
    if errors:
        raise typer.Exit(2)
