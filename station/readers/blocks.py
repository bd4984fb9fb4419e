"""Turn columns of readings, from any format, into curves."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from station.curves import AGES, DIRECTION, FURTHER, MARKS, Curve, MeasuredCurve, named_legs
from station.extraction.arrays import Floats
from station.extraction.preparing.orient import OVERFLOW
from station.readers.options import MAX_CURVES, NoTransferCurvesError, Reading
from station.readers.simulated import sweeps_among_ramps, with_the_drains_sign

Block: TypeAlias = dict[str, Any]
"""By role, a column or one value for all rows, in SI units."""
Part = TypeVar("Part")

LABELS = (
    *("curve", "sweep", "device", "die_x", "die_y", "direction", "polarity", "lot", "wafer"),
    *("stress_time", "recovery_time"),
)
SIZES = ("temperature", "width", "length")


def from_parts(
    parts: Iterable[Part], read: Callable[[Part], list[Curve]], reading: Reading
) -> list[Curve]:
    """The curves of a file's sheets, records or blocks, passing over those that hold none."""
    curves: list[Curve] = []
    passed: list[NoTransferCurvesError] = []
    for part in parts:
        try:
            found = read(part)
        except NoTransferCurvesError as error:
            passed.append(error)
            continue
        if curves and found:  # each part numbers its sweeps from the start
            shift = max(curves[-1].sweep + 1 - min(curve.sweep for curve in found), 0)
            for curve in found:
                curve.sweep += shift
        curves += found
        _check_count(len(curves), reading)
    if not curves:
        raise (
            passed[0]
            if passed
            else reading.not_transfer("it holds no values of the drain current.", "line 1")
        )
    for reason in passed:
        reading.note("a part was passed over" + str(reason).removeprefix(reading.source))
    return curves


def assemble(block: Block, reading: Reading) -> list[Curve]:
    """Refer the voltages to the source, and cut the rows into curves."""
    if "v_g" not in block and "v_gs" not in block:
        raise reading.output_curves()
    bias_is_ours = not {"v_d", "v_ds"} & set(block)
    block = _referred_to_source(block, reading)
    if not isinstance(block["v_g"], np.ndarray):
        raise reading.output_curves()
    if (style := block.pop("simulator", "")) and "curve" not in block:
        block = with_the_drains_sign(block)
    if style == "tcad" and "curve" not in block:
        reading.note("a 2-D simulation's current is for 1 um of width, unless its deck scales it.")
        if not (sweeps := sweeps_among_ramps(block)):
            raise reading.output_curves()
        return from_parts(
            sweeps, lambda own: list(_curves(_rows(block, own) | {"curve": 0}, 0, reading)), reading
        )
    if "curve" not in block:
        placed = np.isfinite(block["v_g"]) & np.isfinite(block["v_ds"])
        if np.isfinite(block["i_d"][~placed]).any():
            reading.note("readings that lack their gate or drain voltage were left out.")
        block = _regrouped(_rows(_without_running_clocks(block, reading), placed))
    bounds = _bounds(block)
    _check_count(len(bounds), reading)
    curves: list[Curve] = []
    drain_swept = gate_held = False
    for start, stop in pairwise(bounds):
        part = _rows(block, slice(start, stop))
        if "curve" not in block:
            gate_span, drain_span = np.ptp(part["v_g"]), _span(part["v_ds"])
            if drain_span > 0.01 and _strays(part["v_ds"]).mean() > 0.6:
                drain_swept = True
                continue
            if gate_span < 0.01 or stop - start < 2:
                gate_held = True
                continue
        curves += _curves(part, curves[-1].sweep + 1 if curves else 0, reading)
        _check_count(len(curves), reading)
    if not curves and drain_swept:
        raise reading.output_curves()
    if not curves and gate_held:
        raise reading.not_transfer("the gate voltage is not swept, so there is no transfer curve.")
    if drain_swept or gate_held:
        reading.note("rows in which the gate is held or the drain is swept were passed over.")
    if bias_is_ours and len({c.sweep for c in curves}) > len({_about(c) for c in curves}):
        reading.note(
            "it holds several sweeps, and does not say what differs. All get the same V_DS."
        )
    named = {"curve", "device"} <= set(block) or any(c.device for c in curves)  # or exported
    if len({(c.width, c.length) for c in curves}) > 1 and not named:
        for curve in curves:
            curve.device = size_in_words(curve.width, curve.length)
    return curves


def size_in_words(width: float | None, length: float | None) -> str:
    """The name of a device that has no other."""
    sizes = {"W": width, "L": length}
    return " ".join(f"{name}={1e6 * size:.6g}um" for name, size in sizes.items() if size)


def _about(c: Curve) -> tuple[Any, ...]:
    return c.device, c.die, c.wafer, c.v_bs, c.temperature, c.width, c.length, c.stress_time


def _check_count(count: int, reading: Reading) -> None:
    if count > MAX_CURVES:
        raise reading.error(f"a file may hold at most {MAX_CURVES} curves. Split it.")


def _referred_to_source(given: Block, reading: Reading) -> Block:
    block, options = dict(given), reading.options
    for role in ("v_g", "v_gs", "i_d", "i_g"):
        if isinstance(block.get(role), np.ndarray):
            block[role] = np.where(np.abs(block[role]) < OVERFLOW, block[role], np.nan)
    source = block.pop("v_s", None)
    if options.source_voltage is not None and (source is not None or "v_g" not in block):
        reading.note("it settles the source voltage itself, so --source-voltage is not used.")
    if source is None:
        source = options.source_voltage or 0.0
    for ground, difference in (("v_g", "v_gs"), ("v_d", "v_ds"), ("v_b", "v_bs")):
        against_ground = block.pop(ground, None)
        # A column says more than a single value elsewhere in the file.
        outranks = np.ndim(against_ground) > np.ndim(block.get(difference, 0))
        if against_ground is not None and (difference not in block or outranks):
            block[difference] = against_ground - source
    block["v_g"] = block.pop("v_gs")
    block.setdefault("v_bs", 0.0)
    if "v_ds" not in block:
        if options.v_ds is None:
            stepped = "".join(
                f" If it is {n}, add: --column v_ds={n}" for n in given.get("unexplained", ())[:1]
            )
            raise reading.error(
                "it does not say what V_DS was. Give it with --vds, signed, or take it from the "
                f"file's name with --name-pattern.{stepped}"
            )
        block["v_ds"] = options.v_ds
    elif options.v_ds is not None and np.any(np.abs(block["v_ds"] - options.v_ds) > 1e-6):
        reading.note("it gives V_DS itself, so --vds is not used.")
    return block


def _without_running_clocks(block: Block, reading: Reading) -> Block:
    clocks = [
        r for r in AGES if np.ndim(block.get(r, 0)) and len(np.unique(block[r])) > len(block[r]) / 3
    ]
    for role in clocks:
        reading.note(f"its {role} changes from reading to reading, and is not used.")
    return {role: values for role, values in block.items() if role not in clocks}


def _rows(block: Block, rows: Any) -> Block:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return block
    return {role: v[rows] if isinstance(v, np.ndarray) else v for role, v in block.items()}


def _span(values: Floats | float) -> float:
    return float(values.max() - values.min()) if isinstance(values, np.ndarray) else 0.0


def _strays(values: Floats) -> Any:
    """The readings at which a measured bias is off its level, as it is in compliance."""
    level = np.median(values)
    return np.abs(values - level) > max(2e-3, 0.05 * abs(level))


def _regrouped(block: Block) -> Block:
    """Put in order a table of transfer curves whose rows are shuffled or sorted by V_G."""
    roles = ("v_ds", "v_bs", "device", "die_x", "die_y", "wafer", "lot", *AGES[:2], *SIZES[1:])
    held = [block[role] for role in roles if isinstance(block.get(role), np.ndarray)]
    v_g = block["v_g"]
    if len(v_g) < 16:
        return block
    steps = np.diff(v_g[:1000])
    shuffled = (
        np.mean(steps[1:] * steps[:-1] < 0) > 0.4 and np.median(np.abs(steps)) > np.ptp(v_g) / 10
    )
    if not shuffled and not any(np.mean(x[:1000][1:] != x[:1000][:-1]) > 0.3 for x in held):
        return block
    codes = [np.unique(x, return_inverse=True)[1] for x in held]
    levels = len(np.unique(block["v_ds"]))
    if levels > 10 or len(np.unique(v_g)) < max(3 * levels, 15):
        return block  # output curves, or a measured drain voltage that jitters
    if levels > 1 and np.diff(np.unique(block["v_ds"])).min() < 2e-3:
        return block
    return _rows(block, np.lexsort([v_g, *codes] if shuffled else codes))


def _bounds(block: Block) -> list[int]:
    """The rows at which a label changes or a bias steps to a new level."""
    count = len(block["v_g"])
    change = np.zeros(max(count - 1, 0), dtype=bool)
    for role in ("curve",) if "curve" in block else (*LABELS, "v_ds", "v_bs", *SIZES[1:]):
        values = block.get(role)
        if not isinstance(values, np.ndarray):
            continue
        differs = np.flatnonzero((values[1:] != values[:-1]) & (values[1:] == values[1:]))
        if role in ("v_ds", "v_bs"):
            around = values[np.clip(differs[:, None] + np.arange(-2, 4), 0, count - 1)]
            steps = np.abs(np.diff(around, axis=1))
            wobble = np.delete(steps, 2, axis=1).max(axis=1, initial=0)
            differs = differs[steps[:, 2] > np.maximum(10 * wobble, 3e-4)]
        change[differs] = True
    return [0, *(np.flatnonzero(change) + 1).tolist(), count] if count else []


def _curves(part: Block, sweep: int, reading: Reading) -> Iterator[Curve]:
    whole, first = [(slice(None), "forward", 0)], sweep
    for rows, way, cycle in whole if "curve" in part else named_legs(part["v_g"]):
        sweep = first + cycle
        leg = part if rows == slice(0, len(part["v_g"])) else _rows(part, rows)
        flagged = leg["flagged"] > 0 if "flagged" in leg else None
        if _span(leg["v_ds"]) > 2e-3:
            flagged = _strays(leg["v_ds"]) | (False if flagged is None else flagged)
        label = {role: _first(leg[role]) for role in LABELS if role in leg}
        sizes = {role: _level(leg[role]) for role in SIZES if role in leg}
        has_die = all(np.isfinite(label.get(role, np.nan)) for role in ("die_x", "die_y"))
        direction = str(label.get("direction", "")).lower() or way
        polarity: Any = str(label.get("polarity", "")).lower()[:1]
        polarity = {"1": "n", "1.0": "n", "-1": "p", "-1.0": "p"}.get(
            label.get("polarity", ""), polarity
        )
        v_bs = _level(leg["v_bs"])
        marks: Any = {name: True for name in MARKS if "curve" in leg and _first(leg.get(name)) == 1}
        if further := {n: leg[n] for n in FURTHER if np.isfinite(leg.get(n, np.nan)).any()}:
            marks["further"] = further
        ages = {name: _level(leg[name]) for name in AGES if name in leg}
        ages = {name: seconds for name, seconds in ages.items() if 0 <= seconds < OVERFLOW}
        marks |= {name: ages.pop(name) for name in AGES[2:] if name in ages}
        yield (MeasuredCurve if marks else Curve)(
            leg["v_g"],
            leg["i_d"],
            _level(leg["v_ds"]),
            v_bs=v_bs if v_bs == v_bs else 0.0,
            polarity=polarity if polarity in ("n", "p") else None,
            i_g=leg["i_g"] if "i_g" in leg and np.isfinite(leg["i_g"]).any() else None,
            flagged=flagged if flagged is not None and flagged.any() else None,
            source=reading.source,
            device=str(label.get("device", "")),
            lot=str(label.get("lot", "")),
            wafer=str(label.get("wafer", "")),
            die=(int(label["die_x"]), int(label["die_y"])) if has_die else None,
            sweep=int(label["sweep"]) if abs(label.get("sweep", np.nan)) < 2**31 else sweep,
            direction=direction if DIRECTION.fullmatch(direction) else "forward",
            **{role: value for role, value in sizes.items() if 0 < value < OVERFLOW},
            **(marks | ages),
        )


def _first(values: Any) -> Any:
    return values[0] if isinstance(values, np.ndarray) else values


def _level(values: Floats | float) -> float:
    """A held quantity's value, rid of jitter and of the noise of single precision."""
    if isinstance(values, np.ndarray):
        steady = values[0] == values[-1] == values[len(values) // 2]
        known = values[:1] if steady else values[np.isfinite(values)]
        values = float(known[0] if steady else np.median(known)) if len(known) else np.nan
    short = float(f"{values:.6g}") + 0.0
    from_subtraction = abs(short - values) < 1e-14 * max(abs(values), 1e-6)  # as in 1.1 - 1.2
    from_single = abs(values) < OVERFLOW and float(np.float32(short)) == values  # 0.10000000149
    return short if from_subtraction or from_single else float(values)


def with_overrides(curves: list[Curve], reading: Reading) -> list[Curve]:
    """Apply the temperature, size and polarity that the user gave."""
    given = {name: getattr(reading.options, name) for name in (*SIZES, "polarity")}
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        if any(getattr(curve, name) not in (None, value) for curve in curves):
            reading.note(f"--{name} takes the place of the {name} in the file.")
    return [replace(curve, **given) for curve in curves] if given else curves
