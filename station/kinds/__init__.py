"""The table of the kinds of sweep."""

from station.errors import InputError
from station.kinds.atec import Atec
from station.kinds.ivth import Ivth
from station.kinds.kind import Kind
from station.kinds.one_point import OnePoint
from station.kinds.output import Output
from station.kinds.spot import Spot
from station.kinds.stress import StressKind
from station.kinds.transfer import Transfer
from station.kinds.vvd import Vvd

__all__: list[str] = []

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (Transfer(), Output(), Ivth(), Atec(), Vvd(), Spot(), StressKind(), OnePoint())
}


def kind_named(name: str) -> Kind:
    """For a name that comes from a file."""
    if name not in KINDS:
        raise InputError(f'There is a sweep of the unknown kind "{name}". Upgrade vt-station.')
    return KINDS[name]


def has_fixed_bias(method: str) -> bool:
    """Whether V_DS and V_BS are conditions of a result by this method, and not its outcomes."""
    return method not in KINDS or KINDS[method].fixed_bias
