"""Foundry curves have no known truth. The same readings, split or spoilt, must agree."""

import numpy as np
import pandas as pd
import pytest

import station
from tests import corpus

pytestmark = pytest.mark.usefixtures("measured")


@pytest.mark.parametrize(
    ("trial", "least_ok"),
    [
        pytest.param(lambda c: corpus.halves(c, "tcr"), 0.5, id="halves"),
        pytest.param(lambda c: corpus.cut_short(c, "tcr"), 0.8, id="cut"),
        pytest.param(lambda c: corpus.with_noise(c, "tcr", 1e-11), 0.75, id="10 pA"),
        pytest.param(lambda c: corpus.with_noise(c, "ekv", 1e-10), 0.8, id="ekv, 100 pA"),
    ],
)
def test_an_ok_threshold_holds_when_measured_otherwise(trial, least_ok):
    ok, _, misleading = corpus.agreement(*trial(corpus.foundry("ihp")[::5]))
    assert (ok > least_ok, misleading < 0.02) == (True, True)


@pytest.mark.parametrize("method", ["tcr", "ekv", "cc", "lem"])
def test_over_a_floor_of_nanoamperes_two_halves_agree(method):
    first, second = corpus.halves(corpus.foundry("sky130"), method)
    assert corpus.agreement(first, second)[2] < 0.02
    assert (first["status"] == "ok").any()


def test_single_awkward_curves_are_right_or_doubted(measured):
    for case in pd.read_csv(measured / "corpus" / "cases.csv").itertuples():
        curves = corpus.curves_in(measured / "corpus" / case.file)
        curve = next(c for c in curves if np.allclose([c.v_ds, c.v_bs], [case.v_ds, case.v_bs]))
        curve = corpus.only(curve, ~(curve.v_g < case.from_v_g - 1e-6))
        found = station.extract(curve, case.method).iloc[0]
        near = abs(found["v_t"] - case.v_t) <= case.tolerance + 2 * found["v_t_sigma"]
        assert near or (case.may_doubt == "yes" and found["status"] != "ok"), case


def test_long_devices_give_their_mobility():
    long = [c for c in corpus.foundry("ihp") if c.length > 5e-6 and 0 < c.v_ds <= 0.1]
    table = station.parameters(long, oxide_thickness=3e-9)
    rows = table[table["parameter"].isin(["mu_0", "theta"])]
    assert len(rows) == 2 * len(long) > 100
    assert (rows["status"] == "ok").mean() > 0.9
