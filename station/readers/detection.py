"""Tell a file's format from its content, and hand it to that format's reader."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from station.curves import Curve
from station.errors import InputError, file_trouble
from station.readers.blocks import with_overrides
from station.readers.easyexpert import is_tagged, read_easyexpert
from station.readers.mdm import is_mdm, read_mdm
from station.readers.options import MAX_FILE_BYTES, Reading
from station.readers.paths import ENDINGS
from station.readers.sheets import WORKBOOK_SIGNATURES, Sheet, check_text, workbook_sheets
from station.readers.table import read_table
from station.readers.workbook import read_workbook
from station.text import decode

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_run_file(path: Path) -> bool:
    """Whether the file is HDF5, or was before its start was lost."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            head = stream.read(len(HDF5_SIGNATURE))
        return head == HDF5_SIGNATURE or (path.suffix == ".h5" and not any(head))
    except OSError:
        return False


def recipe_settings(path: Path) -> dict[str, Any]:
    """What a run file's recipe says. Any other file says nothing."""
    if not is_run_file(path):
        return {}
    from station.storage.reading import open_run

    with suppress(InputError), open_run(path) as reader:
        return reader.settings
    return {}


def read_file(path: Path, reading: Reading, part: tuple[int, int] | None = None) -> list[Curve]:
    """The curves of a file, or of a part of a run file."""
    if is_run_file(path):
        from station.readers.run_file import read_run

        start, stop = part or (0, None)
        return with_overrides(read_run(path, start, stop, reading.notes.append), reading)
    if path.is_dir():
        raise reading.error(f"this folder has no file that ends in {', '.join(sorted(ENDINGS))}.")
    with np.errstate(all="ignore"):
        curves = _read_foreign(path, reading)
    _hint_at_source_voltage(curves, reading)
    _hint_at_units(curves, reading)
    return with_overrides(curves, reading)


def _read_foreign(path: Path, reading: Reading) -> list[Curve]:
    too_large = reading.error(f"a file may be at most {MAX_FILE_BYTES >> 20} MB. Split it.")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large
        with path.open("rb") as stream:
            data = stream.read() if path.is_file() else stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise file_trouble(path, error) from error
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    if data.startswith(WORKBOOK_SIGNATURES):
        return read_workbook(workbook_sheets(data, reading), reading)
    sheet = Sheet(text=decode(data))
    del data
    check_text(sheet.text, reading)
    if is_mdm(sheet.text):
        return read_mdm(sheet, reading)
    return read_easyexpert(sheet, reading) if is_tagged(sheet) else read_table(sheet, reading)


def _hint_at_units(curves: list[Curve], reading: Reading) -> None:
    """Millivolts and microamperes under a bare name are read as volts and amperes."""
    for curve in curves[:20]:
        for name, values, most, unit in (("V_G", curve.v_g, 200, "V"), ("I_D", curve.i_d, 10, "A")):
            if np.any(np.abs(values) > most):
                reading.note(
                    f"{name} exceeds {most} {unit}. If it is in another unit, "
                    f'put that in the name of its column, as in "(m{unit})".'
                )


def _hint_at_source_voltage(curves: list[Curve], reading: Reading) -> None:
    """A PMOS with its source at the supply looks like an NMOS that turns on the wrong way."""
    for curve in curves[:20]:
        known = np.isfinite(curve.i_d + curve.v_g)
        size = np.abs(curve.i_d[known])[np.argsort(curve.v_g[known])]
        falls = len(size) > 8 and np.median(size[:3]) > 1e3 * np.median(size[-3:])
        if falls and curve.v_ds >= 0 and reading.options.source_voltage is None:
            reading.note(
                "the current falls as V_G rises, yet V_DS is not negative. If this is a PMOS whose "
                "source was not at 0 V, give that voltage with --source-voltage."
            )
