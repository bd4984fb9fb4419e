"""Run files of every released format open whole."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import station

VERSION_1 = Path(__file__).with_name("version-1.h5")


@pytest.fixture
def copy(tmp_path):
    (folder := tmp_path / "lot d'été 3").mkdir()
    return Path(shutil.copy(VERSION_1, folder / "plaque n° 1.h5"))


def test_version_1_opens_whole():
    run = station.Run(VERSION_1)
    with h5py.File(VERSION_1) as file:
        assert (file.attrs["format_version"], file.attrs["recipe"]) == (1, run.recipe)
        for name in ("points", "sweeps", "results"):
            stored, table = file[name][:], getattr(run, name)
            for column in set(stored.dtype.names) - {"version"}:
                values = stored[column]
                values = np.char.decode(values) if values.dtype.kind == "S" else values
                np.testing.assert_array_equal(table[column].tolist(), values.tolist(), column)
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


def test_a_newer_version_gets_a_clear_message(cli, copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 99
    said = cli("extract", copy)
    assert (said.status, "format version 99" in said.err, "Upgrade" in said.err) == (2, True, True)
