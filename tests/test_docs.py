"""The examples in the docs and the notebooks run, and the docs keep up with the code."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import fhmodels as fh
from fhmodels.cli import COMMANDS
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, cli):
    lines = fh.example_path().read_text().splitlines(keepends=True)
    Path("clones.nwk").write_text("".join(lines[:20]))
    Path("new_clones.nwk").write_text("".join(lines[20:24]))
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for program, *words in (shlex.split(line, comments=True) for line in code.splitlines() if line):
            assert program == "fhmodels"
            if words[0] == "train" and not any("max_epochs" in word for word in words):
                words.append("trainer.max_epochs=3")  # So few trees would take hundreds.
            outcome = cli(*words)
            assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_and_command_is_documented():
    api, commands = ((ROOT / "docs" / name).read_text("utf-8") for name in ("python.md", "cli.md"))
    assert [name for name in fh.__all__ if f"`{name}" not in api or not getattr(fh, name).__doc__] == []
    assert [name for name in COMMANDS if f"fhmodels {name}" not in commands] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_the_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
