"""The quickest readout of a stress: one reading."""

from procedures.plan import Routine


class OnePointRoutine(Routine):
    """The fresh curve turns its current into a threshold."""

    name = "one-point"
