"""Skip where Qt or a browser is missing, unless the environment says that they must be there."""

import os

import pytest


def lacking(what):
    if os.environ.get("VT_STATION_TEST_REQUIRE_DISPLAYS"):
        pytest.fail(what, pytrace=False)
    pytest.skip(what, allow_module_level=True)


def need_qt():
    try:
        import PySide6.QtWidgets  # noqa: F401
    except ImportError as error:
        lacking(f"Qt cannot load: {error}")
