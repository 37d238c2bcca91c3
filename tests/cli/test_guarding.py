"""A command whose streams are closed, or that gets Ctrl-C while it loads a library."""

import os
import subprocess
import sys

import pytest

from support import COMMAND

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and descriptors")


def run_without(descriptor, *words):
    return subprocess.run([COMMAND, *words], capture_output=True, text=True, preexec_fn=lambda: os.close(descriptor))


def test_notes_stay_out_of_the_table_when_standard_error_is_closed(cli, example_file):
    words = ("inspect", example_file, "--per-tree")
    expected = cli(*words)
    assert "Read 25 trees" in expected.err
    assert run_without(2, *words).stdout == expected.out


def test_a_closed_standard_output_is_one_line_of_error(example_file):
    result = run_without(1, "inspect", example_file)
    assert (result.returncode, result.stderr.count("\n"), "error: output" in result.stderr) == (1, 1, True)


@pytest.mark.parametrize("is_tidying", [False, True])
def test_a_library_cannot_swallow_ctrl_c_while_it_loads(tmp_path, is_tidying):
    (tmp_path / "greedy.py").write_text(
        "import signal\n"
        f"signal.signal(signal.SIGTERM, print if {is_tidying} else signal.SIG_DFL)\n"
        "try: signal.raise_signal(signal.SIGINT)\n"
        "except BaseException: pass\n"
    )
    program = (
        "import sys, time, fhmodels.cli, fhmodels.cli.demo\n"
        "fhmodels.cli.demo.run = lambda _: (__import__('greedy'), [time.sleep(0.01) for _ in range(3000)])\n"
        "sys.exit(fhmodels.cli.main())"
    )
    result = subprocess.run([sys.executable, "-c", program, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n"), "interrupted" in result.stderr) == (130, 1, True)
