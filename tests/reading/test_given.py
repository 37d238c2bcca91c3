"""Verbs that are given paths and names, and selecting by id."""

import numpy as np
import pytest

import fhmodels as fh

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*flatters the model",
    "ignore::fhmodels.training.results.ValidationWarning",
    "ignore:training (never improved|stopped at epoch)",
    "ignore:.*is extrapolating",
    "ignore:all the trees of .* have the same leaf names",
    "ignore:counts of cells in the nodes. names were not used",
    "ignore:no counts were found",
)

TREES = {
    "one": "((a@3:1,b:2)x@2:1,c:4)naive;",
    "two": "((a:1,b:3,c@2:1):2,d:1)naive;",
    "three": "((a:2,(b:1,e:3):1):2,d:1)naive;",
}
TIMED = "((a:1,b:1):2,(c:2,d:2):1);(((a:1,b:1):1,c:2):1,d:3);" * 3


@pytest.fixture
def path(tmp_path):
    (tmp_path / "trees.nwk").write_text("".join(f"{name} {text}\n" for name, text in TREES.items()))
    return tmp_path / "trees.nwk"


def test_score_reads_by_the_models_rules_and_takes_names(path):
    model = fh.load("pretrained:gcreplay").double()
    expected = fh.score(model, fh.read(path, abundances=True), against=fh.MemorylessNull.of(model).double())
    assert expected.leaves.tolist() != fh.read(path).num_leaves.tolist()
    for trees in (path, str(path), TREES):
        assert fh.score("pretrained:gcreplay", trees, against="memoryless").columns() == expected.columns()


def test_a_given_model_is_left_as_it_is(path):
    model = fh.load("pretrained:gcreplay")
    before = model.dtype
    fh.score(model, path, against="branching")
    assert model.dtype == before


def test_named_nulls_take_the_kind_of_the_trees_or_of_the_model(tmp_path):
    trees, model = fh.read(TIMED, isochronous=True), fh.TopDown(isochronous=True)
    model.save(tmp_path / "model.safetensors")
    expected = fh.score(model, trees, against=fh.Coalescent(isochronous=True)).log_ratio
    for own, given in [("top-down", trees), ("top-down", trees.rank()), (tmp_path / "model.safetensors", TIMED)]:
        assert fh.score(own, given, against="coalescent").log_ratio == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "against", "message"),
    [("uniform", "memoryless", "against='memoryless'"), (3, None, "expected a model"), ([], None, "expected a model")],
)
def test_bad_models_are_refused(path, model, against, message):
    with pytest.raises(fh.InputError, match=message):
        fh.score(model, path, against=against)


def test_training_takes_only_the_kind_from_the_model(path):
    timed, start = fh.BetaBernoulli(isochronous=True), fh.load("pretrained:gcreplay")
    assert len(fh.crossvalidate(timed, TIMED, folds=2, max_epochs=1, progress=False).ids) == 6
    fh.fit(start, path, max_epochs=1, progress=False, validation_leaves=1)
    assert start.trained_on.rules == fh.read(path).rules


def test_compare_reads_by_the_models_rules(path):
    expected = fh.compare(fh.read(path, abundances=True), "pretrained:gcreplay", draws=1)
    assert str(fh.compare(path, "pretrained:gcreplay", draws=1)) == str(expected)


def test_other_verbs_read_with_the_defaults(path):
    assert fh.tree_statistics(path)["mean_depth"].equal(fh.tree_statistics(fh.read(path))["mean_depth"])
    assert fh.distances(TIMED).equal(fh.distances(fh.read(TIMED)))
    assert str(fh.contrast(TIMED, [0, 1] * 3)) == str(fh.contrast(fh.read(TIMED), [0, 1] * 3))


def test_selecting_by_id():
    trees = fh.read(TREES)
    assert trees["two"].tied() == trees[1].tied()
    assert trees[["three", "one"]].ids == trees[np.array(["three", "one"], dtype=object)].ids == ["three", "one"]
    assert ("one" in trees, "one" in trees[1:]) == (True, False)
    with pytest.raises(fh.InputError, match=r"no tree has the id 'four'; .*'one', 'two'"):
        trees[["one", "four"]]
