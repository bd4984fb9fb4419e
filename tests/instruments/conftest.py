from contextlib import ExitStack

import pytest


@pytest.fixture
def stack():
    """Closes what a test has entered, in the reverse order."""
    with ExitStack() as stack:
        yield stack
