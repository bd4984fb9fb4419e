"""The tables of a run file. Every later release must open what this one writes."""

import time
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

FORMAT = "vt-station run"
VERSION = 2
NAME_BYTES = 64
LABEL_BYTES = 128  # of a lot or a wafer
MESSAGE_BYTES = 240
AGES = ("stress_time", "recovery_time", "stress_delay", "stress_gap", "readout_time")

Records: TypeAlias = NDArray[Any]


def _text(size: int) -> Any:
    # SWMR cannot append strings of variable length.
    return h5py.string_dtype("utf-8", size)


# Each column's name, type and unit.
_COLUMNS: dict[str, list[tuple[str, Any, str]]] = {
    "points": [
        ("sweep", "<i4", ""),
        ("time", "<f8", "s since 1970-01-01 UTC"),
        *((name, "<f8", "V against ground") for name in ("v_g", "v_d", "v_s", "v_b")),
        ("i_d", "<f8", "A"),
        ("i_g", "<f8", "A"),
        *(
            (name, "u1", "bits: 1 compliance, 2 another in compliance, 4 overflow, 8 unsettled")
            for name in ("drain_status", "gate_status")
        ),
        ("i_s", "<f8", "A"),
        ("i_b", "<f8", "A"),
        ("i_range", "<f8", "A"),
        ("stress_time", "<f8", "s"),
    ],
    "sweeps": [
        ("sweep", "<i4", ""),
        ("first_point", "<i8", ""),
        ("point_count", "<i4", ""),
        ("ending", _text(12), ""),
        ("kind", _text(12), ""),
        ("visit", "<i4", ""),
        ("step", "<i4", ""),
        ("device", _text(NAME_BYTES), ""),
        ("die_x", "<i4", ""),
        ("die_y", "<i4", ""),
        ("subsite", "<i4", ""),
        ("polarity", _text(1), ""),
        ("width", "<f8", "m"),
        ("length", "<f8", "m"),
        ("v_ds", "<f8", "V"),
        ("v_bs", "<f8", "V"),
        ("temperature", "<f8", "K"),
        ("measured_temperature", "<f8", "K"),
        ("criterion", "<f8", "A"),
        ("dual", "u1", ""),
        ("partial", "u1", ""),
        ("time", "<f8", "s since 1970-01-01 UTC"),
        ("lot", _text(LABEL_BYTES), ""),
        ("wafer", _text(LABEL_BYTES), ""),
        ("retest", "<i4", ""),
        *((name, "<f8", "s") for name in AGES),
        ("checksum", "<u4", "CRC-32 of the row's other bytes, then of its points"),
    ],
    "results": [
        ("sweep", "<i4", ""),
        ("direction", _text(16), ""),
        ("method", _text(32), ""),
        ("v_ds", "<f8", "V"),
        ("v_bs", "<f8", "V"),
        ("v_t", "<f8", "V"),
        ("v_t_sigma", "<f8", "V"),
        ("status", _text(8), ""),
        ("reason", _text(24), ""),
        ("version", _text(16), ""),
        ("checksum", "<u4", "CRC-32 of the row's other bytes"),
    ],
    "remarks": [
        ("time", "<f8", "s since 1970-01-01 UTC"),
        ("sweep", "<i4", "-1 for the whole run"),
        ("topic", _text(12), ""),
        ("message", _text(MESSAGE_BYTES), ""),
        ("continued", "u1", "1 if the message goes on from the row above"),
        ("checksum", "<u4", "CRC-32 of the row's other bytes"),
    ],
    "events": [
        ("time", "<f8", "s since 1970-01-01 UTC"),
        ("level", _text(8), ""),
        ("message", _text(MESSAGE_BYTES), ""),
        ("continued", "u1", "1 if the message goes on from the row above"),
    ],
}
TABLES = {name: np.dtype([c[:2] for c in columns]) for name, columns in _COLUMNS.items()}
UNITS = {name: {c[0]: c[2] for c in columns if c[2]} for name, columns in _COLUMNS.items()}
CHUNK_ROWS = {"points": 1024, "sweeps": 64, "results": 128, "remarks": 32, "events": 32}
CHECKSUM_BYTES = 4
SINCE_VERSION_2 = {
    "points": {"i_s", "i_b", "i_range", "stress_time"},
    "sweeps": {"lot", "wafer", "retest", *AGES, "checksum"},
    "results": {"checksum"},
    "events": set(),
}


def blank(table: str, count: int) -> Records:
    """Rows in which no number is known."""
    rows = np.zeros(count, TABLES[table])
    for name, kind, _ in _COLUMNS[table]:
        if kind == "<f8":
            rows[name] = np.nan
    return rows


def checksums(rows: Records, points: Sequence[Records] | None = None) -> Records:
    """Of each row, and for a sweep of its points too."""
    data, size = rows.tobytes(), rows.dtype.itemsize
    sums = [zlib.crc32(data[k : k + size - CHECKSUM_BYTES]) for k in range(0, len(data), size)]
    if points is not None:
        sums = [zlib.crc32(own.tobytes(), crc) for own, crc in zip(points, sums, strict=True)]
    return np.array(sums, "<u4")


def sealed(rows: Records, points: Sequence[Records] | None = None) -> Records:
    """The same rows, now with their checksums."""
    rows["checksum"] = checksums(rows, points)
    return rows


def clipped(text: str, size: int) -> bytes:
    """As much of the text as fits, in whole characters."""
    return text.encode(errors="replace")[:size].decode(errors="ignore").encode()


def lines_of(table: str, message: str, **columns: Any) -> Records:
    """An event or a remark, over several rows if it is long."""
    size = MESSAGE_BYTES // (1 if message.isascii() else 4)
    parts = [message[k : k + size] for k in range(0, len(message) or 1, size)]
    rows = blank(table, len(parts))
    rows["message"] = [part.encode(errors="replace") for part in parts]
    rows["time"], rows["continued"][1:] = time.time(), 1
    for name, value in columns.items():
        rows[name] = value
    return sealed(rows) if table == "remarks" else rows
