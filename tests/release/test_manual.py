"""The examples in the manual and in examples/ work as they stand."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import station
from station.extraction.methods import METHODS
from station.recipe.loading import load_recipe

ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/*.md"))
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    built_in = set(METHODS)
    yield tmp_path
    for name in set(METHODS) - built_in:
        del METHODS[name]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_a_page_works_from_top_to_bottom(page, folder, cli, write_recipe):
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(text, names)
        elif language == "toml":  # a part of the wafer example
            whole, part = map(tomllib.loads, ((folder / "examples/wafer.toml").read_text(), text))
            part["sweeps"] = whole["sweeps"] | part.get("sweeps", {})
            assert load_recipe(write_recipe(whole | part, "part.toml")).plan.sweeps
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                said = cli(*arguments)
                assert (program, said.status) == ("vt-station", 0), said.err
                assert "could not" not in said.err


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        titles = (
            re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]


@pytest.mark.usefixtures("folder")
def test_the_resistor_reads_as_the_manual_says():
    points = station.run("examples/resistor.toml", simulate=True).points
    assert points["i_d"].tolist() == pytest.approx((points["v_d"] / 1e4).tolist(), rel=1e-4)
    assert points["v_d"].max() == 1


def test_the_v_ds_example_finds_the_dibl_and_saves_its_plot(folder):
    table = runpy.run_path("examples/threshold_against_v_ds.py")["table"]
    assert table["value"]["dibl"] == pytest.approx(0.03, abs=2e-3)
    assert (folder / "threshold_against_v_ds.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.usefixtures("folder")
def test_a_users_own_suite_passes():
    line = [sys.executable, "-m", "pytest", "-q", "examples/test_my_recipe.py"]
    alone = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    said = subprocess.run(line, capture_output=True, text=True, check=False, env=alone)
    assert "2 passed" in said.stdout


def test_the_validation_script_writes_the_page_that_is_in_the_manual(tmp_path):
    subprocess.run([sys.executable, "-m", "docs.validation", tmp_path], cwd=ROOT, check=True)
    fresh, kept = ((f / "validation.md").read_text("utf-8") for f in (tmp_path, ROOT / "docs"))
    number = re.compile(r"-?\d+\.?\d*")
    assert number.sub("", fresh) == number.sub("", kept)
    new, old = ([float(text) for text in number.findall(page)] for page in (fresh, kept))
    assert new == pytest.approx(old, rel=0.05, abs=0.011)
