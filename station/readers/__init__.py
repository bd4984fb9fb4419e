"""Read transfer curves from run files and from other people's files."""

import logging
from collections.abc import Mapping, Sequence

from station.curves import Curve, Polarity
from station.readers.detection import read_file
from station.readers.options import Reading, ReadOptions
from station.readers.paths import Paths, expand, refuse_if_only_skipped

__all__: list[str] = []


def read(
    path: Paths,
    *,
    v_ds: float | None = None,
    source_voltage: float | None = None,
    temperature: float | None = None,
    width: float | None = None,
    length: float | None = None,
    polarity: Polarity | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    name_pattern: str | None = None,
) -> list[Curve]:
    """The transfer curves in a file, a folder, a wildcard or a list of those.

    `v_ds` and `source_voltage` fill in what a file lacks; the others override it. `columns` maps
    a role such as "v_g" to a column's name, or "i_d" to several. `name_pattern` takes conditions
    from each file's name, as in "{device}_{temperature}K". A file that cannot be read raises
    `InputError`. In a folder, one that holds something else is skipped, with a note in the log.
    """
    options = ReadOptions(
        v_ds=v_ds,
        source_voltage=source_voltage,
        temperature=temperature,
        width=width,
        length=length,
        polarity=polarity,
        columns=dict(columns or {}),
        name_pattern=name_pattern,
    )
    curves: list[Curve] = []
    notes: dict[str, None] = {}
    for file in (files := expand(path)):
        reading = Reading(str(file), options)
        curves += read_file(file, reading)
        for note in (note for note in reading.notes if note not in notes):
            notes[note] = None
            logging.getLogger("station").warning("%s", note)
    if not curves:
        refuse_if_only_skipped(files, notes)
    return curves
