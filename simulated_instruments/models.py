"""The simulator of each instrument model."""

from simulated_instruments.b1500 import B1500
from simulated_instruments.instrument import Instrument

SIMULATORS: dict[str, type[Instrument]] = {
    "b1500": B1500,
}
