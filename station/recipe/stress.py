"""Check a stress against its device's limits, and give it one setup with its readouts."""

from collections.abc import Sequence
from dataclasses import replace

from drivers.bench import Setup, Terminal
from procedures.plan import Sweep
from procedures.ratings import Ratings
from station.errors import InputError, suggestion
from station.kinds import KINDS
from station.kinds.kind import SweepKeys
from station.kinds.stress import StressKeys
from station.recipe import schema
from station.recipe.wiring import terminals_of

KEYS: dict[Terminal, str] = {"gate": "v_g", "drain": "v_ds", "body": "v_bs"}


def readout_of(keys: schema.Keys, where: str, stress: StressKeys) -> SweepKeys:
    """The sweep that it names."""
    if stress.sweep not in keys.sweeps:
        hint = suggestion(stress.sweep, keys.sweeps)
        raise InputError(f'{where} names the unknown sweep "{stress.sweep}". {hint}')
    kind = KINDS[(readout := keys.sweeps[stress.sweep]).kind]
    if not (kind.gives_thresholds and kind.fixed_bias):
        raise InputError(
            f"{where}.sweep must name a sweep of the gate that gives a threshold, and "
            f'"{stress.sweep}" is of kind "{kind.name}".'
        )
    if stress.readout_v_g is not None and not kind.for_methods:
        raise InputError(f"{where}.readout_v_g needs a transfer sweep, for the fresh curve.")
    if complaint := KINDS[stress.kind].complaint(stress):
        raise InputError(f'{where}.{complaint} in a sweep of kind "{stress.kind}".')
    return readout


def shared_setup(
    keys: schema.Keys,
    where: str,
    stress: StressKeys,
    readouts: Sequence[Sweep],
    ratings: Ratings,
) -> Setup:
    """The readouts have been checked against max_voltage. `ratings` are those for a stress."""
    usual, bias, v_g = readouts[0].setup, stress.bias(), readouts[0].voltages()
    if bias["body"] and terminals_of(keys)["body"].ground:
        raise InputError(f"{where}.v_bs needs an SMU on the body, which is grounded.")
    ratings.check(replace(usual, levels={t: (v,) for t, v in bias.items()}), where, KEYS)
    resting = replace(usual, levels={"gate": (stress.recovery_v_g,), "drain": (0.0,)})
    ratings.check(resting, where, {"gate": "recovery_v_g", "drain": "v_ds"})
    quick = () if stress.readout_v_g is None else (stress.readout_v_g,)
    if quick and not min(v_g) < quick[0] < max(v_g):
        raise InputError(
            f"{where}.readout_v_g must lie inside the {min(v_g):g} to {max(v_g):g} V of "
            f"sweeps.{stress.sweep}. Near the threshold is best."
        )
    if stress.drain_compliance and stress.drain_compliance < usual.compliance["drain"]:
        raise InputError(
            f"{where}.drain_compliance holds for the readouts too, and is below that of "
            f"sweeps.{stress.sweep}. Leave it out, or lower that one."
        )
    compliance = dict(usual.compliance)
    for terminal in KEYS:
        if f"{terminal}_compliance" in stress.model_fields_set:
            compliance[terminal] = getattr(stress, f"{terminal}_compliance")
    if not keys.sweeps[stress.sweep].source_compliance:
        compliance["source"] = source_compliance(compliance["drain"])
    levels = {t: (*usual.levels[t], bias[t]) for t in bias}
    levels["gate"] += (*quick, stress.recovery_v_g)
    also_read: tuple[Terminal, ...] = (
        usual.also_read if "body" in usual.also_read else (*usual.also_read, "body")
    )
    return replace(usual, levels=levels, compliance=compliance, also_read=also_read)


def source_compliance(drain: float) -> float:
    """A little above the drain's, so that it is the drain that limits and says so."""
    return float(f"{1.1 * drain:.3g}")


def stress_ratings(usual: Ratings, device: schema.Device) -> Ratings:
    """Only a limit of its own lets a stress go above max_voltage."""
    most = device.max_stress_voltage or device.max_voltage
    return replace(usual, max_voltage=most, key="max_stress_voltage")
