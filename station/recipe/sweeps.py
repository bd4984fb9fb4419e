"""Expand a recipe's sweeps for one device, refusing any that could harm it."""

from drivers.bench import TERMINALS, Setup, Terminal
from drivers.source_meter import Staircase, Timing
from procedures import plan
from procedures.ratings import Ratings
from station.errors import InputError, suggestion
from station.extraction.batch import Settings
from station.kinds import KINDS
from station.kinds.kind import Kind, SweepKeys
from station.kinds.stress import StressKeys, steps
from station.recipe import schema
from station.recipe.stress import readout_of, shared_setup, source_compliance, stress_ratings
from station.recipe.wiring import terminals_of
from station.values import Levels

ADAPTIVE_POINTS = 241  # of the grid that an adaptive sweep picks from, and falls back to


def settings_in(keys: schema.Keys) -> Settings:
    """Those of extraction."""
    return Settings(**keys.extraction.model_dump(exclude={"methods"}))


def ratings_of(device: schema.Device) -> Ratings:
    """What it may be exposed to."""
    polarity = 1 if device.polarity == "n" else -1
    return Ratings(device.name, polarity, device.max_voltage, device.max_forward_bias)


def sweeps_of(keys: schema.Keys, device: schema.Device) -> tuple[plan.Sweep, ...]:
    """Each of the device's sweeps at each V_BS, and within that at each held level."""
    planned: list[plan.Sweep] = []
    for name in device.sweep:
        if name not in keys.sweeps:
            hint = suggestion(name, keys.sweeps)
            raise InputError(f'device "{device.name}" names the unknown sweep "{name}". {hint}')
        where, sweep = f"sweeps.{name}", keys.sweeps[name]
        if isinstance(sweep, StressKeys):
            named = readout_of(keys, where, sweep)
            readouts = _expand(keys, device, f"sweeps.{sweep.sweep}", named)
            ratings = stress_ratings(ratings_of(device), device)
            setup = shared_setup(keys, where, sweep, readouts, ratings)
            number = len({step.age.stress.number for step in planned if step.age})
            planned += steps(sweep, number, readouts, setup)
        else:
            planned += _expand(keys, device, where, sweep)
    return tuple(planned)


def _expand(
    keys: schema.Keys, device: schema.Device, where: str, sweep: SweepKeys
) -> list[plan.Sweep]:
    kind = KINDS[sweep.kind]
    given, swept = _given_levels(where, kind, sweep), kind.swept
    values = _swept_values(f"{where}.{given[swept][0]}", kind, sweep, given[swept][1])
    levels: dict[Terminal, tuple[float, ...]] = dict.fromkeys(TERMINALS, (0.0,))
    for terminal, (key, entry) in given.items():
        if terminal == swept:
            levels[terminal] = tuple(values.values() if isinstance(values, Staircase) else values)
        elif entry.precision or (entry.values is None and not entry.step):
            raise InputError(f"{where}.{key} needs a list of voltages, or a range with a step.")
        else:
            levels[terminal] = tuple(entry.listed())
        if terminals_of(keys)[terminal].ground and any(levels[terminal]):
            raise InputError(f"{where}.{key} needs an SMU on the {terminal}, which is grounded.")

    compliance: dict[Terminal, float] = {
        "gate": sweep.gate_compliance,
        "drain": sweep.drain_compliance,
        "body": sweep.body_compliance,
        "source": sweep.source_compliance or source_compliance(sweep.drain_compliance),
    }
    timing = Timing(sweep.integration, sweep.hold, sweep.delay, sweep.averaging)
    if sweep.lowest_range and sweep.fixed_range:
        raise InputError(f"{where} has both a lowest_range and a fixed_range. Keep one.")
    wanted: dict[Terminal, bool] = {"source": sweep.source_current, "body": sweep.body_current}
    also_read = tuple(terminal for terminal, yes in wanted.items() if yes)
    ranges = sweep.lowest_range, sweep.fixed_range
    setup = Setup(
        levels,
        compliance,
        timing,
        device.max_step,
        *ranges,
        also_read,
        sweep.gate_current == "ends",
    )
    ratings_of(device).check(setup, where, {t: key for t, (key, _) in given.items()})
    try:
        current = kind.criterion(settings_in(keys), device.width, device.length)
    except ValueError as error:
        raise InputError(f'{error} of device "{device.name}".') from None
    if current and kind.highest_current(current) >= sweep.drain_compliance:
        raise InputError(
            f'{where} looks for {current:g} A on device "{device.name}", which its '
            "drain_compliance does not allow. Raise that, or lower the current."
        )
    stepped: Terminal = "gate" if swept == "drain" else "drain"
    rest: dict[Terminal, float] = {t: levels[t][0] for t in TERMINALS if t != swept}
    return [
        plan.Sweep(
            kind.routine,
            swept,
            values,
            rest | {"body": v_b, stepped: level},
            setup,
            current,
            sweep.v_g.precision,
        )
        for v_b in levels["body"]
        for level in levels[stepped]
    ]


def _given_levels(where: str, kind: Kind, sweep: SweepKeys) -> dict[Terminal, tuple[str, Levels]]:
    """The recipe's key and levels for each terminal that the sweep names."""
    for key in (*kind.needs, *kind.bars):
        if (getattr(sweep, key) is None) == (key in kind.needs):
            trouble = "is missing from" if key in kind.needs else "does not belong in"
            raise InputError(f'{where}.{key} {trouble} a sweep of kind "{kind.name}".')
    if complaint := kind.complaint(sweep):
        raise InputError(f'{where}.{complaint} in a sweep of kind "{kind.name}".')
    held_drain = None if sweep.v_d is None else Levels(values=[sweep.v_d])
    entries: list[tuple[Terminal, str, Levels | None]] = [
        ("gate", "v_g", sweep.v_g),
        ("drain", "v_ds", sweep.v_ds),
        ("drain", "v_d", held_drain),
        ("source", "v_s", sweep.v_s),
        ("body", "v_bs", sweep.v_bs),
    ]
    return {terminal: (key, entry) for terminal, key, entry in entries if entry is not None}


def _swept_values(
    where: str, kind: Kind, sweep: SweepKeys, entry: Levels
) -> Staircase | tuple[float, ...]:
    if entry.precision and (not kind.may_adapt or sweep.dual):
        raise InputError(f"{where}.precision is for single transfer sweeps only.")
    if sweep.dual and not kind.may_return:
        raise InputError(f'{where} cannot be dual in a sweep of kind "{sweep.kind}".')
    if entry.values is not None:
        if len(entry.values) < kind.least_points:
            raise InputError(f"{where} is swept, so it needs a range: {{ start, stop, step }}.")
        return tuple(entry.values + (entry.values[::-1] if sweep.dual else []))
    if not (entry.step or entry.precision or kind.grid_points):
        raise InputError(f"{where} needs a step, or a precision for an adaptive sweep.")
    return entry.staircase(dual=sweep.dual, points=kind.grid_points or ADAPTIVE_POINTS)
