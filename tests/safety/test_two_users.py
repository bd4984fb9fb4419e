"""A second user is turned away, and a change by another program spoils no threshold."""

import getpass
import os

import pytest

import procedures
import station
from drivers.errors import InstrumentError
from drivers.host.locks import instrument_key
from drivers.links.link import Address
from tests.instruments.meters.benches import FAMILIES, on_family
from tests.recipes import small_wafer
from tests.running.processes import command, pointed_at, wait_until


def test_a_second_run_check_or_dry_run_sends_nothing_and_names_the_first(
    cli, write_recipe, tmp_path
):
    recipe = small_wafer()
    recipe["sweeps"]["nmos"]["hold"] = 600
    recipe["simulation"]["time_scale"] = 0.2
    (tmp_path / "elsewhere").mkdir()
    own_folder = os.environ | {"TMPDIR": str(tmp_path / "elsewhere")}
    with station.simulate(write_recipe(recipe)) as bench:
        path = write_recipe(pointed_at(recipe, bench))
        with command("run", path, "--out", tmp_path / "a.h5", env=own_folder) as first:
            wait_until(lambda: "XE" in bench._servers["analyzer"].messages)
            heard = [len(server.messages) for server in bench._servers.values()]
            resource = bench.resources["analyzer"]
            for line in (
                ("run", path, "--out", tmp_path / "b.h5"),
                ("check", path),
                ("run", path, "--dry-run"),
                ("instruments", resource, "--library", "@py"),
            ):
                said = cli(*line)
                assert said.status == 1
                assert f"in use by {getpass.getuser()}, process {first.pid}," in said.err
            spelt_otherwise = resource.replace("TCPIP::127.0.0.1", "TCPIP0::localhost")
            procedure = procedures.TransferProcedure(resource=spelt_otherwise, library="@py")
            with pytest.raises(InstrumentError, match="in use by"):
                procedure.startup()
            assert [len(server.messages) for server in bench._servers.values()] == heard
            first.kill()
            assert (cli("check", path).status, bench.live_outputs) == (0, [])
    assert not (tmp_path / "b.h5").exists()


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("GPIB::17", "GPIB0::17::INSTR", True),
        ("GPIB0::17::INSTR", "GPIB1::17::INSTR", False),
        ("TCPIP::192.0.2.1::5025::SOCKET", "TCPIP0::192.0.2.1::INSTR", True),
        ("TCPIP::192.0.2.1::gpib0,5::INSTR", "TCPIP::192.0.2.1::gpib0,6::INSTR", False),
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::1225::SOCKET", False),
        ("ASRL3::INSTR", "ASRLCOM3::INSTR", True),
    ],
)
def test_an_instrument_has_one_lock_however_it_is_written(one, other, same):
    assert (instrument_key(Address(one, "@py")) == instrument_key(Address(other, "@py"))) == same


@pytest.mark.parametrize("model", FAMILIES)
def test_a_level_that_is_changed_in_mid_sweep_spoils_no_threshold(write_recipe, tmp_path, model):
    recipe = on_family(model, v_g={"start": 0, "stop": 1.2, "step": 0.02}, v_ds=[0.02])
    with station.simulate(path := write_recipe(recipe)) as bench:
        world, measure = bench._world, bench._world.measure

        def meddle(*arguments, **options):
            if world.exposure.readings == 10:
                world.set_source(world.wiring.nodes["drain"], volts=0.5)
            return measure(*arguments, **options)

        world.measure = meddle
        run = station.run(path, simulate=bench, out=tmp_path / "run.h5")
    assert run.results["v_t"].tolist() == pytest.approx([0.45], abs=1e-3)


def test_what_was_left_on_is_secured_even_if_another_instrument_is_absent(write_recipe, tmp_path):
    recipe = on_family("2400", timeout=0.3)
    with station.simulate(path := write_recipe(recipe)) as bench:
        bench._world.set_source(("smu2", 1), on=True, volts=1.0)
        bench._servers["smu1"].close()
        with pytest.raises(station.RunError, match="smu1"):
            station.run(path, simulate=bench, out=tmp_path / "run.h5")
        assert bench.live_outputs == []
