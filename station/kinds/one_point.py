"""One reading after each stretch of a stress, which the fresh curve turns into a threshold."""

from procedures.kinds.one_point import OnePointRoutine
from station.kinds.kind import Kind, SweepKeys


class OnePoint(Kind):
    """Only a stress makes it."""

    routine = OnePointRoutine()
    own_result = True
    needs_fresh = True

    def complaint(self, keys: SweepKeys) -> str:  # noqa: ARG002
        """See `Kind`."""
        return "kind must be spot, or stress with a readout_v_g. No keys belong"
