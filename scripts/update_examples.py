"""Run the examples of the tutorial, and store what they print and draw.

python scripts/update_examples.py
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
STUDY = Path("docs", "tutorial")
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(console|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def regenerated(scratch: Path) -> str:
    """Give the tutorial with fresh output in its `console` blocks. Its pictures are left in `scratch`."""
    shutil.copytree(ROOT / STUDY, scratch / STUDY, ignore=shutil.ignore_patterns("*.png"), dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*command: str) -> str:
        folder = scratch / STUDY
        return subprocess.check_output(command, cwd=folder, env=environment, stderr=subprocess.STDOUT, text=True)

    def refreshed(block: re.Match[str]) -> str:
        if block[1] == "python":
            run(sys.executable, "-c", block[2])
            return block[0]
        commands = re.findall(r"^\$ (.*)", block[2], re.MULTILINE)
        return "```console\n" + "".join(f"$ {line}\n{run('sh', '-c', line)}" for line in commands) + "```"

    return BLOCK.sub(refreshed, TUTORIAL.read_text("utf-8"))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        TUTORIAL.write_text(regenerated(Path(scratch)), "utf-8")
        for picture in Path(scratch, STUDY).glob("*.png"):
            shutil.copy(picture, ROOT / STUDY)


if __name__ == "__main__":
    main()
