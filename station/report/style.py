"""The look of every figure: plain, and safe for colour-blind readers."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from station.palette import SERIES

V_G = "$V_\\mathrm{GS}$ (V)"
V_DS = "$V_\\mathrm{DS}$ (V)"
V_T = "$V_\\mathrm{T}$ (V)"
I_D = "$|I_\\mathrm{D}|$ (A)"
MARKERS = "osD^vP*X"
# Fonts for Chinese, Japanese and Korean that come with Windows, macOS or Linux.
FALLBACKS = (
    *("Microsoft YaHei", "Yu Gothic", "MS Gothic", "Malgun Gothic", "PingFang SC", "Hiragino Sans"),
    *("Arial Unicode MS", "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Micro Hei"),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "IPAGothic"),
)
BEYOND_OUR_FONT = re.compile("[\u0530-\u1fff\u2e80-\U0010ffff]")

_SETTINGS: Any = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=SERIES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 4),
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e8e8e8",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "errorbar.capsize": 2,
    "savefig.dpi": 150,
}


@contextmanager
def styled() -> Iterator[None]:
    """Make figures in this look, leaving the user's own settings as they were."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in FALLBACKS if name in installed), "sans-serif"]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has its own fonts
        yield


def free_of_mathematics(figure: Figure) -> None:
    """In a line with a formula, matplotlib falls back to no other font. So such lines lose it."""
    for text in figure.findobj(Text):
        lines = text.get_text().split("\n")
        if any(map(BEYOND_OUR_FONT.search, lines)):
            text.set_text("\n".join(map(_spelt_out, lines)))


def _spelt_out(line: str) -> str:
    formula = re.compile(r"(?<!\\)\$(.*?)\$")
    if not BEYOND_OUR_FONT.search(line):
        return line
    return formula.sub(lambda found: re.sub(r"\\mathrm|[{}\\]", "", found[1]), line)


def panels(
    count: int, columns: int = 3, height: float = 2.9, width: float = 3.7
) -> tuple[Figure, list[Axes]]:
    """A figure with that many axes, each of that size in inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def first_few(
    count: int, columns: int = 3, height: float = 2.9, width: float = 3.7, most: int = 9
) -> tuple[Figure, list[Axes]]:
    """Panels for as many as fit on a page. The figure says so if those are not all."""
    figure, axes = panels(min(count, most), columns, height, 5.0 if count == 1 else width)
    if count > most:
        figure.supxlabel(f"The first {most} of {count} panels", fontsize=9, color="#555555")
    return figure, axes


def bias_of(row: Any) -> str:
    """A result's bias, to follow other words in a title."""
    drain = f", $V_\\mathrm{{DS}}$ = {row['v_ds']:.4g} V" * (not math.isnan(row["v_ds"]))
    return drain + f", $V_\\mathrm{{BS}}$ = {row['v_bs']:.4g} V" * bool(abs(row["v_bs"]) > 0)


def place_of(row: Any) -> str:
    """A result's die, to follow other words in a title."""
    x, y = row.get("die_x", math.nan), row.get("die_y", math.nan)
    return "" if math.isnan(x) else f", die ({x:.0f}, {y:.0f})"


def plain(text: str, longest: int = 48) -> str:
    """A user's text as a label: never taken for mathematics, never hidden, never too long."""
    text = text if len(text) <= longest else "\N{HORIZONTAL ELLIPSIS}" + text[1 - longest :]
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")
