"""Vendors' formats, whole and damaged."""

import re

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import station
from station import InputError
from tests.devices import DATA, model_curve

LAYOUTS = DATA / "layouts"
BODY_STEPS = (LAYOUTS / "easyexpert_body_steps.csv").read_text(encoding="utf-8-sig")


def test_easyexpert_asks_what_an_unnamed_stepped_channel_drives():
    with pytest.raises(InputError, match="--column v_b=V1"):
        station.read(LAYOUTS / "easyexpert_body_steps.csv")


def test_easyexpert_output_curves_are_told_by_the_swept_channel(tmp_path):
    (tmp_path / "id_vgs.csv").write_text(BODY_STEPS.replace("DataName, V2, I3", "DataName, V2, I2"))
    with pytest.raises(InputError, match="output curves"):
        station.read(tmp_path / "id_vgs.csv")


def test_easyexpert_flags_readings_at_the_compliance(tmp_path):
    (tmp_path / "a.csv").write_text(BODY_STEPS.replace("0.01, 0.01, 0.01, 0.01", "1, 1, 5e-6, 1"))
    curve = station.read(tmp_path / "a.csv", columns={"v_b": "V1"})[0]
    assert (curve.flagged == (curve.i_d > 5e-6)).all()


@pytest.mark.parametrize("name", ["4200_kite.xls", "4200_clarius_runs.xls"])
def test_a_4200_workbook_saved_as_xlsx_reads_the_same(tmp_path, name):
    source = CalamineWorkbook.from_path(LAYOUTS / name)
    with xlsxwriter.Workbook(tmp_path / "misnamed.csv", {"strings_to_formulas": False}) as book:
        for title in source.sheet_names:
            sheet = book.add_worksheet(title)
            for number, row in enumerate(source.get_sheet_by_name(title).to_python()):
                # Without its columns, V_DS has to come from the settings.
                sheet.write_row(
                    number,
                    0,
                    [re.sub(r"DrainV\(", "x(", c) if isinstance(c, str) else c for c in row],
                )
    tables = [
        station.extract(station.read(path)) for path in (LAYOUTS / name, tmp_path / "misnamed.csv")
    ]
    assert tables[1]["v_ds"].tolist() == tables[0]["v_ds"].tolist()
    assert tables[1]["v_t"].tolist() == pytest.approx([0.45] * len(tables[0]), abs=1e-5)


def test_folders_and_wildcards_go_on_past_a_bad_file(cli):
    for argument in (LAYOUTS, LAYOUTS / "*"):
        outcome = cli("extract", argument, "--format", "csv")
        assert outcome.status == 2
        assert outcome.err.count("Error") == 1
        assert outcome.table["source"].nunique() == len(list(LAYOUTS.iterdir())) - 1
        assert outcome.err.count("300 K is assumed") == 1


@pytest.mark.parametrize(
    ("pattern", "options", "points", "drains"),
    [
        ("exports/afmd_k2636_ofet*.csv", {}, 101, [-50, -50]),
        ("exports/cintra_6vds.csv", {}, 30, [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("exports/headerless*", {"v_ds": -40}, None, [-40]),
        ("exports/nmos_wrdata.csv", {"v_ds": 1.8}, 181, [1.8]),
        ("sky130/*IDVG.csv", {}, 181, [0.05, 1.8, -0.05, -1.8]),
        ("sky130/Die1*Vd0V05*", {"v_ds": 0.05}, 81, [0.05]),
    ],
)
def test_other_labs_files(measured, pattern, options, points, drains):
    curves = station.read(measured / pattern, **options)
    assert [curve.v_ds for curve in curves] == drains
    assert points is None or len(curves[0].v_g) == points
    if options:
        with pytest.raises(InputError, match="--vds"):
            station.read(measured / pattern)


@pytest.mark.parametrize("pattern", ["exports/kite_OUTPUT*", "ihp/*idvd*", "sky130/*IDVD*"])
def test_measured_output_curves_are_refused(measured, pattern):
    with pytest.raises(InputError, match="output curves"):
        station.read(measured / pattern)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    curves = [model_curve(v_ds, np.linspace(0, 1.2, 25)) for v_ds in (0.05, 1.0)]
    written = [station.export(curves, folder / name)[0] for name in ("ours.mdm", "ours.csv")]
    with xlsxwriter.Workbook(folder / "plain.xlsx") as book:
        sheet = book.add_worksheet()
        for k, column in enumerate(
            [["vg", *curves[0].v_g], ["id", *curves[0].i_d], ["vd", *[0.05] * 25]]
        ):
            sheet.write_column(0, k, column)
    return {
        path.name: path.read_bytes()
        for path in [*LAYOUTS.iterdir(), *written, folder / "plain.xlsx"]
    }


@pytest.mark.parametrize(
    "name", [*sorted(p.name for p in LAYOUTS.iterdir()), "ours.mdm", "ours.csv", "plain.xlsx"]
)
@given(
    place=st.floats(0, 1), lost=st.sampled_from([0, 1, 3, 40, 10**6]), junk=st.binary(max_size=6)
)
def test_damage_gives_curves_or_a_message_that_names_the_file(
    samples, tmp_path, name, place, lost, junk
):
    data, path = samples[name], tmp_path / name
    at = int(place * len(data))
    path.write_bytes(data[:at] + junk + data[at + lost :])
    message = ""
    try:
        table = station.extract(station.read(path, columns={"v_b": "V1"} if "body" in name else {}))
    except InputError as error:
        message = str(error)
    if message:
        assert message.startswith(str(path))
        assert re.search(r"(line|row) \d+|workbook|--[a-z]|output curves|not swept", message)
    else:
        assert len(table)


def test_a_damaged_cell_address_does_not_take_all_memory(samples, tmp_path):
    data = samples["4200_kite.xls"]
    (tmp_path / "a.xls").write_bytes(data[:18950] + b"\x05\xd6\xf0\xfd" + data[18954:])
    with pytest.raises(InputError, match="workbook is damaged"):
        station.read(tmp_path / "a.xls")


def test_a_cut_mdm_file_names_its_line(samples, tmp_path):
    (tmp_path / "cut.mdm").write_bytes(b"\n".join(samples["ours.mdm"].split(b"\n")[:30]))
    with pytest.raises(InputError, match=r"cut\.mdm, line 30: the file ends before END_DB"):
        station.read(tmp_path / "cut.mdm")
