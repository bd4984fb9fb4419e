"""Two searches, for 2 V_G(I) - V_G(4 I)."""

from procedures.kinds.atec import AtecRoutine
from station.curves import MeasuredCurve
from station.extraction.arrays import Floats
from station.extraction.batch import Settings
from station.extraction.methods.bench import Found, atec
from station.kinds.ivth import SEARCH_POINTS
from station.kinds.kind import Kind


class Atec(Kind):
    """I is given, or follows from the current at the top of the range."""

    routine = AtecRoutine()
    may_return = False
    grid_points = SEARCH_POINTS
    own_result = True

    def criterion(self, settings: Settings, width: float, length: float) -> float | None:  # noqa: ARG002
        """The lower current, at any size."""
        return settings.atec_current

    def highest_current(self, criterion: float) -> float:
        """The upper one."""
        return max(AtecRoutine.multiples) * criterion

    def result(self, curve: MeasuredCurve, v_g: Floats, i_d: Floats) -> Found:
        """See `Kind`."""
        return atec(v_g, i_d, curve.criterion, abs(curve.v_ds))
