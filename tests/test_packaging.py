"""`make test-lowest` tests the bounds that pyproject.toml declares."""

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
