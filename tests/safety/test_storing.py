"""No reading is lost to a failing or vanishing file, and none is invented by a damaged one."""

import errno
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import station
from station.running.recorder import Recorder
from station.storage.container import _lookup3
from station.storage.writing import RunWriter
from tests.recipes import one_device, small_wafer, to_toml
from tests.release.test_run_files import VERSION_1


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "recipe.toml").write_text(to_toml(small_wafer()))
    return station.run(folder / "recipe.toml", simulate=True, out=folder / "run.h5")


def assert_nothing_invented(path, original):
    """Returns how many curves are left."""
    true = {(c.sweep, c.direction): c for c in original.curves()}
    run = station.Run(path)
    for curve in run.curves():
        same = true[curve.sweep, curve.direction]
        assert (curve.device, curve.v_ds) == (same.device, same.v_ds)
        np.testing.assert_array_equal([curve.v_g, curve.i_d], [same.v_g, same.i_d])
    for table, columns in (
        ("results", ["sweep", "method", "v_t", "status"]),
        ("points", ["v_g", "v_d", "i_d"]),
    ):
        ours, theirs = (getattr(each, table)[columns].fillna(-1) for each in (run, original))
        assert set(map(tuple, ours.to_numpy())) <= set(map(tuple, theirs.to_numpy()))
    passed = run.bins[run.bins["bin"] == "pass"]
    assert len(passed) <= len(run.results) / 2
    return len(run.curves())


def test_the_checksum_is_hdf5s_own():
    assert _lookup3(b"Four score and seven years ago") == 0x17770551  # from Jenkins's lookup3.c


@pytest.mark.parametrize("state", ["closed", "killed", "format 1"])
def test_a_block_of_zeros_anywhere_is_named_and_invents_nothing(whole, tmp_path, caplog, state):
    original = station.Run(VERSION_1) if state == "format 1" else whole
    data, kept = bytearray(original.path.read_bytes()), []
    if state == "killed":
        writer = RunWriter(Path(shutil.copy(whole.path, tmp_path / "open.h5")))
        data = bytearray(writer.path.read_bytes())
        writer.close()
    places = [*range(0, 20_000, 1024), *range(20_000, len(data) - 1024, len(data) // 23)]
    for place in places:
        (path := tmp_path / f"{place}.h5").write_bytes(
            data[:place] + bytes(1024) + data[place + 1024 :]
        )
        caplog.clear()
        try:
            kept.append(assert_nothing_invented(path, original))
        except station.InputError as error:
            kept.append(0)
            caplog.handler.stream.write(str(error))
        assert kept[-1] == len(original.curves()) or "damaged" in caplog.text, place
    assert np.median(kept) >= len(original.curves()) - 4
    assert min(kept) < len(original.curves())


@pytest.mark.parametrize("share", [0.4, 0.7, 0.97])
def test_a_file_that_is_cut_off_gives_its_whole_sweeps(cli, whole, tmp_path, share):
    data = whole.path.read_bytes()
    (path := tmp_path / "cut.h5").write_bytes(data[: int(share * len(data))])
    said = cli("extract", path, "--format", "csv")
    assert re.search(r"cut.h5 is damaged: its last \d+ bytes are cut off", said.err)
    assert len(said.table) == assert_nothing_invented(path, whole) >= 54 * (share - 0.3)


def test_a_damaged_run_resumes_and_takes_what_was_lost_again(whole, tmp_path):
    path = Path(shutil.copy(whole.path, tmp_path / "run.h5"))
    with h5py.File(path, "r+") as file:
        for table, rows in (
            ("points", slice(200, 260)),
            ("sweeps", slice(9, 10)),
            ("results", slice(20, 21)),
        ):
            file[table][rows] = np.zeros(rows.stop - rows.start, file[table].dtype)
        file["results"].resize((55,))  # what a failed append leaves
    assert station.Run(path).bins["bin"].tolist().count("pass") == 27 - 4
    damaged = path.read_bytes()
    run = station.run(whole.path.with_name("recipe.toml"), simulate=True, out=path, resume=True)
    assert len(run.sweeps.groupby(["visit", "step"])) == len(run.results) == 54
    assert (run.bins["bin"].tolist(), run.sweeps["sweep"].tolist()[-3:]) == (
        ["pass"] * 27,
        [54, 55, 56],
    )
    assert path.with_name("run.h5.damaged").read_bytes() == damaged
    with h5py.File(path) as file:
        assert all(file[table]["time"].all() for table in ("points", "sweeps", "events"))
        assert len(file["results"]) == 54


def test_points_are_forced_to_disk_before_their_record_and_that_before_it_counts(
    write_recipe, tmp_path, monkeypatch
):
    steps, append = [], RunWriter.append
    monkeypatch.setattr("os.fsync", lambda _: steps.append("fsync"))
    monkeypatch.setattr(RunWriter, "append", lambda *a: (steps.append(a[1]), append(*a)))
    station.run(write_recipe(), simulate=True, out=tmp_path / "run.h5")
    places = [k for k, step in enumerate(steps) if step == "sweeps"]
    assert [steps[k - 2 : k + 2] for k in places] == [["points", "fsync", "sweeps", "fsync"]] * 3
    assert (steps[0], steps[-1]) == ("fsync", "fsync")


@pytest.mark.parametrize("how", ["deleted", "replaced", "overwritten", "folder gone"])
@pytest.mark.parametrize("link", ["sound", "dead"])
def test_a_file_that_is_taken_away_is_rescued_whole(write_recipe, tmp_path, monkeypatch, how, link):
    out, end = tmp_path / "folder" / "run.h5", Recorder._end
    recipe = one_device(v_ds=[k / 20 for k in range(1, 21)])
    recipe["simulation"]["time_scale"] = 0.01
    recipe["instruments"]["analyzer"]["timeout"] = 0.3

    def take_away(self, ending):
        end(self, ending)
        if self._number == 3:
            if how in ("deleted", "replaced"):
                out.unlink()
            if how in ("replaced", "overwritten"):
                out.write_text("someone else's")
            if how == "folder gone":
                shutil.rmtree(out.parent)
            if link == "dead":
                bench.inject("dead")

    monkeypatch.setattr(Recorder, "_end", take_away)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with station.simulate(path := write_recipe(recipe)) as bench:
        with pytest.raises(station.RunError, match="deleted, moved or replaced") as caught:
            station.run(path, simulate=bench, out=out)
        assert ("MAY STILL BE LIVE" in str(caught.value)) == (link == "dead")
        assert link == "dead" or bench.live_outputs == []
    monkeypatch.undo()
    rescued = station.Run(caught.value.path)
    assert f"All readings have been rescued to {rescued.path}" in str(caught.value)
    assert (rescued.state, 3 <= len(rescued.results) < 20) == ("failed", True)
    assert not out.exists() or out.read_text() == "someone else's"
    assert len(station.run(path, simulate=True, out=rescued.path, resume=True).results) == 20


@pytest.mark.parametrize("table", ["points", "sweeps", "results"])
def test_a_failed_append_and_a_resume_leave_no_zeros(write_recipe, tmp_path, monkeypatch, table):
    append = RunWriter.append

    def leave_zeros(self, name, rows):
        if name == table and 1 in rows["sweep"]:
            append(self, name, np.zeros_like(rows))
            raise OSError(errno.EIO, "Input/output error")
        append(self, name, rows)

    with monkeypatch.context() as patch:
        patch.setattr(RunWriter, "append", leave_zeros)
        patch.setattr("tempfile.tempdir", str(tmp_path))
        with pytest.raises(station.RunError, match="could not be written"):
            station.run(write_recipe(), simulate=True, out=tmp_path / "run.h5")
    assert "pass" not in set(station.Run(tmp_path / "run.h5").bins["bin"])
    run = station.run(write_recipe(), simulate=True, out=tmp_path / "run.h5", resume=True)
    assert run.results["v_t"].tolist() == pytest.approx([0.45] * 3, abs=3e-4)
    with h5py.File(run.path) as file:
        assert (len(file["results"]), file["points"]["time"].all()) == (3, True)


def test_unsettled_readings_are_stored_and_not_used(write_recipe, tmp_path, monkeypatch):
    from drivers.bench import Bench

    point = Bench._point

    def unsettled(*arguments):
        found = point(*arguments)
        return (
            found._replace(i_d=found.i_d * 1.5, drain_status=8)
            if 0.4 < found.v_g < 0.445
            else found
        )

    monkeypatch.setattr(Bench, "_point", unsettled)
    run = station.run(write_recipe(one_device(v_ds=0.05)), simulate=True, out=tmp_path / "run.h5")
    assert run.curves()[0].flagged.sum() == (run.points["drain_status"] == 8).sum() == 4
    assert (run.results["status"][0], run.results["v_t"][0]) == (
        "ok",
        pytest.approx(0.45, abs=3e-4),
    )


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("extract", name) for name in ("idvd.csv", "notes.json", "lot.xlsx")),
        *(("export", name) for name in ("idvd.csv", "idvd.mdm")),
        ("report", "index.html"),
        ("parameters", "idvd.csv"),
    ],
)
def test_out_replaces_only_what_the_command_itself_has_written(cli, whole, tmp_path, command, name):
    (source,) = station.export(whole.curves()[:2], tmp_path / "in.csv")
    (theirs := tmp_path / name).write_text("v_d,i_d,v_g\n0,0,1\n0.1,1e-6,1\n0.2,2e-6,1\n")
    before = theirs.read_bytes()
    assert (cli(command, source, "--out", theirs).status, theirs.read_bytes()) == (2, before)
    theirs.unlink()
    assert [cli(command, source, "--out", theirs).status for _ in "12"] == [0, 0]


def test_a_wire_log_is_added_only_to_a_wire_log(cli, write_recipe, tmp_path):
    before = (path := write_recipe()).read_bytes()
    said = cli("check", path, "--simulate", "--wire-log", path)
    assert (said.status, "not a wire log" in said.err, path.read_bytes()) == (2, True, before)
    log = tmp_path / "wire.log"
    assert [cli("check", path, "--simulate", "--wire-log", log).status for _ in "12"] == [0, 0]
    assert log.read_text().count("*IDN?") == 2
