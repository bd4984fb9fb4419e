"""Each promise of the code that writes a run file, on a file of a few rows."""

import csv
import errno
import os
import re
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import station
from station.storage import layout, writing
from station.storage.container import is_closed
from station.storage.reading import open_run
from station.storage.renewing import renew
from station.storage.store import Store
from tests.release.test_run_files import VERSION_1


@pytest.fixture
def path(tmp_path, monkeypatch):
    (refuge := tmp_path / "refuge").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(refuge))
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path / "no home")
    for module in ("store", "writing", "reading"):
        monkeypatch.setattr(f"station.storage.{module}.BLOCK_POINTS", 2)
    with open_run(VERSION_1) as released:
        writing.create(made := tmp_path / "a" / "b" / "run.h5", released.attributes)
    return made


@pytest.fixture
def stops():
    return []


@pytest.fixture
def store(path, stops):
    return Store(path, lambda: stops.append("stop"))


def add_sweep(store, number, *, finish=True):
    """Three points, whose gate voltages are the sweep's number and tenths."""
    points, record = layout.blank("points", 3), layout.blank("sweeps", 1)
    points["sweep"], points["time"], points["v_g"] = number, 1e9, number + np.arange(3) / 10
    record["sweep"], record["first_point"], record["point_count"] = number, store.point_count, 3
    record["device"], record["die_x"], record["die_y"] = "µ".encode(), 4, 5
    record["time"], record["ending"] = 1e9, "complete"
    store.append("points", points)
    if finish:
        store.finish_sweep(layout.sealed(record, [points]), points)


def gates(path):
    with open_run(path) as reader:
        assert not reader.damage
        return [stored.points["v_g"].tolist() for stored in reader.sweeps()]


def of(*numbers):
    return [[number + k / 10 for k in range(3)] for number in numbers]


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_sound_store_keeps_all_and_rescues_nothing(store, path, stops, tmp_path):
    store.log_start({"smu": "a 2400"}, resumed=False)
    add_sweep(store, 0)
    store.remark("note", "scratched", 0)
    store.remark("day", "humid")
    store.log_start({}, resumed=True)
    add_sweep(store, 1)
    store.close()
    assert (store.failure, stops, gates(path), is_closed(path)) == ("", [], of(0, 1), True)
    assert not list((tmp_path / "refuge").iterdir())
    assert list(path.parent.iterdir()) == [path]
    with h5py.File(path) as file:
        assert file["events"].fields(["level", "message"])[:].tolist() == [
            (b"state", b"started"),
            (b"info", b"smu is a 2400"),
            (b"state", b"resumed"),
        ]
        assert file["remarks"].fields(["topic", "sweep", "message"])[:].tolist() == [
            (b"note", 0, b"scratched"),
            (b"day", -1, b"humid"),
        ]
        assert file["points"].attrs["i_d_unit"] == "A"


def test_rows_can_be_read_before_the_file_is_closed(store, path):
    add_sweep(store, 0)
    assert (gates(path), is_closed(path)) == (of(0), False)
    store.close()


@pytest.mark.parametrize("how", ["deleted", "swapped for a copy", "cut"])
def test_a_rescue_holds_the_rows_of_earlier_days_too(store, path, stops, how):
    add_sweep(store, 0)
    store.close()
    again = Store(path, lambda: stops.append("stop"))
    add_sweep(again, 1)
    data = path.read_bytes()
    if how != "cut":
        path.unlink()
    if how != "deleted":
        path.write_bytes(left := data[: 100 if how == "cut" else None])
    add_sweep(again, 2)
    assert stops == ["stop"]
    again.close()
    assert gates(again.path) == of(0, 1, 2)
    assert list(again.path.parent.glob("*")) == list(again.path.parent.glob("*-run.h5"))
    assert again.failure == (
        f"{path} has been deleted, moved or replaced during the run. "
        f"All readings have been rescued to {again.path}."
    )
    assert how == "deleted" or path.read_bytes() == left


def test_a_file_deleted_after_the_last_sweep_is_rescued(store, path):
    add_sweep(store, 0)
    path.unlink()
    store.close()
    assert gates(store.path) == of(0)


def test_a_rescue_that_is_not_whole_says_so_and_adds_the_rest(store, path, monkeypatch):
    add_sweep(store, 0)
    path.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(store._spare, "write", failing(OSError()))
        store.log("info", "not copied")
    add_sweep(store, 1)
    store.close()
    assert gates(store.path) == of(0)
    assert re.search(r"The earlier readings .* could not take are in .*\.csv", store.failure)


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.ENOSPC, "No space left"), "the disk is full"),
        (RuntimeError("no\n  flush"), "no flush"),
    ],
)
def test_what_a_failing_disk_refuses_goes_to_a_table(
    store, path, stops, monkeypatch, tmp_path, error, cause
):
    add_sweep(store, 0)
    monkeypatch.setattr(writing.RunWriter, "append", failing(error))
    monkeypatch.setattr(writing.RunWriter, "sync", failing(error))
    add_sweep(store, 1)
    add_sweep(store, 2)
    store.close()
    (table,) = (tmp_path / "refuge").glob("*.csv")
    assert store.failure == (
        f"The run file could not be written ({cause}). Check the disk. "
        f"The readings that it could not take are in {table}."
    )
    with table.open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["v_g"]) for row in rows] == np.ravel(of(1, 2)).tolist()
    assert list(rows[0].items())[:4] == [
        ("sweep", "1"),
        ("device", "µ"),
        ("die_x", "4"),
        ("die_y", "5"),
    ]
    assert (stops, store.path, gates(path)) == (["stop"], path, of(0))


def test_with_no_disk_at_all_the_readings_are_in_the_message(store, path, tmp_path, monkeypatch):
    path.unlink()
    add_sweep(store, 7)
    (tmp_path / "refuge").rmdir()
    monkeypatch.setattr(writing, "has_room", lambda folder: False)
    monkeypatch.setattr("pathlib.Path.open", failing(OSError()))
    store.close()
    first, *lines = store.failure.splitlines()
    assert re.search(r"deleted.*here are the unsaved readings", first)
    assert [float(row["v_g"]) for row in csv.DictReader(lines)] == of(7)[0]


def test_a_disk_that_is_nearly_full_stops_the_run_once_and_loses_nothing(
    store, path, stops, monkeypatch
):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=writing.RESERVE))
    add_sweep(store, 0)
    add_sweep(store, 1)
    store.close()
    assert (stops, "nearly full" in store.failure, gates(path)) == (["stop"], True, of(0, 1))
    with pytest.raises(station.InputError, match="disk is full"):
        writing.create(path.with_name("new.h5"), {})


def test_every_sync_reaches_the_disk(store, path, monkeypatch):
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    store.sync()
    store.close()
    assert synced == [path.stat().st_ino] * 2
    renew(path, {"note": "new"})
    assert synced[2:] == [path.stat().st_ino, path.parent.stat().st_ino][: 1 + (os.name != "nt")]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_is_made_whole_and_never_over_another(path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr("os.link", failing(OSError()))
    with open_run(path) as reader:
        attributes, before = reader.attributes, path.read_bytes()
    with pytest.raises(station.InputError, match="never overwritten"):
        writing.create(path, attributes)
    path.with_name(".new.h5.draft").write_text("left by a kill")
    writing.create(new := path.with_name("new.h5"), attributes)
    assert (path.read_bytes(), gates(new)) == (before, [])
    assert set(path.parent.iterdir()) == {path, new}


def test_a_copy_that_reads_back_different_does_not_replace_the_file(store, path, monkeypatch):
    add_sweep(store, 0)
    store.close()
    before, write = path.read_bytes(), writing._write

    def spoil(draft, *more):
        digests = write(draft, *more)
        with h5py.File(draft, "r+") as file:
            file["points"][2] = file["points"][0]
        return digests

    monkeypatch.setattr(writing, "_write", spoil)
    with pytest.raises(station.InputError, match="reads back different"):
        renew(path, {"note": "new"})
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_file_is_claimed_by_one_run_at_a_time(path):
    with writing.claim(path):
        assert (writing.is_claimed(path), writing.is_claimed(path.parent)) == (True, False)
        with pytest.raises(station.InputError, match="still going"), writing.claim(path):
            pass
    assert not writing.is_claimed(path)


def test_only_a_file_that_needs_it_is_copied(store, path):
    add_sweep(store, 0)
    add_sweep(store, 1, finish=False)
    store.log("info", "kept")
    store.remark("note", "kept")
    (killed := path.with_name("killed.h5")).write_bytes(path.read_bytes())
    store.close()
    before = path.stat()
    assert (renew(path), os.path.samestat(path.stat(), before)) == ([], True)
    assert (renew(killed), is_closed(killed), gates(killed)) == ([], True, of(0))
    with open_run(killed) as reader:
        assert [reader.lengths[name] for name in ("points", "events", "remarks")] == [6, 1, 1]
    (old := path.with_name("old.h5")).write_bytes(VERSION_1.read_bytes())
    assert renew(old) == [f"{old} is now of format 2."]
    assert gates(old) == gates(VERSION_1)


def test_a_renewal_changes_what_it_is_asked_to(store, path):
    add_sweep(store, 0)
    store.close()

    def renumber(records):
        records["die_x"] = 9

    renew(path, {"note": "new"}, renumber, [("events", layout.lines_of("events", "amended"))])
    with open_run(path) as reader:
        assert (reader.attributes["note"], reader.lengths["events"]) == ("new", 1)
        assert [stored.record["die_x"] for stored in reader.sweeps()] == [9]


def test_each_damaged_original_is_kept(store, path):
    for number in range(4):
        add_sweep(store, number)
    store.close()
    for ending, left in ((".damaged", of(1, 2, 3)), (".damaged1", of(2, 3))):
        with h5py.File(path, "r+") as file:
            file["points"][:3] = np.zeros(3, layout.TABLES["points"])
        damaged, (note,) = path.read_bytes(), renew(path)
        kept = path.with_name(path.name + ending)
        assert note.endswith(f"kept as {kept}.")
        assert (kept.read_bytes(), gates(path)) == (damaged, left)


@pytest.mark.parametrize("lost", range(5))
def test_the_sweeps_and_results_on_either_side_of_damage_are_kept(store, path, lost):
    for number in range(5):
        add_sweep(store, number)
        result = layout.blank("results", 1)
        result["sweep"], result["v_t"], result["status"] = number, number / 10, "ok"
        store.append("results", layout.sealed(result))
    store.close()
    with h5py.File(path, "r+") as file:
        file["points"][3 * lost + 1] = np.zeros((), layout.TABLES["points"])
    renew(path)
    left = [number for number in range(5) if number != lost]
    assert gates(path) == of(*left)
    with open_run(path) as reader:
        assert reader.whole("results")["sweep"].tolist() == left
