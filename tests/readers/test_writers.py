"""Curves and results written for other programs."""

import json
import zipfile

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from python_calamine import CalamineWorkbook

import station
from station import Curve
from station.curves import MeasuredCurve
from tests.devices import DATA, model_curve

NAMES = st.sampled_from(["", "long", "=1+1", "'=x", "-5", 'é, "µ"; 2', "#3", "nan", "007"])
ABOUT = ("device", "die", "v_ds", "v_bs", "direction", "polarity", "width", "length", "temperature")


@st.composite
def curves(draw):
    count = draw(st.integers(2, 12))
    currents = arrays(float, count, elements=st.floats(-1, 1) | st.just(np.nan))
    start, step = draw(st.floats(-5, 5)), draw(st.sampled_from([0.05, -0.1, 1 / 3]))
    return Curve(
        start + step * np.arange(count),
        draw(currents),
        draw(st.integers(-50, 50)) / 20,
        v_bs=draw(st.sampled_from([0.0, -1.2])),
        temperature=draw(st.sampled_from([None, 4.2, 300.0])),
        polarity=draw(st.sampled_from([None, "n", "p"])),
        width=draw(st.sampled_from([None, 1.3e-7])),
        length=draw(st.sampled_from([None, 1e-5])),
        i_g=draw(st.none() | arrays(float, count, elements=st.floats(-1, 1))),
        flagged=draw(st.none() | arrays(bool, count).filter(np.any)),
        device=draw(NAMES),
        die=draw(st.none() | st.tuples(st.integers(-9, 9), st.integers(-9, 9))),
        direction=draw(st.sampled_from(["forward", "reverse"])),
    )


def described(curve):
    points = (
        None if x is None else (x + 0).tolist()
        for x in (curve.v_g, curve.i_d, curve.i_g, curve.flagged)
    )
    return repr([*(getattr(curve, name) for name in ABOUT), *points])


@pytest.mark.parametrize("ending", [".csv", ".mdm"])
@given(written=st.lists(curves(), min_size=1, max_size=4))
@example([Curve([0.0, 0.1], [0.0, 0.0], 0.1, length=length) for length in (None, 1e-5)])
def test_export_then_read_returns_the_same_curves(tmp_path, ending, written):
    paths = station.export(written, tmp_path / f"curves{ending}")
    assert sorted(map(described, station.read(paths))) == sorted(map(described, written))


def test_a_grid_of_biases_is_one_mdm_file(cli, tmp_path):
    source = DATA / "layouts" / "easyexpert_body_steps.csv"
    assert cli("export", source, "--column", "v_b=V1", "--out", tmp_path / "a.mdm").status == 0
    text = (tmp_path / "a.mdm").read_text()
    assert "LIN 1 0.0 1.2 49 0.025" in text
    assert "LIST 2 3 0.0 -1.0 -2.0" in text


def test_a_device_name_stays_text_in_every_format(cli, tmp_path):
    curve = model_curve()
    (source,) = station.export(
        Curve(curve.v_g, curve.i_d, 0.05, device="=1+1"), tmp_path / "in.csv"
    )
    for ending in ("csv", "json", "xlsx"):
        assert cli("extract", source, "--out", tmp_path / f"out.{ending}").status == 0
    assert ",'=1+1," in source.read_text()
    assert ",'=1+1," in (tmp_path / "out.csv").read_text()
    assert json.loads((tmp_path / "out.json").read_text())[0]["device"] == "=1+1"
    header, row = (
        CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    )
    assert (row[header.index("device")], row[header.index("v_t")]) == (
        "=1+1",
        pytest.approx(0.45, abs=1e-5),
    )
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("command", ["extract", "export", "parameters"])
def test_an_input_is_never_overwritten(cli, tmp_path, command):
    (source,) = station.export(model_curve(), tmp_path / "in.csv")
    before = source.read_bytes()
    assert cli(command, source, "--out", source).status == 2
    assert source.read_bytes() == before


@pytest.mark.parametrize("ending", [".csv", ".mdm"])
def test_an_export_keeps_what_makes_a_curve_unfit(tmp_path, ending):
    whole = model_curve()
    marks = [{}, {"partial": True}, {"breakdown": True}]
    given = [MeasuredCurve(whole.v_g, whole.i_d, 0.05, sweep=k, **m) for k, m in enumerate(marks)]
    back = [
        c for path in station.export(given, tmp_path / f"a{ending}") for c in station.read(path)
    ]
    assert station.extract(back, "y")["reason"].tolist() == ["", "partial_curve", "gate_short"]


@pytest.mark.parametrize("command", ["extract", "export"])
def test_out_replaces_its_own_kind_but_not_other_readings(cli, tmp_path, command):
    source, raw = DATA / "simulated" / "ekv_theta.csv", tmp_path / "raw.csv"
    raw.write_bytes(source.read_bytes())
    said = cli(command, source, "--out", raw)
    assert (said.status, raw.read_bytes()) == (2, source.read_bytes())
    assert "holds readings" in said.err
    assert [cli(command, source, "--out", tmp_path / "out.csv").status for _ in "12"] == [0, 0]
