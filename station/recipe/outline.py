"""A recipe's plan in words, and how long it will take."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import groupby

from drivers.bench import Bench, Terminal
from procedures.plan import Device, Plan, Sweep
from station.recipe.cautions import cautions
from station.recipe.equipment import assemble, drivers_of
from station.recipe.loading import Recipe
from station.recipe.wiring import terminals_of
from station.units import both_scales

RANGING = 0.006  # seconds that a reading typically spends on changing range and settling
TOUCHDOWN = 1.5  # seconds to lift, step and land
MOST_TURNS = 8
WORTHWHILE = 0.05  # of the time: a smaller saving is not worth a change
FLOOR_SHARE = 1e-4  # of a range: about the noise and offset of an SMU at one line cycle
HIGHEST_FLOOR = 1e-8  # the range above which that nears the 10 pA that tcr needs
SYMBOLS: dict[Terminal, str] = {"gate": "V_G", "drain": "V_D", "source": "V_S", "body": "V_B"}


def outline(
    recipe: Recipe,
    bench: Bench | None = None,
    parts: Mapping[str, float] | None = None,
    savings: Mapping[str, float] | None = None,
) -> list[str]:
    """The lines that a user reads before any bias. A connected `bench` knows its modules.

    `parts` says where the seconds go, and `savings` how many each change would save.
    """
    keys, plan = recipe.keys, recipe.plan
    assumed = ["Until the instruments have answered, their most capable modules are assumed."] * (
        not bench
    )
    bench = bench or assemble(keys, drivers_of(keys)).bench
    lines = ["Terminals", *cabling(recipe, bench)]
    sizes = {device.name: device for device in keys.devices}
    for device in plan.devices:
        entry = sizes[device.name]
        lines.append(
            f'Device "{device.name}": {entry.polarity.upper()}MOS, W/L = {entry.width * 1e6:g}/'
            f"{entry.length * 1e6:g} um, at most {entry.max_voltage:g} V"
            + f", subsite {device.subsite}"
            * (keys.wafer is not None)
        )
        for _, sweeps in groupby(device.sweeps, lambda sweep: id(sweep.setup)):
            own = list(sweeps)
            lines += [*_describe(own, bench), *_stress(own, entry.max_stress_voltage)]
        lines.append(_extremes(device))
    if dies := [die for die in plan.dies if die]:
        lines.append(f"Dies: {len(dies)}, from {dies[0]} to {dies[-1]}")
    kelvins = [t.setpoint for t in keys.temperatures] or [keys.conditions.temperature or 0]
    lines += [f"Temperature: {both_scales(kelvin)}" for kelvin in kelvins if kelvin]
    for limit in keys.limits:
        given = limit.model_dump(exclude={"device", "method", "parameter"}, exclude_none=True)
        values = ", ".join(f"{key} = {value:g}" for key, value in given.items())
        what = limit.method if limit.parameter == "v_t" else limit.parameter
        lines.append(f'Limit on {what} of "{limit.device}": {values}')
    lines.append(f"Methods: {', '.join(method.name for method in recipe.methods)}")
    ramps = ", and the time to change temperature" * bool(keys.temperatures)
    time = (
        f"about {_clock(sum(parts.values()))}"
        if parts
        else f"roughly {_clock(duration(plan))}{ramps}"
    )
    lines.append(f"In all: {plan.sweeps} sweep{'s' * (plan.sweeps != 1)}, in {time}")
    lines += _budget(parts, savings or {}) if parts else []
    return [*lines, *(f"Note: {note}" for note in (*cautions(recipe), *assumed))]


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=max(round(seconds), 1)))


def _budget(parts: Mapping[str, float], savings: Mapping[str, float]) -> list[str]:
    whole = sum(parts.values())
    lines = [f"  {name:11} {_clock(s)}  {s / whole:4.0%}" for name, s in parts.items() if s >= 0.5]
    lines.append(
        "  That is for working devices on simulated instruments, with no time for the bus."
    )
    best = sorted((s, change) for change, s in savings.items() if s > WORTHWHILE * whole)[::-1]
    for words, (seconds, change) in zip(("Most", "Next most"), best, strict=False):
        lines.append(f"  {words} would be saved, about {_clock(seconds)}, by {change}.")
    return lines


def cabling(recipe: Recipe, bench: Bench) -> list[str]:
    """What must be cabled where."""
    outputs, lines = bench.outputs(recipe.plan.devices[0].sweeps[0].setup), []
    for name in SYMBOLS:
        terminal = terminals_of(recipe.keys)[name]
        matrix = f", matrix input {terminal.matrix_input}" if terminal.matrix_input else ""
        if terminal.ground:
            commons = (f"{meter.name}: {meter.connector(None)}" for meter in bench.meters)
            lines += [f"  {name}: ground{matrix}", f"    cable to {'; joined to '.join(commons)}"]
        else:
            jack = bench.channels[name][0].connector(outputs[name])
            lines.append(f"  {name}: {terminal.instrument} channel {terminal.channel}{matrix}")
            lines.append(f"    cable to {jack}")
    if any(terminal.ground for terminal in terminals_of(recipe.keys).values()):
        lines.append(
            "  A terminal that is cabled to an SMU floats unless the recipe names that SMU."
        )
    return lines


def _floor(sweep: Sweep, bench: Bench) -> str:
    from quantiphy import Quantity

    drain = bench.outputs(sweep.setup)["drain"]
    floor = drain.fixed_range or bench.channels["drain"][0].floor(drain)
    how = "fixed at" if drain.fixed_range else "automatic, down to"
    text = f"drain range: {how} {Quantity(floor, 'A')}"
    if not floor:
        return "drain range: as its driver sets it"
    too_high = floor > HIGHEST_FLOOR and sweep.routine.tells_health(sweep)
    return f"{text}, for a floor of roughly {Quantity(floor * FLOOR_SHARE, 'A')}" + (
        ". tcr may lack its plateau above that; ekv and cc need none" * too_high
    )


def seconds_of(sweep: Sweep) -> float:
    """With a typical allowance for ranging."""
    channels = 1 if sweep.setup.gate_at_ends else 2
    step = sweep.setup.timing.step_time(channels) + channels * RANGING
    return sweep.routine.waits(sweep) + sweep.routine.readings(sweep) * step


def duration(plan: Plan) -> float:
    """Seconds, with typical allowances for ranging and stepping."""
    sweeps = [sweep for device in plan.devices for sweep in device.sweeps]
    each_die = sum(seconds_of(sweep) for sweep in sweeps)
    if plan.dies[0] is not None:
        each_die += TOUCHDOWN * len({device.subsite for device in plan.devices})
    return plan.stops * each_die + sum(t.soak for t in plan.temperatures if t)


def _describe(sweeps: Sequence[Sweep], bench: Bench) -> list[str]:
    first = sweeps[0]
    voltages, compliance = first.voltages(), first.setup.compliance
    turns = _turning_points(voltages)
    back = " and back" * (len(turns) == 3 and turns[0] == turns[-1])
    route = " to ".join(f"{volts:g}" for volts in turns[: 2 if back else None])
    if len(turns) > MOST_TURNS:
        route = f"{turns[0]:g} V, up and down between {min(turns):g} and {max(turns):g}"
    if first.precision:
        steps = f"adaptive to {first.precision * 1e3:g} mV"
    else:
        steps = f"{'up to ' * first.routine.searches}{first.routine.readings(first)} points"
    alike = [sweep for sweep in sweeps if sweep.routine is first.routine]
    held = [
        f"{SYMBOLS[terminal]} = {_listed(levels)} V"
        for terminal in first.held
        if any(levels := list(dict.fromkeys(sweep.held[terminal] for sweep in alike)))
    ]
    return [
        f"  {first.routine.name}: {SYMBOLS[first.swept]} from {route} V{back}, " + steps,
        *(f"    at {levels}" for levels in held),
        f"    compliance: gate {compliance['gate']:g} A, drain {compliance['drain']:g} A"
        + f", body {compliance['body']:g} A" * any(first.setup.levels["body"]),
        f"    {_floor(first, bench)}",
        *[f"    gate current: {_gate_readings(bench)}"] * first.setup.gate_at_ends,
    ]


def _gate_readings(bench: Bench) -> str:
    if bench.can_spare_the_gate:
        return "at the ends, and its compliance at every point"
    return f"at every point, since that takes {bench.channels['gate'][0].name} no longer"


def _stress(sweeps: Sequence[Sweep], most: float | None) -> list[str]:
    holds = [(sweep, sweep.age) for sweep in sweeps if sweep.age and sweep.routine.holds]
    if not holds:
        return []
    stress, lines = holds[0][1].stress, []
    bias = ", ".join(f"{SYMBOLS[t]} = {v:g} V" for t in SYMBOLS if (v := stress.bias[t]))
    lines.append(f"  then STRESS at {bias}" + (f" (at most {most:g} V)" if most else ""))
    times = [age.stress_time for _, age in holds if not age.recovery_time]
    quick = sweeps[-1].routine is not sweeps[0].routine
    what = f"one reading at V_G = {sweeps[-1].voltages()[0]:g} V" if quick else "that sweep"
    lines.append(f"    with {what} after {_listed(times)} s")
    ends = [f"V_T has moved by {stress.max_shift:g} V"] if stress.max_shift else []
    if stress.max_current_shift:
        ends.append(f"I_D has moved by {100 * stress.max_current_shift:g} %")
    lines += [f"    or until {' or '.join(ends)}"] * bool(ends)
    if rests := [age.recovery_time for _, age in holds if age.recovery_time]:
        v_g = holds[-1][0].voltages()[0]
        lines.append(f"  then recovery at V_G = {v_g:g} V, read after {_listed(rests)} s")
    return lines


def _turning_points(voltages: Sequence[float]) -> list[float]:
    moving = [volts for volts, _ in groupby(voltages)]
    triples = zip(moving, moving[1:], moving[2:], strict=False)
    return [moving[0], *(b for a, b, c in triples if (b - a) * (c - b) < 0), moving[-1]]


def _extremes(device: Device) -> str:
    setups = {id(sweep.setup): sweep.setup for sweep in device.sweeps}.values()
    spans = []
    for terminal, symbol in SYMBOLS.items():
        levels = [
            0.0,
            *(v for s in setups for v in (min(s.levels[terminal]), max(s.levels[terminal]))),
        ]
        spans += [f"{symbol} {min(levels):g} to {max(levels):g} V"] * any(levels)
    step = next((f", in steps of at most {s.max_step:g} V" for s in setups if s.max_step), "")
    return f"  extremes: {', '.join(spans) or '0 V'}{step}"


def _listed(values: Sequence[float]) -> str:
    texts = [f"{value:g}" for value in values]
    return ", ".join(texts if len(texts) <= 10 else [*texts[:3], "...", texts[-1]])
