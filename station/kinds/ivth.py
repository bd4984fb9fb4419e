"""A search for the `ivth` current."""

from procedures.kinds.ivth import IvthRoutine
from station.extraction.batch import Settings
from station.kinds.kind import Kind

SEARCH_POINTS = 1201  # a millivolt's step on a usual range


class Ivth(Kind):
    """The current scales with the effective size."""

    routine = IvthRoutine()
    may_return = False
    grid_points = SEARCH_POINTS
    own_result = True

    def criterion(self, settings: Settings, width: float, length: float) -> float:
        """See `Kind`."""
        width, length = width - settings.delta_width, length - settings.delta_length
        if min(width, length) <= 0:
            raise ValueError("delta_width or delta_length leaves nothing")
        return settings.current * width / length
