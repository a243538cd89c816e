import os
import subprocess
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import fishopt  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The real tables, which the project may not ship."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("FISHOPT_STRICT_TESTS") else pytest.skip)("../shared/data is not there")
    return SHARED


@pytest.fixture(scope="session")
def needs():
    """Skips for want of an optional part; under .ci/run, which installs them all, fails."""

    def require(found, name):
        if not found:
            (pytest.fail if os.environ.get("FISHOPT_STRICT_TESTS") else pytest.skip)(f"{name} is not installed")
        return found

    return require


@pytest.fixture(scope="session")
def advice():
    return fishopt.run()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder. Gives the status, the output and the errors."""
    from fishopt.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["fishopt", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(words, stop.value.code or 0, *capsys.readouterr())

    return call
