"""One transfer curve as an ordinary pymeasure procedure, for a window or script of your own."""

import logging
from contextlib import ExitStack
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
from drivers.errors import SetupError
from drivers.limits import on_grid
from drivers.links.link import Address
from drivers.models import MODELS
from drivers.source_meter import Staircase, Timing
from procedures.connecting import connected
from procedures.handling import Equipment
from procedures.kinds.transfer import TransferRoutine
from procedures.messages import End, Event, Message, Points
from procedures.plan import Device, Ending, Plan, Sweep
from procedures.ratings import Ratings
from procedures.run import Job, Runner

log = logging.getLogger(__name__)

FINEST_STEP = 1e-6  # volts; no SMU resolves less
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
    max_step = FloatParameter("Largest step, or 0 for any", units="V", minimum=0, default=0.0)

    DATA_COLUMNS = ["V_G (V)", "I_D (A)", "I_G (A)", "Status"]  # noqa: RUF012

    _runner: Runner | None = None
    _connection: ExitStack | None = None
    _taken, _due, _ending = 0, 1, Ending.COMPLETE

    def startup(self) -> None:
        """Check the settings, then connect."""
        plan = self._plan()
        resources = dict.fromkeys([self.resource, self.drain_resource or self.resource])
        if len(resources) == 1 and self.gate_channel == self.drain_channel:
            raise SetupError("The gate and the drain need a channel each.")
        driver = MODELS[self.model].load()
        meters: list[Any] = [
            driver(f"{self.model} ({resource})", Address(resource, self.library))
            for resource in resources
        ]
        gate, drain = (meters[0], self.gate_channel), (meters[-1], self.drain_channel)
        equipment = Equipment(Bench({"gate": gate, "drain": drain}))
        self._connection = ExitStack()
        drivers = {meter.name: meter for meter in meters}
        self._connection.enter_context(connected(drivers, equipment, plan, to_measure=True))
        # Emitted rows cannot be taken back, so the sweep is not tried again.
        job = Job(plan, equipment, self._receive, retries=0)
        self._runner = Runner(job, lambda: bool(self.should_stop()))

    def execute(self) -> None:
        """Emit each reading with its status: 1 compliance, 2 another's, 4 overflow, 8 unsettled."""
        assert self._runner is not None
        self._runner.measure()
        self._runner.shut_down()  # at once, as pymeasure logs before `shutdown`, and may block
        if self._runner.failure:
            raise self._runner.failure
        if self._ending is Ending.BREAKDOWN:
            raise SetupError("The gate reached its compliance, so the sweep was stopped.")

    def shutdown(self) -> None:
        """Nothing may escape from here, or pymeasure's window would hang."""
        if self._runner:
            self._runner.shut_down()
            for trouble in self._runner.unsafe:
                log.critical("%s", trouble)
        if self._connection:
            self._connection.close()
        self._runner = self._connection = None

    def _plan(self) -> Plan:
        span, step = abs(self.v_g_stop - self.v_g_start), abs(self.v_g_step)
        if not (FINEST_STEP <= step <= span and on_grid(span, step)):
            raise SetupError(f"The gate's range of {span:g} V is not a whole number of steps.")
        staircase = Staircase(self.v_g_start, self.v_g_stop, round(span / step) + 1, self.dual)
        setup = Setup(
            {"gate": tuple(staircase.values()), "drain": (self.v_ds,)},
            {"gate": self.gate_compliance, "drain": self.drain_compliance},
            Timing(self.integration, self.hold, self.delay),
            self.max_step or None,
        )
        ratings = Ratings("under test", -1 if self.v_ds < 0 else 1, self.max_voltage)
        ratings.check(setup, "procedure", {"gate": "v_g", "drain": "v_ds"})
        self._taken, self._due = 0, len(setup.levels["gate"])
        sweep = Sweep(TransferRoutine(), "gate", staircase, {"drain": self.v_ds}, setup)
        return Plan((Device(ratings.name, ratings.polarity, (sweep,)),))

    def _receive(self, message: Message) -> None:
        match message:
            case Points(points):
                for point in points:
                    row = point.v_g, point.i_d, point.i_g, int(point.drain_status)
                    self.emit("results", dict(zip(self.DATA_COLUMNS, row, strict=True)))
                self._taken += len(points)
                self.emit("progress", 100 * self._taken / self._due)
            case End(ending):
                self._ending = ending
            case Event(level, text):
                log.log(logging.getLevelNamesMapping()[level.upper()], "%s", text)
