"""Spot readings, which are stored and nothing more."""

from procedures.kinds.spot import SpotRoutine
from station.kinds.kind import Kind


class Spot(Kind):
    """One gate voltage is enough."""

    routine = SpotRoutine()
    may_return = False
    least_points = 1
