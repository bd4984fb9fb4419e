"""The tables of a run file. Every later release must open what this one writes."""

from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

FORMAT = "vt-station run"
VERSION = 1
NAME_BYTES = 64
MESSAGE_BYTES = 240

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
    ],
    "results": [
        ("sweep", "<i4", ""),
        ("direction", _text(8), ""),
        ("method", _text(32), ""),
        ("v_ds", "<f8", "V"),
        ("v_bs", "<f8", "V"),
        ("v_t", "<f8", "V"),
        ("v_t_sigma", "<f8", "V"),
        ("status", _text(8), ""),
        ("reason", _text(24), ""),
        ("version", _text(16), ""),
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
CHUNK_ROWS = {"points": 1024, "sweeps": 64, "results": 128, "events": 32}
