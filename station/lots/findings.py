"""Say in sentences whether a lot has passed, which wafer and parameter are off, and where."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from station.analysis.catalogue import CATALOGUE, CURRENTS
from station.lots.capability import OUTLYING, robust_sigma
from station.lots.lot import DIE, SERIES, Lot, Wafer
from station.units import readable

USUAL = ("v_t", "i_off", "swing", "dibl", "i_on")  # watched with or without a limit, causes first
USUAL_V_DS = 0.05
LEAST_WAFERS = 3  # of two, neither is the odd one
LEAST_DIES = 3  # fewer outliers make no pattern
STANDING_OUT = 5.0  # sigmas of a wafer's median: of hundreds of series, none gets there by chance
MOSTLY = 0.8
MAD_TO_SIGMA, MEDIAN_ERROR = 1.4826, 1.2533  # for a normal distribution

Die = tuple[float, float]


class Series(NamedTuple):
    """One parameter of one device at one bias, over a lot."""

    title: str
    parameter: str
    rows: pd.DataFrame
    limits: list[Any]

    @property
    def unit(self) -> str:
        """In SI."""
        return CATALOGUE[self.parameter].unit


class Finding(NamedTuple):
    """Something that is off on one wafer."""

    wafer: str
    text: str
    series: Series | None = None


def watched(lot: Lot) -> list[Series]:
    """The series under a limit, then the usual ones, each nearest to a linear bias first."""
    limited = {limit.get("parameter") for w in lot.wafers for limit in w.recipe["limits"]}
    values = lot.values[lot.values["parameter"].isin([*USUAL, *limited])]
    varying = [n for n in ("v_bs", "temperature", "direction") if values[n].nunique() > 1]
    found = []
    for _, rows in values.groupby(["lot_name", *SERIES], sort=False, dropna=False):
        first, limits = rows.iloc[0], lot.limits_on(rows)
        if limits or (first["headline"] and first["parameter"] in USUAL):
            title = _title(first, varying, several_lots=values["lot_name"].nunique() > 1)
            found.append(Series(title, first["parameter"], rows, limits))

    def order(series: Series) -> tuple[bool, int, float]:
        v_ds = abs(series.rows["v_ds"].fillna(USUAL_V_DS).iloc[0])
        place = (*USUAL, series.parameter).index(series.parameter)
        return not series.limits, place, abs(v_ds - USUAL_V_DS)

    return sorted(found, key=order)


def _title(row: "pd.Series[Any]", varying: Collection[str], *, several_lots: bool) -> str:
    name = "V_T" if row["parameter"] == "v_t" else row["parameter"]
    method = f" by {row['method']}" * (not row["headline"])
    words = {"v_ds": "V_DS = {:g} V", "v_bs": "V_BS = {:g} V", "temperature": "{:g} K"}
    at = [
        t.format(row[n]) for n, t in words.items() if n in ("v_ds", *varying) and row[n] == row[n]
    ]
    at += [row["direction"]] * (row["direction"] not in ("", "forward"))
    title = f"{name}{method} of {row['device'] or 'the die'}" + f" at {', '.join(at)}" * bool(at)
    return title + f", in {row['lot_name']}" * several_lots


def yield_of(bins: pd.DataFrame) -> tuple[int, int, int]:
    """How many dies are good and undecided, and how many there are."""
    verdicts = bins.drop_duplicates(DIE)["die_verdict"]
    return int((verdicts == "good").sum()), int((verdicts == "undecided").sum()), len(verdicts)


def verdict_of(wafers: Sequence[Wafer]) -> tuple[str, str]:
    """Of one lot: "good", "bad" or "undecided", and the same in words."""
    short, unsure = [], []
    for wafer in wafers:
        good, undecided, _ = counts = yield_of(wafer.run.bins)
        planned = max(len(wafer.recipe["wafer"]["dies"]), counts[2])
        needed = wafer.recipe["wafer"].get("min_yield", 1.0) * planned - 1e-9
        if good + undecided + planned - counts[2] < needed:
            short.append(wafer.name)
        elif good < needed:
            unsure.append(wafer.name)
    share = max(wafer.recipe["wafer"].get("min_yield", 1.0) for wafer in wafers)
    rule = f"a yield of {100 * share:g} %"
    if short:
        return "bad", f"fails: {_listed(short)} {'is' if len(short) == 1 else 'are'} below {rule}"
    if unsure:
        return "undecided", f"is undecided: it is not known if {_listed(unsure)} can reach {rule}"
    return "good", f"passes: every wafer reaches {rule}"


def findings_of(lot: Lot, series: Sequence[Series]) -> list[Finding]:
    """A sentence for each wafer that is unlike the others, and for its commonest failures."""
    odd: dict[tuple[str, str], list[Finding]] = {}
    for each in series:
        for finding in _unlike(each):
            odd.setdefault((each.rows["lot_name"].iloc[0], finding.wafer), []).append(finding)
    found = []
    for wafer in lot.wafers:
        unlike = odd.get((wafer.lot, wafer.name), [])
        texts = [finding.text for finding in unlike[:1]]
        others = dict.fromkeys(f.series.parameter for f in unlike if f.series)
        if len(others) > 1:
            texts.append(f"Also off: {', '.join(list(others)[1:]).replace('v_t', 'V_T')}.")
        if failing := _commonest_failure(wafer.run.bins):
            texts.append(failing)
        if texts:
            first = unlike[0].series if unlike else None
            found.append(Finding(wafer.name, " ".join(texts), first))
    return sorted(found, key=lambda finding: finding.series is None)


def failures(bins: pd.DataFrame) -> pd.DataFrame:
    """The rows that have not passed, with their `cause`."""
    rows = bins[bins["bin"] != "pass"]
    limit = rows["failed_limit"].astype(object)
    cause = rows["device"].astype(object) + ": " + rows["bin"].astype(object)
    return rows.assign(cause=cause + (" (" + limit + ")").where(limit != "", ""))


def _commonest_failure(bins: pd.DataFrame) -> str:
    rows, (good, _, count) = failures(bins), yield_of(bins)
    if rows.empty:
        return ""
    cause = rows.drop_duplicates([*DIE, "cause"])["cause"].value_counts().index[0]
    dies = _dies(rows[rows["cause"] == cause])
    share = "" if len(dies) == count - good else f" on {len(dies)} of them"
    return (
        f"{count - good} of {count} dies do not pass. The cause{share} is {cause}, "
        f"{where(dies, _dies(bins))}."
    )


def _unlike(series: Series) -> Iterator[Finding]:
    """Currents are compared by their logarithms, with those in the noise raised to its level."""
    rows, is_current = series.rows.dropna(subset="usable"), series.parameter in CURRENTS
    level, error = rows["usable"].to_numpy(), rows["sigma"].fillna(0).to_numpy()
    if is_current:
        size = np.maximum(np.abs(level), np.maximum(error, np.finfo(float).tiny))
        level, error = np.log(size), error / size
    wafers = {
        str(name): np.asarray(own) for name, own in rows.groupby("wafer_name").indices.items()
    }
    if len(wafers) < LEAST_WAFERS:
        return
    medians = {name: float(np.median(level[own])) for name, own in wafers.items()}
    within = float(np.median([robust_sigma(level[own]) for own in wafers.values()]))
    within = max(within, float(np.median(error)))
    for name, own in wafers.items():
        others = np.array([median for other, median in medians.items() if other != name])
        usual = float(np.median(others))
        between = MAD_TO_SIGMA * float(np.median(np.abs(others - usual)))
        chance = math.hypot(between, MEDIAN_ERROR * within / math.sqrt(len(own)))
        far = np.abs(level[own] - usual) > OUTLYING * math.hypot(within, between)
        dies, everywhere = _dies(rows.iloc[own[far]]), _dies(rows.iloc[own])
        shifted = abs(medians[name] - usual) > max(STANDING_OUT * chance, within)
        place = where(dies, everywhere)
        if len(dies) >= LEAST_DIES and (place == EDGE or not shifted):
            by = _by(float(np.median(level[own][far])) - usual, series, is_current=is_current)
            yield Finding(name, f"{series.title} is {by} on {len(dies)} dies {place}.", series)
        elif shifted:
            by = _by(medians[name] - usual, series, is_current=is_current)
            yield Finding(name, f"{series.title} is {by}.", series)


def _by(difference: float, series: Series, *, is_current: bool) -> str:
    if is_current:
        return f"{float(f'{math.exp(difference):.3g}'):g} times that of the other wafers"
    side = "above" if difference > 0 else "below"
    return f"{readable(abs(difference), series.unit, 2)} {side} the other wafers"


EDGE = "at the edge"


def where(dies: Collection[Die], everywhere: Collection[Die]) -> str:
    """Words for a set of dies. One at the edge lacks a neighbour."""
    if len(dies) <= LEAST_DIES:
        return "at " + _listed([f"({x:g}, {y:g})" for x, y in sorted(dies)])
    known = set(everywhere)
    edge = {(x, y) for x, y in known if {(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)} - known}
    outer, inner = len(edge & set(dies)), len(set(dies) - edge)
    if len(dies) > MOSTLY * len(known) and (inner or edge == known):
        return "all over the wafer"
    if edge != known and outer >= MOSTLY * len(dies) and inner <= (1 - MOSTLY) * len(known - edge):
        return EDGE
    return "away from the edge" if inner >= MOSTLY * len(dies) else "scattered over the wafer"


def _dies(rows: pd.DataFrame) -> set[Die]:
    return set(zip(rows["die_x"], rows["die_y"], strict=True))


def _listed(names: Sequence[str], most: int = 6) -> str:
    shown = [*names[:most], *[f"{len(names) - most} more"] * (len(names) > most)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
