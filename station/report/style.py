"""The look of every figure: plain, and safe for colour-blind readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from station.palette import SERIES

V_G = "$V_\\mathrm{GS}$ (V)"
V_DS = "$V_\\mathrm{DS}$ (V)"
V_T = "$V_\\mathrm{T}$ (V)"
I_D = "$|I_\\mathrm{D}|$ (A)"
MARKERS = "osD^vP*X"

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
    with mpl.rc_context(_SETTINGS):
        yield


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """A figure with that many axes of one size."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((3.7 * max(columns, 1.3), height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def plain(text: str, longest: int = 48) -> str:
    """A user's text as a label: never taken for mathematics, never hidden, never too long."""
    text = text if len(text) <= longest else "\N{HORIZONTAL ELLIPSIS}" + text[1 - longest :]
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")
