"""Tables of results as CSV, JSON or a workbook, written a part at a time."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from station.analysis.batching import Columns
from station.errors import InputError
from station.writers.files import guarded, replacing

ENDINGS = (".csv", ".json", ".xlsx")
# How results begin, in this release and in 1.0. A workbook that was saved again is the user's.
OWN_MARKS = {
    ".csv": r"\A(source,device,.*,status,reason|lot,(wafer|pair),.*,count,.*,outliers)\b",
    ".json": r'\A\[\r?\n(\{"source": |\{"lot": .*"outliers": |\])',
    ".xlsx": r'(?s)rupBuild="4505".*<sheet name="results" .*<t>'
    r"(source</t>.*<t>reason|outliers)</t>",
}
MAX_SHEET_ROWS = 1_048_575
WHOLE_NUMBERS = ("die_x", "die_y", "sweep", "retest")
USERS_TEXT = {"source", "device", "lot", "wafer", "pair"}


def rows_of(parts: Iterable[Columns], names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """Plain Python values, with None for NaN and for a column that a part lacks."""
    for part in parts:
        count = len(next(iter(part.values())))
        yield from zip(
            *(
                _values(name, part[name].tolist()) if name in part else [None] * count
                for name in names
            ),
            strict=True,
        )


def _values(name: str, values: list[Any]) -> list[Any]:
    whole = name in WHOLE_NUMBERS
    return [None if v != v else int(v) if whole and v is not None else v for v in values]


def write_csv(parts: Iterable[Columns], names: Sequence[str], stream: TextIO) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(names)
    for part in parts:
        safe = dict(part)
        for name in USERS_TEXT & set(part):
            texts = {text: guarded(text) for text in set(part[name])}
            if any(old != new for old, new in texts.items()):
                safe[name] = part[name].copy()
                safe[name][:] = [texts[text] for text in part[name]]
        writer.writerows(rows_of([safe], names))


def write_json(parts: Iterable[Columns], names: Sequence[str], stream: TextIO) -> None:
    """A list of objects, with null for what has no value."""
    stream.write("[")
    for number, row in enumerate(rows_of(parts, names)):
        stream.write(",\n" if number else "\n")
        stream.write(json.dumps(dict(zip(names, row, strict=True))))
    stream.write("\n]\n")


def check_ending(path: Path) -> None:
    """Refuse a file name before any work is done for it."""
    if path.suffix.lower() not in ENDINGS:
        raise InputError(
            f"{path}: results can be written as {', '.join(ENDINGS)}. Change the ending."
        )


def write_file(
    parts: Iterable[Columns], names: Sequence[str], path: Path, inputs: Iterable[str | Path]
) -> None:
    """In the format that the path's ending names."""
    check_ending(path)
    ending = path.suffix.lower()
    with replacing(path, OWN_MARKS[ending], inputs) as draft:
        if ending == ".xlsx":
            _write_workbook(rows_of(parts, names), names, draft)
            return
        with draft.open("w", newline="", encoding="utf-8", errors="replace") as stream:
            (write_csv if ending == ".csv" else write_json)(parts, names, stream)


def _write_workbook(rows: Iterable[tuple[Any, ...]], names: Sequence[str], path: Path) -> None:
    import xlsxwriter

    text_stays_text = {"strings_to_formulas": False, "strings_to_urls": False}
    with (
        path.open("wb") as stream,
        xlsxwriter.Workbook(stream, {"constant_memory": True, **text_stays_text}) as book,
    ):
        for number, row in enumerate(_with_first(rows)):
            if number % MAX_SHEET_ROWS == 0:
                sheet = book.add_worksheet(
                    f"results {number // MAX_SHEET_ROWS + 1}" if number else "results"
                )
                sheet.write_row(0, 0, names, book.add_format({"bold": True}))
                sheet.set_column(0, len(names) - 1, 13)
                sheet.freeze_panes(1, 0)
            for column, value in enumerate(row):
                if value is not None and value != "":
                    write = sheet.write_string if isinstance(value, str) else sheet.write_number
                    write(number % MAX_SHEET_ROWS + 1, column, value)


def _with_first(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """The rows, or one empty row, so that there is always a sheet with a header."""
    rest = iter(rows)
    yield next(rest, ())
    yield from rest
