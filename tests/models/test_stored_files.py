"""Files written by each format version still open and mean the same. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.models.registry import architectures
from support import FIXTURES, TRAINING_TREES

pytestmark = [TRAINING_TREES, pytest.mark.filterwarnings("ignore:.*before the memoryless null")]

VERSIONS = sorted((FIXTURES / "stored").iterdir())
each_version = pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)


@each_version
@pytest.mark.filterwarnings("ignore:.*with leaves at different depths")
def test_models_give_their_recorded_scores(folder):
    for name, expected in json.loads((folder / "scores.json").read_text()).items():
        model = fh.load(folder / name).double()
        trees = fh.read(folder / "trees.nwk", isochronous=model.isochronous)
        assert fh.score(model, trees, draws=2).log_likelihood.tolist() == pytest.approx(expected, abs=1e-6), name


def test_every_architecture_has_a_stored_model():
    stored = {fh.load(path).architecture for folder in VERSIONS for path in folder.glob("*.safetensors")}
    assert stored == architectures().keys()


@each_version
def test_a_run_resumes_and_knows_its_training_trees(folder, cli):
    shutil.copytree(folder / "run", "run")
    assert "6 of these 6 trees match" in cli("score", "run", folder / "trees.nwk").err
    assert cli("train", folder / "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=5").status == 0
    before, after = (Path(run, "metrics.csv").read_text().splitlines() for run in (folder / "run", "run"))
    assert (after[:-2], len(after)) == (before, 7)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("stored/*/encoded.jsonl")), ids=lambda path: path.parent.name)
def test_encoded_trees_decode(path, cli):
    assert cli("decode", path).out == path.with_name("decoded.nwk").read_text()


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("stored/*/lengths.json")), ids=lambda path: path.parent.name)
def test_tied_models_give_their_recorded_lengths_and_nulls(path):
    trees = fh.read(path.with_name("trees.nwk"))
    for name, expected in json.loads(path.read_text()).items():
        model = fh.load(path.with_name(name)).double()
        scores = fh.score(model, trees, draws=2, against=fh.BranchingNull.of(model))
        for column, values in expected.items():
            assert getattr(scores, column).tolist() == pytest.approx(values, abs=1e-6), name


def test_a_stored_phylogram_model_gives_its_recorded_memoryless_null():
    folder = FIXTURES / "stored" / "1-memoryless"
    null = fh.MemorylessNull.of(fh.load(folder / "phylogram.safetensors").double())
    scores = fh.score(null, fh.read(folder / "trees.nwk"), draws=2)
    for column, values in json.loads((folder / "null.json").read_text()).items():
        assert getattr(scores, column).tolist() == pytest.approx(values, abs=1e-6)
