"""Keysight B2200A and B2201A switch mainframes, with their cards joined into one matrix."""

import re

from drivers.errors import InstrumentError
from drivers.matrices.relay_matrix import RelayMatrix, Relays
from drivers.scpi import ScpiDriver

# Each of these modes moves relays by itself.
MODES = {":BIAS": "bias", ":AGND": "ground", ":COUP": "couple"}
# The single-route rule would drop the source's relay when the body's closes on the same input.
RULES = {":CONN:RULE": "FREE", ":CONN:SEQ": "BBM"}
# *OPC? waits for the relays, and its "1" tells an empty list from a stray line end.
CLOSED = "*OPC?;:CLOS:CARD? 0"
WRAPPINGS = (("(@", ")"), ("@", ""), ("", ""))
CHANNEL = re.compile(r"0?(\d?\d)(\d\d)", re.ASCII)  # card 0, input, output
ERROR_REPORT = re.compile(r'([+-]?\d+), ?(".*"|[A-Za-z][ -~]*)', re.ASCII)


def parse_channels(text: str) -> Relays | None:
    """The relays in a channel list, whose wrapping and leading zeros the sources differ on."""
    before, after = next(w for w in WRAPPINGS if text.startswith(w[0]) and text.endswith(w[1]))
    listed = text.removeprefix(before).removesuffix(after)
    matches = [CHANNEL.fullmatch(channel.strip(" ")) for channel in listed.split(",") if listed]
    relays = frozenset((int(match[1]), int(match[2])) for match in matches if match)
    possible = all(1 <= n <= B2200.INPUTS and 1 <= pin <= B2200.PINS for n, pin in relays)
    return relays if possible and len(relays) == len(matches) else None


class B2200(RelayMatrix, ScpiDriver):
    """Pins 1 to 12 are the outputs of the card in slot 1, 13 to 24 those of the next, and so on."""

    TITLE = "Keysight B2200A or B2201A"
    IDENTITY = r"\bB220[01]A\b"
    MODELS = ("B2200A", "B2201A")  # they differ in leakage, and not in commands or size
    INPUTS = 14
    PINS = 48

    def set_rules(self) -> None:
        """What a reset leaves is not relied on."""
        self.send(
            "*RST",
            "*CLS",
            ":ROUT:FUNC ACON",
            *(f"{mode} 0,0" for mode in MODES),
            *(f"{setting} 0,{value}" for setting, value in RULES.items()),
        )
        for setting, value in RULES.items():
            if (reply := self.link.query(f"{setting}? 0")).strip(" ") != value:
                raise self.link.garbled(reply, value)

    def open_all(self) -> Relays:
        """In bias mode this would put every pin on the bias input, so the modes are asked first."""
        for mode, name in MODES.items():
            if self.ask_flag(f"{mode}? 0"):
                raise InstrumentError(f"{self.name} is in {name} mode, which moves relays unasked.")
        self.link.write(":OPEN:CARD ALL")
        return self.closed()

    def find(self, relays: Relays) -> None:
        """The highest pin tells, since the cards are numbered on from slot 1."""
        last = frozenset([max(relays, key=lambda relay: relay[::-1])])
        self.link.write(f":OPEN {_channels(last)}")
        if errors := self.pending_errors():
            raise self.missing(last, errors)

    def close_relays(self, relays: Relays) -> Relays:
        """One command closes them all."""
        self.link.write(f":CLOS {_channels(relays)}")
        return self.closed()

    def error_code(self, report: str) -> int:
        """The text may come without quotes."""
        match = ERROR_REPORT.fullmatch(report)
        if match is None:
            raise self.link.garbled(report, "an error report")
        return int(match[1])

    def closed(self) -> Relays:
        """A list without brackets is asked for twice."""
        reply = self.link.query(CLOSED)
        match = re.fullmatch(r"\+?1; ?(.*)", reply)
        closed = parse_channels(match[1]) if match else None
        if closed is None:
            raise self.link.garbled(reply, "the list of closed relays")
        # With no bracket to end it, a list that was cut short is still a list.
        if not reply.endswith(")") and (again := self.link.query(CLOSED)) != reply:
            raise self.link.garbled(again, f"a repeat of {reply!r}")
        self.check_errors()
        return closed


def _channels(relays: Relays) -> str:
    return "(@" + ",".join(f"0{n:02d}{pin:02d}" for n, pin in sorted(relays)) + ")"
