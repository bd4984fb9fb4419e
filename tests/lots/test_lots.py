"""From one recipe to a lot's tables, its STDF file and its report."""

import math
import re
import statistics
import warnings
from collections import defaultdict

import numpy as np
import pytest

import station
from station.lots.matching import Size, a_vt_of
from station.running.recorder import Recorder
from station.running.session import Session
from tests.lots.conftest import RECIPE, wafer
from tests.viewing.test_report import page  # noqa: F401

TWO_DIES = {"wafer.dies": [[0, 0], [1, 0]]}
OPEN = TWO_DIES | {"simulation.devices.right.defect": "open"}


def records_in(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an invalid escape in its source
        from pystdf.IO import Parser

    found = []

    class Sink:
        def after_send(self, _, data):
            found.append(
                (type(data[0]).__name__, dict(zip(data[0].fieldNames, data[1], strict=False)))
            )

    with path.open("rb") as stream:
        parser = Parser(inp=stream)
        parser.addSink(Sink())
        parser.parse()
    return found


def test_set_is_checked_recorded_and_honoured_by_resume(cli, tmp_path):
    run = ("run", RECIPE, "--simulate", "--no-report", "--out", tmp_path / "a.h5")
    for wrong, named in (
        ("wafer.idd=1", "not a known key"),
        ("sweeps.nmos.v_ds=9", "max_voltage"),
        ("devices.lift.width=1um", "left"),
        ("wafer.id", "KEY=VALUE"),
    ):
        said = cli(*run, "--set", wrong)
        assert (said.status, named in said.err) == (2, True)
    given = ("--set", "wafer.id=7", "--set", "wafer.dies=[[0,0]]", "--set", "limits[1].max=0.43")
    assert 'Bin of "left" on die (0, 0): high (v_t at v_ds = 0.05 V)' in cli(*run, *given).err
    assert cli(*run, "--resume").status == 0
    done = station.Run(tmp_path / "a.h5")
    assert (len(done.results), set(done.results["wafer"])) == (4, {"7"})
    assert done.recipe.startswith('# Set for this run: wafer.id = "7"')


@pytest.mark.parametrize(
    ("limit", "named"),
    [
        ({"parameter": "swng"}, "swing"),
        ({"parameter": "dibl"}, "dibl_two_point"),
        ({"parameter": "dibl_two_point", "v_ds": 1.0}, "several v_ds"),
        ({"parameter": "mu_0"}, "oxide"),
        ({"parameter": "hysteresis"}, "dual"),
        ({"parameter": "i_off", "v_ds": 0.3}, "not measured"),
    ],
)
def test_a_limit_that_can_match_nothing_is_refused(tmp_path, limit, named):
    with pytest.raises(station.InputError, match=named):
        wafer(tmp_path / "a.h5", 1, {"limits": [{"device": "left", "max": 1.0} | limit]})


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"parameter": "swing", "max": "70 mV/decade"}, "high"),  # n = 1.25 gives 74.4
        ({"parameter": "swing", "max": 0.08}, "pass"),
        ({"parameter": "dibl_two_point", "max": 0.03}, "high"),
        ({"parameter": "dibl_two_point", "min": 0.03, "max": 0.05}, "pass"),
        ({"parameter": "i_off", "max": "1 nA"}, "pass"),
        ({"parameter": "i_on", "min": "1 mA"}, "low"),
    ],
)
def test_any_parameter_can_have_a_limit(tmp_path, limit, expected):
    given = {"limits": [{"device": "left"} | limit], "simulation.devices.left.dibl": 0.04}
    bins = wafer(tmp_path / "a.h5", 1, TWO_DIES | given).bins.query("device == 'left'")
    named = limit["parameter"] * (expected != "pass")
    assert bins[["bin", "failed_limit"]].to_numpy().tolist() == [[expected, named]] * 2


def test_a_retest_takes_only_its_bins_and_the_last_counts(tmp_path, monkeypatch):
    first = wafer(out := tmp_path / "a.h5", 1, OPEN)
    assert first.bins["bin"].tolist() == ["pass", "open"] * 2
    end, sessions, run = Recorder._end, [], Session.run
    with station.simulate(RECIPE) as mended:
        with monkeypatch.context() as patch:
            patch.setattr(Session, "run", lambda self: (sessions.append(self), run(self))[1])
            patch.setattr(Recorder, "_end", lambda *a: (end(*a), sessions[0].stop()))
            with pytest.raises(KeyboardInterrupt):
                station.run(RECIPE, simulate=mended, out=out, retest="open")
        done = station.run(RECIPE, simulate=mended, out=out, resume=True)
    again = done.results.query("retest == 1")
    assert (len(again), set(again["device"]), len(done.results)) == (4, {"right"}, 10)
    assert done.first_pass_bins["bin"].tolist() == ["pass", "open"] * 2
    table = station.summary(done)
    assert (len(table), set(table["bin"]), set(table["status"])) == (8, {"pass"}, {"ok"})
    parts = [
        r for kind, r in records_in(station.write_stdf(done, tmp_path / "a.stdf")) if kind == "Prr"
    ]
    assert [(r["PART_FLG"], r["HARD_BIN"]) for r in parts] == [(8, 7)] * 2 + [(2, 1)] * 2


def test_the_summary_has_a_row_for_each_device_die_and_bias(lot):
    table = station.summary(lot)
    assert len(table.drop_duplicates(["wafer", "die_x", "die_y", "device", "v_ds"])) == 400
    assert table["swing"].median() == pytest.approx(1.25 * 0.025852 * math.log(10), rel=2e-3)
    leaky = table.query("wafer == 'W03' and device == 'left' and v_ds == 1")
    edge = (leaky["die_x"].abs() == 2) | leaky["die_y"].isin([-1, 2])
    assert leaky["failed_limit"].str.contains("i_off").tolist() == edge.tolist()
    assert leaky["i_off"][edge].tolist() == pytest.approx([1e-9] * 14, rel=0.02)


def test_ppk_and_robust_sigma_match_a_calculation_by_hand(lot):
    chosen = "device == 'left' and v_ds == 0.05 and wafer == 'W01'"
    v_t = station.summary(lot[0]).query(chosen)["v_t"].tolist()
    row = station.statistics(lot[:2]).query(f"{chosen} and parameter == 'v_t'").iloc[0]
    mean, (low, _, high) = statistics.mean(v_t), statistics.quantiles(v_t, method="inclusive")
    assert row["ppk"] == pytest.approx(min(0.48 - mean, mean - 0.42) / 3 / statistics.stdev(v_t))
    assert row["robust_sigma"] == pytest.approx((high - low) / 1.35)


@pytest.mark.parametrize("noise", [0.0, 2e-3])
def test_a_planted_a_vt_is_within_its_interval_95_times_in_100(noise):
    rng, inside = np.random.default_rng(1), 0
    for _ in range(1000):
        sizes = []
        for area in (0.25e-12, 1e-12, 4e-12):
            differences = rng.normal(0, math.hypot(5e-9 / math.sqrt(area), noise), 12)
            sizes.append(Size(area, 12, differences.var(ddof=1), noise**2))
        _, low, high = a_vt_of(sizes)
        inside += low < 5e-9 < high
    assert 930 <= inside <= 970


def test_the_simulated_a_vt_is_found_though_one_wafer_has_an_offset(lot):
    table = station.mismatch(lot)
    assert ((table["a_vt_low"] < 5e-9) & (table["a_vt_high"] > 5e-9)).tolist() == [True] * 2


def test_pystdf_reads_what_the_summary_holds(lot, tmp_path):
    table, tests, seen = station.summary(lot[1:3]), {}, defaultdict(int)
    for kind, record in records_in(station.write_stdf(lot[1:3], tmp_path / "a.stdf")):
        seen[kind] += 1
        if kind == "Wcr":
            assert (record["WF_FLAT"], record["POS_X"], record["POS_Y"]) == ("D", "R", "U")
        elif kind == "Wir":
            rows = table[table["wafer"] == record["WAFER_ID"]]
        elif kind == "Ptr":
            tests[record["TEST_TXT"]] = record
        elif kind == "Prr":
            x, y = record["X_COORD"], record["Y_COORD"]
            row = rows.query(f"die_x == {x} and die_y == {y} and device == 'left'").iloc[0]
            v_t = tests["left v_t tcr v_ds=0.05 v_bs=0 temperature=300"]
            found = [v_t[name] for name in ("RESULT", "LO_LIMIT", "HI_LIMIT")]
            assert found == pytest.approx([row["v_t"], 0.42, 0.48], rel=1e-6)
            assert bool(v_t["PARM_FLG"] & 8) == (row["v_t"] > 0.48)
            assert record["HARD_BIN"] == {"pass": 1, "suspect": 3, "high": 5}[row["die_bin"]]
    assert (seen["Prr"], seen["Wrr"], seen["Mrr"]) == (40, 2, 1)


def test_runs_that_differ_are_never_mixed_silently(lot, tmp_path, caplog):
    other = wafer(tmp_path / "a.h5", 6, TWO_DIES | {"limits[1].max": 0.5})
    assert set(station.statistics([lot[0], other])["lot"]) == {"A17 (recipe 1)", "A17 (recipe 2)"}
    again = wafer(tmp_path / "b.h5", 1, TWO_DIES)
    assert station.statistics([lot[0], again]).query("wafer == 'all'")["count"].max() == 20
    assert ("in: limits" in caplog.text, "Wafer W01 is in" in caplog.text) == (True, True)
    with pytest.raises(station.InputError, match="each wafer once"):
        station.write_stdf([lot[0], again], tmp_path / "a.stdf")


def test_a_name_in_another_script_is_drawn_but_refused_by_stdf(tmp_path):
    run = wafer(tmp_path / "a.h5", 1, TWO_DIES | {"devices.right.name": "晶体管 Ж"})
    with pytest.raises(station.InputError, match='cannot hold "晶体管'):
        station.write_stdf(run, tmp_path / "a.stdf")
    assert not (tmp_path / "a.stdf").exists()
    text = station.write_report(run, tmp_path / "a.html").read_text(encoding="utf-8")
    assert (bool(re.search("<text[^>]*>晶体管 Ж", text)), "¤" in text) == (True, False)


def test_the_first_screen_shows_both_faults_and_prints_on_two_pages(lot, page, tmp_path):  # noqa: F811
    page.goto(station.write_report(lot, tmp_path / "lot.html").as_uri())
    shifted, leaky = page.locator("#findings li").all_inner_texts()
    assert re.match(r"W02: V_T of left .* is (29|30|31) mV above", shifted)
    assert re.match(r"W03: i_off of left .* on 14 dies at the edge", leaky)
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 700})
        box = page.locator("#findings").bounding_box()
        assert box["y"] + box["height"] < 700
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    before = page.locator("#value-maps").inner_html()
    page.select_option("#mapped", index=1)
    assert page.locator("#value-maps").inner_html() != before
    page.locator("#bin-maps a").nth(25).click()
    assert page.input_value("#place").startswith("die_1_")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 2


def test_a_pmos_current_is_limited_by_its_size(tmp_path):
    mirrored = {"sweeps.nmos.v_g.stop": -1.2, "sweeps.nmos.v_ds": [-0.05, -1.0]}
    mirrored |= {f"devices.{name}.polarity": "p" for name in ("left", "right")}
    for bound, expected in (("min", "low"), ("max", "pass")):
        limit = {"limits": [{"device": "left", "parameter": "i_on", bound: "1 mA"}]}
        bins = wafer(tmp_path / f"{bound}.h5", 1, TWO_DIES | mirrored | limit).bins
        assert bins["bin"].tolist() == [expected, "pass"] * 2


def test_a_limit_over_temperatures_and_a_retest_at_each(tmp_path):
    limit = {"device": "left", "parameter": "temperature_coefficient", "min": "-0.5 mV/K"}
    given = TWO_DIES | {
        "conditions": {},
        "temperatures": [{"setpoint": kelvin, "soak": 0} for kelvin in (300.0, 350.0)],
        "simulation.devices.left.temperature_coefficient": -1e-3,
        "limits": [limit],
    }
    out = tmp_path / "a.h5"
    assert wafer(out, 1, given).bins["bin"].tolist() == ["low", "pass"] * 4
    again = wafer(out, 1, given, retest="low")
    assert again.bins["retest"].tolist() == [1, 0] * 4
    found = station.summary(again).query("device == 'left'")["temperature_coefficient"]
    assert found.tolist() == pytest.approx([-1e-3] * 8, rel=0.02)


def test_the_summary_of_a_day_by_hand_has_the_last_of_each_device(tmp_path):
    with station.probe(RECIPE, simulate=True, out=tmp_path / "a.h5") as probe:
        for name in "aba":
            probe.measure(name)
    table = station.summary(tmp_path / "a.h5")
    assert list(zip(table["device"], table["sweep"], strict=True)) == [
        *(("b", 2), ("b", 3), ("a", 4), ("a", 5))
    ]
    with pytest.raises(TypeError, match="oxide_thicknes"):
        station.summary(tmp_path / "a.h5", oxide_thicknes=1e-9)
