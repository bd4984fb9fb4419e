"""What the 4200A's KXCI program says of its SMUs and of their readings."""

import math
import re
from typing import NamedTuple

from drivers.limits import Range
from drivers.meters.keithley_ratings import Ratings, decades
from drivers.source_meter import Reading, Status, reading

# The exponent always has two digits, so a number that was cut short cannot match.
NUMBER = r" ?([ +-]?\d{1,3}\.\d+E[+-]\d\d)"
POINT = re.compile(rf"([NLVXCT]){NUMBER}", re.ASCII)
SPOT = re.compile(rf"([NLVXCT])([A-I])I{NUMBER}", re.ASCII)
VOLTAGE = re.compile(rf"([NLVXCT])([A-DG-J])V{NUMBER}", re.ASCII)
VOLTAGE_CHANNELS = "ABCDGHIJ"  # E and F are voltmeters
STATUSES = {
    "N": Status.NORMAL,
    "L": Status.UNSETTLED,
    "V": Status.OVERFLOW,
    "X": Status.UNSETTLED,
    "C": Status.COMPLIANCE,
    "T": Status.OTHER_COMPLIANCE,
}


class Smu(NamedTuple):
    """What is fitted on a channel."""

    high_power: bool
    preamplifier: bool

    @property
    def ratings(self) -> Ratings:
        """KXCI offers the 2 V range only with a preamplifier, and takes four decimals."""
        amperes = 1.05 if self.high_power else 0.105
        low = (Range(2, 100e-6, amperes),) if self.preamplifier else ()
        return Ratings(
            (*low, Range(20, 500e-6, amperes), Range(210, 5e-3, amperes / 10)),
            decades(1e-12 if self.preamplifier else 100e-9, amperes),
            100e-12 if self.preamplifier else 100e-9,  # a lower one is raised without a word
        )


def parse_smus(reply: str) -> dict[int, Smu]:
    """The SMUs in the reply to *OPT?, by channel."""
    fields = (re.fullmatch(r"(HP)?SMU(PA)?(\d)", field.strip()) for field in reply.split(","))
    return {int(m[3]): Smu(bool(m[1]), bool(m[2])) for m in fields if m}


def parse_rpms(reply: str) -> list[str]:
    """The RPMs in the reply to *OPT?, as RP names them. PMU1RPM1-2 is one on each channel."""
    modules = re.findall(r"\b(PMU\d)RPM([12](?:-[12])?)\b", reply)
    return sorted({f"{pmu}-{n}" for pmu, channels in modules for n in channels.split("-")})


def parse_spot(reply: str) -> tuple[int, Reading] | None:
    """The channel and the current in the reply to TI."""
    match = SPOT.fullmatch(reply.strip())
    return match and (ord(match[2]) - ord("A") + 1, _reading(match[1], match[3]))


def parse_voltage(reply: str) -> tuple[int, float, Status] | None:
    """The channel, the voltage and its status in the reply to TV."""
    match = VOLTAGE.fullmatch(reply.strip())
    return match and (VOLTAGE_CHANNELS.index(match[2]) + 1, *_reading(match[1], match[3])[:2])


def parse_points(reply: str) -> list[Reading] | None:
    """The readings in the reply to DO, whichever delimiter is set, or with none."""
    text = re.sub(r"(?<=\d)(?=[NLVXCT])", ",", reply.strip().removesuffix(","))
    items = re.split(r",|\r\n?|\n", text) if text not in ("", "ACK") else []
    matches = [POINT.fullmatch(item.strip()) for item in items]
    return [_reading(m[1], m[2]) for m in matches if m] if all(matches) else None


def _reading(letter: str, number: str) -> Reading:
    return reading(math.nan if letter == "V" else float(number), STATUSES[letter])
