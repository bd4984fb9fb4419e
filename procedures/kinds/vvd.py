"""The source is swept, with gate and drain held."""

from procedures.plan import Routine


class VvdRoutine(Routine):
    """I_D against V_S."""

    name = "vvd"
