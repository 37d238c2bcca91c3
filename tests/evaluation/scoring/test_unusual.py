"""`score(unusual=True)`: calibrated on a model's own trees, and loud about a ladder."""

import numpy as np
import pytest
import torch
from scipy.stats import kstest

import fhmodels as fh
from fhmodels.evaluation.scoring.outliers import Reference
from fhmodels.phylograms.writing import newick_blocks
from support import MADE_UP_TREES, generator, ladder


def branching():
    model = fh.BranchingNull(lengths="whole")
    model.constants.data = torch.tensor([0.0, 0.0, 0.5, -2.0])
    return model


@pytest.mark.filterwarnings("ignore:.*outside the training range")
@pytest.mark.parametrize("make", [fh.TopDown, lambda: fh.load("pretrained:gcreplay")], ids=["ranked", "tied"])
@pytest.mark.parametrize("size", [2, 3, 4, 9, 20])
def test_p_values_of_a_models_samples_hold_their_level_and_are_uniform_in_large_trees(make, size):
    model = make()
    scores = fh.score(model, model.sample(400, size, generator=generator(7)), unusual=True, draws=1)
    assert np.mean(scores.p_value <= 0.05) < 0.09
    assert size < 20 or kstest(scores.p_value, "uniform").pvalue > 1e-3


def test_equal_trees_get_equal_p_values_whatever_their_ids():
    trees = fh.read({f"clone{number}": "((a:1,b:1):1,c:2)naive;" for number in range(30)})
    for model in (fh.TopDown(), branching()):
        assert len(set(fh.score(model, trees, unusual=True).p_value)) == 1


def test_each_member_of_a_pool_takes_its_own_place():
    """That is what makes the test exact, also with counts, copies and a statistic that is almost constant."""
    random = np.random.default_rng(0)
    pool = np.column_stack([random.poisson(1, 40), random.poisson(9, 40) // 4, np.arange(40) == 3]).astype(float)
    names = ["polytomies", "levels", "max_abundance"]
    places = [round(40 * Reference(np.delete(pool, i, 0), names).judge(pool[[i]]).p_value) for i in range(40)]
    assert len(set(places)) > 5
    assert all(sum(other <= place for other in places) == place for place in places)


def test_a_statistic_that_no_sample_varies_in_counts_as_extreme():
    samples = np.column_stack([np.random.default_rng(0).normal(9, 1, 999), np.ones(999)])
    found = Reference(samples, ["mean_depth", "max_abundance"]).judge(np.array([[9.0, 2.0]]))
    assert (found.p_value, found.reason) == (0.001, "largest abundance 2, above the usual 1")


def test_a_likely_tree_can_be_odd():
    scores = fh.score(fh.TopDown(), ladder(40), percentile=True, unusual=True)
    assert scores.percentile[0] > 99
    assert scores.p_value[0] < 0.01


@MADE_UP_TREES
def test_a_star_is_odd_for_its_burst_and_says_so_whatever_else_is_scored():
    star = "(" + ",".join(f"s{n}:{1 + n % 3}" for n in range(30)) + ",naive:0);"
    model = branching()
    trees = fh.read("\n".join([*newick_blocks(model.sample(4, [3, 30, 3, 30], generator=generator())), star]))
    scores = fh.score(model, trees, unusual=True)
    assert scores.p_value[-1] < 0.01
    assert "largest burst 30, above the usual" in scores.reason[-1]
    apart = fh.score(model, trees[[4, 2]], unusual=True)
    assert (apart.p_value.tolist(), apart.reason) == (
        scores.p_value[[4, 2]].tolist(),
        [scores.reason[i] for i in (4, 2)],
    )


def test_the_only_possible_shape_is_never_called_odd():
    trees = fh.Coalescent().sample(100, 2)
    assert all(
        reason.startswith("nothing stands out") for reason in fh.score(fh.Coalescent(), trees, unusual=True).reason
    )


@MADE_UP_TREES
def test_a_stem_counts_only_if_the_model_knows_of_germlines():
    model, trees = branching(), fh.read("((a:1,b:1):1,c:2,naive:900);((d:1,e:1):1,f:2);")
    with_stem, without = fh.score(model, trees, unusual=True).p_value
    assert with_stem < 0.01 < without
    model.lengths.has_stem.fill_(False)
    assert fh.score(model, trees, unusual=True).p_value[0] > 0.01


def test_a_lone_outlier_survives_the_correction_and_other_p_values_stay():
    model = fh.Coalescent()
    usual = model.sample(400, 12, generator=torch.Generator().manual_seed(1))
    ladder = "(a:1,b:2)"
    for number in range(10):
        ladder = f"({ladder}:2,t{number}:1)"
    scores = fh.score(model, fh.Phylograms.cat([usual, fh.read(f"{ladder};")]), unusual=True)
    assert np.flatnonzero(scores.q_value < 0.05).tolist() == [400]
    assert scores.p_value[400] < 0.05 / 401
    alone = fh.score(model, usual[:50], unusual=True).p_value
    assert (scores.p_value[:50] == alone)[alone > 0.001].all()
    ranks = (scores.p_value[:, None] >= scores.p_value).sum(1)
    literal = [min(1, (scores.p_value * 401 / ranks)[scores.p_value >= p].min()) for p in scores.p_value]
    assert scores.columns()["q_value"] == pytest.approx(literal)


def test_scores_display_as_a_table():
    scores = fh.score("coalescent", {"<b>x</b>": "((a:1,b:2):2,c:1);"})
    assert repr(scores).split()[:3] == ["id", "leaves", "log_likelihood"]
    assert "<td>&lt;b&gt;x&lt;/b&gt;</td>" in scores._repr_html_()
