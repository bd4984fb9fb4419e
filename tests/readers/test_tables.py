"""Plain tables, as people really save them."""

import numpy as np
import pytest
import xlsxwriter

import station
from station import InputError
from station.readers import options, table
from tests.devices import DATA, ekv

V = np.round(np.arange(0, 1.21, 0.05), 9)


def rows(v_ds=0.05, line="{v},{i:.6e}", v_g=V, scale=1):
    return "".join(
        line.format(v=v, mv=round(1e3 * v), i=scale * i, d=v_ds) + "\n"
        for v, i in zip(v_g, ekv(v_g, v_ds), strict=True)
    )


LONG = "v_ds,v_g,i_d\n" + rows(0.05, "{d},{v},{i:.6e}") + rows(1.0, "{d},{v},{i:.6e}")
WIDE_ROWS = "".join(
    f"{v},{a:.6e},{v},{b:.6e}\n" for v, a, b in zip(V, ekv(V, 0.05), ekv(V, 1.0), strict=True)
)


@pytest.fixture
def read(tmp_path):
    def read_text(content, encoding="utf-8", **given):
        path = tmp_path / "données 1.csv"
        path.write_bytes(content.encode(encoding))
        return station.read(path, **given)

    return read_text


def is_model(curves, drains=(0.05, 1.0)):
    assert [curve.v_ds for curve in curves] == list(drains)
    for curve in curves:
        np.testing.assert_allclose(np.sort(curve.v_g), V, atol=1e-9)
        np.testing.assert_allclose(curve.i_d, ekv(curve.v_g, curve.v_ds), rtol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, ending):
    text = "Vg,Id (µA)\n" + rows(scale=1e6)
    is_model(read(text.replace("\n", ending), encoding, v_ds=0.05), [0.05])


@pytest.mark.parametrize(
    "text",
    [
        LONG.upper(),
        LONG.replace(",", "\t"),
        LONG.replace(",", "   "),
        LONG.replace(",", " | "),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace(",", "\t").replace(".", ","),
        '"'
        + LONG.replace(",", '"|"').replace(".", ",").replace("|", ",").replace("\n", '"\n"')[:-1],
        LONG.replace("\n", ",,\n"),
        LONG.replace("\n", "\n\n"),
        LONG.replace("e-", "D-"),
        LONG.rstrip(),
        "Die 3, 12, 2024\n,,\n" + LONG + "\nmeasured on Friday\n",
        "# " + LONG.replace(",", " "),
        LONG.replace("\n1.0,0.0,", "\nv_ds,v_g,i_d\n# second\n1.0,0.0,"),
        "Vd,Vg,Id\nV,mV,nA\n"
        + "".join(rows(d, "{d},{mv},{i:.6e}", scale=1e9) for d in (0.05, 1.0)),
        "Vd = 50 mV\nVg,Id\n" + rows() + "Vd = 1 V\nVg,Id\n" + rows(1.0),
        "Vg,Id\n" + rows() + "Vd = 50 mV\n" + rows(1.0) + "Vd = 1 V\n",
        "Vg,Id @ Vd=50mV,Vg,Id @ Vd=1V\n" + WIDE_ROWS,
        "Vg,Id (Vds=0.05),Vg,Id (Vds=1)\n" + WIDE_ROWS,
        "Vg,Id_Vd=0.05,Vg,Id_Vd=1\n" + WIDE_ROWS,
        "v_g,v_ds,i_d\n" + "".join(f"{v},{d},{ekv(v, d)}\n" for v in V for d in (0.05, 1.0)),
        "Vd,Vg,Id\n" + rows(0.05, "{d},{v},{i}") + rows(1.0, "{d},{v},{i}", V[::-1]),
        "-Id(A),Sqrt(Id),Iavdd,Drain_Voltage,Vg_src,I_DS (A),I_DS Error (A)\n"
        + "".join(rows(d, "1,2,3,{d},{v},{i},0") for d in (0.05, 1.0)),
    ],
    ids=lambda text: text[:30],
)
def test_every_layout_gives_the_same_curves(read, text):
    is_model(read(text))


def test_voltages_against_ground_are_referred_to_the_source(read):
    text = "v_g,v_d,v_b,i_d\n" + "".join(f"{1.2 - v},1.15,1.5,{-ekv(v, 0.05)}\n" for v in V)
    (curve,) = read(text, source_voltage=1.2)
    assert (curve.v_ds, curve.v_bs) == (-0.05, 0.3)
    np.testing.assert_allclose(curve.v_g, -V, atol=1e-12)


def test_a_pmos_with_its_source_at_the_supply_asks_for_that_voltage(cli):
    outcome = cli(
        "extract", DATA / "layouts" / "easyexpert_table_pmos_source_at_1V2.csv", "--format", "csv"
    )
    assert outcome.table["v_t"].isna().all()
    assert "--source-voltage" in outcome.err


@pytest.mark.parametrize(
    ("v_g", "lengths", "directions"),
    [
        ([*V, *V[::-1]], [25, 25], "fr"),
        ([*V, *V[-2::-1]], [25, 25], "fr"),
        ([*V, *V], [25, 25], "ff"),
        ([*V, *V[::-1], *V, *V[:10:-1]], [25, 25, 25, 14], "frfl"),
        ([*V[10:], *V[-2::-1], *V[1:11]], [15, 25, 11], "lrl"),
    ],
)
def test_sweeps_are_cut_where_they_turn_despite_jitter(read, v_g, lengths, directions):
    rng = np.random.default_rng(1)
    text = "".join(
        f"{v + rng.normal(0, 2e-4)},{0.05 + rng.normal(0, 1e-4)},{ekv(v, 0.05)}\n" for v in v_g
    )
    curves = read("vg,vd,id\n" + text)
    assert [len(curve.v_g) for curve in curves] == lengths
    assert "".join(curve.direction[0] for curve in curves) == directions


def test_status_letters_and_overflow_markers_are_kept_out(read):
    text = "Vg\tId\n" + rows(line="{v} V\t{i:.5f} pA", scale=1e12).replace("1.2 V\t", "1.2 V\tC ")
    (curve,) = read(text + "1.25 V\t-7e22 A\n", v_ds=0.05)
    assert np.flatnonzero(curve.flagged).tolist() == [24]
    assert np.isnan(curve.i_d[25])


@pytest.mark.parametrize(
    ("header", "expected"),
    [("Temp (°C)", 298.15), ("T [K]", 25), ("Temp", None), ("Plate T (°C)", None)],
)
def test_a_temperature_is_used_only_if_its_unit_is_clear(read, header, expected):
    (curve,) = read(f"Vg,Id,{header}\n" + rows(line="{v},{i},25"), v_ds=0.05)
    assert curve.temperature == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Vg,Id\n" + rows(), "--vds"),
        ("Vd start: 0.05\nVd = 0.05, 1.0\nVg,Id\n" + rows(), "--vds"),
        ("V2,I3\n" + rows(), "add are: --column v_g=V2 --column i_d=I3 --vds VOLTS"),
        (LONG.split("\n", 1)[1], "--column v_g=NAME"),
        ("Vd,Vg,Id,Ids\n" + rows(line="{d},{v},{i},{i}"), "--column i_d=NAME"),
        ("Vd,Vg,Id (furlong)\n" + rows(line="{d},{v},{i}"), "furlong"),
        ("Vd,Vg,Id (uA/um)\n" + rows(line="{d},{v},{i}"), "--width"),
        ("Vg,Vd,Id\n" + rows(1, "{d},{v},{i}") + rows(0.8, "{d},{v},{i}"), "output curves"),
        ("Vd,Id\n" + rows(), "output curves"),
        ("Vd,Id (Vg=1),Vd,Id (Vg=2)\n" + WIDE_ROWS, "output curves"),
        (LONG.replace("0.05,0.5,", "0.05,0.5,x"), "line 12"),
        (LONG.replace("0.05,0.5,", "0.05,oops,"), "line 12"),
        (LONG.replace(".", ","), "line 2.*decimal commas"),
        (
            "Vd;Vg (mV);Id\n"
            + rows(line="{d};{mv};{i}").replace(".", ",").replace("1200", "1.200"),
            "line 26.*decimal",
        ),
        (LONG[:-5], "line 51.*cut short"),
        ("", "no table"),
        ("\x00\x01\x02binary", "neither text"),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_what_is_not_settled_is_refused_with_the_way_out(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("blank", ["", "NaN", "#N/A", "n/a"])
def test_a_row_without_its_gate_voltage_is_left_out_with_a_note(read, caplog, blank):
    (curve,) = read("Vg,Vd,Id\n" + blank + rows(line="{v},{d},{i}")[3:])
    assert curve.v_g.tolist() == V[1:].tolist()
    assert "left out" in caplog.text


def test_columns_can_be_named_or_numbered(read):
    is_model(
        read("V2,I3 (mA)\n" + rows(scale=1e3), v_ds=0.05, columns={"v_g": "v2", "i_d": "I3"}),
        [0.05],
    )
    is_model(read(LONG.split("\n", 1)[1], columns={"v_ds": "1", "v_g": "2", "i_d": "3"}))
    with pytest.raises(InputError, match='no column "V9"'):
        read(LONG, columns={"v_b": "V9"})


def test_a_workbook_may_keep_its_bias_on_another_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("About").write_row(0, 0, ["Drain voltage (mV)", 50])
        sheet = book.add_worksheet("Readings")
        sheet.write_column(2, 1, ["Gate Voltage [V]", *V])
        sheet.write_column(2, 2, ["Drain Current [A]", *ekv(V, 0.05)])
    is_model(station.read(tmp_path / "book.xlsx"), [0.05])


def test_large_files_read_as_small_ones_do(read, monkeypatch):
    monkeypatch.setattr(table, "LARGE", 0)
    is_model(read("title\n\n" + LONG))
    is_model(read(LONG + "a footer\n"))
    for broken in (
        LONG[:-5],
        LONG.replace("1.0,1.2,", "1.0,1.2,x"),
        LONG[: LONG.rindex(",")] + "\n",
    ):
        with pytest.raises(InputError, match="line 51"):
            read(broken)


def test_the_limits_are_enforced(read, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="line 2: a line may hold at most"):
        read("v_g,i_d\n" + "1," * options.MAX_LINE)
    with xlsxwriter.Workbook(tmp_path / "sparse.xlsx") as book:
        book.add_worksheet().write_row("XFC1000000", [1, 2])
    with pytest.raises(InputError, match="cells a sheet"):
        station.read(tmp_path / "sparse.xlsx")
    monkeypatch.setattr("station.readers.blocks.MAX_CURVES", 1)
    with pytest.raises(InputError, match="at most 1 curves"):
        read(LONG)
    monkeypatch.setattr("station.readers.detection.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="a file may be at most"):
        read(LONG)


@pytest.mark.parametrize("mark", ",.")
def test_millivolts_that_count_into_grouped_thousands_are_refused(tmp_path, mark):
    rows = "".join(f"{v:,};50;1,5E-6\n" for v in range(0, 1201, 25)).replace(",", mark)
    (tmp_path / "a.csv").write_text("Vg (mV);Vds (mV);Id\n" + rows)
    with pytest.raises(station.InputError, match=r'line 42: "1.000" is in doubt'):
        station.read(tmp_path / "a.csv")


@pytest.mark.parametrize("captions", ["Vd=0.05V,,Vd=1V,", ",Vds = 50 mV,,Vds = 1 V"])
def test_tables_side_by_side_take_the_bias_above_them(read, captions):
    found = read(f"{captions}\nVg,Id,Vg,Id\n{WIDE_ROWS}")
    assert [curve.v_ds for curve in found] == [0.05, 1.0]
    assert found[1].i_d == pytest.approx(ekv(V, 1.0), rel=1e-6)


def test_millivolts_under_a_bare_name_get_a_note(read, caplog):
    read("Vg,Id\n" + rows(line="{mv},{i:.6e}"), v_ds=0.05)
    assert "V_G exceeds 200 V" in caplog.text
