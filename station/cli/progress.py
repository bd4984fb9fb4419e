"""Follow a run on the terminal: results on standard output, the rest on standard error."""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from station.analysis.batching import Columns
from station.analysis.statistics import bins_and_limits
from station.cli.console import tell
from station.cli.tables import STYLES, aligned, cell, titles
from station.curves import Curve
from station.recipe.loading import Recipe
from station.running.observer import Observer, Progress
from station.writers.results import rows_of

QUIET_INTERVAL = 30.0  # seconds between lines of progress where there is no terminal


class Terminal(Observer):
    """Use it in a `with` block."""

    def __init__(self, recipe: Recipe) -> None:
        keys = recipe.keys
        optional = {
            "die_x": len(recipe.plan.dies) > 1,
            "die_y": len(recipe.plan.dies) > 1,
            "v_ds": True,
            "v_bs": any(sweep.v_bs or sweep.v_s for sweep in keys.sweeps.values()),
            "temperature": keys.temperatures,
            "direction": any(s.dual or len(s.v_g.values or ()) > 1 for s in keys.sweeps.values()),
        }
        ages = [s.age for device in recipe.plan.devices for s in device.sweeps if s.age]
        optional["stress_time"] = bool(ages)
        optional["recovery_time"] = any(age.recovery_time for age in ages)
        extra = [name for name, wanted in optional.items() if wanted]
        self._names = ["device", *extra, "method", "v_t", "v_t_sigma", "status", "reason"]
        longest = {
            "device": max(len(device.name) for device in keys.devices),
            "method": max(len(method.name) for method in recipe.methods),
            "v_t": len("-0.00000"),
            "status": len("suspect"),
        }
        headed = zip(self._names, titles(self._names), strict=True)
        self._widths = [max(len(title), longest.get(name, 0)) for name, title in headed]
        self._headed = False
        self._told_at = time.monotonic()
        console = Console(stderr=True)
        self._bar = Bar(
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            disable=not console.is_terminal,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._bar.add_task("connecting", total=recipe.plan.sweeps)
        self.reasons: set[str] = set()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._bar.stop()

    def started(self, path: Path) -> None:
        """Name the file at once, so that it can be watched."""
        tell(f"Writing {path}")

    def measured(self, curves: Sequence[Curve], results: Columns) -> None:  # noqa: ARG002
        """Print the new rows."""
        rows = [list(map(cell, self._names, row)) for row in rows_of([results], self._names)]
        self.reasons.update(results["reason"])
        if rows and not self._headed:
            rows, self._headed = [titles(self._names), *rows], True
        if rows:
            lines = aligned(rows, [name in STYLES for name in self._names], self._widths)
            with suppress(OSError):  # a reader that has gone away must not end a run
                sys.stdout.write("\n".join(lines) + "\n")
                sys.stdout.flush()

    def binned(self, bins: pd.DataFrame) -> None:
        """Name the devices that have not passed."""
        failed = bins[bins["bin"] != "pass"]
        for row, name in zip(failed.to_dict("records"), bins_and_limits(failed), strict=True):
            die = f" on die ({row['die_x']}, {row['die_y']})" if "die_x" in row else ""
            tell(f'Bin of "{row["device"]}"{die}: {name}')

    def progress(self, progress: Progress) -> None:
        """Move the bar, or now and then print a line."""
        self._bar.update(self._task, completed=progress.sweeps_done, description=str(progress))
        if self._bar.disable and time.monotonic() - self._told_at > QUIET_INTERVAL:
            self._told_at = time.monotonic()
            tell(str(progress))

    def event(self, level: str, message: str) -> None:
        """Print it."""
        tell(message if level == "info" else f"{level.capitalize()}: {message}")

    def rehearse(self, request: str, stop: Callable[[], bool]) -> None:
        """Wait as a live run would, if someone is at the keyboard."""
        self.ask(request, stop) if sys.stdin and sys.stdin.isatty() else tell(request)

    def ask(self, request: str, stop: Callable[[], bool]) -> None:
        """Ring the bell as well, since the operator may have turned away."""
        self._bar.console.bell()
        super().ask(request, stop)
