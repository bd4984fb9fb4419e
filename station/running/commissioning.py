"""The first connection: the links, then each SMU with nothing on it and with a resistor."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from quantiphy import Quantity

from drivers.bench import Terminal
from drivers.source_meter import Status
from procedures.advice import open_causes
from station.recipe.loading import Recipe, rewritten
from station.recipe.wiring import terminals_of
from station.running.connecting import connect
from station.running.observer import Observer
from station.running.session import Request, Session
from station.runs import Run

VOLTS = 1.0  # harmless to a resistor, and to most devices that were left on by mistake
READINGS = 12  # at each of 0 V and VOLTS: they give the noise to a quarter
HOLD = 0.5  # seconds for the cable to settle
OPEN_COMPLIANCE = 1e-5
HEADROOM = 3.0  # of the compliance, over the resistor's current
NEEDED_FLOOR = 1e-11  # tcr needs currents of this order
NOT_OPEN = 1e-7  # amperes at VOLTS: more than any cable leaks
TOLERANCE = 0.06  # a resistor of 5 %, and the leads
STRAIGHT = 0.01  # rms departure from a line, over the top current


class Finding(NamedTuple):
    """One check. `verdict` is "ok", "note" or "FAULT"."""

    verdict: str
    text: str

    def __str__(self) -> str:
        return f"{self.verdict:5}  {self.text}"


@dataclass
class Commissioning:
    """Each step is a run of its own, so it has the limits, the lock and the guard of any."""

    recipe: Recipe
    simulate: bool
    ohms: float
    folder: Path  # for the run files and the wire log
    ask: Callable[[str], None]
    _jacks: dict[Terminal, str] = field(default_factory=dict)
    _causes: str = ""

    @property
    def wire_log(self) -> Path:
        """Every message of every step."""
        return self.folder / "wire.log"

    def findings(self) -> Iterator[Finding]:
        """Raises `RunError` if an instrument fails, and `KeyboardInterrupt` if stopped."""
        yield from self._links()
        self.ask("Lift all probes, and leave the cables on with nothing at their ends.")
        for terminal in self._jacks:
            levels = [0.0] * READINGS + [self._volts] * READINGS
            points = self._measure(terminal, "open", levels, OPEN_COMPLIANCE, {"defect": "open"})
            yield from _judge_open(terminal, points)
        for terminal, jack in self._jacks.items():
            self.ask(
                f"Put {Quantity(self.ohms, 'ohm')} from the {terminal}'s cable ({jack}) to the "
                "common, ahead of any matrix, and take it off the others."
            )
            levels = np.linspace(0, self._volts, 11).round(2).tolist()
            compliance = float(f"{max(HEADROOM * self._volts / self.ohms, OPEN_COMPLIANCE):.1g}")
            resistor = {"defect": "short", "short_resistance": self.ohms}
            points = self._measure(terminal, "resistor", levels, compliance, resistor)
            yield _judge_resistor(terminal, points, self.ohms, self._causes)

    @property
    def _volts(self) -> float:
        lowest = min(device.max_voltage for device in self.recipe.keys.devices)
        return max(math.floor(10 * min(VOLTS, lowest)) / 10, min(0.1, lowest))

    def _links(self) -> Iterator[Finding]:
        with connect(self.recipe, self.simulate, self.wire_log) as connection:
            bench, setup = connection.equipment.bench, self.recipe.plan.devices[0].sweeps[0].setup
            for terminal, output in bench.outputs(setup).items():
                meter = bench.channels[terminal][0]
                self._jacks[terminal] = f"{meter.name}, {meter.connector(output)}"
            self._causes = open_causes(bench, setup)
        for name, identity in connection.identities.items():
            yield Finding("ok", f"{name} answers: {identity}")

    def _measure(
        self,
        terminal: Terminal,
        step: str,
        levels: list[float],
        compliance: float,
        load: dict[str, Any],
    ) -> pd.DataFrame:
        """With this terminal's SMU as the drain, and another one at 0 V as the gate."""
        tables, wired = self.recipe.tables(), terminals_of(self.recipe.keys)
        roles = {"drain": wired[terminal], "gate": wired["drain" if terminal == "gate" else "gate"]}
        first = self.recipe.keys.devices[0]
        usual = tables["sweeps"][first.sweep[0]]
        usual = tables["sweeps"].get(usual.get("sweep"), usual)  # that which a stress names
        sweep = {
            key: usual[key] for key in ("integration", "averaging", "lowest_range") if key in usual
        }
        sweep |= {"kind": "output", "v_g": 0.0, "v_ds": levels, "hold": HOLD, "delay": HOLD / 5}
        sweep |= {"gate_compliance": OPEN_COMPLIANCE, "drain_compliance": compliance}
        size = {"polarity": "n", "width": 1e-6, "length": 1e-6, "max_voltage": first.max_voltage}
        noise = {
            k: v for k, v in tables.get("simulation", {}).items() if k not in ("devices", "wafer")
        }
        derived = {
            "instruments": {
                t.instrument: tables["instruments"][t.instrument] for t in roles.values()
            },
            "terminals": {
                role: t.model_dump(exclude={"matrix_input"}, exclude_none=True)
                for role, t in roles.items()
            },
            "sweeps": {step: sweep},
            "devices": [{"name": step, "sweep": step, **size}],
            "simulation": noise | {"devices": {step: load}},
        }
        out = self.folder / f"{terminal}-{step}.h5"
        request = Request(simulate=self.simulate, out=out, wire_log=self.wire_log)
        if not Session(rewritten(self.recipe, derived), request, Observer()).run():
            raise KeyboardInterrupt
        run = Run(out)
        return run.points.query(f"sweep == {run.sweeps['sweep'].max()}")


def _amperes(value: float) -> str:
    return str(Quantity(value, "A").render(prec=1))


def _judge_open(terminal: Terminal, points: pd.DataFrame) -> Iterator[Finding]:
    at_zero, biased = points["i_d"][:READINGS], points["i_d"][READINGS:]
    noise, offset, leak = at_zero.std(), at_zero.median(), biased.median() - at_zero.median()
    if len(biased) < READINGS or not points["i_d"].abs().max() < NOT_OPEN:
        yield Finding(
            "FAULT",
            f"{terminal}, open: it passes {_amperes(points['i_d'].abs().max())}. Something is "
            "still connected, or the cable is shorted to its guard or shield.",
        )
        return
    figures = f"noise {_amperes(noise)} rms, offset {_amperes(offset)}, leakage {_amperes(leak)}"
    cures = {
        "The noise is high: close the shield, use triaxial cable and whole line cycles, "
        "or a lower range.": noise,
        "The offset is high: let the instrument warm up, calibrate it, and shut out light.": offset,
        "The cable leaks: connect its guard, and clean and dry the probe's arm.": leak,
    }
    needed = [
        cure for cure, size in cures.items() if abs(size) > NEEDED_FLOOR and terminal == "drain"
    ]
    advice = " ".join(
        [*needed, "As it is, tcr may lack its plateau; ekv and cc need none."] * bool(needed)
    )
    yield Finding("note" if needed else "ok", f"{terminal}, open: {figures}. {advice}".strip())


def _judge_resistor(terminal: Terminal, points: pd.DataFrame, ohms: float, causes: str) -> Finding:
    volts, amperes, start = points["v_d"], points["i_d"], f"{terminal}, resistor:"
    if (points["gate_status"] & int(Status.COMPLIANCE)).any():
        return Finding(
            "FAULT", f"{start} the current flows into another SMU. Take it to the common."
        )
    if (points["drain_status"] & int(Status.COMPLIANCE)).any() or amperes.isna().any():
        return Finding("FAULT", f"{start} it reaches compliance. It is shorted, or far too small.")
    slope, offset = np.polyfit(volts, amperes, 1)
    if slope * ohms < TOLERANCE / 10:
        wrong = (
            "the current has the wrong sign" if slope * ohms < -TOLERANCE else "no current flows"
        )
        return Finding(
            "FAULT", f"{start} {wrong}. Is it on this cable, and is the common connected? {causes}"
        )
    found = f"{start} {Quantity(1 / slope, 'ohm').render(prec=3)}"
    if np.std(amperes - slope * volts - offset) > STRAIGHT * amperes.max():
        return Finding(
            "FAULT", f"{found}, but not a straight line. A contact is loose or oxidised."
        )
    if abs(slope * ohms - 1) > TOLERANCE:
        return Finding(
            "FAULT",
            f"{found}, not {Quantity(ohms, 'ohm')}. Give its value with --resistor, or look for a "
            "poor contact or a resistor in series.",
        )
    return Finding("ok", found)
