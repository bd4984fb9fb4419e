"""Text files and workbooks alike, as rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from station.readers.cells import is_number
from station.readers.options import MAX_LINE, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, Reading

Row = tuple[int, list[str]]  # a line number and its cells, without blanks around them
Grids = dict[str, list[list[Any]]]  # the rows of each sheet

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
SEPARATORS = ("\t", ";", ",", "|", " ")
_BRACKETS = r"\([^()]{0,200}\)"
_BRACKETED = re.compile(r"\([^()=]{1,40}=[^(),]{1,40},[^()]{1,120}\)")  # as in (vds=1,L=1u)
TOP_ROWS = 12
HEAD = 1 << 18  # characters that are looked at to tell the format


@dataclass
class Sheet:
    """A text file, or one sheet of a workbook."""

    name: str = ""
    text: str = ""
    cells: list[list[str]] | None = None

    def place(self, line: int) -> str:
        """Where a row is, for a message."""
        return f"line {line}" if self.cells is None else f'sheet "{self.name}", row {line}'

    @cached_property
    def separator(self) -> str:
        """The one under which the lines fall most cleanly into numbers."""
        lines = [line for line in self.text[:HEAD].split("\n") if line.strip()]
        sample = [line[:2000] for line in lines[:: max(len(lines) // 60, 1)]]

        def score(separator: str) -> float:
            rows = [[cell for cell in split(line, separator) if cell] for line in sample]
            counts = [(sum(map(is_number, row)), len(row)) for row in rows]
            return sum(numbers / cells for numbers, cells in counts if numbers > 1)

        return max(SEPARATORS, key=lambda s: round(score(s), 6) * (0.7 if s == " " else 1))

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty."""
        lines = (split(line, self.separator) for line in _lines(self.text))
        for number, cells in enumerate(lines if self.cells is None else self.cells, 1):
            if any(cells):
                yield number, cells

    def head(self, count: int) -> list[Row]:
        """The first rows."""
        return list(islice(self.rows(), count))

    @cached_property
    def top(self) -> list[Row]:
        """Enough rows to tell the layout."""
        return self.head(TOP_ROWS)

    def joined(self, cells: Sequence[str]) -> str:
        """A row of running text, which the separator may have cut at its blanks or commas."""
        mark = "," if self.cells is None and self.separator == "," else " "
        return re.sub(r",(?!\d)", " ", mark.join(cells)).strip()

    def cut_short_at(self, line: int) -> bool:
        """Whether this is the last line and lacks its line end."""
        return self.cells is None and self.text.count("\n") == line - 1


class FirstRows(Sequence[Row]):
    """Columns of numbers as rows of text, which are made only if a message needs them."""

    def __init__(self, columns: Any) -> None:
        self._columns = columns

    def __len__(self) -> int:
        return min(map(len, self._columns), default=0)

    def __getitem__(self, k: Any) -> Any:
        if isinstance(k, slice):
            return FirstRows([column[k] for column in self._columns])
        return k + 1, [f"{column[k]:.7g}" for column in self._columns]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + HEAD)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def split(line: str, separator: str) -> list[str]:
    """The cells of a line. Between blanks, a unit in brackets stays with its name."""
    if separator == " ":
        return (
            re.findall(r'"[^"]*"|\S+(?:\s[(\[][^\s]*[)\]])?', line)
            if re.search(r'[(\["]', line)
            else line.split()
        )
    if '"' in line and len(line) < csv.field_size_limit() and "\0" not in line:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    if separator == "," and "=" in line and _BRACKETED.search(line):
        return [cell.strip() for cell in re.findall(rf"(?:^|,)((?:{_BRACKETS}|[^,])*)", line)]
    return [cell.strip() for cell in line.split(separator)]


def check_text(text: str, reading: Reading) -> None:
    """Refuse what is not lines of text."""
    if "\0" in text[:4096].rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise reading.error(
            "this is neither text, a workbook nor a run file. Export it as CSV.", f"line {line}"
        )
    for start in range(0, len(text) - MAX_LINE, MAX_LINE // 2):
        begin = text.rfind("\n", 0, start + 1) + 1
        if len(text) - begin > MAX_LINE and text.find("\n", begin, begin + MAX_LINE + 1) < 0:
            line = text.count("\n", 0, begin) + 1
            raise reading.error(f"a line may hold at most {MAX_LINE} characters.", f"line {line}")


def workbook_sheets(data: bytes, reading: Reading) -> list[Sheet]:
    """The sheets of an .xls, .xlsx or .ods file."""
    try:
        too_large = _is_too_large(data)
        grids = {} if too_large else (_zipped if data.startswith(b"PK") else _binary)(data)
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        if isinstance(error, (KeyboardInterrupt, SystemExit)):
            raise
        raise reading.error(f"this workbook is damaged or cut short ({error}).") from None
    if too_large:
        raise reading.error(
            f"a workbook may unpack to {MAX_WORKBOOK_BYTES >> 20} MB and span "
            f"{MAX_WORKBOOK_CELLS} cells a sheet. Save it as CSV."
        )
    return [
        Sheet(name, cells=[[str(cell).strip() for cell in row] for row in grid])
        for name, grid in grids.items()
    ]


def _zipped(data: bytes) -> Grids:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names}


def _binary(data: bytes) -> Grids:
    # An .xls file has no checksum, and one damaged cell address makes calamine take all memory.
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )
    return {
        sheet.name: [
            ["" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value for cell in row]
            + [""] * (sheet.ncols - len(row) if row else 0)
            for row in sheet.get_rows()
        ]
        for sheet in book.sheets()
    }


def _is_too_large(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return len(data) > MAX_WORKBOOK_BYTES
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
            return True
        if archive.testzip():  # a part that is larger than it claims fails here
            raise zipfile.BadZipFile("a part is not what its directory says")
        if "content.xml" in archive.namelist() and _repeats_too_much(archive.read("content.xml")):
            return True
        # One far-off cell makes the reader allocate the whole rectangle up to it.
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                places = re.findall(rb'<c [^>]*?r="([A-Z]+)(\d+)"', archive.read(name))
                letters = max(
                    (place[0] for place in places), key=lambda c: (len(c), c), default=b""
                )
                columns = sum((c - 64) * 26**k for k, c in enumerate(reversed(letters)))
                if (
                    columns * max((int(place[1]) for place in places), default=0)
                    > MAX_WORKBOOK_CELLS
                ):
                    return True
    return False


def _repeats_too_much(content: bytes) -> bool:
    """An .ods file can repeat a cell or a row any number of times, in a few bytes."""
    rows = columns = reach = 0
    for row in content.split(b"<table:table-row")[1:]:
        head, *cells = row.split(b"<table:table-cell")
        rows += _repeats(head)
        if filled := [k for k, cell in enumerate(cells) if b"value-type" in cell]:
            columns, reach = max(columns, sum(map(_repeats, cells[: filled[-1] + 1]))), rows
        if b"</table:table>" in row:
            if columns * reach > MAX_WORKBOOK_CELLS:
                return True
            rows = columns = reach = 0
    return columns * reach > MAX_WORKBOOK_CELLS


def _repeats(element: bytes) -> int:
    found = re.search(rb"-repeated=[\"']\+?0*(\d{1,18})", element.partition(b">")[0])
    return int(found[1]) if found else 1
