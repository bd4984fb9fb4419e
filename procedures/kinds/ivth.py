"""A search for the gate voltage of one current."""

from procedures.kinds.searching import Search


class IvthRoutine(Search):
    """As a fab's tester does it."""

    name = "ivth"
