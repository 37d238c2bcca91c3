"""The examples in the docs and the notebooks run, and the docs keep up with the code."""

import inspect
import re
import shlex
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import fhmodels as fh
import update_examples
from fhmodels.cli import COMMANDS
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings(
    "ignore:.*(training stopped at epoch|does not beat|never improved)"
)  # The examples train briefly.
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page.stem != "tutorial"], ids=lambda page: page.name
)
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
            if words[0] in ("train", "crossvalidate") and not any("max_epochs" in word for word in words):
                words += ["trainer.max_epochs=2", *["--folds=2"] * (words[0] == "crossvalidate")]  # Only to save time.
            outcome = cli(*words)
            assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_command_is_documented():
    commands = (ROOT / "docs" / "cli.md").read_text("utf-8")
    assert [name for name in COMMANDS if f"fhmodels {name}" not in commands] == []


def test_the_reference_lists_every_public_name():
    assert (
        sorted(re.findall(r"^\.\. auto\w+:: (\w+)$", (ROOT / "docs/api.rst").read_text(), re.MULTILINE)) == fh.__all__
    )


def undocumented(thing):
    """The arguments that lack an entry in the docstring, and `Returns` if the result does."""
    text, signature = inspect.getdoc(thing) or "", inspect.signature(thing)
    missing = [name for name in signature.parameters if not re.search(rf"^ +\**{name}: +\S", text, re.MULTILINE)]
    gives_a_result = not inspect.isclass(thing) and signature.return_annotation not in (None, signature.empty)
    missing += ["Returns"] * (gives_a_result and not re.search("^(Returns|Yields):", text, re.MULTILINE))
    return [name for name in missing if name not in ("self", "cls")]


def public_callables():
    trees = fh.read("(a:1,b:2);")
    for thing in (*(getattr(fh, name) for name in fh.__all__), type(trees.report), type(trees.metadata)):
        if not (inspect.isclass(thing) and issubclass(thing, BaseException)):
            yield thing.__name__, thing
        for name, member in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
            is_ours = (getattr(member, "__module__", "") or "").startswith("fhmodels") and callable(member)
            if is_ours and not name.startswith("_") and not (inspect.getdoc(member) or "").startswith("Internal"):
                yield f"{thing.__name__}.{name}", member


def test_every_public_argument_and_result_is_documented():
    assert {name: missing for name, thing in public_callables() if (missing := undocumented(thing))} == {}


def test_that_check_can_fail():
    @dataclass
    class Record:
        size: int

    def function(size, seed) -> int:
        """Args:
        ...
            size: how many, given the seed.
        """

    assert (undocumented(Record), undocumented(function)) == (["size"], ["seed", "Returns"])


@pytest.mark.slow
def test_the_shown_output_is_current(tmp_path):
    """If this fails, run scripts/update_examples.py, and check that the text still fits the output."""
    page = update_examples.TUTORIAL
    shown, fresh = (
        update_examples.BLOCK.findall(text) for text in (page.read_text("utf-8"), update_examples.regenerated(tmp_path))
    )
    for (_, old), (_, new) in zip(shown, fresh, strict=True):
        if not re.search(r"\brun\b|synthetic", old.partition("\n")[0]):
            assert old == new
        # Training differs a little between processors, and so does whatever comes from its model.
        words = (re.sub(r"[-+]?\d[\d.,]*", "0", text).split() for text in (old, new))
        assert SequenceMatcher(None, *words, autojunk=False).ratio() > 0.8, new
    for picture in re.findall(r"\(tutorial/(\w+\.png)\)", page.read_text("utf-8")):
        assert (tmp_path / update_examples.STUDY / picture).exists()


def test_the_notebooks_are_stored_with_their_pictures():
    assert ["image/png" in path.read_text("utf-8") for path in (ROOT / "notebooks").glob("*.ipynb")] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_the_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = NotebookClient(
        nbformat.read(path, 4), timeout=None, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
