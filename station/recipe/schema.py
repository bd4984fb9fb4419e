"""Every key that a recipe may hold."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, field_validator

from drivers.base import Option
from station.analysis.catalogue import CATALOGUE
from station.errors import suggestion
from station.kinds import KINDS
from station.kinds.kind import SweepKeys
from station.units import parse_in
from station.values import (
    Amperes,
    Band,
    Count,
    Kelvin,
    Leakage,
    Margin,
    Metres,
    Name,
    Names,
    NotNegative,
    Pelgrom,
    Positive,
    PositiveVolts,
    Seconds,
    Share,
    SignedAmperes,
    Table,
    Volts,
)

Index = Annotated[int, Field(ge=-100_000, le=100_000)]
IndexPair = Annotated[list[Index], Field(min_length=2, max_length=2)]


class Serial(Table):
    """Serial port settings. Those left out are the model's usual ones."""

    baud_rate: Count | None = None
    data_bits: Literal[7, 8] | None = None
    parity: Literal["none", "odd", "even"] | None = None
    stop_bits: Literal[1, 2] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts"] | None = None


class Instrument(Table):
    """[instruments.NAME]"""

    model: str
    resource: str = ""
    library: str = ""
    timeout: Annotated[Seconds, Field(gt=0, le=86400)] = 10.0
    read_termination: str | None = None
    write_termination: str | None = None
    serial: Serial = Serial()
    options: dict[str, Option] = Field(default_factory=dict)
    unlisted: bool = False


class Terminal(Table):
    """An SMU channel, or ground."""

    instrument: str | None = None
    channel: Count = 1
    ground: bool = False
    matrix_input: Count | None = None
    remote_sense: bool = False
    through: str = ""


class Terminals(Table):
    """[terminals]"""

    gate: Terminal
    drain: Terminal
    source: Terminal = Terminal(ground=True)
    body: Terminal = Terminal(ground=True)


def _by_kind(table: object) -> SweepKeys:
    name = table.get("kind") if isinstance(table, dict) else None
    if isinstance(name, str) and name not in KINDS:
        raise ValueError(f'there is no kind "{name}". {suggestion(name, KINDS).rstrip(".")}')
    return keys_of_kind(name).model_validate(table)


def keys_of_kind(name: object) -> type[SweepKeys]:
    """The keys that a sweep of this kind may hold."""
    return KINDS[name].keys if isinstance(name, str) and name in KINDS else SweepKeys


Sweep = Annotated[SerializeAsAny[SweepKeys], BeforeValidator(_by_kind)]


class Pins(Table):
    """The matrix output on each of a device's terminals."""

    gate: Count
    drain: Count
    source: Count
    body: Count


class Device(Table):
    """[[devices]]"""

    name: Name
    polarity: Literal["n", "p"]
    width: Metres
    length: Metres
    max_voltage: PositiveVolts
    max_stress_voltage: PositiveVolts | None = None
    max_step: PositiveVolts | None = None
    max_forward_bias: Annotated[Volts, Field(ge=0)] = 0.5
    sweep: Names
    subsite: Annotated[Index, Field(ge=0)] = 0
    pins: Pins | None = None
    pair: Name | None = None


class Span(Table):
    """Die indices, both ends included."""

    start: Index
    stop: Index


class Dies(Table):
    """A grid, a CSV map, or the dies that fit on a round wafer."""

    x: Span | None = None
    y: Span | None = None
    file: str | None = None
    diameter: Metres | None = None
    pitch: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = None
    edge_exclusion: Annotated[Margin, Field(ge=0)] = 0.0
    centre: IndexPair = Field(default_factory=lambda: [0, 0])


class Wafer(Table):
    """[wafer]"""

    lot: str = ""
    id: str = ""
    dies: Dies | list[IndexPair]
    max_failed_dies: Count = 5
    min_yield: Share = 1.0
    notch: Literal["up", "down", "left", "right"] | None = None
    x_direction: Literal["right", "left"] = "right"
    y_direction: Literal["up", "down"] = "up"


class Conditions(Table):
    """[conditions]"""

    temperature: Kelvin | None = None


class Temperature(Table):
    """[[temperatures]]"""

    setpoint: Kelvin
    band: Band = 0.5
    soak: Seconds = 60.0
    timeout: Seconds = 7200.0


class Extraction(Table):
    """[extraction]"""

    methods: Names = Field(default_factory=lambda: ["tcr"])
    current: Amperes = 100e-9
    regime: Literal["linear", "saturation"] | None = None
    specific_current: Amperes | None = None
    atec_current: Amperes | None = None
    delta_width: Margin = 0.0
    delta_length: Margin = 0.0


class Parameters(Table):
    """[parameters], which are the options of `vt-station parameters`."""

    oxide_thickness: Metres | None = None
    oxide_capacitance: Positive | None = None
    on_voltage: Volts | None = None
    off_voltage: Volts | None = None
    surface_potential: PositiveVolts | None = None
    target_shift: PositiveVolts | None = None


class Limit(Table):
    """[[limits]]. A condition that is left out matches every curve."""

    device: str
    parameter: str = "v_t"
    method: str = "tcr"
    v_ds: Volts | None = None
    v_bs: Volts | None = None
    temperature: Kelvin | None = None
    min: float | None = None
    max: float | None = None

    @field_validator("parameter")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in CATALOGUE:
            hint = suggestion(name, CATALOGUE).rstrip(".")
            raise ValueError(f'there is no parameter "{name}". {hint}')
        return name

    @field_validator("min", "max", mode="before")
    @classmethod
    def _in_its_unit(cls, value: object, others: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        if "parameter" not in others.data:  # which has its own complaint
            return None
        return parse_in(value, CATALOGUE[others.data["parameter"]].unit)


class SimulatedAging(Table):
    """[simulation.devices.NAME.aging]"""

    shift: Volts = 1e-3
    voltage: PositiveVolts | None = None
    exponent: Annotated[float, Field(ge=0.05, le=1)] = 0.2
    voltage_exponent: Annotated[float, Field(ge=1, le=10)] = 3.0
    activation_energy: Annotated[float, Field(ge=0, le=1.5)] = 0.1
    recoverable: Share = 0.3
    recovery_time: Annotated[Seconds, Field(gt=0)] = 100.0
    saturation: PositiveVolts | None = None


class SimulatedDevice(Table):
    """[simulation.devices.NAME]"""

    curves: str | None = None
    v_t: Volts | None = None
    slope_factor: Annotated[float, Field(ge=1)] = 1.25
    technology_current: Amperes = 600e-9
    body_factor: NotNegative = 0.0
    surface_potential: PositiveVolts = 0.8
    mobility_reduction: NotNegative = 0.0
    series_resistance: NotNegative = 0.0
    dibl: float = 0.0
    halo_rise: Volts = 0.0
    junction_leakage: Leakage = 0.0
    gate_leakage: Leakage = 0.0
    temperature_coefficient: float = 0.0
    swing_temperature: NotNegative = 0.0
    mobility_peak: NotNegative = 0.0
    swing: PositiveVolts | None = None
    contact_resistance: NotNegative = 0.0
    hysteresis: Volts = 0.0
    defect: Literal["", "open", "short", "gate_short", "bad_contact", "missed_contact"] = ""
    short_resistance: Positive = 10.0
    aging: SimulatedAging | None = None


# The rest are the model's.
BESIDE_CURVES = {"curves", "defect", "short_resistance", "hysteresis", "aging"}


class SimulatedWafer(Table):
    """[simulation.wafer]"""

    radial_trend: Volts = 0.0
    x_trend: Volts = 0.0
    y_trend: Volts = 0.0
    mismatch: Annotated[Volts, Field(ge=0)] = 0.0
    a_vt: Pelgrom = 0.0
    edge_leakage: Leakage = 0.0
    opens: Share = 0.0
    shorts: Share = 0.0
    bad_contacts: Share = 0.0
    missed_contacts: Share = 0.0


class Simulation(Table):
    """[simulation], which only a simulated run uses."""

    seed: int = 0
    noise: NotNegative = 0.0
    noise_floor: Leakage = 0.0
    range_gain: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    offset: SignedAmperes = 0.0
    flicker_noise: Annotated[Volts, Field(ge=0)] = 0.0
    telegraph_noise: Annotated[Volts, Field(ge=0)] = 0.0
    telegraph_readings: Annotated[float, Field(ge=1)] = 20.0
    settling_time: Seconds = 0.0
    link: Literal["socket", "vxi11", "hislip", "serial"] = "socket"
    time_scale: NotNegative = 0.0
    devices: dict[str, SimulatedDevice] = Field(default_factory=dict)
    wafer: SimulatedWafer = SimulatedWafer()


class Keys(Table):
    """A whole recipe."""

    instruments: dict[Name, Instrument]
    terminals: Terminals
    sweeps: dict[str, Sweep]
    devices: Annotated[list[Device], Field(min_length=1)]
    wafer: Wafer | None = None
    conditions: Conditions = Conditions()
    temperatures: list[Temperature] = Field(default_factory=list)
    extraction: Extraction = Extraction()
    parameters: Parameters = Parameters()
    limits: list[Limit] = Field(default_factory=list)
    simulation: Simulation = Simulation()
