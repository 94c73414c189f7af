import shlex

import pytest
from hypothesis import HealthCheck, settings

from fastpseudo._cli import main

# The first example of a test may compile a kernel, so no deadline can hold.
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command line in a folder of its own, checks its status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        returned = main(shlex.split(command))
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run
