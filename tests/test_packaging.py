"""What pyproject.toml declares is what is shipped and tested."""

import re
import tomllib

from packaging.version import Version

from support import ROOT


def test_the_lowest_constraints_are_the_declared_lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = "\n".join([*project["dependencies"], *project["optional-dependencies"]["tensorboard"]])
    bounds, pins = (
        {name: Version(version) for name, version in re.findall(r"^([\w-]+)[>=]=([\d.]+)", text, re.MULTILINE)}
        for text in (declared, (ROOT / "constraints-lowest.txt").read_text())
    )
    assert bounds == pins
    assert len(bounds) == len(declared.splitlines())


def test_the_wheel_holds_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "fhmodels").rglob("*.py")}
    assert folders - set(listed) == set()
