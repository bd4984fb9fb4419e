"""All the figures of a study, in the order of the report."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from matplotlib.figure import Figure

from station.kinds import KINDS
from station.report import aging, curves, overlay, trends
from station.report.lot_page import LotPage
from station.report.maps import wafer_maps
from station.report.study import Study
from station.report.style import free_of_mathematics

BARS = (
    "Bars are the standard deviation over devices or, for a single one, its standard "
    "uncertainty. Open marks are suspect."
)
TRENDS = {"v_ds": "drain voltage", "v_bs": "body bias", "length": "length",
          "temperature": "temperature"}  # fmt: skip


class Picture(NamedTuple):
    """A figure, its name as a file, and its place in the report."""

    name: str
    section: str
    caption: str
    figure: Figure


def pictures(study: Study, lot: LotPage | None = None, *, maps: bool = True) -> Iterator[Picture]:
    """Only those for which there is data. Make and save them within `styled`."""
    lot = lot or (LotPage(study.lot) if study.lot else None)
    own = (
        (Picture(name, section, "", drawn) for name, section, drawn in lot.figures()) if lot else ()
    )
    for picture in chain(own, _pictures(study, maps=maps)):
        free_of_mathematics(picture.figure)
        yield picture


def _pictures(study: Study, *, maps: bool) -> Iterator[Picture]:
    if figure := overlay.overlay(study):
        caption = "Curves at the same bias, with their currents as they are. Circles mark V_T."
        yield Picture("overlay", "The files over one another", caption, figure)
    for name, draw, caption in (
        ("shift", aging.shift_against_time, "Open marks are suspect. Only a trusted law is drawn."),
        ("curves-by-age", aging.curves_by_age, ""),
        ("stress-currents", aging.currents_under_stress, "As logged while the bias was held."),
    ):
        if figure := draw(study):
            yield Picture(name, "Shift under stress", caption, figure)
    for number, (title, wafer) in enumerate(wafer_maps(study) if maps else (), 1):
        caption = f"{title}. On a grey die, ? marks a suspect value and a cross no value."
        yield Picture(f"map-{number}" if number > 1 else "map", "Wafer maps", caption, wafer)
    if figure := trends.histograms(study):
        caption = "Results with the status ok. Dashed lines are limits, where they are near."
        yield Picture("histograms", "Histograms", caption, figure)
    for x, words in TRENDS.items():
        if figure := trends.against(study, x):
            yield Picture(f"against-{x}", f"Threshold against {words}", BARS, figure)
    if figure := trends.side_by_side(study):
        caption = "Each method has its own definition, so they differ. Open marks are suspect."
        yield Picture("methods", "Methods side by side", caption, figure)
    for name, drawn in curves.constructions(study):
        yield Picture(f"construction-{name}", "How each threshold was found", "", drawn)
    if figure := curves.transfer_curves(study):
        caption = "Circles mark the threshold. On a wafer, this is the die nearest to the median."
        yield Picture("transfer", "Transfer curves", caption, figure)
    for kind in KINDS.values():
        if kind.plot and (figure := curves.own_plot(study, kind)):
            yield Picture(kind.name, kind.plot.title, "", figure)
