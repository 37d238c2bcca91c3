import os
import re
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import fhmodels as fh
from fhmodels.cli import main
from fhmodels.cli.process import tune_this_process

collect_ignore = ["pretend_gpu"]  # Importing it installs it.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
# `crossvalidate` then defaults to one job. A worker takes seconds to start, and would miss what a test has patched.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
tune_this_process()
# A test runner that was started in the background would pass on that it ignores Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        header, *rows = (line.split("\t") for line in self.out.splitlines())
        return [dict(zip(header, row, strict=True)) for row in rows]

    def assert_refused(self, *words):
        """One line of error, after at most the reading summary, that holds all the words."""
        lines = [line for line in self.err.splitlines() if not re.match("Read |[A-Z][a-z]+: ", line)]
        assert self.status != 0
        assert len(lines) == 1, lines
        assert all(str(word) in lines[0] for word in words), lines


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        sys.stderr.reconfigure(errors="backslashreplace")  # as Python's own, which must take any file's name
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def example_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "centres.nwk"
    path.write_text("".join(fh.example_path().read_text().splitlines(keepends=True)[:25]))
    return path


@pytest.fixture(scope="session")
def example(example_file):
    return fh.read(example_file)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("FHMODELS_TEST_DATA"):
        pytest.skip("FHMODELS_TEST_DATA is not set")
    return Path(os.environ["FHMODELS_TEST_DATA"])
