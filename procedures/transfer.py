"""One transfer curve as an ordinary pymeasure procedure, for a window or script of your own."""

import logging
from typing import Any

from pymeasure.experiment import (
    BooleanParameter,
    FloatParameter,
    IntegerParameter,
    ListParameter,
    Parameter,
    Procedure,
)

from drivers.bench import Bench, Setup
from drivers.errors import SetupError, Stopped
from drivers.limits import on_grid
from drivers.link import Address
from drivers.models import MODELS
from drivers.source_meter import Staircase, Status, Timing

log = logging.getLogger(__name__)

_METERS = [name for name, model in MODELS.items() if model.role == "source_meter"]


class TransferProcedure(Procedure):  # type: ignore[misc]
    """Sweeps the gate at one V_DS, with the source grounded.

    `drain_resource` names a second instrument of the same model, as a pair of 2400s needs.
    """

    model = ListParameter("Instrument model", choices=_METERS, default="b1500")
    resource = Parameter("VISA resource", default="GPIB0::17::INSTR")
    drain_resource = Parameter("Drain's VISA resource, if another", default="")
    library = Parameter("VISA library", default="")
    gate_channel = IntegerParameter("Gate channel", minimum=1, default=1)
    drain_channel = IntegerParameter("Drain channel", minimum=1, default=2)
    v_g_start = FloatParameter("Gate start", units="V", default=0.0)
    v_g_stop = FloatParameter("Gate stop", units="V", default=1.2)
    v_g_step = FloatParameter("Gate step", units="V", default=0.005)
    v_ds = FloatParameter("Drain voltage", units="V", default=0.05)
    dual = BooleanParameter("Out and back", default=False)
    gate_compliance = FloatParameter("Gate compliance", units="A", default=1e-6)
    drain_compliance = FloatParameter("Drain compliance", units="A", default=10e-3)
    max_voltage = FloatParameter("Most between any two terminals", units="V", default=1.5)
    integration = FloatParameter("Integration in line cycles", default=1.0)
    hold = FloatParameter("Hold", units="s", default=0.0)
    delay = FloatParameter("Delay", units="s", default=0.0)

    DATA_COLUMNS = ["V_G (V)", "I_D (A)", "I_G (A)", "Status"]  # noqa: RUF012

    _meters: tuple[Any, ...] = ()
    _bench: Bench | None = None

    def startup(self) -> None:
        """Check the settings, then connect and make the outputs safe."""
        span, step = abs(self.v_g_stop - self.v_g_start), abs(self.v_g_step)
        if not (1e-6 <= step <= span and on_grid(span, step)):
            raise SetupError(f"The gate's range of {span:g} V is not a whole number of steps.")
        self._staircase = Staircase(
            self.v_g_start, self.v_g_stop, round(span / step) + 1, self.dual
        )
        self._setup = Setup(
            {"gate": tuple(self._staircase.values()), "drain": (self.v_ds,)},
            {"gate": self.gate_compliance, "drain": self.drain_compliance},
            Timing(self.integration, self.hold, self.delay),
        )
        if (widest := self._setup.widest("gate", "drain")) > self.max_voltage + 1e-9:
            raise SetupError(
                f"The device would see {widest:g} V, above the {self.max_voltage:g} V allowed."
            )
        resources = dict.fromkeys([self.resource, self.drain_resource or self.resource])
        if len(resources) == 1 and self.gate_channel == self.drain_channel:
            raise SetupError("The gate and the drain need a channel each.")
        driver = MODELS[self.model].load()
        self._meters = tuple(
            driver(f"{self.model} ({resource})", Address(resource, self.library))
            for resource in resources
        )
        for meter in self._meters:
            meter.connect()
        gate, drain = (self._meters[0], self.gate_channel), (self._meters[-1], self.drain_channel)
        self._bench = Bench({"gate": gate, "drain": drain})
        self._bench.switch_off()
        self._bench.check(self._setup)

    def execute(self) -> None:
        """Emit each reading with its status: 1 compliance, 2 another's, 4 overflow, 8 unsettled."""
        assert self._bench is not None
        self._bench.configure(self._setup)
        done, total = 0, len(self._setup.levels["gate"])
        try:
            for points in self._bench.sweep(
                "gate", self._staircase, {"drain": self.v_ds}, self.should_stop
            ):
                for point in points:
                    row = point.v_g, point.i_d, point.i_g, int(point.drain_status)
                    self.emit("results", dict(zip(self.DATA_COLUMNS, row, strict=True)))
                done += len(points)
                self.emit("progress", 100 * done / total)
                if any(point.gate_status & Status.COMPLIANCE for point in points):
                    raise SetupError("The gate reached its compliance, so the sweep was stopped.")
        except Stopped:
            return

    def shutdown(self) -> None:
        """Nothing may escape from here, or pymeasure's window would hang."""
        for name, why in (self._bench.make_safe() if self._bench else {}).items():
            log.critical("%s MAY STILL BE LIVE. Switch its outputs off by hand. %s", name, why)
        for meter in self._meters:
            meter.close()
