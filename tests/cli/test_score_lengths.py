"""What `score` says of shapes, of lengths and of the tied nulls."""

import re
from pathlib import Path

import pytest

import fhmodels as fh
from support import FIXTURES

TREES = "((a:1,b:2,c:2):1,d:1,naive:0);((a:1,b:1):2,c:1,naive:1);"
TRIPLED = re.sub(r":(\d)", lambda length: f":{3 * int(length[1])}", TREES)


def adapted(model, text=TREES):
    model.adapt(fh.read(text).tied())
    return model.double()


def test_tripled_branches_change_the_lengths_figure_alone(cli):
    adapted(fh.PhylogramModel()).save("model")
    figures = []
    for text in (TREES, TRIPLED):
        Path("t").write_text(text)
        outcome = cli("score", "model", "t")
        figures.append(re.search(r"(\S+) nats per leaf for the shapes, and (\S+) for the lengths", outcome.err))
        nats = -sum(float(row["length_log_likelihood"]) for row in outcome.rows)
        assert float(figures[-1][2]) == pytest.approx(nats / 7, abs=1e-4)
    assert figures[0][1] == figures[1][1]
    assert float(figures[0][2]) < float(figures[1][2])


def test_a_ranked_model_has_no_figure_for_lengths(cli):
    Path("t").write_text(TREES)
    outcome = cli("score", "uniform", "t", "--against", "coalescent")
    assert ("for the shapes (lower" in outcome.err, "length" in outcome.out + outcome.err) == (True, False)
    assert fh.score(fh.Uniform(), fh.read(TREES)).length_nats_per_leaf is None


def test_the_length_ratio_favours_the_model_of_the_right_scale():
    usual, long = adapted(fh.MemorylessNull()), adapted(fh.MemorylessNull(), TRIPLED)
    for text, sign in ((TREES, 1), (TRIPLED, -1)):
        trees = fh.read(text)
        scores = fh.score(usual, trees, against=long)
        expected = usual.length_log_prob(trees.tied()) - long.length_log_prob(trees.tied())
        assert scores.length_log_ratio.tolist() == pytest.approx(expected.tolist())
        assert (scores.log_ratio.tolist(), (sign * scores.length_log_ratio > 0).all()) == ([0, 0], True)


@pytest.mark.filterwarnings("ignore:.*flatters the model")
@pytest.mark.parametrize(
    ("lengths", "text", "words"),
    [("continuous", TREES, "whole counts for one"), ("whole", "[&R] ((a:1,b:2):1,c:1);", "stem")],
)
def test_lengths_of_different_things_get_no_ratio(lengths, text, words):
    models = adapted(fh.BranchingNull()), adapted(fh.BranchingNull(lengths=lengths), text)
    for model, against in (models, models[::-1]):
        with pytest.warns(fh.InputWarning, match=f"no length_log_ratio.*{words}"):
            columns = fh.score(model, fh.read(TREES), against=against).columns()
        assert ("log_ratio" in columns, "length_log_ratio" in columns) == (True, False)


def test_against_memoryless_where_it_is_known_and_where_it_is_not(cli):
    Path("t").write_text(TREES)
    model = adapted(fh.PhylogramModel())
    model.save("new")
    expected = fh.score(model, fh.read(TREES), against=fh.MemorylessNull.of(model))
    rows = cli("score", "new", "t", "--against", "memoryless").rows
    for column in ("log_ratio", "length_log_ratio"):
        assert [float(row[column]) for row in rows] == pytest.approx(getattr(expected, column), abs=1e-5)
    assert "only the branching null" not in cli("score", "new", "t", "--against", "branching").err

    old = FIXTURES / "stored" / "1-tied" / "run"
    outcome = cli("score", old, "t", "--against", "memoryless")
    assert (outcome.status, "only the branching null" in outcome.err, "--resume" in outcome.err) == (1, True, True)
    outcome = cli("score", old, "t", "--against", "branching")
    assert (outcome.status, "before the memoryless null" in outcome.err) == (0, True)
