"""The Lua that sets up a Keithley 2600 and runs in it. Each string is one message."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from drivers.meters.keithley_ratings import gate_last
from drivers.source_meter import Output, Timing

SMUS = {1: "smua", 2: "smub"}
TAG = "vt_step"  # begins each line of readings
IN_COMPLIANCE = 0x40
# Of `source`, and undone by a reset: the lid switch, the power limit, and the limit while off.
PROTECTIONS = ("outputenableaction", "limitp", "offlimiti")
# What a channel may lack in a model older than the B.
OPTIONAL = (
    *(f"source.{name}" for name in PROTECTIONS),
    *("source.delay", "measure.delay", "DELAY_AUTO", "nvbuffer1.clearcache"),
)
LONGEST_WAIT = 0.5  # in case an abort is heeded only between statements


@dataclass(frozen=True)
class Lua:
    """For a model that lacks these of `OPTIONAL`."""

    lacks: Collection[str] = ()

    def settings(self, output: Output, timing: Timing, volts: float, floor: float) -> list[str]:
        """From a reset to a channel that is ready to go on, with these ranges."""
        smu = SMUS[output.channel]
        messages = [
            self._reset(smu),
            # A fixed source range, since a change of range makes the output spike.
            f"{smu}.source.func = {smu}.OUTPUT_DCVOLTS {smu}.source.rangev = {volts:g} "
            f"{smu}.source.limiti = {output.compliance:.6g}{self._settling(smu, 'source')}",
        ]
        if output.remote_sense:
            messages.append(f"{smu}.sense = {smu}.SENSE_REMOTE")
        if not output.measured:
            return messages
        mode, attribute = ("OFF", "rangei") if output.fixed_range else ("ON", "lowrangei")
        messages.append(
            f"{smu}.measure.nplc = {timing.integration:.6g} "
            f"{smu}.measure.autorangei = {smu}.AUTORANGE_{mode} "
            f"{smu}.measure.{attribute} = {floor:g}{self._settling(smu, 'measure')}"
        )
        if timing.averaging > 1:
            messages.append(
                f"{smu}.measure.filter.type = {smu}.FILTER_REPEAT_AVG "
                f"{smu}.measure.filter.count = {timing.averaging} "
                f"{smu}.measure.filter.enable = {smu}.FILTER_ON"
            )
        return messages

    def functions(self, outputs: Sequence[Output], timing: Timing) -> list[str]:
        """What a reading and a sweep call, made for these outputs and this timing."""
        starts, fields = "", ""
        for output in outputs:
            smu = SMUS[output.channel]
            fields += f", {smu}.source.output, {smu}.source.levelv"
            if output.measured:
                starts += f"vt_start({smu}) "
                fields += f", {smu}.nvbuffer1.readings[1], {smu}.nvbuffer1.statuses[1]"
                fields += f", {smu}.measure.rangei"
        zero = "".join(
            f"{SMUS[output.channel]}.source.levelv = 0 " for output in gate_last(outputs)
        )
        guard = "".join(
            f"if bit.bitand({SMUS[output.channel]}.nvbuffer1.statuses[1], {IN_COMPLIANCE}) ~= 0 "
            f"then {zero}return end "
            for output in outputs
            if output.measured and output.fragile
        )
        # Without clearcache, a buffer that has a cache can answer with the reading before.
        uncache = "smu.nvbuffer1.clearcache() " * ("nvbuffer1.clearcache" not in self.lacks)
        return [
            f"function vt_start(smu) smu.nvbuffer1.clear() {uncache}"
            "smu.measure.overlappedi(smu.nvbuffer1) end",
            f"function vt_read(request, k) {starts}waitcomplete() "
            f'print("{TAG}", request, k, errorqueue.count{fields}) end',
            "function vt_sweep(request, smu, start, step, points, count) "
            f"smu.source.levelv = start / 1e6 {_wait(timing.hold)}for k = 0, count - 1 do "
            "smu.source.levelv = (start + step * math.min(k, 2 * points - 1 - k)) / 1e6 "
            f"{_wait(timing.delay)}vt_read(request, k) {guard}end "
            "smu.source.levelv = start / 1e6 end",
        ]

    def _reset(self, smu: str) -> str:
        """One message, so that no crash can fall between the reset and the protections' return."""
        present = [name for name in PROTECTIONS if f"source.{name}" not in self.lacks]
        if not present:
            return f"{smu}.reset()"
        names, kept = ", ".join(present), ", ".join(f"{smu}.source.{name}" for name in present)
        return f"local {names} = {kept} {smu}.reset() {kept} = {names}"

    def _settling(self, smu: str, part: str) -> str:
        lacking = f"{part}.delay" in self.lacks or "DELAY_AUTO" in self.lacks
        return "" if lacking else f" {smu}.{part}.delay = {smu}.DELAY_AUTO"


def _wait(seconds: float) -> str:
    parts = math.ceil(seconds / LONGEST_WAIT)
    return f"for part = 1, {parts} do delay({seconds / parts:.6g}) end " if parts else ""
