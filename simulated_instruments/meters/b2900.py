"""A Keysight B2900 that sources voltage, speaking SCPI.

Its options are `model`, `interlock` (false if open), and one for each point on which it is not
known what the real one does. They are in QUIRKS, with their defaults.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, zip_longest
from typing import Any, NamedTuple

from simulated_instruments.instrument import Operation
from simulated_instruments.languages.scpi import (
    Action,
    ScpiError,
    ScpiInstrument,
    Slow,
    boolean,
    keyword,
    number,
    unquoted,
)
from simulated_instruments.physics.world import LINE_CYCLE, Source

NOT_A_NUMBER = 9.91e37
QUIRKS: dict[str, Any] = {
    "in_step": True,  # each channel waits for the other at every point
    "level_sets_trigger_level": False,
    "holds_last_level": False,  # after a sweep
    "pads_after_abort": False,  # a fetch has the whole trigger count
    "overflow": 9.9e37,
    "least_compliance": 1e-9,  # a lower one is raised to this without a word
    "flags_trip": True,  # the reading at which the protection trips shows compliance
    "range_moves_compliance": False,  # down to a fixed range
    "no_error": '+0,"No error"',
}
ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
RANGES = (0.2, 2.0, 20.0, 200.0)
CURRENT_RANGES = (*(10.0**k for k in range(-8, 1)), 1.5, 3.0)
IDLE = {1: 2 | 16, 2: 128 | 1024}
UNDEFINED_BIT = 64  # clients must ignore the bits that have no meaning
BLOCKING = re.compile(r"\*WAI|\*OPC\?|(^|[:;])\s*(FETC|MEAS)", re.IGNORECASE)
Point = dict[str, float]  # by the short form of each element


class Hardware(NamedTuple):
    """The channels, the lowest current range, and the most amperes up to each voltage."""

    channels: tuple[int, ...]
    lowest_range: float
    limits: dict[float, float]

    def amperes(self, volts: float = 0.0) -> float:
        """The most that it supplies at this level."""
        return max(most for top, most in self.limits.items() if volts <= top)


FULL_POWER: dict[float, float] = {6: 3.03, 21: 1.515, 210: 0.105}
# By the model's name without the letter of its generation.
HARDWARE = {
    "B2901": Hardware((1,), 1e-7, FULL_POWER),
    "B2902": Hardware((1, 2), 1e-7, FULL_POWER),
    "B2911": Hardware((1,), 1e-8, FULL_POWER),
    "B2912": Hardware((1, 2), 1e-8, FULL_POWER),
    "B2910L": Hardware((1,), 1e-8, {21: 1.515, 210: 0.105}),
    "B2901L": Hardware((1,), 1e-6, {21: 1.515}),
}


@dataclass
class Smu:
    """One channel's settings, apart from those that the world keeps, and its data."""

    level: float = 0.0
    trigger_level: float = 0.0
    mode: str = "FIX"
    start: float = 0.0
    stop: float = 0.0
    points: float = 1
    stair: str = "SING"
    listed: Sequence[float] = (0.0,)
    source_range: float = 2.0
    source_autorange: bool = True
    sweep_ranging: str = "BEST"
    functions: set[str] = field(default_factory=lambda: {"VOLT", "CURR"})
    cycles: float = 0.1
    remote_sense: bool = False
    autorange: bool = True
    current_range: float = 1e-4
    lowest_range: float = 1e-6
    count: float = 1
    arm_delay: float = 0.0
    source_delay: float = 0.0
    acquire_delay: float = 0.0
    trigger_source: str = "AINT"
    function: str = "VOLT"
    auto_on: bool = True
    off_mode: str = "NORM"
    protected: bool = False
    data: list[Point] = field(default_factory=list)
    busy: bool = False
    limited: bool = False
    ranging: float = 0.0  # seconds that the range of the last reading adds to the next

    def values(self) -> Sequence[float]:
        """The levels that triggers step through, again and again."""
        if self.mode != "SWE":
            return self.listed if self.mode == "LIST" else [self.trigger_level]
        step = (self.stop - self.start) / max(self.points - 1, 1)
        out = [round(self.start + k * step, 9) for k in range(int(self.points))]
        return out + out[::-1] if self.stair == "DOUB" else out


def _printed(value: object) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if isinstance(value, bool) else f"{value:+.6E}"


def _range_for(amperes: float) -> float:
    return next(r for r in CURRENT_RANGES if amperes <= 1.05 * r)


def _seconds(text: str) -> float:
    return number(text, 0, 1e5, 0)


def _choice(*forms: str) -> Callable[[str], str]:
    return lambda text: keyword(text, *forms)


class B2900(ScpiInstrument):
    """It answers during a sweep, except to a fetch or a wait, which holds back all that follows."""

    QUEUE_LENGTH = 30

    def reset(self) -> None:
        """As after *RST."""
        self.quirks: dict[str, Any] = QUIRKS | self.options
        self.model = str(self.options.get("model", "B2912A"))
        self.hardware = HARDWARE[self.model[:5] + self.model[6:]]
        self.smus = {c: Smu() for c in self.hardware.channels}
        self.elements = [keyword(element, element) for element in ELEMENTS]
        self._sweep: Operation | None = None
        self.operation = None
        for c in self.smus:
            self.world.set_source((self.name, c), on=False, volts=0, compliance=1e-4)

    def gets_through(self, message: str) -> bool:
        """Nothing does during a spot reading."""
        return self.operation is self._sweep and not BLOCKING.search(message)

    def handle(self, message: str) -> Operation | None:
        """A sweep is an operation of its own, which goes on beside the commands that follow."""
        running, self.operation = self.operation, None
        work = super().handle(message)
        if work is not None:
            return chain(work, self._sweep or ())
        if self._sweep is running:
            self.operation = running
            return None
        return self._sweep

    def device_clear(self) -> None:
        """It ends a spot reading or a wait. A sweep goes on until it is aborted."""
        self.operation = self._sweep

    def spontaneous_error(self) -> None:
        """Queue an error."""
        self.queue_error(-230)

    def error_report(self, code: int) -> str:
        """With a sign."""
        return f'{code:+d},"{self.ERRORS[code]}"' if code else str(self.quirks["no_error"])

    def commands(self) -> dict[str, Action]:
        """What a voltage sweep and a spot reading need."""
        volts, amperes = "[:SOURce#]:VOLTage", ":SENSe#:CURRent[:DC]"
        settings: dict[str, tuple[str, Callable[[str], object]]] = {
            "[:SOURce#]:FUNCtion:MODE": ("function", _choice("VOLTage")),
            f"{volts}[:LEVel]:TRIGgered[:AMPLitude]": ("trigger_level", self._volts),
            f"{volts}:MODE": ("mode", _choice("FIXed", "SWEep", "LIST")),
            f"{volts}:STARt": ("start", self._volts),
            f"{volts}:STOP": ("stop", self._volts),
            f"{volts}:POINts": ("points", lambda text: number(text, 1, 2500, 1)),
            f"{volts}:RANGe": ("source_range", self._source_range),
            f"{volts}:RANGe:AUTO": ("source_autorange", boolean),
            "[:SOURce#]:SWEep:STAir": ("stair", _choice("SINGle", "DOUBle")),
            "[:SOURce#]:SWEep:RANGing": ("sweep_ranging", _choice("BEST", "FIXed", "AUTO")),
            f"{amperes}:NPLCycles": ("cycles", lambda text: number(text, 4e-4, 100, 0.1)),
            f"{amperes}:RANGe[:UPPer]": ("current_range", self._current_range),
            f"{amperes}:RANGe:AUTO": ("autorange", boolean),
            f"{amperes}:RANGe:AUTO:LLIMit": ("lowest_range", self._current_range),
            ":SENSe#:REMote": ("remote_sense", boolean),
            ":ARM#[:ALL][:LAYer]:DELay": ("arm_delay", _seconds),
            ":TRIGger#:TRANsient:DELay": ("source_delay", _seconds),
            ":TRIGger#:ACQuire:DELay": ("acquire_delay", _seconds),
            ":TRIGger#[:ALL]:COUNt": ("count", lambda text: number(text, 1, 1e5, 1)),
            ":TRIGger#[:ALL]:SOURce[:SIGNal]": ("trigger_source", _choice("AINT")),
            ":OUTPut#:ON:AUTO": ("auto_on", boolean),
            ":OUTPut#:PROTection[:STATe]": ("protected", boolean),
            ":OUTPut#:OFF:MODE": ("off_mode", _choice("NORMal", "HIZ", "ZERO")),
        }
        actions = super().commands()
        for header, (name, parse) in settings.items():
            actions[header] = partial(self._set, name, parse)
            actions[f"{header}?"] = partial(self._get, name)
        level, limit = f"{volts}[:LEVel][:IMMediate][:AMPLitude]", f"{amperes}:PROTection"
        for element in ("", *(f":{element}" for element in ELEMENTS)):
            actions[f":FETCh:ARRay{element}?"] = partial(self._fetch, element[1:])
            actions[f":MEASure{element}?"] = partial(self._spot, element[1:])
        maker = "Agilent" if self.model.endswith("A") else "Keysight"
        return actions | {
            "*IDN?": lambda: f"{maker} Technologies,{self.model},SIMULATED,3.4.2011.5100",
            f"{amperes}:RANGe[:UPPer]": self._fix_range,
            "*WAI": partial(self._wait, None),
            "*OPC?": partial(self._wait, "1"),
            level: self._set_level,
            f"{level}?": lambda c: _printed(self._source(c).volts),
            f"{limit}[:LEVel]": self._set_compliance,
            f"{limit}[:LEVel]?": lambda c: _printed(self._source(c).compliance),
            f"{limit}:TRIPped?": lambda c: _printed(self._smu(c).limited),
            "[:SOURce#]:LIST:VOLTage": self._set_list,
            ":SENSe#:FUNCtion[:ON]": self._enable,
            ":OUTPut#[:STATe]": self._switch,
            ":OUTPut#[:STATe]?": lambda c: _printed(self._source(c).on),
            ":FORMat:ELEMents:SENSe": self._select,
            ":INITiate[:IMMediate][:ALL]": self._initiate,
            ":ABORt[:ALL]": self._abort,
            ":STATus:OPERation:CONDition?": self._idle_bits,
            ":STATus:QUEStionable:CONDition?": lambda: "+0" if self._interlock else "+1024",
        }

    @property
    def _interlock(self) -> bool:
        return bool(self.options.get("interlock", True))

    def _smu(self, c: int) -> Smu:
        if c not in self.smus:
            raise ScpiError(-114)
        return self.smus[c]

    def _source(self, c: int) -> Source:
        self._smu(c)
        return self.world.source((self.name, c))

    def _channels(self, text: str) -> list[int]:
        """Channel 1 comes first, whatever the order asked for."""
        if not re.fullmatch(r"\(@[12]([,:] ?[12])?\)", text):
            raise ScpiError(-104)
        channels = sorted(set(map(int, re.findall(r"\d", text))))
        if not self.smus.keys() >= set(channels):
            raise ScpiError(-222)
        return channels

    def _set(self, name: str, parse: Callable[[str], object], c: int, text: str) -> None:
        setattr(self._smu(c), name, parse(text))

    def _get(self, name: str, c: int) -> str:
        return _printed(getattr(self._smu(c), name))

    def _volts(self, text: str) -> float:
        most = max(self.hardware.limits)
        return number(text, -most, most, 0)

    def _source_range(self, text: str) -> float:
        return next(r for r in RANGES if abs(self._volts(text)) <= 1.05 * r)

    def _current_range(self, text: str) -> float:
        return _range_for(number(text, self.hardware.lowest_range, self.hardware.amperes()))

    def _fix_range(self, c: int, text: str) -> None:
        """No range above the one that holds the compliance is ever used."""
        limit = self._source(c).compliance
        highest = max(_range_for(limit), self.hardware.lowest_range)
        self.smus[c].current_range = chosen = min(self._current_range(text), highest)
        if self.quirks["range_moves_compliance"]:
            self.world.set_source((self.name, c), compliance=min(limit, chosen))

    def _permit(self, c: int, levels: Sequence[float], compliance: float) -> None:
        smu, peak = self._smu(c), max(map(abs, levels))
        if not smu.source_autorange and peak > 1.05 * smu.source_range:
            raise ScpiError(-222)
        too_much = compliance > self.hardware.amperes(peak)
        if too_much or (peak > 42 and not self._interlock):
            raise ScpiError(-221)

    def _set_level(self, c: int, text: str) -> None:
        self._permit(c, [volts := self._volts(text)], self._source(c).compliance)
        self.smus[c].level = volts
        if self.quirks["level_sets_trigger_level"]:
            self.smus[c].trigger_level = volts
        self.world.set_source((self.name, c), volts=volts)

    def _set_compliance(self, c: int, text: str) -> None:
        amperes = max(
            number(text, 0, self.hardware.amperes(), 1e-4), self.quirks["least_compliance"]
        )
        self._permit(c, [self._source(c).volts], amperes)
        self.world.set_source((self.name, c), compliance=amperes)

    def _set_list(self, c: int, first: str, *rest: str) -> None:
        if len(rest) >= 2500:
            raise ScpiError(-108)
        self._smu(c).listed = [self._volts(text) for text in (first, *rest)]

    def _enable(self, c: int, first: str, *rest: str) -> None:
        forms = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
        self._smu(c).functions |= {keyword(unquoted(text), *forms) for text in (first, *rest)}

    def _switch(self, c: int, text: str) -> None:
        self._smu(c).limited = False
        self.world.set_source((self.name, c), on=boolean(text))

    def _select(self, first: str, *rest: str) -> None:
        """The order of the elements is fixed."""
        chosen = {keyword(text, *ELEMENTS) for text in (first, *rest)}
        self.elements = [short for e in ELEMENTS if (short := keyword(e, e)) in chosen]

    def _idle_bits(self) -> str:
        return f"+{sum(IDLE[c] for c, smu in self.smus.items() if not smu.busy)}"

    def _begin(self, channels: Sequence[int]) -> None:
        for c in channels:
            self.smus[c].data = []
            if self.smus[c].auto_on:
                self.world.set_source((self.name, c), on=True)

    def _initiate(self, text: str = "(@1)") -> None:
        channels = self._channels(text)
        if self._sweep is not None:
            raise ScpiError(-213)
        for c in channels:
            self._permit(c, self.smus[c].values(), self._source(c).compliance)
        self._begin(channels)
        for c in channels:
            self.smus[c].busy = True
        groups = [channels] if self.quirks["in_step"] else [[c] for c in channels]
        self._sweep = self._side_by_side([self._trigger(g, self.world.clock) for g in groups])

    def _side_by_side(self, works: Sequence[Operation]) -> Operation:
        due, now = dict.fromkeys(works, 0.0), 0.0
        while due:
            work = min(due, key=due.__getitem__)
            if due[work] > now:
                yield due[work] - now
            now = due.pop(work)
            if (seconds := next(work, None)) is not None:
                due[work] = now + seconds
        self._sweep = None

    def _trigger(self, channels: Sequence[int], began: float) -> Operation:
        """The trigger model of channels that wait for each other."""
        values = {c: self.smus[c].values() for c in channels}
        yield max(self.smus[c].arm_delay for c in channels)
        for k in range(int(max(self.smus[c].count for c in channels))):
            if not (smus := self._going(channels, k)):
                break
            yield max(smu.source_delay for smu in smus.values())
            for c in self._going(channels, k):
                self.world.set_source((self.name, c), volts=values[c][k % len(values[c])])
            yield max(max(smu.acquire_delay - smu.source_delay, 0) for smu in smus.values())
            stamp = self.world.clock - began
            yield max(smu.cycles * LINE_CYCLE + smu.ranging for smu in smus.values())
            for c in self._going(channels, k):
                self._acquire(c, stamp)
        self._finish(channels)

    def _going(self, channels: Sequence[int], k: int) -> dict[int, Smu]:
        return {c: smu for c in channels if (smu := self.smus[c]).busy and k < smu.count}

    def _finish(self, channels: Sequence[int]) -> None:
        for c in channels:
            if self.smus[c].busy and not self.quirks["holds_last_level"]:
                self.world.set_source((self.name, c), volts=self.smus[c].level)
            self.smus[c].busy = False

    def _abort(self, text: str = "(@1)") -> None:
        self._finish(self._channels(text))
        if not any(smu.busy for smu in self.smus.values()):
            self._sweep = None

    def _acquire(self, c: int, stamp: float) -> None:
        """The device is read as the integration ends, so a gate that has moved on shows."""
        smu = self.smus[c]
        lowest = smu.lowest_range if smu.autorange else smu.current_range
        fixed = None if smu.autorange else lowest
        result = self.world.measure((self.name, c), smu.cycles, lowest, fixed_range=fixed)
        overflow = result.overflow
        smu.limited, smu.ranging = result.compliance, result.seconds - smu.cycles * LINE_CYCLE
        measured = {
            "VOLT": result.voltage,
            "CURR": self.quirks["overflow"] if overflow else result.current,
            "RES": result.voltage / result.current if result.current else NOT_A_NUMBER,
        }
        trips = smu.protected and result.compliance
        flagged = self.quirks["flags_trip"] if trips else result.compliance
        status = UNDEFINED_BIT + 2 * flagged + 8192 * overflow
        others = {"TIME": stamp, "STAT": status, "SOUR": self._source(c).volts}
        smu.data.append({name: measured[name] for name in smu.functions} | others)
        if trips:
            self._switch(c, "OFF")

    def _spot(self, element: str, text: str = "(@1)") -> Slow:
        channels = self._channels(text)
        self._begin(channels)
        for c in channels:
            self._acquire(c, 0.0)
        yield max(self.smus[c].cycles * LINE_CYCLE + self.smus[c].ranging for c in channels)
        return self._listed(element, channels, 1)

    def _wait(self, reply: str | None) -> Slow:
        yield from chain(self._sweep or ())  # so that dropping the wait does not close the sweep
        return reply

    def _fetch(self, element: str, text: str = "(@1)") -> Slow:
        channels = self._channels(text)
        yield from self._wait(None)
        count = max(self.smus[c].count for c in channels) if self.quirks["pads_after_abort"] else 1
        return self._listed(element, channels, int(count))

    def _listed(self, element: str, channels: Sequence[int], at_least: int) -> str:
        """Point by point, with the shorter channel padded."""
        names = [keyword(element, element)] if element else self.elements
        empty: Point = {}
        columns = [self.smus[c].data for c in channels]
        rows = list(zip_longest(*columns, fillvalue=empty))
        rows += [(empty,) * len(channels)] * (at_least - len(rows))
        return ",".join(
            _printed(point.get(name, NOT_A_NUMBER))
            for row in rows
            for point in row
            for name in names
        )
