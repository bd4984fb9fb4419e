"""Wafer maps of bins and of V_T. In SVG, each die is a link."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from station.palette import BIN_COLOURS, BIN_LETTERS
from station.report.study import Study, die_link
from station.report.style import V_T, bias_of, panels, plain
from station.runs import settings_of

CORNERS = 0.47 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
NO_VALUE = "#e4e4e4"
NOTCHES = {
    "up": (0.5, 1, "v"),
    "down": (0.5, 0, "^"),
    "left": (0, 0.5, ">"),
    "right": (1, 0.5, "<"),
}


def wafer_maps(study: Study) -> Iterator[tuple[str, Figure]]:
    """A title and a figure for each wafer at each temperature."""
    for file, (source, run) in enumerate(study.runs.items()):
        bins, results = run.bins, study.reference[study.reference["source"] == source]
        if "die_x" not in bins or len(bins.groupby(["die_x", "die_y"])) < 2:
            continue
        stages = bins.groupby("temperature", sort=False, dropna=False)
        for kelvin, dies in stages:
            rows = results if len(stages) == 1 else results[results["temperature"] == kelvin]
            devices = list(rows.groupby("device", sort=False))
            figure, axes = panels(1 + len(devices), 2 if len(devices) == 3 else 3, 3.3, 4.2)
            _bins(axes[0], bins.drop_duplicates(["die_x", "die_y"]), file)
            for axis, (device, own) in zip(axes[1:], devices, strict=True):
                visited = dies.loc[dies["device"] == device, ["die_x", "die_y"]]
                _thresholds(axis, own, visited, file)
            for axis in axes:
                _frame(axis, bins)
                _orient(axis, settings_of(run)["wafer"])
            at = f" at {kelvin:g} K" if len(stages) > 1 else ""
            yield f"{run.path.name}{at}", figure


def _cells(axis: Axes, dies: pd.DataFrame, file: int, **style: Any) -> PolyCollection:
    centres = dies[["die_x", "die_y"]].to_numpy(float)
    cells = PolyCollection(list(centres[:, None] + CORNERS), linewidths=0, **style)
    cells.set_urls([die_link(file, x, y) for x, y in centres])
    axis.add_collection(cells)
    return cells


def _mark(axis: Axes, dies: pd.DataFrame, everywhere: pd.DataFrame, sign: str, ink: str) -> None:
    across = max(np.ptp(everywhere["die_x"]), np.ptp(everywhere["die_y"])) + 1
    size = min(90 / across, 8) ** 2
    axis.scatter(dies["die_x"], dies["die_y"], size, ink, marker=sign, linewidths=0)


def _bins(axis: Axes, dies: pd.DataFrame, file: int) -> None:
    _cells(axis, dies, file, facecolors=[BIN_COLOURS[name] for name in dies["die_bin"]])
    handles = []
    for name, colour in BIN_COLOURS.items():
        if len(own := dies[dies["die_bin"] == name]):
            letter = BIN_LETTERS.get(name, "")
            label = f"{name}{f' ({letter})' * bool(letter)}: {len(own)}"
            handles.append(Patch(color=colour, label=label))
            if letter:
                ink = "white" if name in ("open", "breakdown") else "black"
                _mark(axis, own, dies, f"$\\mathrm{{{letter}}}$", ink)
    axis.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=0.9)
    axis.set_title("Bin of each die")


def _thresholds(axis: Axes, results: pd.DataFrame, visited: pd.DataFrame, file: int) -> None:
    """A dead device has no result at this bias if its later sweeps were skipped."""
    place = ["die_x", "die_y"]
    rows = visited.merge(results.drop_duplicates(place, keep="last"), how="left", on=place)
    rows = rows.fillna({"status": "refused"})
    trusted, others = rows[rows["status"] == "ok"], rows[rows["status"] != "ok"]
    _cells(axis, others, file, facecolors=NO_VALUE)
    for status, sign in (("suspect", "$\\mathrm{?}$"), ("refused", "$\\times$")):
        _mark(axis, others[others["status"] == status], rows, sign, "black")
    if len(trusted):
        cells = _cells(axis, trusted, file, array=trusted["v_t"].to_numpy(), cmap="viridis")
        cells.set_clim(*_colour_range(trusted["v_t"].tolist(), trusted["v_t_sigma"].median()))
        axis.figure.colorbar(cells, cax=axis.inset_axes((1.04, 0, 0.05, 1)), label=V_T)
    first = results.iloc[0]
    axis.set_title(f"{plain(first['device'], 30)}\n{first['method']}{bias_of(first)}")


def _colour_range(values: Sequence[float], sigma: float) -> tuple[float, float]:
    """Wide enough that measurement noise does not look like a pattern."""
    middle, half = (max(values) + min(values)) / 2, (max(values) - min(values)) / 2
    half = max(half, 10 * sigma, 1e-4)
    return middle - half, middle + half


def _frame(axis: Axes, dies: pd.DataFrame) -> None:
    axis.set(
        xlim=(dies["die_x"].min() - 0.6, dies["die_x"].max() + 0.6),
        ylim=(dies["die_y"].min() - 0.6, dies["die_y"].max() + 0.6),
        xlabel="Die x (index)",
        ylabel="Die y (index)",
    )
    width, height = np.ptp(axis.get_xlim()), np.ptp(axis.get_ylim())
    axis.set_box_aspect(float(np.clip(height / width, 0.6, 1.4)))
    axis.grid(visible=False)
    for side in (axis.xaxis, axis.yaxis):
        side.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))


def _orient(axis: Axes, wafer: dict[str, Any]) -> None:
    """As the wafer lies on the chuck, with a black wedge at its notch."""
    axis.xaxis.set_inverted(wafer.get("x_direction") == "left")
    axis.yaxis.set_inverted(wafer.get("y_direction") == "down")
    if notch := wafer.get("notch"):
        x, y, wedge = NOTCHES[notch]
        axis.plot(x, y, wedge, color="black", ms=9, transform=axis.transAxes, clip_on=False)
