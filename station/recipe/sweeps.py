"""Expand a recipe's sweeps for one device, refusing any that could harm it."""

from collections.abc import Mapping
from itertools import combinations

from drivers.bench import TERMINALS, Setup, Terminal
from drivers.source_meter import Staircase, Timing
from procedures import plan
from station.errors import InputError, suggestion
from station.recipe import schema
from station.recipe.values import Levels
from station.recipe.wiring import terminals_of

ADAPTIVE_POINTS = 241  # of the grid that an adaptive sweep picks from, and falls back to
SEARCH_POINTS = 1201
SWEPT: dict[plan.Kind, Terminal] = {"output": "drain", "vvd": "source"}  # else the gate


def sweeps_of(keys: schema.Keys, device: schema.Device) -> tuple[plan.Sweep, ...]:
    """Each of the device's sweeps at each V_BS, and within that at each held level."""
    planned: list[plan.Sweep] = []
    for name in device.sweep:
        if name not in keys.sweeps:
            hint = suggestion(name, keys.sweeps)
            raise InputError(f'device "{device.name}" names the unknown sweep "{name}". {hint}')
        planned += _expand(keys, device, f"sweeps.{name}", keys.sweeps[name])
    return tuple(planned)


def _expand(
    keys: schema.Keys, device: schema.Device, where: str, sweep: schema.Sweep
) -> list[plan.Sweep]:
    given = _given_levels(where, sweep)
    swept = SWEPT.get(sweep.kind, "gate")
    values = _swept_values(f"{where}.{given[swept][0]}", sweep, given[swept][1])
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
        # A little above the drain's, so that it is the drain that limits and says so.
        "source": sweep.source_compliance or float(f"{1.1 * sweep.drain_compliance:.3g}"),
    }
    setup = Setup(levels, compliance, Timing(sweep.integration, sweep.hold, sweep.delay))
    _check_voltages(where, device, setup, {t: key for t, (key, _) in given.items()})
    current = _criterion(keys.extraction, device, sweep.kind)
    if current and current * (4 if sweep.kind == "atec" else 1) >= sweep.drain_compliance:
        raise InputError(
            f'{where} looks for {current:g} A on device "{device.name}", which its '
            "drain_compliance does not allow. Raise that, or lower the current."
        )
    stepped: Terminal = "gate" if swept == "drain" else "drain"
    rest: dict[Terminal, float] = {t: levels[t][0] for t in TERMINALS if t != swept}
    return [
        plan.Sweep(
            sweep.kind,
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


def _given_levels(where: str, sweep: schema.Sweep) -> dict[Terminal, tuple[str, Levels]]:
    """The recipe's key and levels for each terminal that the sweep names."""
    needed, barred = ("v_ds",), ("v_d", "v_s")
    if sweep.kind == "vvd":
        needed, barred = ("v_d", "v_s"), ("v_ds", "v_bs")  # type: ignore[assignment]
    for key in (*needed, *barred):
        if (getattr(sweep, key) is None) == (key in needed):
            trouble = "is missing from" if key in needed else "does not belong in"
            raise InputError(f'{where}.{key} {trouble} a sweep of kind "{sweep.kind}".')
    if sweep.kind == "vvd" and len(sweep.v_g.values or ()) != 1:
        raise InputError(f'{where}.v_g must be one voltage in a sweep of kind "vvd".')
    held_drain = None if sweep.v_d is None else Levels(values=[sweep.v_d])
    entries: list[tuple[Terminal, str, Levels | None]] = [
        ("gate", "v_g", sweep.v_g),
        ("drain", "v_ds", sweep.v_ds),
        ("drain", "v_d", held_drain),
        ("source", "v_s", sweep.v_s),
        ("body", "v_bs", sweep.v_bs),
    ]
    return {terminal: (key, entry) for terminal, key, entry in entries if entry is not None}


def _swept_values(where: str, sweep: schema.Sweep, entry: Levels) -> Staircase | tuple[float, ...]:
    search = sweep.kind in ("ivth", "atec")
    if entry.precision and (sweep.kind != "transfer" or sweep.dual):
        raise InputError(f"{where}.precision is for single transfer sweeps only.")
    if sweep.dual and (search or sweep.kind == "vvd"):
        raise InputError(f'{where} cannot be dual in a sweep of kind "{sweep.kind}".')
    if entry.values is not None:
        if len(entry.values) < 2:
            raise InputError(f"{where} is swept, so it needs a range: {{ start, stop, step }}.")
        return tuple(entry.values + (entry.values[::-1] if sweep.dual else []))
    if not (entry.step or entry.precision or search):
        raise InputError(f"{where} needs a step, or a precision for an adaptive sweep.")
    return entry.staircase(dual=sweep.dual, points=SEARCH_POINTS if search else ADAPTIVE_POINTS)


def _check_voltages(
    where: str,
    device: schema.Device,
    setup: Setup,
    names: Mapping[Terminal, str],
) -> None:
    levels = setup.levels
    allowed = f'above the {device.max_voltage:g} V allowed for device "{device.name}"'
    for terminal, key in names.items():
        if abs(peak := max(levels[terminal], key=abs)) > device.max_voltage + 1e-9:
            raise InputError(
                f"{where}.{key} reaches {peak:g} V, {allowed}. Lower it or raise max_voltage."
            )
    for a, b in combinations(names, 2):
        widest = setup.widest(a, b)
        if widest > device.max_voltage + 1e-9:
            raise InputError(
                f"{where}.{names[a]} and {names[b]} put {widest:g} V between {a} and {b}, "
                f"{allowed}. Narrow them or raise max_voltage."
            )
    sign = 1 if device.polarity == "n" else -1
    # An output curve may cross zero a little. Beyond that the drain junction conducts.
    if min(sign * v for v in levels["drain"]) < (-0.3 if len(levels["drain"]) > 20 else 0):
        raise InputError(
            f"{where}.{names['drain']} has the wrong sign for the {device.polarity}-channel device "
            f'"{device.name}", and would forward-bias its drain. Voltages are signed: '
            "positive for n, negative for p."
        )
    lowest = min(sign * v for v in (0, *levels["source"], *levels["drain"]))
    forward = max(sign * v for v in (0, *levels["body"])) - lowest
    if forward > device.max_forward_bias + 1e-9:
        raise InputError(
            f'{where} would forward-bias a junction of device "{device.name}" by {forward:g} V. '
            f"A reverse v_bs is {'negative' if sign > 0 else 'positive'} for it. If this is meant, "
            "as for a back gate, raise the device's max_forward_bias."
        )


def _criterion(settings: schema.Extraction, device: schema.Device, kind: plan.Kind) -> float | None:
    if kind == "atec":
        return settings.atec_current
    if kind == "vvd":
        return settings.current * device.width / device.length
    if kind != "ivth":
        return None
    width, length = device.width - settings.delta_width, device.length - settings.delta_length
    if min(width, length) <= 0:
        raise InputError(f'delta_width or delta_length leaves nothing of device "{device.name}".')
    return settings.current * width / length
