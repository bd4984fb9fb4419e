"""Raw curves as a long CSV table, or as IC-CAP's .mdm."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from station.analysis.batching import as_curves, log
from station.curves import AGES, FURTHER, MARKS, Curve, further_of, is_whole
from station.errors import InputError
from station.readers.mdm import OUR_COMMENT
from station.writers.files import guarded, replacing
from station.writers.mdm import grids, mdm_text

LABELS = ("curve", "device", "die_x", "die_y", "sweep", "direction", "polarity")
CONDITIONS = ("temperature", "width", "length", "v_ds", "v_bs")
COLUMNS = (*LABELS, *CONDITIONS, "v_g", "i_d", "i_g", "flagged", *MARKS)
OWN_HEADER = r"\A.{0,3}" + ",".join(COLUMNS)


def export(curves: Curve | Iterable[Curve], path: str | PathLike[str]) -> list[Path]:
    """Write raw curves as .csv or .mdm, by the path's ending, and return the files written.

    An .mdm file holds one device on one grid of biases. If the curves make several, the files are
    numbered.
    """
    path, given = Path(path), as_curves(curves)
    if path.suffix.lower() not in (".csv", ".mdm"):
        raise InputError(f"{path}: curves can be written as .csv or .mdm, and runs as .stdf.")
    listed = [c for c in given if is_whole(c) and len(c.v_g)]
    if len(listed) < len(given):
        log.warning("The readings of bench methods are not transfer curves, and are left out.")
    if not listed:
        raise InputError("There are no transfer curves to write.")
    sources = {curve.source for curve in listed}
    places = {(c.lot, c.wafer) for c in listed if c.wafer}
    if len(sources) > max(
        len(places), 1
    ):  # else the devices of different files would merge into one
        listed = [replace(c, device=f"{Path(c.source).stem} {c.device}".strip()) for c in listed]
    if path.suffix.lower() == ".csv":
        with replacing(path, OWN_HEADER, sources) as draft:
            _write_csv(listed, draft)
        return [path]
    if any(curve.stress_time for curve in listed):
        raise InputError(f"{path}: an .mdm file has no place for stress times. Export as .csv.")
    parts = grids(listed)
    digits = len(str(len(parts)))
    paths = [path.with_stem(f"{path.stem}-{k + 1:0{digits}}") for k in range(len(parts))]
    for target, part in zip(paths := paths if len(parts) > 1 else [path], parts, strict=True):
        with replacing(target, re.escape(OUR_COMMENT), sources) as draft:
            draft.write_text(mdm_text(part), encoding="ascii")
    return paths


def _write_csv(curves: Sequence[Curve], path: Path) -> None:
    # The byte-order mark makes Excel read the names as UTF-8.
    plain = all((curve.device + curve.lot + curve.wafer).isascii() for curve in curves)
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        further = [name for name in FURTHER if any(name in further_of(c) for c in curves)]
        origin = ("lot", "wafer") * any(curve.lot or curve.wafer for curve in curves)
        ages = AGES * any(curve.stress_time is not None for curve in curves)
        writer.writerow([*COLUMNS, *origin, *ages, *further])
        for number, curve in enumerate(curves):
            count = len(curve.v_g)
            label = (number, guarded(curve.device), *(curve.die or (None, None)), curve.sweep)
            about = (curve.direction, curve.polarity, *(getattr(curve, n) for n in CONDITIONS))
            marks = [int(getattr(curve, name, False)) for name in MARKS]
            where: list[object] = [guarded(getattr(curve, name)) for name in origin]
            where += [None if curve.stress_time is None else getattr(curve, n, None) for n in ages]
            gate = [None] * count if curve.i_g is None else curve.i_g.tolist()
            flags = np.zeros(count, int) if curve.flagged is None else curve.flagged.astype(int)
            points = zip(curve.v_g.tolist(), curve.i_d.tolist(), gate, flags.tolist(), strict=True)
            own = {name: values.tolist() for name, values in further_of(curve).items()}
            rest = zip(*(own.get(name, [None] * count) for name in further), strict=True)
            writer.writerows(
                (*label, *about, *point, *marks, *where, *next(rest, ())) for point in points
            )
