"""A run's table, figure or report, by the ending of the name that the user gives."""

from pathlib import Path

from station.analysis.batching import Columns
from station.errors import InputError
from station.writers import results

FIGURES = (".png", ".svg", ".pdf")


def export_from(source: Path, out: Path, table: Columns) -> list[Path]:
    """Returns the files written. A figure's name is that of the transfer curves."""
    from station.report.api import figures, write_report
    from station.report.saving import save_figure

    ending = out.suffix.lower()
    if ending in results.ENDINGS:
        results.write_file([table], list(table), out, [source])
        return [out]
    if ending in (".html", ".htm"):
        return [write_report(source, out)]
    if ending not in FIGURES:
        raise InputError(
            f"{out}: end the name in {', '.join([*results.ENDINGS, *FIGURES, '.html'])}."
        )
    drawn = figures(source)
    paths = {n: out if n == "transfer" else out.with_stem(f"{out.stem}-{n}") for n in drawn}
    if not paths:
        raise InputError("There is no curve to draw yet.")
    for name, path in paths.items():
        save_figure(drawn[name], path)
    return list(paths.values())
