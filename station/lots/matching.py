"""The mismatch of paired devices, and Pelgrom's A_VT."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # its parts load on first use

from station.errors import InputError, suggestion
from station.extraction.arrays import Floats
from station.lots.capability import outlying
from station.lots.lot import DIE, Lot

CONFIDENCE = 0.95
ONE_LAW = 0.999  # a size whose own interval at this level misses the common A_VT obeys another
LEAST_TO_SCREEN = 20  # fewer pairs give too rough a robust sigma to throw any out by
LEAST_ON_A_WAFER = 3  # pairs, on average; each wafer's own mean costs one
# An error bar this many times the usual one comes from a leak or the like, which both devices
# share. Taken for noise, it would hide mismatch. So that pair is left out, unless its share of the
# variance is slight.
WIDE_BAR, SLIGHT = 3.0, 0.02
ALL_PAIRS = "all"
CONDITIONS = ["method", "v_ds", "v_bs", "temperature", "direction"]
COLUMNS = [
    *("lot", "pair", *CONDITIONS, "area", "count", "mean", "noise"),
    *("sigma", "sigma_low", "sigma_high", "a_vt", "a_vt_low", "a_vt_high", "outliers", "doubt"),
]


class Size(NamedTuple):
    """The differences within the pairs of one area."""

    area: float
    pairs: int  # one more than the degrees of freedom
    variance: float
    noise: float  # the variance that the measurement adds


def a_vt_of(sizes: Sequence[Size], confidence: float = CONFIDENCE) -> tuple[float, float, float]:
    """The estimate and its interval. Where noise explains all, only the upper end is known.

    Each variance over A_VT^2/area + noise, times its degrees of freedom, is chi-square, and so is
    their sum. That sum falls with A_VT, so each of its quantiles gives one value.
    """
    area, count, variance, noise = np.array(sizes, dtype=float).T
    freedom, scale = count - 1, math.sqrt((variance * area).max())

    def at(quantile: float) -> float:
        def excess(share: float) -> float:
            expected = (share * scale) ** 2 / area + noise
            return float((freedom * variance / expected).sum()) - quantile

        least, most = 1e-9, 2 * math.sqrt(freedom.sum() / quantile)
        return (
            scale * scipy.optimize.brentq(excess, least, most)
            if scale and excess(least) > 0
            else 0.0
        )

    tail = (1 - confidence) / 2
    low, high = (at(float(scipy.special.chdtri(freedom.sum(), p))) for p in (tail, 1 - tail))
    return at(freedom.sum()) or math.nan, low, high


def mismatch_of(lot: Lot, pairs: Sequence[Sequence[str]] = ()) -> pd.DataFrame:
    """A row for each pair and bias, and one over all sizes. Without `pairs`, the recipes' own."""
    values = lot.pooled[lot.pooled["headline"] & (lot.pooled["parameter"] == "v_t")]
    named = _checked(pairs, set(values["device"])) or declared_pairs(lot)
    if not named:
        raise InputError(
            "No devices are paired. Give two the same `pair` in the recipe, or use --pair A,B."
        )
    rows: list[dict[str, Any]] = []
    for key, group in values.groupby(["lot_name", *CONDITIONS], sort=False, dropna=False):
        about = dict(zip(["lot", *CONDITIONS], key, strict=True))
        rows += [about | row for row in _rows(group, named)]
    if not rows:
        raise InputError("No pair has thresholds that are ok, at one bias, on two dies or more.")
    return pd.DataFrame(rows, columns=COLUMNS)


def declared_pairs(lot: Lot) -> dict[str, list[str]]:
    """The two devices of each."""
    found: dict[str, dict[str, None]] = {}
    for wafer in lot.wafers:
        for device in wafer.recipe.get("devices", ()):
            if "pair" in device:
                found.setdefault(device["pair"], {})[device["name"]] = None
    return {name: list(devices) for name, devices in found.items() if len(devices) == 2}


def _checked(pairs: Sequence[Sequence[str]], devices: set[str]) -> dict[str, list[str]]:
    for pair in pairs:
        if isinstance(pair, str) or len(set(pair)) != 2:
            raise InputError(f"A pair is the names of two devices, not {pair!r}.")
        for name in set(pair) - devices:
            raise InputError(f'There is no device "{name}". {suggestion(name, sorted(devices))}')
    return {" and ".join(pair): list(pair) for pair in pairs}


def _rows(values: pd.DataFrame, pairs: Mapping[str, Sequence[str]]) -> Iterator[dict[str, Any]]:
    sizes, count, dropped, place = [], 0, 0, ["wafer_name", *DIE]
    for name, devices in pairs.items():
        one, other = (
            values[values["device"] == device].drop_duplicates(place, keep="last")
            for device in devices
        )
        both = one.merge(other, on=place).dropna(subset=["usable_x", "usable_y"])
        if len(both) < 2:
            continue
        areas = np.ravel([both[f"width_{side}"] * both[f"length_{side}"] for side in "xy"])
        if not np.allclose(areas, areas[0], atol=0):
            raise InputError(f'The pair "{name}" needs one known width and length for all.')
        difference: Floats = (both["usable_x"] - both["usable_y"]).to_numpy()
        # An offset that a whole wafer shares is no mismatch, if there are dies enough to tell.
        wafer = pd.factorize(both["wafer_name"])[0]
        wafer *= len(both) >= LEAST_ON_A_WAFER * (wafer.max() + 1)
        local = difference - pd.Series(difference).groupby(wafer).transform("median").to_numpy()
        keep = ~(outlying(local) & (len(both) >= LEAST_TO_SCREEN))
        errors = (both["sigma_x"] ** 2 + both["sigma_y"] ** 2).to_numpy()
        keep &= errors <= max(WIDE_BAR**2 * np.median(errors), SLIGHT * local[keep].var())
        if (freedom := int(keep.sum()) - len(set(wafer[keep]))) < 1:
            continue
        noise = float(errors[keep].mean())
        means = pd.Series(local[keep]).groupby(wafer[keep]).transform("mean").to_numpy()
        variance = float(np.sum((local[keep] - means) ** 2)) / freedom
        sizes.append(size := Size(areas[0], freedom + 1, variance, noise))
        count += int(keep.sum())
        dropped += (outliers := int((~keep).sum()))
        found, root = a_vt_of([size]), math.sqrt(size.area)
        yield {
            "pair": name,
            "area": size.area,
            "count": int(keep.sum()),
            "outliers": outliers,
            "mean": difference[keep].mean(),
            "noise": math.sqrt(noise),
            "doubt": _doubt([size]),
            **_interval("sigma", [value / root for value in found]),
            **_interval("a_vt", found),
        }
    if len(sizes) > 1:
        found = a_vt_of(sizes)
        own = [a_vt_of([size], ONE_LAW) for size in sizes]
        disagree = any(found[0] < low or found[0] > high for _, low, high in own)
        doubt = "the sizes do not follow one A_VT" if disagree else _doubt(sizes)
        row = {"pair": ALL_PAIRS, "count": count, "outliers": dropped, "doubt": doubt}
        yield row | _interval("a_vt", found)


def _interval(name: str, values: Sequence[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _doubt(sizes: Sequence[Size]) -> str:
    noisy = any(size.noise > size.variance / 2 for size in sizes)
    return "measurement noise is over half of the variance" * noisy
