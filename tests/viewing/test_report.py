"""The report, as a browser shows it, and its figures."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import station
from station.extraction.methods import METHODS
from tests.devices import model_curve
from tests.recipes import one_device, small_wafer, to_toml
from tests.viewing.displays import lacking

DATA = Path(__file__).parents[1] / "data"
HOSTILE = '</script><img src=x onerror="alert(1)">$\\x$'


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    folder, recipe = tmp_path_factory.mktemp("wafer"), small_wafer()
    recipe["devices"][2]["name"] = recipe["wafer"]["lot"] = HOSTILE
    recipe["simulation"]["wafer"] = {"x_trend": 0.05}
    recipe["simulation"]["devices"]["short"]["defect"] = "open"
    recipe["limits"] = [{"device": "long", "v_ds": 0.05, "min": 0.42, "max": 0.48}]
    (folder / "wafer.toml").write_text(to_toml(recipe), encoding="utf-8")
    return station.run(folder / "wafer.toml", simulate=True, out=folder / "wafer.h5")


@pytest.fixture
def page():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        lacking("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser.new_page(offline=True)
        browser.close()


def test_a_die_leads_to_its_curves_with_no_error_and_no_request(wafer, page, tmp_path):
    path = station.write_report(wafer, tmp_path / "a report.html")
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert page.inner_text("h1") == f"Lot {HOSTILE}, wafer W1"
    assert page.inner_text(".verdict") == "0 of 9 dies pass (0.0 %): 0 good, 9 bad, 0 undecided"
    assert "long: 3 low, 3 pass, 3 high" in page.inner_text("#answer")
    assert page.locator("img").count() == 0

    page.locator('#maps a[*|href="#die_0_1_-1"]').nth(1).click()
    assert page.locator("#curves h3").all_inner_texts() == [
        f"{name}, die (1, -1)" for name in ("long", "short", HOSTILE)
    ]
    long = page.locator("#curves .device").first
    assert long.locator("polyline").count() == 4
    assert float(long.locator("td").nth(6).inner_text()) == pytest.approx(0.5, abs=1e-3)
    assert (complaints, requests) == ([], [path.as_uri()])


def test_the_map_holds_each_dies_threshold_and_marks_the_dead(wafer):
    axes = {a.get_title("left").split("\n")[0]: a for a in station.figures(wafer)["map"].axes}
    cells = axes["long"].collections[-1]
    x = np.array([path.vertices[:4, 0].mean() for path in cells.get_paths()])
    assert np.asarray(cells.get_array()) == pytest.approx(0.45 + 0.05 * x, abs=1e-3)
    assert len(axes["short"].collections[-1].get_offsets()) == 9


def test_every_method_shows_its_construction_and_every_axis_its_unit():
    curves = station.read(DATA / "simulated" / "tcad_halo.csv")
    results, figures = station.extract(curves, "all"), station.figures(curves, "all")
    valued = set(results["method"][results["v_t"].notna()])
    assert len(valued) >= len(METHODS) - 1
    assert set(figures) == {"against-v_ds", "methods", "transfer"} | {
        f"construction-{name}" for name in valued
    }
    for name, figure in figures.items():
        for axis in figure.axes:
            labels = [axis.get_xlabel(), *[axis.get_ylabel()] * (name != "methods")]
            assert all(label.endswith(")") for label in labels), name
    lines = {line.get_label(): line for line in figures["construction-lem"].axes[0].lines}
    foot = np.interp(0, lines["tangent"].get_ydata(), lines["tangent"].get_xdata())
    lem = results[results["method"] == "lem"]
    assert (lem["v_intercept"] - foot).abs().min() < 1e-6


def test_sections_without_data_are_left_out(cli, write_recipe, tmp_path):
    said = cli("run", write_recipe(one_device(v_ds=0.05)), "--simulate", "--out", tmp_path / "a.h5")
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (said.status, "<h2>Transfer curves" in text, "B1500A" in text) == (0, True, True)
    for title in ("Wafer maps", "Histograms", "Threshold against", "What went wrong"):
        assert f"<h2>{title}" not in text


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_the_command_saves_figures(cli, tmp_path, ending, start):
    path = DATA / "layouts" / "bias_in_preamble.csv"
    said = cli("report", path, "--out", tmp_path / "r.html", "--method", "cc", "--figures", ending)
    assert said.status == 0
    assert (tmp_path / "r-figures" / f"construction-cc.{ending}").read_bytes().startswith(start)


def test_output_curves_bench_methods_and_temperatures_are_plotted(write_recipe, tmp_path):
    recipe = small_wafer(reach=0) | {"conditions": {}}
    recipe["temperatures"] = [{"setpoint": 300.0}, {"setpoint": 350.0}]
    plain = recipe["sweeps"]["nmos"]
    recipe["sweeps"]["out"] = plain | {"kind": "output", "v_g": [0.6, 1.0], "v_ds": plain["v_g"]}
    recipe["sweeps"]["search"] = plain | {"kind": "ivth", "v_g": {"start": 0, "stop": 1.2}}
    recipe["devices"][0]["sweep"] = ["nmos", "out", "search"]
    figures = station.figures(
        station.run(write_recipe(recipe), simulate=True, out=tmp_path / "a.h5")
    )
    assert {"output", "against-temperature", "against-length", "construction-ivth"} <= set(figures)
    assert len(figures["output"].axes[0].lines) == 2


def test_dead_curves_and_a_bad_file_still_give_a_report(cli, tmp_path):
    rows = "".join(f"{k / 50},0.05,0\n" for k in range(50))
    (tmp_path / "dead.csv").write_text("v_g,v_ds,i_d\n" + rows)
    said = cli(
        "report", tmp_path / "dead.csv", tmp_path / "absent.csv", "--out", tmp_path / "r.html"
    )
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (said.status, "1 refused" in text, "absent.csv" in text) == (2, True, True)


def test_a_run_leaves_another_page_of_its_name_alone(cli, write_recipe, tmp_path):
    (tmp_path / "a.html").write_text("my notes")
    said = cli("run", write_recipe(), "--simulate", "--out", tmp_path / "a.h5")
    assert (said.status, (tmp_path / "a.html").read_text()) == (0, "my notes")
    assert "left alone" in said.err


def test_devices_whose_sweeps_are_numbered_alike_each_show_their_own_curve(tmp_path):
    planted = {"a": 0.4, "b": 0.6}
    curves = [replace(model_curve(v_t=v_t), device=name) for name, v_t in planted.items()]
    station.export(curves, path := tmp_path / "both.csv")
    assert [curve.sweep for curve in station.read(path)] == [0, 0]
    for given in (path, curves):
        panels = station.figures(given, "tcr")["transfer"].axes[::2]
        for panel, curve in zip(panels, curves, strict=True):
            line, mark = panel.lines
            assert line.get_ydata() == pytest.approx(curve.i_d)
            assert mark.get_xdata() == pytest.approx([planted[curve.device]], abs=1e-3)
