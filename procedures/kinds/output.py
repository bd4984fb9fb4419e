"""The drain is swept at each gate voltage."""

from procedures.plan import Routine


class OutputRoutine(Routine):
    """I_D against V_DS."""

    name = "output"
