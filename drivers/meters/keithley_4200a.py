"""Keithley 4200A-SCS and 4200-SCS parameter analyzers, through their KXCI program.

KXCI's user mode holds a bias and takes spot readings. Its system mode sweeps, and leaves the
outputs in standby afterwards.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress

from drivers.errors import InstrumentError, LinkError, SetupError
from drivers.limits import require, try_each
from drivers.links.link import Address
from drivers.meters import keithley_4200a_cabling as cabling
from drivers.meters.buffered_sweep import BufferedSweeper, limited
from drivers.meters.keithley_ratings import gate_last, require_compliance_within_range
from drivers.meters.kxci_replies import (
    VOLTAGE_CHANNELS,
    Smu,
    parse_points,
    parse_rpms,
    parse_smus,
    parse_spot,
    parse_voltage,
)
from drivers.meters.readback import changed, wrong_level
from drivers.source_meter import Output, Reading, Staircase, Status, Step, Timing, in_turn

OLDER = ("4200-SCS", "4200")
RANGE_CODES = {2.0: 5, 20.0: 1, 210.0: 2}  # of DV, by the range's top
BEST_FIXED = 2  # of SR: the one source range that holds a whole sweep
MAX_POINTS = 4096
SMALLEST_LEVEL = 1e-3  # system mode is known to turn some smaller settings into zero
START_TIME = 2.0  # seconds that a test may take to show as busy
SPEEDS = {0.1: "IT1", 1.0: "IT2", 10.0: "IT3"}
DATA_READY, SYNTAX_ERROR, BUSY = 1, 2, 16
ERROR_QUERY_SINCE = (1, 13)
MAX_NAMES = 6  # on the list display
OFFSET_ERROR, GAIN_ERROR = 5e-3, 1e-3  # beyond those of sourcing and measuring, on every range


class Keithley4200A(BufferedSweeper):
    """A channel is an SMU's number in KCon."""

    TITLE = "Keithley 4200A-SCS"
    MODELS = ("4200A-SCS", "4200A", *OLDER)
    IDENTITY = r"KEITHLEY[^,]*, ?(KI|MODEL )?4200A?\b|^ ?(ID )?KI4200A? V\d"
    READY_BIT = DATA_READY
    holds_bias = True

    _smus: Mapping[int, Smu] = {}
    _converted: Sequence[str] = ()  # SMUs that KCon presents as voltage sources or meters
    _rpms: Sequence[str] | None = None  # those that are fitted, once that is known
    _routed: Sequence[str] = ()
    _acknowledges = False
    _no_error: str | None = None  # how the error query says so, if there is that query
    _latched = 0  # every poll clears the status byte
    _was_reset = False
    _swept: int | None = None  # in system mode's definitions. None stands for user mode.
    _must_resend = False  # a sweep has ended since the settings were sent
    _listed: Mapping[int, float] = {}  # the level of each held channel that the last run listed
    _unlimited: Sequence[bool] = ()  # for each of that run's steps
    _exits: bool | None = None  # at compliance, as last set
    _unknown: frozenset[str] = frozenset()  # commands that this KXCI has refused
    _found_off: Collection[int] = ()  # by `take_over`. Any level would switch such a channel on.

    @property
    def IDENTITY_QUERY(self) -> str:  # type: ignore[override]  # noqa: N802
        """The older model is not known to answer *IDN?."""
        return "ID" if self.model in OLDER else "*IDN?"

    def terminations(self, address: Address) -> tuple[str, str]:
        """NUL on the Ethernet socket, and LF on GPIB."""
        return ("\0", "\0") if address.is_socket else ("\n", "\n")

    def connect(self) -> str:
        """Also learn the SMUs, whether commands are acknowledged, and how errors are told."""
        busy = SetupError(
            f"{self.name} withholds its name, as KXCI does while a test is running. "
            "Wait for the test to end, or restart KXCI. "
            'If it is a 4200 without the A, give model = "4200-SCS".'
        )
        if self._polls_as_busy():
            raise busy
        try:
            identity = super().connect()
        except SetupError as error:
            if "'ACK'" not in str(error):
                raise
            raise busy from None
        self._get_acquainted(identity)
        return identity

    def check(self, outputs: Sequence[Output], timing: Timing) -> None:
        """No setting can be read back, and older firmware does not report a bad argument at all."""
        for output in outputs:
            require(self.name, "a channel", output.channel, 1, 9)
            self._smu(output.channel).ratings.check(self.name, output)
            # The floor and the compliance then leave it one range, on any firmware.
            require_compliance_within_range(self.name, output, "ranges up to its compliance")
        cabling.check_rpms(self.name, outputs, self._rpms)
        if timing.averaging != 1:
            raise SetupError(
                f"{self.name} cannot average a set number of readings. Leave averaging out, and "
                "raise integration, up to 10."
            )
        require(self.name, "an integration", timing.integration, 0.01, 10, 0.01)
        require(self.name, "a hold", timing.hold, 0, 655.3, 0.01)
        require(self.name, "a delay", timing.delay, 0, 6.553, 1e-3)

    def floor(self, output: Output) -> float:
        """Until there is a connection, that of an SMU with a preamplifier."""
        return self._smu(output.channel).ratings.floor(output)

    def connector(self, output: Output | None) -> str:
        """On the SMU's preamplifier, if it has one."""
        return cabling.connector(output)

    def open_causes(self, outputs: Sequence[Output]) -> list[str]:
        """An SMU that is off, and an RPM that is not routed."""
        return cabling.open_causes(self.name, outputs, self._rpms)

    def configure(self, outputs: Sequence[Output], timing: Timing) -> None:
        """Start in user mode. KXCI has no query for a compliance, so `check` must do instead."""
        self.check(outputs, timing)
        self._outputs, self._timing = {output.channel: output for output in outputs}, timing
        self._levels = dict.fromkeys(self._outputs, 0.0)
        self._swept, self._listed, self._found_off = None, {}, ()
        self._reset()
        self._routed = cabling.rpms_of(outputs)
        if self._routed:
            self._send(*cabling.routing(self._routed, cabling.SMU_PATH))
            self.check_errors()
        self._send_settings()

    def force(self, channel: int, voltage: float) -> None:
        """After a sweep the outputs stay in standby, and the level goes into the next run."""
        if self._swept is None and self._must_resend:
            self._send_settings()
        self._note(channel, voltage)
        if self._swept is None and channel not in self._found_off:
            self._send(self._level(channel))
            self.check_errors()

    def read(self, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """In whichever mode it is in."""
        return self._read(None, stop)

    def read_sparing(self, spared: int, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        """See `Sparing`."""
        return self._read(spared, stop)

    def _read(self, spared: int | None, stop: Callable[[], bool]) -> Mapping[int, Reading]:
        if self._swept is not None:
            return self._spot(stop)
        if self._must_resend:
            self._send_settings()

        def current(channel: int) -> Reading:
            reply = self._await_reply(f"US;TI{channel}", stop)
            spot = parse_spot(reply)
            if spot is None or spot[0] != channel:
                raise self.link.garbled(reply, f"a current of channel {channel}")
            return self._with_range(channel, spot[1])

        return in_turn(current, self._measured, spared)

    def confirm(self, levels: Mapping[int, float]) -> None:
        """Only voltages can be read, so every setting is sent anew before the next sweep."""
        if self._swept is None:
            self._confirm_by_measuring(levels)
        else:
            self._confirm_by_list()
        self._must_resend = True

    def take_over(self, outputs: Sequence[Output]) -> Mapping[int, float]:
        """The levels are measured ones. No compliance can be read, so `force` sends those given."""
        self._outputs, self._swept = {output.channel: output for output in outputs}, None
        self._routed = cabling.rpms_of(outputs)
        self._must_resend = False  # `force` is to move its own channel and no other
        self._send(SPEEDS[min(SPEEDS)])
        measured = {n: self._voltage(n)[0] for n in self._outputs if _has_voltmeter(n)}
        levels = {n: 0.0 if _is_at(v, 0) else v for n, v in measured.items() if not math.isnan(v)}
        self._found_off = [channel for channel, volts in levels.items() if not volts]
        self._pending_error()
        return levels

    def can_sweep(self, channel: int, staircase: Staircase) -> bool:  # noqa: ARG002
        """Any channel can."""
        levels = (level for output in self._outputs.values() for level in output.levels)
        too_small = any(0 < abs(level) < SMALLEST_LEVEL for level in levels)
        return len(staircase.values()) <= MAX_POINTS and not too_small

    def interrupt(self) -> None:
        """The identity, by which step is found again, is refused until the test has ended."""
        if self._swept is None and self._is_known_idle():
            return  # what an abort does to the outputs of user mode is not known
        for command in ("MD", "ME4"):
            self.link.write(command)
            if self._acknowledges:
                self.link.drain()
        if self._acknowledges:
            self.link.skip_to("SP", str.isdecimal)
        self._await_idle(self._deadline())

    def resynchronise(self) -> None:
        """It also serves where `connect` has failed because a test was running."""
        self._was_reset = self._must_resend = False  # `configure` sends all, after a reset
        self._acknowledges |= self.link.address.is_socket
        super().resynchronise()
        if not self._smus:
            self._get_acquainted(self.link.query(self.IDENTITY_QUERY))

    def make_safe(self) -> None:
        """No query tells an output's state: it is enough that it is idle and refused nothing."""
        ours = [output.channel for output in gate_last(self._outputs.values())]
        channels = dict.fromkeys([*ours, *reversed(list(self._smus))])
        self._swept, self._must_resend = None, False
        try_each(
            self._end_any_test,
            # Such a source drives no terminal, so its refusal is among the errors that are dropped.
            *(partial(self._send, f"US;DS{u[2]},0") for u in self._converted if u[1] == "S"),
            self._pending_error,
            *(partial(self._send, f"US;DV{channel}") for channel in channels),
            self.check_errors,
        )
        if self._routed:  # only now is it certain that no relay switches under bias
            self._send(*cabling.routing(self._routed, cabling.PULSE_PATH))
            self._routed = ()
            self._pending_error()  # the outputs are off, whether or not the RPMs obey

    def check_errors(self) -> None:
        """On GPIB this also waits until every command so far is done."""
        if error := self._pending_error():
            raise InstrumentError(f"{self.name} reports {error}.")

    def _polls_as_busy(self) -> bool:
        """On GPIB a refused query gets no answer, and would cost a whole timeout."""
        if self.link.address.has_device_clear:
            self.link.open()
            self.link.clear()  # to another instrument, the same bit means a reply that waits
            with suppress(LinkError):
                return bool(self.link.status_byte() & BUSY)
        return False

    def _get_acquainted(self, identity: str) -> None:
        self._acknowledges = self.link.address.is_socket or self._finds_acknowledgement()
        reply = self.link.query("*OPT?")
        self._smus, self._converted = parse_smus(reply), re.findall(r"\bV[SM]\d\b", reply)
        self._rpms = parse_rpms(reply)
        if not self._smus:
            raise SetupError(f"{self.name} lists no SMU among {reply[:80]!r}. Check it in KCon.")
        version = re.search(r"V(\d+)\.(\d+)[^,]*$", identity)
        # The older model's V8 and V9 came before the V1 of the 4200A.
        older = self.model in OLDER or self.model_in(identity) in OLDER
        if version and not older and (int(version[1]), int(version[2])) >= ERROR_QUERY_SINCE:
            self._send(":ERROR:LAST:CLEAR")
            self._no_error = self.link.query(":ERROR:LAST:GET")

    def _is_known_idle(self) -> bool:
        with suppress(LinkError):
            if not self._acknowledges:
                return not self._poll() & BUSY
            self.link.drain()
            return not int(self.link.skip_to("SP", str.isdecimal)) & BUSY
        return False

    def _await_reply(self, query: str, stop: Callable[[], bool]) -> str:
        """On a bus, a poll would clear the error bit, and is not known to show such a reply."""
        if not self.link.address.is_socket:
            return self.link.query(query, self.link.address.timeout + self._longest_time(1))
        self.link.write(query)
        return self.link.read_when_ready(self._longest_time(1), stop)

    def _longest_time(self, points: int) -> float:
        slowness = sum(self._smu(n).ratings.slowness(self._outputs[n]) for n in self._measured)
        return super()._longest_time(points) + points * slowness

    def _with_range(self, channel: int, reading: Reading) -> Reading:
        """KXCI never tells the range that autoranging chose."""
        return reading._replace(full_scale=self._outputs[channel].fixed_range)

    def _voltage(self, channel: int) -> tuple[float, Status]:
        reply = self.link.query(
            f"US;TV{channel}", self.link.address.timeout + self._longest_time(1)
        )
        spot = parse_voltage(reply)
        if spot is None or spot[0] != channel:
            raise self.link.garbled(reply, f"a voltage of channel {channel}")
        return spot[1:]

    def _confirm_by_measuring(self, levels: Mapping[int, float]) -> None:
        """In compliance, or with a status that can hide it, a voltage says nothing of its level."""
        for channel in filter(_has_voltmeter, self._outputs):
            volts, status = self._voltage(channel)
            if status in (Status.NORMAL, Status.OTHER_COMPLIANCE):
                self._confirm_level(channel, volts, levels[channel])

    def _confirm_by_list(self) -> None:
        """The outputs are in standby by now, but the last run has listed their voltages."""
        for channel, level in self._listed.items():
            column = self._column(f"V{channel}", MAX_POINTS, math.inf)
            if len(column) < len(self._unlimited):
                raise self.link.garbled(f"{len(column)} voltages", f"{len(self._unlimited)}")
            for volts, status, _ in compress(column, self._unlimited):
                if not status:
                    self._confirm_level(channel, volts, level)

    def _confirm_level(self, channel: int, volts: float, level: float) -> None:
        if not (math.isnan(level) or _is_at(volts, level)):
            raise changed(self.name, channel, wrong_level(volts, level))

    def _send_settings(self) -> None:
        """Those of user mode, with the levels last forced."""
        self._prepare()
        self._send(*(self._level(channel) for channel in self._outputs))
        self.check_errors()
        self._must_resend = False

    def _reset(self) -> None:
        if not self._was_reset:
            # EM leaves the 4145 emulation, which has fewer digits and commands, for this session.
            self._send("*RST", "EM 1,0", "RS 7")
            self._was_reset = True

    def _prepare(self) -> None:
        cycles = self._timing.integration
        self._send(SPEEDS.get(cycles, f"IT4,1,1,{cycles:.6g}"))
        for channel in self._measured:
            self._send(f"RG {channel},{self.floor(self._outputs[channel]):.6g}")

    def _define(self, swept: int) -> None:
        # The default definitions sweep one channel and force a current into another.
        self._send("DE", *(f"CH{n}" for n in self._smus if n not in self._outputs))
        self._send(*self._converted)
        for n in self._outputs:
            self._send(f"CH{n},'V{n}','I{n}',1,{1 if n == swept else 3}")
        self._send("SS", f"HT {self._timing.hold:.6g}", f"DT {self._timing.delay:.6g}")
        self._send(*(f"ST {n},1" for n in self._outputs))
        names = [f"'I{n}'" for n in self._measured]
        names += [f"'V{n}'" for n in (swept, *self._held(swept))]
        self._send("SM DM2", f"LI {','.join(names)}")
        self.check_errors()
        self._send_if_known("SS" + "".join(f";SR {n},{BEST_FIXED}" for n in self._outputs), "SR")
        self._swept, self._exits, self._must_resend = swept, None, False

    def _held(self, swept: int) -> list[int]:
        """The other channels, as far as the list has room for their voltages."""
        return [n for n in self._outputs if n != swept][: MAX_NAMES - len(self._measured) - 1]

    def _run(self, channel: int, values: Sequence[float], stop: Callable[[], bool]) -> None:
        if self._must_resend:
            self._prepare()
        if channel != self._swept or self._must_resend:
            self._define(channel)
        exits = len(values) > 1  # at compliance
        if exits != self._exits and self._send_if_known(f"EC {exits:d}", "EC"):
            self._exits = exits
        sources = {
            n: f"VC{n},{_volts(self._levels[n])},{output.compliance:.6g}"
            for n, output in self._outputs.items()
        }
        # VR can overshoot its stop, cannot turn back, and has no known sign for a falling step.
        listed = ",".join(map(_volts, values))
        sources[channel] = f"VL{channel},1,{self._outputs[channel].compliance:.6g},{listed}"
        self._send("SS", *sources.values())
        self._send("BC")  # or a test that fails to start would leave the last one's data
        self.check_errors()
        self._listed = {n: self._levels[n] for n in self._held(channel)}
        self._send("MD;ME1")
        for waited in self._polls(self._deadline(self._longest_time(len(values))), stop):
            if self._poll() & BUSY:
                continue
            if self._latched & (BUSY | DATA_READY):
                return
            if self._latched & SYNTAX_ERROR or waited > START_TIME:
                self.check_errors()
                raise InstrumentError(f"{self.name} did not start its test. See the KXCI window.")

    def _send_if_known(self, message: str, command: str) -> bool:
        """Not every KXCI may know the command. One refusal could be chance, so it takes two."""
        for _ in range(0 if command in self._unknown else 2):
            self._send(message)
            if not self._pending_error():
                return True
        self._unknown |= {command}
        return False

    def _abort(self, deadline: float) -> None:
        try_each(
            partial(self._send, "MD", deadline=deadline),
            partial(self._send, "ME4", deadline=deadline),
        )
        self._await_idle(deadline)

    def _collect(self, channel: int, values: Sequence[float], deadline: float) -> list[Step]:
        names = [f"I{n}" for n in self._measured] + [f"V{channel}"]
        columns = [self._column(name, len(values), deadline) for name in names]
        rows = list(zip(*columns, strict=False))
        for name, column in zip(names, columns, strict=True):
            # A test can exit between the readings of one step.
            if column[len(rows) + 1 :] or (column[len(rows) :] and not limited(column[-1:])):
                raise self.link.garbled(f"{len(column)} readings of {name}", f"{len(rows)}")
        if len(rows) < len(values):
            # With line ends between the readings, GPIB would give each list a line at a time.
            self._confirm_step(deadline)
        del rows[_taken(rows, values) :]
        for row, voltage in zip(rows, values, strict=False):
            # The voltage may be a measured one, so it serves only to recognise the step.
            if abs(row[-1].current - voltage) > _slack(voltage) and not limited(row):
                raise self.link.garbled(f"{row[-1].current:g} V", f"the step at {voltage:g} V")
        self._unlimited = [not limited(row) for row in rows]
        return [
            Step(
                voltage,
                {n: self._with_range(n, r) for n, r in zip(self._measured, row, strict=False)},
            )
            for row, voltage in zip(rows, values, strict=False)
        ]

    def _column(self, name: str, most: int, deadline: float) -> list[Reading]:
        reply = self._query(f"DO '{name}'", deadline, most)
        column = parse_points(reply)
        if column is None or len(column) > most:
            raise self.link.garbled(reply, f"the readings of {name}")
        return column

    def _smu(self, channel: int) -> Smu:
        """Without a connection, the most capable one."""
        if self._smus and channel not in self._smus:
            raise SetupError(
                f"{self.name} has no SMU {channel}. Its SMUs are {', '.join(map(str, self._smus))}."
            )
        return self._smus.get(channel, Smu(high_power=True, preamplifier=True))

    def _level(self, channel: int) -> str:
        """One range serves for all levels, since a change of range can drop the output."""
        output, level = self._outputs[channel], self._levels[channel]
        peak = max(output.peak, abs(level))  # a level that was taken over may be beyond the plan
        tops = [r.volts for r in self._smu(channel).ratings.voltages]
        code = RANGE_CODES[next((top for top in tops if peak <= top), tops[-1])]
        return f"US;DV{channel},{code},{_volts(level)},{output.compliance:.6g}"

    def _send(self, *commands: str, deadline: float = math.inf) -> None:
        """An acknowledgement says that a command has arrived, and not that it was accepted."""
        for command in commands:
            if not self._acknowledges:
                self.link.write(command)
            elif (reply := self._query(command, deadline)) != "ACK":
                raise self.link.garbled(reply, "ACK")

    def _finds_acknowledgement(self) -> bool:
        """GPIB sends none, but what HiSLIP does is not known."""
        self.link.write("DR0")
        if acknowledged := self.link.query(self.IDENTITY_QUERY) == "ACK":
            self.link.read(awaiting=self.IDENTITY_QUERY)
        return acknowledged

    def _confirm_step(self, deadline: float = math.inf) -> None:
        if not self.is_identity(reply := self._query(self.IDENTITY_QUERY, deadline)):
            raise self.link.garbled(reply, "its identity")

    def _poll(self, deadline: float = math.inf) -> int:
        if not self._acknowledges:
            status = self.link.status_byte()
        elif re.fullmatch(r"[0-9]{1,3}", reply := self._query("SP", deadline).strip()):
            status = int(reply)
        else:
            raise self.link.garbled(reply, "a status byte")
        self._latched |= status
        return status

    def _await_idle(self, deadline: float) -> None:
        for _ in self._polls(deadline):
            if not self._poll(deadline) & BUSY:
                return

    def _end_any_test(self) -> None:
        with suppress(LinkError):  # one that does not answer may still obey
            if not self._poll() & BUSY:
                return
        self._abort(self._deadline())

    def _pending_error(self) -> str:
        """Take the last error, or an empty string, and start the status afresh."""
        error = ""
        if self._no_error is not None:
            if (reply := self.link.query(":ERROR:LAST:GET")) != self._no_error:
                if not re.search(r"\(-?\d+\)", reply):
                    raise self.link.garbled(reply, "an error report")
                self._send(":ERROR:LAST:CLEAR")
                error = reply
        elif not self._acknowledges:
            self._confirm_step()  # a serial poll would overtake the commands
        if self._poll() & BUSY:
            error = error or "that a test is running"
        if self._latched & SYNTAX_ERROR:
            error = error or "a command error, which its KXCI window shows"
        self._latched = 0
        return error


def _slack(level: float) -> float:
    return OFFSET_ERROR + GAIN_ERROR * abs(level)


def _is_at(volts: float, level: float) -> bool:
    return abs(volts - level) <= _slack(level)


def _has_voltmeter(channel: int) -> bool:
    """The manual gives no letter for the voltage of a ninth SMU."""
    return channel <= len(VOLTAGE_CHANNELS)


def _volts(value: float) -> str:
    """At most twelve characters are taken."""
    return f"{round(value, 4) + 0.0:.7g}"


def _taken(rows: Sequence[Sequence[Reading]], values: Sequence[float]) -> int:
    """How many rows are readings, in case a test that ends early fills the rest with blanks."""
    count = len(rows)
    while count and not any(abs(item.current) > 0 for item in rows[count - 1]):
        count -= 1
    ended_early = any(values[count : len(rows)]) or (count and limited(rows[count - 1]))
    return count if ended_early else len(rows)
