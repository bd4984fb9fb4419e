"""The command as a process of its own, talking to a bench that the test can inspect."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import station


def pointed_at(recipe, bench):
    for label, resource in bench.resources.items():
        name, _, option = label.partition(".")
        if option:
            recipe["instruments"][name].setdefault("options", {})[option] = resource
        else:
            recipe["instruments"][name] |= {"resource": resource, "library": "@py"}
    return recipe


@contextmanager
def command(*arguments, **options):
    with subprocess.Popen(
        [sys.executable, "-m", "station", *map(str, arguments)],
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def children(pid):
    """On Linux."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(number) for path in lists for number in path.read_text().split()]


def wait_until(condition, patience=60):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def finished_sweeps(path):
    return len(station.Run(path).sweeps) if path.exists() else 0
