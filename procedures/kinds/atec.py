"""Searches for the gate voltages of a current and of four times that."""

from procedures.kinds.searching import Search


class AtecRoutine(Search):
    """As the extractor circuit does it."""

    name = "atec"
    multiples = (1, 4)
