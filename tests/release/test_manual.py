"""The examples in the manual and in examples/ work as they stand."""

import ast
import re
import runpy
import subprocess
import sys
from functools import cache

import pytest
import typer

import station
from drivers.models import MODELS
from station.cli import app
from station.extraction.methods import METHODS
from station.extraction.reasons import EXPLANATIONS, REMEDIES, STATUSES, Reason
from tests.release.manual import BLOCK, ROOT, Reader, missing

PAGES = sorted({*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")})
COMMANDS = typer.main.get_command(app).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    built_in = [(table, set(table)) for table in (METHODS, MODELS)]
    yield tmp_path
    for table, names in built_in:
        for name in set(table) - names:
            del table[name]


@pytest.fixture
def folder(empty, cli):
    assert cli("examples").status == 0
    return empty


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.stem
)
@pytest.mark.usefixtures("empty")
def test_a_page_works_from_top_to_bottom(page, cli, capsys, monkeypatch):
    if "`vt-station examples`" in page.read_text("utf-8"):  # it says so in a sentence
        cli("examples")
    Reader(cli, capsys, monkeypatch).follow(page)


def test_output_that_has_drifted_is_noticed():
    printed = "dut  0.05  tcr  0.44950  0.020  ok\n4 sweeps"
    assert missing("...\ndut 0.05 tcr 0.44951 0.021 ok", printed) == []
    wrong = ["dut 0.05 tcr 0.44970 0.020 ok", "dut 0.05 tcr 0.44950 0.020 suspect", "5 sweeps"]
    assert missing("\n".join(wrong), printed) == wrong


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        titles = (
            re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]


@each_page
def test_commands_and_options_in_sentences_exist(page):
    quoted = " ".join(re.findall(r"`((?:vt-station|--)[^`]*)`", page.read_text("utf-8")))
    flags = {
        flag
        for command in COMMANDS.values()
        for p in command.params
        for flag in (*p.opts, *p.secondary_opts)
    }
    assert set(re.findall(r"vt-station ([a-z]+)", quoted)) <= set(COMMANDS)
    assert set(re.findall(r"--[a-z-]+", quoted)) <= {*flags, "--help"}


def test_every_command_is_listed():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)`", page, re.MULTILINE) == list(COMMANDS)


@cache
def texts_of_the_program():
    paths = (p for top in ("station", "procedures", "drivers") for p in (ROOT / top).rglob("*.py"))
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    return "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))


def test_the_messages_and_reasons_are_those_of_the_program():
    page = (ROOT / "docs/messages.md").read_text("utf-8")
    phrases = re.findall(r'"([^"]+)"', "".join(re.findall(r'^\| ".*?\|', page, re.MULTILINE)))
    assert len(phrases) > 20
    assert [phrase for phrase in phrases if phrase not in texts_of_the_program()] == []
    assert re.findall(r"^\| `(?!reason`).*", page, re.MULTILINE) == [
        f"| `{r.name.lower()}` | {STATUSES[r]} | {EXPLANATIONS[r]} | {REMEDIES[r]} |"
        for r in Reason
        if r
    ]


def test_examples_leaves_a_users_changes_alone(folder, cli):
    (mine := folder / "examples/wafer.toml").write_text("mine")
    (folder / "examples/lot.toml").unlink()
    said = cli("examples")
    assert (said.status, mine.read_text(), "wafer.toml" in said.err) == (0, "mine", True)
    assert (folder / "examples/lot.toml").read_text() == (ROOT / "examples/lot.toml").read_text()
    assert cli("examples", "--out", mine).status == 2


@pytest.mark.usefixtures("folder")
def test_the_resistor_reads_as_the_manual_says():
    points = station.run("examples/resistor.toml", simulate=True).points
    assert points["i_d"].tolist() == pytest.approx((points["v_d"] / 1e4).tolist(), rel=1e-4)
    assert points["v_d"].max() == 1


def test_the_v_ds_example_finds_the_dibl_and_saves_its_plot(folder):
    table = runpy.run_path("examples/threshold_against_v_ds.py")["table"]
    assert table["value"]["dibl"] == pytest.approx(0.03, abs=2e-3)
    assert (folder / "threshold_against_v_ds.pdf").read_bytes().startswith(b"%PDF")


def test_the_validation_script_writes_the_page_that_is_in_the_manual(tmp_path):
    subprocess.run([sys.executable, "-m", "docs.validation", tmp_path], cwd=ROOT, check=True)
    fresh, kept = ((f / "validation.md").read_text("utf-8") for f in (tmp_path, ROOT / "docs"))
    number = re.compile(r"-?\d+\.?\d*")
    assert number.sub("", fresh) == number.sub("", kept)
    new, old = ([float(text) for text in number.findall(page)] for page in (fresh, kept))
    assert new == pytest.approx(old, rel=0.05, abs=0.011)
