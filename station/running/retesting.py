"""Choose the devices that a retest measures again, and remember the choice in the run file."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from procedures.plan import Plan, Visit
from station.analysis.binning import BINS, place_in
from station.errors import InputError, suggestion
from station.runs import Run
from station.storage.reading import RunReader

TOPIC = "retest"
Site = tuple[str, int, int, float]  # a device, its die and its setpoint: no amendment changes them


def bins_named(given: str | Iterable[str]) -> tuple[str, ...]:
    """Checked."""
    texts = [given] if isinstance(given, str) else given
    names = tuple(name.strip().lower() for text in texts for name in text.split(","))
    for name in names:
        if name not in BINS:
            raise InputError(f'There is no bin "{name}" to retest. {suggestion(name, BINS)}')
    return names


def sites_in_bins(path: Path, names: Sequence[str], plan: Plan) -> list[Site]:
    """One that has broken down at any temperature gets no bias, unless that bin is named."""
    run = Run(path)
    if not (run.events["message"][run.events["level"] == "state"] == "finished").any():
        raise InputError(f"{path} has not finished its first pass. Use --resume before --retest.")
    bins = run.bins
    broken = (bins["bin"] == "breakdown").groupby([bins[n] for n in ["device", *place_in(bins)]])
    chosen = bins[bins["bin"].isin(names) & (~broken.transform("any") | ("breakdown" in names))]
    dies = chosen.reindex(columns=["die_x", "die_y"], fill_value=0).to_numpy().tolist()
    kelvins = chosen["temperature"] if any(plan.temperatures) else pd.Series(0.0, chosen.index)
    rows = zip(chosen["device"], dies, kelvins, strict=True)
    return [(str(device), x, y, kelvin) for device, (x, y), kelvin in rows]


def order(number: int, sites: Sequence[Site]) -> str:
    """The remark that lets a retest be resumed."""
    return json.dumps({"retest": number, "sites": sites})


def ordered(reader: RunReader) -> dict[Site, int]:
    """The last retest that each site was chosen for."""
    found: dict[Site, int] = {}
    for _, topic, text in reader.remarks():
        with suppress(ValueError):  # damage may have taken a part of it
            if topic == TOPIC and (given := json.loads(text)):
                found |= {tuple(site): given["retest"] for site in given["sites"]}
    return found


def site_of(visit: Visit) -> Site:
    """As an order names it."""
    x, y = visit.die or (0, 0)
    return visit.device.name, x, y, visit.temperature.setpoint if visit.temperature else 0.0
