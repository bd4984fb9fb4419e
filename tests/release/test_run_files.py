"""Run files of every released format open whole."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import station

VERSION_1, VERSION_2, BY_HAND = (
    Path(__file__).with_name(f"version-{name}.h5") for name in ("1", "2", "2-by-hand")
)


@pytest.fixture
def copy(tmp_path):
    (folder := tmp_path / "lot d'été 3").mkdir()
    return Path(shutil.copy(VERSION_1, folder / "plaque n° 1.h5"))


def opened_whole(path, version, hidden=(), bad=()):
    """Results of the `bad` sweeps are left out, and a run with no wafer hides its dies."""
    run = station.Run(path)
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["recipe"]) == (version, run.recipe)
        for name in ("points", "sweeps", "results"):
            stored, table = file[name][:], getattr(run, name)
            stored = stored[~np.isin(stored["sweep"], bad if name == "results" else ())]
            for column in set(stored.dtype.names) - {"version", "checksum", *hidden}:
                values = stored[column]
                values = np.char.decode(values) if values.dtype.kind == "S" else values
                np.testing.assert_array_equal(table[column].tolist(), values.tolist(), column)
    return run


def test_version_1_opens_whole():
    run = opened_whole(VERSION_1, 1)
    assert (run.state, run.simulated, len(run.instruments)) == ("finished", True, 3)
    assert run.events["message"].str.contains("conducts nothing").sum() == 4
    assert run.bins["bin"].tolist() == ["pass", "open"] * 2
    again = station.extract(run.curves()).query("device == 'long' and method == 'tcr'")
    assert again["v_t"].tolist() == pytest.approx(
        (0.45 + 0.3 * (np.sqrt(0.8 - again["v_bs"]) - np.sqrt(0.8))).tolist(), abs=1e-3
    )
    assert set(again["direction"]) == {"forward", "reverse"}


def test_version_1_resumes_and_reports_under_a_name_with_blanks_and_accents(cli, copy):
    (recipe := copy.with_suffix(".toml")).write_text(station.Run(copy).recipe, encoding="utf-8")
    assert cli("run", recipe, "--simulate", "--out", copy, "--resume").status == 0
    assert station.Run(copy).points.equals(station.Run(VERSION_1).points)
    assert copy.name in copy.with_suffix(".html").read_text(encoding="utf-8")


def test_version_2_opens_whole():
    run = opened_whole(VERSION_2, 2)
    assert (run.state, run.software) == ("finished", "vt-station 1.1.0")
    assert set(zip(run.sweeps["lot"], run.sweeps["wafer"], strict=True)) == {("A17", "W07")}
    assert run.bins["bin"].tolist() == ["pass", "pass", "high", "pass"]
    assert run.bins["retest"].tolist() == [0, 0, 1, 0]
    assert run.points[["i_s", "i_b", "i_range", "stress_time"]].notna().any().all()
    laws = station.parameters(run.curves()).query("parameter == 'time_exponent'")
    assert laws["value"].tolist() == pytest.approx([0.25, 0.25], abs=0.02)  # as its recipe says


def test_version_2_resumes_and_sums_up_the_fresh_devices(cli, tmp_path):
    copy = Path(shutil.copy(VERSION_2, tmp_path))
    (recipe := copy.with_suffix(".toml")).write_text(station.Run(copy).recipe, encoding="utf-8")
    said = cli("run", recipe, "--simulate", "--out", copy, "--resume")
    assert (said.status, copy.with_suffix(".html").exists()) == (0, True)
    assert station.Run(copy).points.equals(station.Run(VERSION_2).points)
    (row,) = (line.split() for line in said.err.splitlines() if line.startswith("aged  "))
    assert float(row[-1]) == pytest.approx(0.46, abs=1e-3)  # the highest threshold before stress


def test_a_day_by_hand_of_version_2_opens_whole_and_goes_on(tmp_path):
    run = opened_whole(BY_HAND, 2, hidden=("die_x", "die_y"), bad=[2])
    assert run.sweeps["note"].tolist() == ["", "première aiguille", "slipped"]
    assert run.sweeps["bad"].tolist() == [False, False, True]
    assert [(c.device, c.width, c.length) for c in run.curves()] == [("a1", 20e-6, 2e-6)]
    (recipe := tmp_path / "day.toml").write_text(run.recipe, encoding="utf-8")
    with station.probe(recipe, simulate=True, out=shutil.copy(BY_HAND, tmp_path)) as probe:
        assert probe.measure("a1", v_ds=0.05)["length"].tolist() == [2e-6, 2e-6]
        assert probe.run.points[: len(run.points)].equals(run.points)


def test_a_newer_version_gets_a_clear_message(cli, copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 99
    said = cli("extract", copy)
    assert (said.status, "format version 99" in said.err, "Upgrade" in said.err) == (2, True, True)


@pytest.mark.parametrize("table", ["points", "sweeps", "results", "events", "remarks"])
def test_a_table_that_claims_a_trillion_rows_costs_no_sweep(cli, tmp_path, table):
    with h5py.File(copy := shutil.copy(VERSION_2, tmp_path), "r+") as file:
        file[table].resize((10**12,))
    said, whole = (cli("extract", path, "--format", "csv") for path in (copy, VERSION_2))
    assert said.table["v_t"].equals(whole.table["v_t"])
    assert "more than it can hold" in said.err
    assert len(getattr(station.Run(copy), table.replace("remarks", "sweeps"))) < 10_000


def test_a_run_that_ends_after_its_log_was_read_is_not_called_killed():
    run = station.Run(VERSION_2)
    run.events = run.events[:1]  # as it was read just after the start
    assert run.state == "finished"
