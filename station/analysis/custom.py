"""Methods that users write themselves."""

import math
import re
from collections.abc import Callable
from typing import Literal

import numpy as np

from station.analysis.batching import log
from station.analysis.choosing import bench_methods
from station.curves import Curve
from station.errors import InputError
from station.extraction.methods import ALIASES, METHODS, Method
from station.extraction.methods.regions import Region
from station.extraction.methods.regions import region as region_of
from station.extraction.preparing.fitted import NUDGE, Estimate, Fitted
from station.extraction.reasons import Reason, gravest, when

POINTS = 2001
PAPER = "your own"
VERDICTS = {"linear": Region.linear_only, "saturation": Region.saturation_only}

Function = Callable[[Curve], float | None]


def register_method(
    name: str, function: Function, *, region: Literal["any", "linear", "saturation"] = "any"
) -> None:
    """Make `function` a method that `extract` and recipes can name, in this process.

    It is given a smoothed curve without its floor, mirrored to NMOS, on an even grid, and returns
    V_T, or None if the curve has none. It never sees opens, shorts or noise. For the uncertainty
    it is called again on copies of the curve that differ within the noise.
    """
    if not re.fullmatch(r"[a-z][a-z0-9-]{0,31}", name):
        raise InputError(
            f'A method\'s name has up to 32 small letters, digits and hyphens: not "{name}".'
        )
    if name in (*ALIASES, "all", *bench_methods()) or (
        name in METHODS and METHODS[name].paper != PAPER
    ):
        raise InputError(f'"{name}" is a built-in name. Choose another.')
    if region not in ("any", *VERDICTS):
        raise InputError(f'region must be "any", "linear" or "saturation", not {region!r}.')

    def compute(fit: Fitted) -> Estimate:
        estimate = _apply(name, function, fit)
        verdicts = [VERDICTS[region](fit.shared(region_of))] if region in VERDICTS else []
        return Estimate(estimate.value, gravest(estimate.reason, *verdicts))

    METHODS[name] = Method(name, compute, region, PAPER, (function.__doc__ or "").strip(), True)


def _apply(name: str, function: Function, fit: Fitted) -> Estimate:
    from scipy.interpolate import make_interp_spline

    values = np.full((len(fit.v_ds), fit.variants), np.nan)
    failed = np.zeros(len(values), dtype=bool)
    for row, log_i in enumerate(fit.whole.log_i):
        v_g = np.linspace(fit.low[row], fit.high[row], POINTS)
        size = {
            k: v for k in ("width", "length") if not math.isnan(v := getattr(fit.batch, k)[row])
        }
        # A whole standard deviation, since the function may move in steps of the grid.
        spread = log_i[0] + (log_i - log_i[0]) / NUDGE
        try:
            currents = np.exp(make_interp_spline(fit.best.v[row, 0], spread, k=5, axis=1)(v_g))
            for k, i_d in enumerate(currents):
                curve = Curve(
                    v_g.copy(),
                    i_d,
                    fit.v_ds[row],
                    temperature=fit.batch.temperature[row],
                    polarity="n",
                    **size,
                )
                values[row, k] = function(curve)
        except Exception as error:  # noqa: BLE001 - one curve must not cost the others
            if not failed.any():
                log.warning('The method "%s" raised %r.', name, error)
            failed[row] = True
    nudged = values[:, :1] + NUDGE * (values - values[:, :1])
    return Estimate(nudged, when(np.isnan(values[:, 0]) & ~failed, Reason.NOT_REACHED))
