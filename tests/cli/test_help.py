import re
from dataclasses import fields
from pathlib import Path

import pytest

import fhmodels.cli
from fhmodels.cli import COMMAND_GROUPS, COMMANDS
from fhmodels.phylograms.options import ReadOptions

READING_FLAGS = {f"--{option.name.replace('_', '-')}" for option in fields(ReadOptions) if option.name != "inherited"}


def test_the_overview_groups_every_command_with_the_main_three_on_top(cli):
    text = cli("--help").out
    listed = re.findall(r"^  ([a-z]+)  +[A-Z]", text, re.MULTILINE)
    runnable = [path.stem for path in Path(fhmodels.cli.__file__).parent.glob("*.py") if "def run(" in path.read_text()]
    assert listed[:3] == ["train", "score", "sample"]
    assert sorted(listed) == sorted(runnable)
    assert re.findall(r"^(\w.*):$", text, re.MULTILINE) == [*COMMAND_GROUPS, "options", "example"]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_usage_line_names_the_required_arguments(cli, command):
    usage, *sections = cli(command, "--help").out.split("\n\n")
    listed = {
        section.partition(":")[0]: set(re.findall(r"^  (-[\w-]+)", section, re.MULTILINE)) for section in sections
    }
    assert usage.split()[:4] == ["usage:", "fhmodels", command, "[options]"]
    assert listed.get("reading options") == (READING_FLAGS if "TREES" in usage else None)
    if command != "demo":
        missing = re.search("required: (.*);", cli(command).err)[1].split(", ")
        assert [name for name in missing if name.partition("/")[0] not in usage] == []


@pytest.mark.parametrize("words", ["--seed 1 --seed 2", "--seed=1 --seed 2", "-o a --output b", "--key a --key b"])
def test_a_second_value_does_not_replace_the_first(cli, words):
    cli("stats", "(a:1,b:2);", *words.split()).assert_refused("given twice")


def test_a_flag_may_repeat_what_it_said(cli):
    assert cli("stats", "--rooted", "(a:1,b:2);", "--rooted", "--seed", 1, "--seed=1").status == 0
