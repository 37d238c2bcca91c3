import subprocess
import sys

SCRIPT = """
import gc, sys
from fhmodels.cli import main

words = ["inspect", sys.argv[1]]
before = gc.get_threshold()
assert main(words) == 0
assert gc.get_threshold() == before, "a caller's process was tuned"
sys.argv[1:] = words
assert main() == 0
assert gc.get_threshold() > before, "the command's own process was not tuned"
"""


def test_only_a_process_of_its_own_is_tuned(tmp_path):
    trees = tmp_path / "trees.nwk"
    trees.write_text("(a:1,b:2)naive;")
    done = subprocess.run([sys.executable, "-c", SCRIPT, trees], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
