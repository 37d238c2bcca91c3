import re
from dataclasses import fields
from pathlib import Path

import pytest

import fhmodels.cli
from fhmodels.cli import COMMAND_GROUPS, COMMANDS
from fhmodels.phylograms.options import ReadOptions

READING_FLAGS = {f"--{option.name.replace('_', '-')}" for option in fields(ReadOptions)}


def test_the_overview_groups_every_command_with_the_main_three_on_top(cli):
    text = cli("--help").out
    listed = re.findall(r"^  ([a-z]+)  +[A-Z]", text, re.MULTILINE)
    runnable = [path.stem for path in Path(fhmodels.cli.__file__).parent.glob("*.py") if "def run(" in path.read_text()]
    assert listed[:3] == ["train", "score", "sample"]
    assert sorted(listed) == sorted(runnable)
    assert re.findall(r"^(\w.*):$", text, re.MULTILINE) == [*COMMAND_GROUPS, "options", "example"]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_usage_line_shows_every_own_flag_and_folds_the_reading_flags(cli, command):
    usage, *sections = cli(command, "--help").out.split("\n\n")
    listed = {
        section.partition(":")[0]: set(re.findall(r"^  (-[\w-]+)", section, re.MULTILINE)) for section in sections
    }
    assert usage.split()[:4] == ["usage:", "fhmodels", command, "[-h]"]
    assert set(re.findall(r"(?<![\w-])-[\w-]+", usage)) == listed["options"]
    assert ("[reading options]" in usage) == ("TREES" in usage)
    assert listed.get("reading options") == (READING_FLAGS if "TREES" in usage else None)
