"""Tell a file's format from its content, and hand it to that format's reader."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from station.curves import Curve
from station.errors import InputError, file_trouble
from station.readers.blocks import with_overrides
from station.readers.layouts import layout_of
from station.readers.matlab import is_mat, read_mat
from station.readers.mdm import is_mdm, read_mdm
from station.readers.names import LARGEST_DEVICE
from station.readers.options import MAX_FILE_BYTES, NoTransferCurvesError, Reading
from station.readers.paths import ENDINGS, NO_READINGS, InFolder
from station.readers.patterns import conditions_in, hints_at_conditions
from station.readers.sentaurus import is_plt, read_plt
from station.readers.sheets import WORKBOOK_SIGNATURES, Sheet, check_text, workbook_sheets
from station.readers.spice_raw import is_raw, read_raw
from station.readers.table import read_table
from station.readers.workbook import read_workbook
from station.text import decoded

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
SILVACO = re.compile(
    r"^v +(ATLAS|VICTORY)|(?s:SILVACO.*^[kp] +\d.*^d +[-\d])", re.MULTILINE | re.IGNORECASE
)
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}
NAME_NOT_USED = (
    "A file's name hints at a size or a temperature, which is not used (--name-pattern)."
)
BINARY: tuple[tuple[str, Callable[[bytes], bool], Callable[[bytes, Reading], list[Curve]]], ...] = (
    (
        "workbook",
        lambda data: data.startswith(WORKBOOK_SIGNATURES),
        lambda data, reading: read_workbook(workbook_sheets(data, reading), reading),
    ),
    ("MATLAB .mat", is_mat, read_mat),
    ("SPICE raw", is_raw, read_raw),
)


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
    """The curves of a file, or of a part of a run file.

    A file that was only found in a folder, and holds something else, gives none and a note.
    """
    if not isinstance(path, InFolder):
        return _read_any(path, reading, part)
    ending = path.suffix.lower()
    try:
        if ending in NO_READINGS:
            raise reading.not_transfer(f"files that end in {ending} hold no readings.")
        return _read_any(path, reading, part)
    except InputError as error:
        if ending in ENDINGS and not isinstance(error, NoTransferCurvesError):
            raise
        why = re.split(r"\n| The columns and", str(error))[0]
        reading.notes[:], reading.skipped = [f"Skipped {why}"], True
        return []


def _read_any(path: Path, reading: Reading, part: tuple[int, int] | None) -> list[Curve]:
    if is_run_file(path):
        from station.readers.run_file import read_run

        start, stop = part or (0, None)
        reading.format = "vt-station run file"
        return with_overrides(read_run(path, start, stop, reading.notes.append), reading)
    if path.is_dir():
        raise reading.error("this folder holds no file.")
    labels = _from_its_name(path, reading)
    with np.errstate(all="ignore"):
        curves = read_bytes(_contents(path, reading), reading)
    for curve in curves:
        for name, value in labels.items():
            if name != "v_bs" or not curve.v_bs:
                setattr(curve, name, value)
    curves = with_overrides(curves, reading)
    _hint_at_source_voltage(curves, reading)
    _hint_at_units(curves, reading)
    lacking = not (curves[0].temperature and curves[0].length)
    if lacking and not reading.options.name_pattern and hints_at_conditions(path):
        reading.notes.append(NAME_NOT_USED)
    return curves


def _from_its_name(path: Path, reading: Reading) -> dict[str, Any]:
    """What the options cover goes into them, unless they have it. Returns the rest."""
    options = reading.options
    if not options.name_pattern:
        return {}
    try:
        found = conditions_in(path, options.name_pattern)
        covered = {
            n: found.pop(n) for n in ("v_ds", "temperature", "width", "length") if n in found
        }
        reading.options = replace(
            options, **{n: v for n, v in covered.items() if getattr(options, n) is None}
        )
    except ValueError as error:
        raise reading.not_transfer(str(error)) from None
    if {"die_x", "die_y"} & set(found):
        found["die"] = found.pop("die_x", 0), found.pop("die_y", 0)
    return found


def _contents(path: Path, reading: Reading) -> bytes:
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
    return data


def read_bytes(data: bytes, reading: Reading) -> list[Curve]:
    """The curves of any format but a run file's."""
    for name, applies, read in BINARY:
        if applies(data):
            reading.format = name
            return read(data, reading)
    text, encoding = decoded(data)
    del data
    sheet = Sheet(text=text)
    check_text(text, reading)
    if SILVACO.search(text[:5000]):
        raise reading.not_transfer(
            "this is a Silvaco log, whose format may not be used without permission. Export its "
            "curve from TonyPlot as a table, such as CSV, and read that."
        )
    if encoding in ("gbk", "cp932", "cp1251"):
        reading.note(f"it does not say its encoding, and is read as {encoding}.")
    if is_mdm(text):
        reading.format, read_text = "IC-CAP .mdm", read_mdm
    elif is_plt(text):
        reading.format, read_text = "Sentaurus .plt", read_plt
    elif layout := layout_of(sheet):
        reading.format = layout.name
        return layout.read(sheet, reading)
    else:
        reading.format = f"table in {encoding}, separated by {SEPARATOR_NAMES[sheet.separator]}"
        return read_table(sheet, reading)
    return read_text(sheet, reading)


def _hint_at_units(curves: list[Curve], reading: Reading) -> None:
    """Millivolts and microamperes under a bare name are read as volts and amperes."""
    for curve in curves[:20]:
        for name, values, most, unit in (("V_G", curve.v_g, 200, "V"), ("I_D", curve.i_d, 10, "A")):
            if np.any(np.abs(values) > most):
                reading.note(
                    f"{name} exceeds {most} {unit}. If it is in another unit, "
                    f'put that in the name of its column, as in "(m{unit})".'
                )
        for name, size in (("width", curve.width), ("length", curve.length)):
            if size and size > LARGEST_DEVICE:
                reading.note(f"a {name} of {size:g} is in metres. Is {size:g}um meant?")


def _hint_at_source_voltage(curves: list[Curve], reading: Reading) -> None:
    """A PMOS with its source at the supply seems to be reversed, or of the depletion kind."""
    if reading.options.source_voltage is not None:
        return
    for curve in curves[:20]:
        known = np.isfinite(curve.i_d + curve.v_g)
        size = np.abs(curve.i_d[known])[np.argsort(curve.v_g[known])]
        falls = len(size) > 8 and sorted(size[:3])[1] > 1e3 * sorted(size[-3:])[1]
        if curve.v_ds < 0 and known.any() and curve.v_g[known].min() >= 0:
            reading.note(
                "V_DS is negative, yet V_G never is. If the source of this PMOS was not at 0 V, "
                "the threshold is off by that voltage: give it with --source-voltage."
            )
        elif falls and curve.v_ds >= 0:
            reading.note(
                "the current falls as V_G rises, yet V_DS is not negative. If this is a PMOS whose "
                "source was not at 0 V, give that voltage with --source-voltage."
            )
