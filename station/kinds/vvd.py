"""V_G - V_S at the `cc` current, in a sweep of the source."""

from typing import Any

import numpy as np

from procedures.kinds.vvd import VvdRoutine
from station.extraction.batch import Settings
from station.kinds.kind import Kind, SweepKeys
from station.storage.layout import Records


class Vvd(Kind):
    """Gate and drain are held against ground."""

    routine = VvdRoutine()
    needs = ("v_d", "v_s")
    bars = ("v_ds", "v_bs")
    swept = "source"
    may_return = False
    own_result = True
    fixed_bias = False

    def complaint(self, keys: SweepKeys) -> str:
        """See `Kind`."""
        return "" if len(keys.v_g.values or ()) == 1 else "v_g must be one voltage"

    def criterion(self, settings: Settings, width: float, length: float) -> float:
        """That of `cc`."""
        return settings.current * width / length

    def bias(self, record: Any, points: Records) -> tuple[float, float]:
        """At the reading nearest to the criterion."""
        miss = np.abs(np.abs(points["i_d"]) - record["criterion"])
        near = points[np.argmin(np.nan_to_num(miss, nan=np.inf))]
        return round(near["v_d"] - near["v_s"], 9), round(near["v_b"] - near["v_s"], 9)
