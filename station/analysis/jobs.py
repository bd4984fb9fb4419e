"""Work through many files, or a very large one, in parts: here, on all cores, or on a cluster."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from station.analysis.batching import Columns
from station.analysis.thresholds import threshold_columns, threshold_notes
from station.curves import Curve
from station.errors import InputError, RunError
from station.extraction.batch import Settings
from station.extraction.methods import Method
from station.readers.detection import is_run_file, read_file
from station.readers.options import Reading, ReadOptions

SHARE_BYTES = 1 << 20  # of small files in one task, so that batches fill and workers stay busy


@dataclass(frozen=True)
class Task:
    """Some files, or a stretch of one run file's sweeps."""

    paths: tuple[Path, ...]
    part: tuple[int, int] | None
    options: ReadOptions
    methods: Sequence[Method]
    settings: Settings


@dataclass
class Done:
    """A task's results, and what the user should hear of it."""

    columns: Columns | None = None
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def read_all(
    paths: Iterable[Path], options: ReadOptions, done: Done, part: tuple[int, int] | None = None
) -> list[Curve]:
    """The curves of the files that can be read. What is wrong with the others goes to `done`."""
    curves: list[Curve] = []
    for path in paths:
        reading = Reading(str(path), options)
        try:
            found = read_file(path, reading, part)
        except InputError as error:
            done.errors.append(str(error))
            continue
        if not found and part is None and not reading.skipped:
            reading.note("it holds no finished transfer curve.")
        curves += found
        done.notes += reading.notes
    return curves


def carry_out(task: Task) -> Done:
    """Read and extract."""
    done = Done()
    curves = read_all(task.paths, task.options, done, task.part)
    if curves:
        done.notes += threshold_notes(curves, task.methods)
        done.columns = threshold_columns(curves, task.methods, task.settings)
    return done


def shares(paths: Sequence[Path]) -> Iterator[tuple[tuple[Path, ...], tuple[int, int] | None]]:
    """The files cut into tasks. The cuts never depend on the number of workers."""
    group: list[Path] = []
    size = 0
    for path in paths:
        parts = _parts(path)
        if group and (len(parts) > 1 or size > SHARE_BYTES):
            yield tuple(group), None
            group, size = [], 0
        if len(parts) > 1:
            yield from (((path,), part) for part in parts)
        else:
            group.append(path)
            size += path.stat().st_size if os.path.isfile(path) else 0  # noqa: PTH113
    if group:
        yield tuple(group), None


def _parts(path: Path) -> list[tuple[int, int]]:
    if not is_run_file(path):
        return []
    from station.readers.run_file import parts_of

    try:
        return parts_of(path)
    except InputError:
        return []  # reading it will say why


def results(tasks: Sequence[Task], jobs: int = 1, scheduler: str | None = None) -> Iterator[Done]:
    """Each task's outcome, in order, with few of them in memory at once."""
    if scheduler is None and (jobs == 1 or len(tasks) < 2):
        yield from map(carry_out, tasks)
        return
    with _cluster(scheduler) if scheduler else _pool(min(jobs, len(tasks))) as (submit, workers):
        pending: deque[Any] = deque()
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def _pool(workers: int) -> Iterator[tuple[Callable[[Task], Any], int]]:
    context = multiprocessing.get_context("spawn")
    deaf = (signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    pool = ProcessPoolExecutor(workers, context, initializer=signal.signal, initargs=deaf)
    try:
        yield lambda task: pool.submit(carry_out, task), workers
    except BrokenProcessPool:
        raise RunError("A worker process died, perhaps for lack of memory. Try --jobs 1.") from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Callable[[Task], Any], int]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "vt-station[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"The Dask scheduler at {address} cannot be reached ({error}).") from None
    with client:
        workers = sum(client.nthreads().values())
        if not workers:
            raise RunError(
                f"The scheduler at {address} has no workers. Start some with `dask worker`."
            )
        try:
            yield lambda task: client.submit(_on_worker, Path.cwd(), task, pure=False), workers
        except (KilledWorker, OSError) as error:
            raise RunError(f"The cluster at {address} failed: {error}") from None


def _on_worker(folder: Path, task: Task) -> Done:
    """A worker sees the same files, but has another working folder."""
    from dataclasses import replace

    given = {str(folder / path): str(path) for path in task.paths}
    paths = tuple(type(path)(folder / path) for path in task.paths)
    done = carry_out(replace(task, paths=paths))
    if done.columns is not None:
        done.columns["source"][:] = [given[source] for source in done.columns["source"]]
    return done
