"""Writes validation.md and its plots. Run `python -m docs.validation` in the project's folder."""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import station
from station.extraction.model import drain_charge, threshold_fraction
from station.extraction.parameters import classical_from_charge
from station.report.style import V_DS, V_T, panels, styled
from tests import corpus
from tests.devices import DATA, INVERTER_TABLE, BulkDevice, balestra, disturbed, model_curve, noisy

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
TCAD = {n: station.read(DATA / "simulated" / f"tcad_{n}.csv") for n in ("uniform", "halo")}
rng = np.random.default_rng(0)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def table(*rows):
    rows = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def save(figure, name):
    (FOLDER / "images").mkdir(exist_ok=True)
    figure.savefig(FOLDER / "images" / f"{name}.png", dpi=110, metadata={"Software": None})
    return f"images/{name}.png"


def measured():
    if not corpus.PRESENT:  # the section stays as it is
        page = Path(__file__).with_suffix(".md").read_text("utf-8")
        return page[page.index("## On measured devices") :].split("\n\n## ")[0]
    ihp, sky = corpus.foundry("ihp"), corpus.foundry("sky130")
    shares = [("Method", "IHP: `ok`", "Median sigma (mV)", "SkyWater: `ok`", "Median sigma (mV)")]
    for method in ("tcr", "ekv", "cc", "lem"):
        shares.append([f"`{method}`"])
        for curves in (ihp, sky):
            found = station.extract(curves, method)
            found = found[~found["reason"].isin(["linear_only", "between_regions"])]
            ok = found["status"] == "ok"
            shares[-1] += [
                f"{100 * ok.mean():.0f} %",
                f"{1e3 * found['v_t_sigma'][ok].median():.2f}",
            ]
    trials = {
        "IHP, `tcr`: even against odd readings": corpus.halves(ihp, "tcr"),
        "IHP, `tcr`: cut 0.3 V below threshold": corpus.cut_short(ihp, "tcr"),
        "IHP, `tcr`: 10 pA of noise added": corpus.with_noise(ihp, "tcr", 1e-11),
        "IHP, `tcr`: 100 pA added": corpus.with_noise(ihp, "tcr", 1e-10),
        "IHP, `ekv`: 100 pA added": corpus.with_noise(ihp, "ekv", 1e-10),
        "IHP, `ekv`: 1.5 nA added": corpus.with_noise(ihp, "ekv", 1.5e-9),
        "SkyWater, `ekv`: even against odd readings": corpus.halves(sky, "ekv"),
        "SkyWater, `cc`: even against odd readings": corpus.halves(sky, "cc"),
    }
    rows = [("Trial", "Still `ok`", "Median shift (mV)", "Misleading")]
    for name, pair in trials.items():
        ok, shift, wrong = corpus.agreement(*pair)
        rows.append((name, f"{100 * ok:.0f} %", f"{1e3 * shift:.1f}", f"{100 * wrong:.1f} %"))
    return f"""## On measured devices

These are {len(ihp):,} curves of IHP's SG13G2 process (IHP-GmbH/IHP-Open-PDK) and {len(sky):,} of
SkyWater's SKY130 (google/skywater-pdk-sky130-raw-data), both under Apache-2.0, in steps of
50 mV. IHP's have a floor of 0.3 pA. SkyWater's have one of 1.7 nA, which hides the plateau that
`tcr` needs, and include dead devices. `lem` is counted on linear curves only.

{table(*shares)}

A measured curve has no known truth, so its readings are split, cut or made noisier, and extracted
again. A result is *misleading* if it is `ok` both times, yet moves by over 3 mV and three sigma.

{table(*rows)}

The allowance for [what a floor hides](methods.md#the-error-bar) was calibrated on IHP's curves, so
their rows are no independent test of it. No process below 130 nm has been tried."""


def benches():
    effects = {
        "Range gains of 0.5 % rms": {"gain": 0.005},
        "Range gains of 3 % rms": {"gain": 0.03},
        "1/f noise of 0.3 mV rms": {"flicker": 3e-4},
        "A trap of 1 mV": {"telegraph": 1e-3},
        "A trap of 5 mV": {"telegraph": 5e-3},
    }
    model = [model_curve(v_ds) for v_ds in (0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1.0)]
    rows = [("Disturbance", "Device", "`ok`", "rms error (mV)", "`ok` beyond 3 sigma")]
    for name, effect in effects.items():
        for device, curves in (("Model", model), ("TCAD, halo", TCAD["halo"])):
            found = station.extract([disturbed(curve, rng, **effect) for curve in curves * 100])
            ok, errors = (
                found["status"] == "ok",
                found["v_t"] - np.tile(station.extract(curves)["v_t"], 100),
            )
            wrong = (ok & (errors.abs() > 3 * found["v_t_sigma"])).mean()
            figures = f"{100 * ok.mean():.0f} %", f"{1e3 * rms(errors[ok]):.2f}"
            rows.append((name, device, *figures, f"{100 * wrong:.1f} %"))
    return f"""## With range gains and traps

`tcr` on 700 computed curves each, at 0.1 % + 100 fA. The model has 5 mV steps and the TCAD device
10 mV. A trap moves the threshold about every 20 readings.

{table(*rows)}"""


def noise():
    rows = [("Curves", "Noise", "rms error (mV)", "Errors within sigma")]
    levels = {"0.1 % + 100 fA": (1e-3, 1e-13), "1 % + 1 pA": (1e-2, 1e-12)}
    truth = rng.uniform(0.3, 0.6, 2000)
    model = [model_curve(10 ** rng.uniform(-2, 0), v_t=v, n=rng.uniform(1.1, 1.5)) for v in truth]
    cases = [("Model", model, truth, level) for level in levels]
    for name, curves in TCAD.items():
        own = np.tile(station.extract(curves)["v_t"], 100)
        cases.append((f"TCAD, {name}", curves * 100, own, "0.1 % + 100 fA"))
    for name, curves, right, level in cases:
        found = station.extract([noisy(curve, *levels[level], rng) for curve in curves])
        errors = found["v_t"] - right
        within = np.mean(errors.abs() < found["v_t_sigma"])
        rows.append((name, level, f"{1e3 * rms(errors):.3f}", f"{100 * within:.0f} %"))

    family = [model_curve(v_ds, theta=0.25) for v_ds in (0.05, 1.2)]
    clean = station.extract(family, "all").query("status == 'ok'").set_index(["method", "v_ds"])
    copies = [noisy(c, 1e-3, 1e-12, rng, device=str(k)) for k in range(300) for c in family]
    groups = station.extract(copies, "all").groupby(["method", "v_ds"])
    moved = {key: rms(groups.get_group(key)["v_t"] - v_t) for key, v_t in clean["v_t"].items()}
    honesty = [
        100 * np.mean((rows["v_t"] - clean["v_t"][key]).abs() < rows["v_t_sigma"])
        for key, rows in groups
        if key in clean.index
    ]
    worst = max(moved, key=moved.get)
    return f"""## Under white noise

`tcr` on 2,000 model curves (241 points at 5 mV, V_DS from 10 mV to 1 V, V_T from 0.3 to 0.6 V, n
from 1.1 to 1.5) against their true V_T, and on 700 noisy copies of each TCAD device against its
noise-free result. An honest standard uncertainty holds 68 % of the errors.

{table(*rows)}

The TCAD devices do not follow the model, so the smoother must find their shape, and pays for it.

On a model device with theta = 0.25 /V, at 50 mV and 1.2 V, with 0.1 % + 1 pA of noise, the method
that moves most is `{worst[0]}`, by {1e3 * moved[worst]:.2f} mV rms. Over all methods,
{min(honesty):.0f} to {max(honesty):.0f} % of the errors are within sigma."""


def makris():
    figure, axes = panels(2)
    found = {}
    for axis, (name, curves) in zip(axes, TCAD.items(), strict=True):
        results = station.extract(curves, "tcr,acc,ctcr")
        found[name] = results.pivot_table("v_t", "v_ds", "method")
        for method, marker in (("tcr", "o"), ("acc", "s"), ("ctcr", "^")):
            axis.semilogx(found[name][method], marker=marker, label=method)
        axis.set(xlabel=V_DS, ylabel=V_T)
        axis.set_title(f"TCAD, {name}")
    axes[0].legend()
    halo, saturated = found["halo"]["tcr"], [model_curve(1.0)]
    both = station.extract(saturated, "tcr,cc-spec,gcc,ctcr").set_index("method")["v_t"]
    apart = 1e3 * (both - both["tcr"])
    rows = [
        ("", "Paper", "Here"),
        ("Without halos, range of V_T", "flat", f"{1e3 * np.ptp(found['uniform']['tcr']):.1f} mV"),
        (
            "With halos, V_T(10 mV) - V_T(0.1 V)",
            "a rise",
            f"{1e3 * (halo[0.01] - halo[0.1]):.1f} mV",
        ),
        *(
            (f"`{method}` - `tcr` on the saturated model", "within 2 mV", f"{apart[method]:.1f} mV")
            for method in ("cc-spec", "gcc", "ctcr")
        ),
    ]
    return f"""## Makris and Bucher

The curves are our own drift-diffusion simulation of the paper's device, so shapes can be compared
and absolute values cannot.

{table(*rows)}

![V_T against V_DS without and with halos]({save(figure, "halo")})

We differ on `ctcr`, which the model itself puts lower than the paper finds. Their approximation
of Lambert's W has a misplaced bracket; we solve for the charge to rounding."""


def cunha():
    half = np.array(0.5)
    rows = [
        ("At V_DS = U_T/2", "Paper", "Here"),
        ("Reverse inversion level", 2.1196, f"{(1 + 2 * drain_charge(0.5, half)) ** 2 - 1:.4f}"),
        ("gm/I_D over its maximum", "0.5310", f"{threshold_fraction(half, 0.5):.4f}"),
    ]
    return f"## Cunha et al.\n\n{table(*rows)}"


def non_zero_v_ds():
    device, drains = BulkDevice(), (1e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.03, 0.04, 0.05)
    found = station.power_of_error_correction([device.curve(v_ds) for v_ds in drains])
    pec = found.pivot_table("pec", "v_ds", ["correction", "criterion"])
    figure, (axis,) = panels(1, width=4.6)
    for (correction, criterion), marker in zip(pec, "os^D", strict=True):
        label = f"{correction.capitalize()}, {criterion}"
        axis.semilogx(pec[correction, criterion], marker=marker, label=label)
    axis.set(xlabel=V_DS, ylabel="Power of error correction (%)")
    axis.legend()
    rows = [
        ("", "Paper", "Here"),
        (
            "Schneider's correction, least PEC",
            "above 80 %",
            f"{pec['schneider'].min(axis=None):.0f} %",
        ),
        ("Rudenko's correction, least PEC", "lower", f"{pec['rudenko'].min(axis=None):.0f} %"),
        ("Classical threshold (mV)", 283.6, f"{1e3 * device.classical_threshold:.1f}"),
    ]
    for charge, v_t, n, back in ((1, 370.2, 1.174, 285.8), (0.5, 333.4, 1.177, 286.7)):
        ours = device.charge_threshold(charge)
        converted = [
            1e3 * classical_from_charge(*pair, device.u_t, charge)
            for pair in ((v_t / 1e3, n), (ours, device.slope_factor(ours)))
        ]
        rows += [
            (f"Threshold at an ACM charge of {charge} (mV)", v_t, f"{1e3 * ours:.1f}"),
            ("Classical threshold from the paper's value (mV)", back, f"{converted[0]:.1f}"),
            ("Classical threshold from ours (mV)", "", f"{converted[1]:.1f}"),
        ]
    return f"""## The non-zero V_DS study

PEC, the power of error correction, is the share of the error from a non-zero V_DS that a correction
removes.
The paper's device is the ACM model with N_A = 6e16 /cm3, t_ox = 7.8 nm and W/L = 10, at 27 C. Its
flat-band voltage must be -0.8 V, where the paper prints 0.8 V.

{table(*rows)}

![Power of error correction against V_DS]({save(figure, "pec")})

Our charge thresholds lie 2.4 mV below the paper's, and lead back to its classical threshold.
For Rudenko's correction, whose equation we could not consult, we use the model's first-order
shift, n V_DS/2."""


def balestra_et_al():
    rows = [("", "Paper", "Here")]
    for kelvin, method, v_t, expected in (
        (300, "y", -0.035, {"mu_0": 0.1236, "theta": 0.039}),
        (4, "y-cryo", 0.171, {"mu_m": 0.4589, "theta_prime": 0.115}),
    ):
        curve = balestra(kelvin)
        found = station.parameters(curve, oxide_thickness=120e-9).set_index("parameter")
        ours = station.extract(curve, method)["v_t"][0]
        rows.append((f"{kelvin} K, `{method}` (V)", v_t, f"{ours:.4f}"))
        for name, value in expected.items():
            row = found.loc[name]
            rows.append((f"{kelvin} K, `{name}` ({row['unit']})", value, f"{row['value']:.4f}"))
    rows.append(("4 K, `lem` (V)", 1.78, f"{station.extract(balestra(4), 'lem')['v_t'][0]:.2f}"))
    return f"""## Balestra, Hafez and Ghibaudo

The curves are made from the paper's formulas and parameters. Its `lem` is of the real device.

{table(*rows)}"""


def swami():
    paper = INVERTER_TABLE
    ours = station.inverter_margins(pd.DataFrame({"v_t": paper[:, 0]}), supply=1, gain=49.19)
    names = ("noise_margin_high", "noise_margin_low", "output_swing", "switching_point")
    rows = [("", "Paper, first row (V)", "Here (V)", "Largest difference in 14 rows (mV)")]
    for name, column in zip(names, paper[:, 1:].T, strict=True):
        worst = 1e3 * np.abs(ours[name] - column).max()
        rows.append((f"`{name}`", column[0], f"{ours[name][0]:.4f}", f"{worst:.2f}"))
    return f"""## Swami and Rai

Their Table 2 is a resistive-load inverter with V_DD = 1 V. It follows from k R_L = 49.19 /V.

{table(*rows)}

We do not reproduce their Table 1, since the paper gives neither device widths nor smoothing."""


INTRODUCTION = """# Validation

This page measures how far the results can be trusted. The first section uses measured curves, and
all later ones use computed curves. The papers are listed under [Methods](methods.md#papers).
`python -m docs.validation` [takes these figures again](architecture.md#the-manual)."""

logging.disable(logging.WARNING)
with styled():
    parts = [
        part()
        for part in (measured, benches, noise, makris, cunha, non_zero_v_ds, balestra_et_al, swami)
    ]
(FOLDER / "validation.md").write_text("\n\n".join([INTRODUCTION, *parts]) + "\n", encoding="utf-8")
