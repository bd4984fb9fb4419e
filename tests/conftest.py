import io
import logging
import os
import sys
from contextlib import suppress
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from station.cli import main
from tests import corpus
from tests.recipes import one_device, to_toml

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
with suppress(ImportError):
    import PySide6.QtWidgets  # noqa: F401

    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=600)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out), converters={"reason": str, "device": str})


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process. A traceback would fail the test as an exception."""
    logger = logging.getLogger("station")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", True)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["vt-station", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def write_recipe(tmp_path):
    def write(recipe=None, name="recipe.toml"):
        path = tmp_path / name
        path.write_text(to_toml(recipe or one_device()), encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def measured():
    """The folder of third-party measurements, which the project may not hold."""
    if not corpus.PRESENT:
        pytest.skip(corpus.ABSENT)
    return corpus.FOLDER
