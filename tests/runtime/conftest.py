import sys

import pytest
from runtime.cases import Grid, start_command


@pytest.fixture
def grid(tmp_path):
    yield Grid(tmp_path)
    sys.modules.pop("scenery", None)


@pytest.fixture
def launch():
    """Starts `ddlang run --json` as a process, which does not outlive the test."""
    started = []

    def start(*words, **settings):
        started.append(start_command(*words, **settings))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
