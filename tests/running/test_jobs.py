"""Extraction in parts, on several cores and on a Dask cluster, gives the very same table."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client

import station
from station.analysis import jobs
from station.readers import run_file
from tests.devices import model_curve, noisy
from tests.recipes import small_wafer
from tests.running.processes import wait_until

FILES = 16
ASKED = ("--method", "tcr,acc,lem", "--format", "csv")


@pytest.fixture
def lot(tmp_path, monkeypatch):
    """A folder whose every file is a task of its own, named from the working folder."""
    rng = np.random.default_rng(0)
    for number in range(FILES):
        clean = [model_curve(v_ds, v_t=0.4 + number / 200) for v_ds in (0.05, 0.5, 1.0)]
        curves = [noisy(c, 1e-3, 1e-13, rng, device=f"d{k}") for k in range(3) for c in clean]
        station.export(curves, tmp_path / "lot" / f"{number:02}.csv")
    monkeypatch.setattr(jobs, "SHARE_BYTES", 1)
    monkeypatch.chdir(tmp_path)
    return "lot"


def test_all_cores_give_the_same_table(cli, lot):
    alone, spread = (cli("extract", lot, *ASKED, "--jobs", jobs) for jobs in (1, 2))
    assert alone == spread
    assert len(alone.table) == FILES * 27


def test_a_run_file_read_in_parts_gives_the_same_table(cli, write_recipe, tmp_path, monkeypatch):
    run = station.run(write_recipe(small_wafer()), simulate=True, out=tmp_path / "run.h5")
    whole = cli("extract", run.path, *ASKED).table
    parts = run_file.parts_of(run.path, 700)
    monkeypatch.setattr(run_file, "parts_of", lambda path: parts)
    cut = cli("extract", run.path, *ASKED).table
    assert len(parts) > 5
    assert cut["reason"].equals(whole["reason"])
    assert cut["v_t"].tolist() == pytest.approx(whole["v_t"].tolist(), abs=1e-8, nan_ok=True)


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(cli, lot, tmp_path, monkeypatch):
    alone, notice = cli("extract", lot, *ASKED), tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def dask(*arguments):
            line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
            line += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(line, stderr=subprocess.DEVNULL, cwd=tmp_path.parent)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0", "--scheduler-file", str(notice))
        wait_until(lambda: notice.exists() and notice.read_text().strip().endswith("}"))
        address = json.loads(notice.read_text())["address"]
        assert "has no workers" in cli("extract", lot, "--scheduler", address).err
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)

        def killing_midway(*arguments, results=jobs.results):
            for number, done in enumerate(results(*arguments)):
                if number == 2:
                    workers[0].kill()
                yield done

        monkeypatch.setattr(jobs, "results", killing_midway)
        assert cli("extract", lot, *ASKED, "--scheduler", address) == alone
        assert [worker.poll() is None for worker in workers] == [False, True]


def test_without_dask_the_command_says_how_to_install_it(cli, lot, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    said = cli("extract", lot, "--scheduler", "tcp://127.0.0.1:1")
    assert (said.status, "vt-station[cluster]" in said.err) == (2, True)
