"""A reading or a few, at gate voltages that need make no curve."""

from procedures.plan import Routine


class SpotRoutine(Routine):
    """For a look at the contact."""

    name = "spot"
