"""I_D against V_G, for the extraction methods."""

from procedures.kinds.transfer import TransferRoutine
from station.kinds.kind import Kind


class Transfer(Kind):
    """The usual sweep."""

    routine = TransferRoutine()
    may_adapt = True
    for_methods = True
