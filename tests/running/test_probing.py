"""A day at the bench, from Python and from the terminal."""

import os
import select
import subprocess
import sys

import pandas as pd
import pytest

import station
from tests.devices import ekv
from tests.recipes import device, one_device, small_wafer
from tests.running.processes import command, finished_sweeps, pointed_at, wait_until


@pytest.fixture
def day(write_recipe, tmp_path):
    return lambda recipe=None, **more: station.probe(
        write_recipe(recipe or one_device(v_ds=0.05)),
        **{"simulate": True, "out": tmp_path / "day.h5"} | more,
    )


def test_a_day_can_be_reopened_and_every_command_reads_it(day, cli, tmp_path):
    with day() as probe:
        assert probe.spot(v_g=0.6, v_ds=0.05).i_d == pytest.approx(ekv(0.6, 0.05), rel=0.01)
        wide = probe.measure("a", width=20e-6, length=1e-6)
        probe.measure("b", v_g={"start": 0.1, "stop": 0.9, "step": 0.01})
    assert (wide["v_t"][0], wide["width"][0]) == (pytest.approx(0.45, abs=3e-4), 20e-6)
    with day() as probe:
        probe.measure("a", v_ds=[1.0])
    run = station.Run(tmp_path / "day.h5")
    assert (run.state, run.bins["bin"].tolist()) == ("finished", ["pass"] * 3)
    table = cli("extract", run.path, "--format", "csv").table
    assert table[["device", "length"]].to_numpy().tolist() == [
        ["a", 1e-6],
        ["b", 1e-5],
        ["a", 1e-6],
    ]
    assert run.curves()[0].i_d[-1] == pytest.approx(20 * ekv(1.2, 0.05), rel=0.01)
    assert (len(run.curves()[1].v_g), run.sweeps["kind"][0]) == (81, "spot")
    assert cli("report", run.path, "--out", tmp_path / "day.html").status == 0


def test_slips_are_refused_before_any_bias_and_the_day_goes_on(day, write_recipe):
    with station.simulate(write_recipe()) as bench, day(simulate=bench) as probe:
        for slip, words in [
            (lambda: probe.spot(6, 0.05), "above the 1.5 V allowed"),
            (lambda: probe.spot(0.6, -0.05), "wrong sign"),
            (lambda: probe.spot(float("nan"), 0.05), "finite"),
            (lambda: probe.measure("a", v_dss=1), 'Did you mean "v_ds"'),
            (lambda: probe.measure("a", max_voltage=99, v_ds=9), "not a known key"),
            (lambda: probe.measure("a", like="lung"), 'Did you mean "long"'),
            (lambda: probe.measure("a", width=object()), "cannot hold such a value"),
            (lambda: probe.measure(""), "printable"),
            (lambda: probe.note("early"), "Nothing has been measured"),
        ]:
            with pytest.raises(station.InputError, match=words):
                slip()
        assert bench.exposure.readings == 0
        assert (probe.measure("a")["status"][0], bench.live_outputs) == ("ok", [])


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        ({}, "transistor"),
        ({"v_t": -0.5}, "transistor"),
        ({"defect": "open"}, "open"),
        ({"defect": "short"}, "short"),
        ({"defect": "short", "short_resistance": 1e5}, "short"),
        ({"defect": "gate_short"}, "leaky gate"),
        ({"gate_leakage": 3e-7, "technology_current": 6e-8}, "leaky gate"),
    ],
)
def test_the_contact_check_says_what_is_there(day, model, verdict):
    recipe = one_device(v_ds=[1.0, 0.05])
    recipe["simulation"]["devices"]["long"] = model
    with day(recipe) as probe:
        assert (probe.contact(), probe.run.points["v_d"].max()) == (verdict, 0.05)


def test_a_bad_measurement_is_left_out_and_never_deleted(day, tmp_path):
    with day() as probe:
        for name in "abc":
            probe.measure(name)
        probe.note("<b>needle slipped</b>, 探针 " * 20, sweep=0)
        probe.mark_bad("dust", sweep=1)
        probe.mark_bad()
        probe.mark_bad(undo=True)
    run = probe.run
    assert (
        [c.device for c in station.read(run.path)] == run.results["device"].tolist() == ["a", "c"]
    )
    assert (run.sweeps["bad"].tolist(), len(run.points)) == ([False, True, False], 3 * 121)
    assert run.sweeps["note"].tolist() == ["<b>needle slipped</b>, 探针 " * 20, "dust", ""]
    page = station.write_report(run, tmp_path / "a.html").read_text("utf-8")
    assert ("&lt;b&gt;needle" in page, "marked bad" in page) == (True, True)


def test_behind_a_matrix_a_name_takes_after_the_device_it_is_like(day):
    with day(small_wafer()) as probe:
        found = [probe.measure("x", like="short")["v_t"][0]]
        found.append(probe.measure("long_p")["v_t"][0])
        found.append(probe.measure("y", polarity="p", sweep="pmos")["v_t"][0])
    assert found == pytest.approx([0.498, -0.45, -0.45], abs=1e-3)


def test_a_day_and_a_run_never_share_a_file(day, write_recipe, tmp_path):
    station.run(write_recipe(), simulate=True, out=tmp_path / "run.h5")
    with pytest.raises(station.InputError, match="takes no readings by hand"):
        day(out=tmp_path / "run.h5")
    day().close()
    with pytest.raises(station.InputError, match="measured by hand"):
        station.run(write_recipe(), simulate=True, out=tmp_path / "day.h5", resume=True)


def test_a_kill_loses_no_finished_sweep_and_leaves_no_output_on(write_recipe, tmp_path):
    recipe, out = one_device(v_ds=[k / 20 for k in range(1, 21)]), tmp_path / "day.h5"
    recipe["simulation"]["time_scale"] = 0.03
    with station.simulate(write_recipe(recipe)) as bench:
        path = write_recipe(pointed_at(recipe, bench))
        with command("probe", path, "--out", out, stdin=subprocess.PIPE) as process:
            process.stdin.write("measure a\n")
            process.stdin.flush()
            wait_until(lambda: finished_sweeps(out) >= 3)
            with pytest.raises(station.RunError, match="in use by"):
                station.probe(path, out=tmp_path / "other.h5")
            process.kill()
            process.communicate()
        assert bench.live_outputs == []
        kept = finished_sweeps(out)
        with station.probe(path, out=out) as probe:
            probe.measure("b", v_ds=0.05)
    assert probe.run.results["device"].tolist() == ["a"] * kept + ["b"]
    assert probe.run.bins["bin"].tolist() == ["incomplete", "pass"]


def test_a_manual_prober_needs_no_wafer_and_can_be_rehearsed(cli, write_recipe, tmp_path):
    recipe = one_device(v_ds=0.05)
    recipe["instruments"]["hands"] = {"model": "manual"}
    recipe["devices"].append(device("other"))
    recipe["simulation"]["devices"]["other"] = {"v_t": 0.6}
    said = cli("run", write_recipe(recipe), "--simulate", "--out", tmp_path / "a.h5")
    assert (said.err.count("Land the probes"), 'Move to "other"' in said.err) == (2, True)
    assert station.Run(tmp_path / "a.h5").results["v_t"].tolist() == pytest.approx(
        [0.45, 0.6], abs=1e-3
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_day_at_the_terminal(write_recipe, tmp_path):
    import pty

    screen, terminal = pty.openpty()

    def answer(line=None):
        text = b""
        if line:
            os.write(screen, line.encode() + b"\n")
        while not text.endswith(b"[outputs off] > "):
            assert select.select([screen], [], [], 60)[0], text
            text += os.read(screen, 65536)
        return text.decode()

    ends = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    path = write_recipe(one_device(v_ds=0.05))
    with command(
        "probe",
        path,
        "--simulate",
        "--out",
        "day.h5",
        cwd=tmp_path,
        env=os.environ | {"TERM": "dumb"},
        **ends,
    ) as process:
        answer()
        assert "transistor" in answer("contact")
        assert "I_D = " in answer("spot 0.6 50mV")
        for name in ("a1", "a2", '"a 3"'):
            shown = answer(f"measure {name} 20um 2um")
        assert all(words in shown for words in ("OUTPUTS LIVE", "***", "a1", "a2", "a 3", "0.4"))
        assert "above the 1.5 V allowed" in answer("measure a4 v_g=0:12:0.1")
        assert 'Did you mean "measure"' in answer("meassure a4")
        assert "one number or two" in answer("again v_ds=0,05")
        answer("again v_g=0.1:0.9:0.01 v_ds=0.05, 1")
        answer("note it's the second try")
        answer("bad 2 dust")
        assert "second try" in answer("list")
        for name in ("table.csv", "curves.png"):
            assert "Wrote" in answer(f"export {name}")
        answer("save mine.toml")
        os.write(screen, b"quit\n")
        assert process.wait() == 0
    os.close(screen)
    os.close(terminal)
    assert pd.read_csv(tmp_path / "table.csv")["device"].tolist() == ["a2", "a 3", "a 3", "a 3"]
    assert (tmp_path / "curves.png").stat().st_size > 10_000
    again = station.run(tmp_path / "mine.toml", simulate=True, out=tmp_path / "again.h5")
    assert (again.results["device"].tolist(), len(again.points)) == (["a 3"] * 2, 162)
