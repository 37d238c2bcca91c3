"""A message names the argument in Python, and the flag on the command line."""

import ast
import re
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.cli import main

TREES = "((a:1,b:2):1,c:4)naive;(a:1,b:2)naive;"
# Only commands reach these, or the flag is another program's.
OF_COMMANDS = (
    *("cli/", "training/runs/", "training/signals", "training/hardware", "crossvalidation/runs", "reading/labels/"),
    *("reading/formats/documents", "inference/"),
)


@pytest.mark.parametrize(
    ("argument", "call", "flag", "command"),
    [
        ("max_leaves", lambda: fh.read(TREES, max_leaves=2), "--max-leaves", "inspect TREES --max-leaves 2"),
        ("max_leaves", lambda: fh.read(TREES, max_leaves=1), "--max-leaves", "inspect TREES --max-leaves 1"),
        ("min_leaves", lambda: fh.read(TREES, min_leaves=9), "--min-leaves", "inspect TREES --min-leaves 9"),
        ("tolerance", lambda: fh.read(TREES, tolerance=-1), "--tolerance", "inspect TREES --tolerance -1"),
        ("ancestors", lambda: fh.read(TREES, ancestors="("), "--ancestors", "inspect TREES --ancestors ("),
        ("clamp_negative=True", lambda: fh.read("(a:-1,b:1);"), "--clamp-negative", "inspect (a:-1,b:1);"),
        ("rooted=True", lambda: fh.read("(a:1,b:1,c:1);"), "--rooted", "inspect (a:1,b:1,c:1);"),
        ("num_leaves", lambda: fh.Uniform().sample(1), "--leaves", "sample uniform --count 1"),
        ("num_leaves", lambda: fh.count_trees(10**6), "--leaves", "enumerate --count-only --leaves 1000000"),
    ],
)
def test_each_side_gets_its_own_name(argument, call, flag, command, capsys):
    assert main(command.replace("TREES", TREES).split()) == 1
    said = capsys.readouterr().err
    assert flag in said and argument not in said.replace(flag, "")
    with pytest.raises(fh.InputError) as raised:
        call()
    assert argument in str(raised.value).replace(flag, "")


def test_a_users_text_is_never_reworded(capsys):
    name = "max_leaves --min-leaves"
    with pytest.raises(fh.InputError, match=f"^{name}: no such file"):
        fh.read(name)
    assert main(["inspect", name]) == 1
    assert f"error: {name}: no such file" in capsys.readouterr().err


def test_no_message_of_the_library_spells_a_flag_by_itself():
    root, found = Path(fh.__file__).parent, set()
    for path in root.rglob("*.py"):
        name = path.relative_to(root).as_posix()
        waiting = [] if name.startswith(OF_COMMANDS) else [ast.parse(path.read_text(encoding="utf-8"))]
        while waiting:
            node = waiting.pop()
            is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if isinstance(node, ast.Constant):
                found |= {(name, flag) for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", str(node.value))}
            elif not is_docstring and getattr(getattr(node, "func", None), "id", "") not in ("option", "worded"):
                waiting += ast.iter_child_nodes(node)
    # These quote a command, or name the flag beside the argument.
    assert found
    assert found <= {
        ("models/files.py", "--resume"),
        ("evaluation/plots.py", "--model"),
        ("training/fitting.py", "--from"),
        ("reading/checks.py", "--no-keep-floors"),
        ("phylograms/labels/suspects.py", "--where"),
    }
