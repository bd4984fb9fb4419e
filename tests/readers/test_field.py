"""Files from simulators, TCAD tools and people. The right answers are the model's."""

import io
import re
import shlex
import shutil
import struct
import subprocess
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import station
from station import InputError
from tests.devices import DATA, ekv
from tests.readers.test_tables import LONG, WIDE_ROWS, V, is_model, read, rows  # noqa: F401

FIELD = DATA / "field"
EXPECTED = list(pd.read_csv(FIELD / "expected.csv", keep_default_na=False).itertuples())
TEXTS = [row for row in EXPECTED if not re.search(r"binary|\.mat|\.xlsx", row.file)]


def holds(cli, row, path):
    said = cli(
        "extract", path, "--method", row.method, "--format", "csv", *shlex.split(row.options)
    )
    assert said.status == 0, said.err
    table = said.table
    same = table[np.isclose(table["v_ds"], row.v_ds) & np.isclose(table["v_bs"], row.v_bs)]
    assert (len(table), (same["v_t"] - row.v_t).abs().min() <= row.tolerance) == (row.curves, True)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row.file)
def test_each_sample_gives_its_threshold(cli, row):
    holds(cli, row, FIELD / row.file)


@pytest.mark.parametrize("row", TEXTS, ids=lambda row: row.file)
def test_a_text_sample_saved_again_gives_the_same(cli, row, tmp_path):
    text, path = (FIELD / row.file).read_text("utf-8-sig"), tmp_path / "saved"
    ways = [text.encode("utf-16"), text.upper().encode(), text.lower().encode("utf-8-sig")]
    ways += [text.replace("\n", ending).encode("cp1252") for ending in ("\r", "\r\n")]
    if not re.search(r"\.(raw|plt|vcsv)", row.file):
        ways.append(re.sub(r", ?|\t", ";", text).encode())
    for data in ways:
        path.write_bytes(data)
        holds(cli, row, path)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row.file)
@given(place=st.floats(0, 1), lost=st.sampled_from([0, 1, 40, 10**6]), junk=st.binary(max_size=6))
def test_damage_gives_curves_or_a_message(tmp_path, row, place, lost, junk):
    data, path, message = (FIELD / row.file).read_bytes(), tmp_path / row.file, ""
    at = int(place * len(data))
    path.write_bytes(data[:at] + junk + data[at + lost :])
    try:
        assert station.read(path, v_ds=0.05)
    except InputError as error:
        message = str(error)
    assert message.startswith(str(path)) or not message


NETLIST = """* transfer
.model nch {kind}mos level=54 version=4.8 vth0={sign}0.45 toxe=3n
M1 d g 0 0 nch w=10u l=1u
Vg g 0 0
Vd d 0 {sign}0.05
.save all @m1[id]
.control
set filetype={form}
op
write all.raw
set appendwrite
dc Vg 0 {sign}1.2 {sign}0.002
write all.raw
unset appendwrite
let size = abs(i(vd))
meas dc threshold when size=1u
write bare.raw i(vd)
set wr_vecnames
wrdata table.txt -i(vd) v(d)
dc Vg 0 {sign}1.2 {sign}0.01 Vd {sign}0.05 {sign}1.05 {sign}1
write stepped.raw all
dc Vd 0 {sign}1.2 {sign}0.01 Vg {sign}0.5 {sign}1 {sign}0.5
write output.raw all
.endc
.end
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("form", ["binary", "ascii"])
@pytest.mark.parametrize(("kind", "sign"), [("n", ""), ("p", "-")])
def test_what_ngspice_writes_agrees_with_its_own_measurement(tmp_path, form, kind, sign):
    (tmp_path / "a.cir").write_text(NETLIST.format(form=form, kind=kind, sign=sign))
    said = subprocess.run(
        ["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=False
    )
    v_t, v_ds = float(re.search(rb"threshold\s*=\s*(\S+)", said.stdout)[1]), float(f"{sign}0.05")
    for name, count in (("all.raw", 1), ("bare.raw", 1), ("table.txt", 1), ("stepped.raw", 2)):
        given = {"v_ds": v_ds} if name == "bare.raw" else {}
        curves = station.read(tmp_path / name, width=10e-6, length=1e-6, **given)
        assert (len(curves), curves[0].v_ds, curves[0].i_d[-1] * v_ds > 0) == (count, v_ds, True)
        assert station.extract(curves[0], "cc")["v_t"][0] == pytest.approx(v_t, abs=1e-4)
    with pytest.raises(InputError, match="output curves"):
        station.read(tmp_path / "output.raw")


def raw(flags, body, names=("vg", "V(d)", "Id(M1)"), points=None, encoding="utf-16-le"):
    listed = "".join(f"\t{k}\t{name}\tvoltage\n" for k, name in enumerate(names))
    head = (
        f"Title: a\nPlotname: DC transfer characteristic\nFlags: real {flags}\nNo. Variables: "
        f"{len(names)}\nNo. Points: {points or len(V)}\nCommand: LTspice XVII\nVariables:\n{listed}"
    )
    return f"{head}Binary:\n".encode(encoding) + body


@pytest.mark.parametrize("flags", ["", "double", "FastAccess", "double fastaccess"])
def test_ltspice_in_each_binary_form(tmp_path, flags):
    kind = "<f8" if "double" in flags else "<f4"
    traces = [V, np.full(len(V), 0.05, kind), ekv(V, 0.05).astype(kind)]
    parts = traces if "ast" in flags else [trace[k] for k in range(len(V)) for trace in traces]
    (tmp_path / "a").write_bytes(raw(flags, b"".join(part.tobytes() for part in parts) + b"\0\0"))
    is_model(station.read(tmp_path / "a"), [0.05])


def steps(*lines, head="v1\tId(M1)"):
    blocks = zip(lines, (0.05, 1.0), strict=True)
    return f"{head}\n" + "".join(
        f"Step Information: {line} (Step: 1/2)\n" + rows(d, "{v}\t{i}") for line, d in blocks
    )


KICKSTART = """Settings,\t
.Channel,\tGATE
...Function,\tVoltage Sweep
...Width,\t0.001
.Channel,\tDRAIN
...Function,\tVoltage Bias
...Bias Level,\t{}
...Limit,\t0.1
"""
FOOTER = "Min,0,0\nMax,1.2,1e-5\nMean,0.6,1e-6\nStdDev,0.3,1e-6\nCV,0.5,1\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (steps("Vds=50m", "Vds=1"), {}),
        (steps("VD=50M L=2µ", "VD=1000m L=2µ", head="vgs\t-I(Vd)"), {}),
        (steps("V2=50m", "V2=1"), {"v_ds": "V2"}),
        ("Vg,Id\n# Vds=50m\n" + rows() + "# Vds=1000m\n" + rows(1.0), {}),
        ("Vg,Id (Vds=50m),Vg,Id (Vds=1)\n" + WIDE_ROWS, {}),
        (
            "/M0/D (vds=50m,L=1u) X,/M0/D (vds=50m,L=1u) Y,"
            "/M0/D (vds=1,L=1u) X,/M0/D (vds=1,L=1u) Y\n" + WIDE_ROWS,
            {},
        ),
        (
            "/V0/MINUS (V2=0.05) X,/V0/MINUS (V2=0.05) Y,/V0/MINUS (V2=1) X,/V0/MINUS (V2=1) Y\n"
            + WIDE_ROWS,
            {"i_d": "/V0/MINUS", "v_ds": "V2"},
        ),
        (
            ";Version, 1, 0\n;/M0/D (vds=0.05|temp=27),;/M0/D (vds=1|temp=27)\n"
            ";X, Y,;X, Y\n;Re, Re,;Re, Re\n;/M0/D (a, b), I,;/M0/D (a, b), I\n;V, A,;V, A\n"
            + WIDE_ROWS,
            {},
        ),
        ("Vg,Id,Vg,Id\n,Vd=0.05V,,Vd=1V\nV,A,V,A\n" + WIDE_ROWS, {}),
        (
            "Vg\\Vd,0.05,1\n" + "".join(f"{v},{ekv(v, 0.05)},{ekv(v, 1.0)}\n" for v in V),
            {"v_g": "1", "v_ds": "heads"},
        ),
        (
            '# dac2\tdac1\tdmm\n# "Bias"\t"Gate voltage"\t"Reading"\n# 2\t25\n'
            + "\n".join(rows(d, "{d}\t{v}\t{i}") for d in (0.05, 1.0)),
            {"v_ds": "dac2", "i_d": "Reading"},
        ),
        (
            "".join(
                f":Comment\ngate sweep Vds={d}V 300K\n:legend\nVg [V],Current[Amp]\nBEGIN\n"
                + rows(d, "{v}\t{i}")
                + "END\n"
                for d in (0.05, 1.0)
            ),
            {},
        ),
        (
            KICKSTART.format("")
            + '"Index","DRAIN = 50mVGATE Voltage (V)","DRAIN = 50mVDRAIN Current (A)",'
            '"DRAIN = 1VGATE Voltage (V)","DRAIN = 1VDRAIN Current (A)"\n'
            + "".join(f"{k},{line}\n" for k, line in enumerate(WIDE_ROWS.split())),
            {},
        ),
        ("Vg,Vd,Id\n" + "".join(rows(d, "{mv}m,{d},{i}u", scale=1e6) for d in (0.05, 1.0)), {}),
    ],
    ids=lambda given: repr(given)[:40],
)
def test_further_layouts_give_the_same_curves(read, text, columns):  # noqa: F811
    is_model(read(text, columns=columns))


def test_kickstart_has_its_bias_in_the_settings_and_statistics_below(read, caplog):  # noqa: F811
    table = '"Index","GATE Voltage (V)","DRAIN Current (A)"\n' + rows(line='"{mv}","{v}","{i}"')
    is_model(curves := read(KICKSTART.format("0.05") + table + FOOTER), [0.05])
    assert (curves[0].width, caplog.text) == (None, "")


def test_a_bias_that_cannot_be_read_is_never_replaced_by_the_last(read):  # noqa: F811
    with pytest.raises(InputError, match=r"line 28: the unit in .*1x"):
        read("Vg,Id\n# Vds=50m\n" + rows() + "# Vds=1x\n" + rows(1.0))
    with pytest.raises(InputError, match="--column v_ds=V2"):
        read(steps("V2=50m", "V2=1"))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_application_test_states_the_device(read, sign):  # noqa: F811
    text = (
        "SetupTitle, Id-Vg\nApplicationTest, Id-Vg, Public\nTestParameter, Name, Gate, Vd\n"
        "TestParameter, Value, SMU1:MP\tMPSMU, 0.05\nDutParameter, Name, Polarity, Lg, Wg, Temp\n"
        f"DutParameter, Value, {sign}, 1E-07, 1E-05, 25\nDataName, Vgate, Idrain, IdrainPerWg\n"
    )
    (curve,) = read(text + "".join(f"DataValue, {sign * v}, {sign * ekv(v, 0.05)}, 1\n" for v in V))
    found = curve.v_ds, curve.width, curve.length, curve.temperature, curve.polarity
    assert found == (sign * 0.05, 1e-5, 1e-7, 298.15, "n" if sign > 0 else "p")


def test_a_hint_is_named_and_not_used(read, caplog):  # noqa: F811
    (curve,) = read("Remarks,D2300K\nVg,Id\n" + rows(), v_ds=0.05)
    assert (curve.temperature, '"D2300K" in its remarks' in caplog.text) == (None, True)


def test_sentaurus_ramps_are_no_curves(read):  # noqa: F811
    gate = np.unique(np.r_[-0.3, -0.2999, -0.299, -0.29, V])
    path = [(0, d) for d in (0, 0.001, 0.02, 0.05)] + [
        (g, 0.05) for g in (0, -0.01, -0.1, -0.2, -0.3)
    ]
    path += [(g, 0.05) for g in gate] + [(1.2, d) for d in (0.05, 0.3, 0.7, 1.0)]
    path += [(g, 1.0) for g in gate[::-1]]
    names = '"Drain_contact TotalCurrent" "ngate OuterVoltage" '
    names += '"Drain_contact OuterVoltage" "ngate InnerVoltage"'
    data = " ".join(f"{ekv(g, d)} {g} {d} 9" for g, d in path)
    curves = read(
        f"DF-ISE text\nInfo {{ type = xyplot datasets = [ {names} ] }}\nData {{ {data} }}"
    )
    assert [(c.v_ds, sorted(c.v_g)) for c in curves] == [(d, gate.tolist()) for d in (0.05, 1.0)]


BOTH = np.column_stack([ekv(V, 0.05), ekv(V, 1.0)])


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"Vg": V, "Id": BOTH, "Vds": [0.05, 1.0]}, {}),
        (
            {
                "a": {
                    "b": dict(zip(("VGS", "VDS"), np.meshgrid(V, [0.05, 1.0]), strict=True))
                    | {"ID": BOTH.T}
                }
            },
            {},
        ),
        (
            {
                "runs": [{"vgs": V, "ids": ekv(V, d), "vds": d} for d in (0.05, 1.0)],
                "x": np.arange(9),
            },
            {},
        ),
        ({"vg": V, "id": np.array([*BOTH.T, None], object)[:2], "vd": [0.05, 1.0]}, {}),
        (
            {"data": np.loadtxt(io.StringIO(LONG), delimiter=",", skiprows=1)},
            {"v_ds": "1", "v_g": "2", "i_d": "data:3"},
        ),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_matlab_in_any_arrangement(tmp_path, variables, columns, packed):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=packed)
    is_model(station.read(tmp_path / "a.mat", columns=columns))


@pytest.mark.parametrize(
    ("encoding", "head", "device"),
    [
        ("gbk", "栅极电压(V),漏极电流(μA)", "样品一"),
        ("gbk", "Vg,Id (μA)", "晶体管"),
        ("gbk", "Vg,Id (μA)", "a"),
        ("cp932", "ゲート電圧（V）,ドレイン電流（μA）", "ソース表"),
        ("cp932", "Vg,Id (μA)", "トランジスタ"),
        ("cp1251", "Напряжение затвора (В),Ток стока (мкА)", "Пластина 3"),
        ("cp1251", "Vg,Id (uA)", "Транзистор"),
        ("cp1252", "Vg,Id (µA)", "Größe é"),
        ("cp1252", "Vg,Id (uA)", "Müller"),
    ],
)
def test_names_in_other_code_pages(read, encoding, head, device):  # noqa: F811
    curves = read(f"Device,{device}\n{head}\n" + rows(scale=1e6), encoding, v_ds=0.05)
    is_model(curves, [0.05])
    assert curves[0].device == device


def test_a_folder_lists_what_it_skips_and_goes_on(cli, tmp_path, caplog):
    contents = {
        "a.csv": LONG,
        "b.iv": LONG,
        "c.csv": "Vd,Id\n" + rows(),
        "d.png": "",
        "e.xyz": "\0",
    }
    for name, text in contents.items():
        (tmp_path / name).write_text(text)
    assert len(station.read(tmp_path)) == 4
    assert "output curves" in caplog.text
    said = cli("extract", tmp_path, "--format", "csv")
    assert (said.status, re.findall(r"Skipped .*?(\w\.\w+)[:,]", said.err)) == (0, [*contents][2:])
    for name in ("a.csv", "b.iv"):
        (tmp_path / name).unlink()
    assert [cli(command, tmp_path).status for command in ("extract", "parameters")] == [2, 2]


def test_conditions_come_from_names_only_by_a_pattern(tmp_path, caplog):
    (path := tmp_path / "85C" / "nfet_w0p42u_L2_Vd0V05_vbm0p5.csv").parent.mkdir()
    path.write_text("Vg,Id\n" + rows())
    pattern = "{temperature}C/{device}_w{width}_L{length:um}_Vd{v_ds}_vb{v_bs}"
    (c,) = station.read(path, name_pattern=pattern)
    assert (c.temperature, c.device, c.width, c.length, c.v_ds, c.v_bs) == (
        358.15,
        "nfet",
        4.2e-7,
        2e-6,
        0.05,
        -0.5,
    )
    assert (station.read(path, v_ds=0.05)[0].width, "--name-pattern" in caplog.text) == (None, True)
    for wrong, message in (
        ("x{v_ds}", "does not match"),
        ("*_L{length}_*", "length:um"),
        ("{vds}", "v_ds"),
    ):
        with pytest.raises(InputError, match=message):
            station.read(path, name_pattern=wrong)


@pytest.mark.parametrize(
    "name", ["qcodes_gnuplot.dat", "two_currents_no_header.xlsx", "wide_numeric_heads.xlsx"]
)
def test_the_options_that_a_message_offers_work(cli, name):
    said = cli("extract", FIELD / name)
    offered = re.search(r"(?:are|add): (--.*)", said.err)[1].replace("VOLTS", "0.05")
    assert (said.status, "0.025  0.05" in said.err) == (2, True)
    table = cli("extract", FIELD / name, "--format", "csv", *shlex.split(offered)).table
    assert set(table["status"]) == {"ok"}


def test_inspect_shows_what_was_understood(cli):
    said = cli("inspect", FIELD / "easyexpert_dut_parameters.csv")
    assert re.search(r"Idrain +i_d", said.out)
    assert re.search(r"0 to 1.2 +49 .* 0.05 +0 +358.15 +20 +1 +n", said.out)
    said = cli("inspect", FIELD / "qcodes_gnuplot.dat")
    assert (said.status, "QCoDeS" in said.out, "meter_reading" in said.out) == (2, True, True)


def test_a_report_compares_files(tmp_path):
    for name, v_t in (("silicon", 0.45), ("spice", 0.48)):
        lines = (f"{v},0.05,{ekv(v, 0.05, v_t)}\n" for v in V)
        (tmp_path / f"{name}.csv").write_text("Vg,Vd,Id\n" + "".join(lines))
    page = station.write_report(tmp_path, tmp_path / "a.html").read_text("utf-8")
    cells = re.findall(r">([^<]*)</td>", page.partition("Differences between")[2])
    assert (cells[:3], float(cells[6])) == (
        ["spice.csv", "silicon.csv", "tcr"],
        pytest.approx(30, abs=0.1),
    )
    assert len(station.figures(tmp_path)["overlay"].axes[0].get_legend_handles_labels()[1]) == 2


def _mat(body):
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + body


def _zipped(name, text):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return stream.getvalue()


def _bomb():
    packed = zlib.compress(bytes(260 << 20), 1)
    return _mat(struct.pack("<II", 15, len(packed)) + packed)


HUGE_CELL = struct.pack("<14I", 14, 48, 6, 8, 1, 0, 5, 8, 60000, 60000, 1, 1, 97, 0)
REPEATED = (
    '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    'table:number-columns-repeated="9000" office:value-type="float"/></table:table-row>'
)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: raw("", bytes(99), points=10**9), "claims 1000000000 points"),
        (
            lambda: raw("", b"0 1 2 3", points=10**9, encoding="ascii").replace(
                b"Binary", b"Values"
            ),
            "claims",
        ),
        (lambda: _mat(HUGE_CELL), "claims more than it holds"),
        (_bomb, "unpacks to more than 256 MB"),
        (lambda: _zipped("content.xml", REPEATED), "a workbook may unpack"),
        (lambda: b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "-v7"),
        (lambda: b"v ATLAS\nk 2\nd 0 1e-9\n", "TonyPlot"),
    ],
)
def test_hostile_and_closed_files_are_refused_at_once(tmp_path, make, message):
    (tmp_path / "a").write_bytes(make())
    with pytest.raises(InputError, match=message):
        station.read(tmp_path / "a")
