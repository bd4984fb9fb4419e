"""What follows a run, however it ended: the summary and the report."""

from pathlib import Path

from station.analysis.statistics import yields
from station.analysis.thresholds import is_aged
from station.cli.console import tell
from station.cli.tables import aligned
from station.report.answer import threshold_table
from station.runs import Run, is_judged


def sum_up(path: Path, *, report: bool) -> None:
    """The readings are safe by now, so a failure here is only a warning."""
    try:
        run = Run(path)
        if is_judged(run):
            fresh = run.results[~is_aged(run.results)]
            table = threshold_table(fresh.assign(label=fresh["device"]))
            lines = (
                aligned([table.titles, *table.rows], table.numeric) if "OK" in table.titles else []
            )
            tell("\n".join(["", *lines, *yields(run.bins, run.first_pass_bins)]))
        if report:
            from station.report.page import write_beside

            tell(f"Wrote {write_beside(path)}")
    except Exception as error:  # noqa: BLE001
        tell(f"Warning: the run is stored, but could not be summed up. {error}")
