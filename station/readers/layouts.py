"""The table of layouts that need more than a plain table's reader. Each may be text or a sheet."""

from collections.abc import Callable
from typing import NamedTuple

from station.curves import Curve
from station.readers import easyexpert, kickstart, ltspice_text, qcodes, viva
from station.readers.options import Reading
from station.readers.sheets import Sheet


class Layout(NamedTuple):
    """How it is told, and how it is read."""

    name: str
    applies: Callable[[Sheet], bool]
    read: Callable[[Sheet, Reading], list[Curve]]


LAYOUTS = (
    Layout("EasyEXPERT tagged CSV", easyexpert.is_tagged, easyexpert.read_easyexpert),
    Layout("LTspice text with steps", ltspice_text.has_steps, ltspice_text.read_steps),
    Layout("Cadence ViVA .vcsv", viva.is_vcsv, viva.read_vcsv),
    Layout("QCoDeS .dat", qcodes.is_qcodes, qcodes.read_qcodes),
    Layout("Keithley KickStart", kickstart.is_kickstart, kickstart.read_kickstart),
)


def layout_of(sheet: Sheet) -> Layout | None:
    """None for a plain table."""
    return next((layout for layout in LAYOUTS if layout.applies(sheet)), None)
