"""Thresholds against values that were worked out independently of this project."""

import numpy as np
import pandas as pd
import pytest

import station
from tests.devices import DATA

OURS = pd.read_csv(DATA / "expected.csv", keep_default_na=False, dtype={"v_t": str})


def check(cli, folder, rows):
    file, options = rows["file"].iloc[0], rows["options"].iloc[0].split()
    methods = ",".join(rows["method"].unique())
    outcome = cli("extract", folder / file, "--method", methods, "--format", "csv", *options)
    assert outcome.status == 0, outcome.err
    table = outcome.table
    for row in rows.itertuples():
        same_bias = np.isclose(table["v_ds"], row.v_ds) & np.isclose(table["v_bs"], row.v_bs)
        found = table[same_bias & (table["method"] == row.method)]
        assert len(found), row
        if row.v_t == "refused":
            assert found["v_t"].isna().all(), row
            assert (found["status"] == "refused").all(), row
        elif row.v_t == "not ok":
            assert (found["status"] != "ok").all(), row
        else:
            assert found["v_t"].to_numpy() == pytest.approx(
                float(row.v_t), abs=float(row.tolerance)
            ), row


@pytest.mark.parametrize("file", OURS["file"].unique())
def test_our_files_give_the_expected_thresholds(cli, file):
    check(cli, DATA, OURS[OURS["file"] == file])


def test_third_party_files_give_the_expected_thresholds(cli, measured):
    rows = pd.read_csv(measured / "expected.csv", keep_default_na=False, dtype={"v_t": str})
    for _, of_file in rows[~rows["file"].isin(OURS["file"])].groupby("file"):
        check(cli, measured, of_file)


def test_cc_reproduces_the_thresholds_that_ic_cap_stored(measured):
    for row in pd.read_csv(measured / "ihp_thresholds.csv").itertuples():
        table = station.extract(station.read(measured / row.file), "cc")
        assert table[table["v_bs"] == row.v_bs]["v_t"].mean() == pytest.approx(row.v_t, abs=2e-3)


def test_every_method_copes_with_every_measured_file(cli, measured):
    outcome = cli(
        "extract",
        measured / "ihp",
        measured / "sky130",
        "--method",
        "all",
        "--vds",
        "0.05",
        "--format",
        "csv",
    )
    assert (outcome.status, outcome.err.count("output curves")) == (0, 2)  # skipped, in a folder
    table = outcome.table
    assert (table["v_t"].isna() == (table["status"] == "refused")).all()
    assert (table["v_t"].isna() == table["v_t_sigma"].isna()).all()
    assert "method_failed" not in set(table["reason"])
    assert table[table["source"].str.contains("8389_11_12")]["v_t"].isna().all()
