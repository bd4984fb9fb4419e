"""What a first user tries with a file of their own."""

import numpy as np
import pytest

from tests.devices import ekv

V = np.linspace(0, 1.2, 61)


@pytest.fixture
def extract(cli, tmp_path):
    def run(titles, columns, *options):
        np.savetxt(
            path := tmp_path / "own.csv", np.transpose(columns), delimiter=",", header=titles
        )
        return cli("extract", path, "--format", "csv", *options)

    return run


@pytest.mark.parametrize(
    ("gate", "drain"), [("v(in)", "I(R1)"), ("V(n001)", "i(vout)"), ("v(vdd)", "I(Rload)")]
)
def test_a_node_in_brackets_is_no_unit(extract, gate, drain):
    roles = ("--column", f"v_g={gate}", "--column", f"i_d={drain}")
    said = extract(f"{gate},{drain}", [V, ekv(V, 0.05)], *roles, "--vds", 0.05)
    assert said.table["v_t"][0] == pytest.approx(0.45, abs=1e-3)


def test_a_unit_in_brackets_is_still_one(extract):
    said = extract("V(mV),I(uA)", [V * 1e3, ekv(V, 0.05) * 1e6], "--column", "v_g=1", "--vds", 0.05)
    assert said.table["v_t"][0] == pytest.approx(0.45, abs=1e-3)


def test_a_pmos_whose_gate_is_never_negative_is_asked_for_its_source(extract):
    table = "Vg,Id", [1.8 - V, -ekv(V, 0.05)], "--vds", -0.05
    assert "--source-voltage" in extract(*table).err
    told = extract(*table, "--source-voltage", 1.8)
    assert "--source-voltage" not in told.err
    assert told.table["v_t"][0] == pytest.approx(-0.45, abs=1e-3)
    assert "--source-voltage" not in extract("Vg,Id", [-V, -ekv(V, 0.05)], "--vds", -0.05).err


def test_two_currents_do_not_silently_share_the_last_of_two_biases(extract):
    roles = ("--column", "i_d=lin", "--column", "i_d=sat")
    said = extract("Vg,lin,sat", [V, ekv(V, 0.05), ekv(V, 1.0)], *roles, "--vds", 0.05, "--vds", 1)
    assert (said.status, "Id Vds=0.05" in said.err) == (2, True)
    said = extract("Vg,Id Vds=0.05,Id Vds=1", [V, ekv(V, 0.05), ekv(V, 1.0)])
    assert said.table["v_ds"].tolist() == [0.05, 1]


def test_a_size_without_its_unit_gets_a_note(extract):
    said = extract("Vg,Id", [V, ekv(V, 0.05)], "--vds", 0.05, "--width", 10, "--length", "1um")
    assert ("Is 10um meant?" in said.err, "length of" in said.err) == (True, False)
