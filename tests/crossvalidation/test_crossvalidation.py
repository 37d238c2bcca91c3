"""A held-out score for every tree."""

import signal
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.crossvalidation.scoring import HeldOut, assign_folds
from fhmodels.evaluation.labels import find_subjects
from fhmodels.evaluation.scoring.leads import lead_over
from fhmodels.evaluation.scoring.scores import scores_of
from run_support import CPU, contents, signal_in_step
from support import SHORT_TRAINING

pytestmark = [SHORT_TRAINING, pytest.mark.filterwarnings("ignore:.*trained from scratch")]

QUICK = {"max_epochs": 2, "trainer": {"accelerator": "cpu"}}
WORDS = ("--folds", 3, "--block-pattern", "[0-9]$", CPU, "model=beta", "trainer.max_epochs=2")


@given(st.lists(st.integers(0, 11), min_size=25, max_size=25).filter(lambda own: len(set(own)) > 5), st.integers(2, 5))
def test_a_block_stays_in_one_fold_and_no_fold_is_ahead_by_more_than_a_block(example, labels, count):
    folds = assign_folds(example.num_leaves, find_subjects(example, labels), count, 0)
    assert len(set(zip(labels, folds.tolist(), strict=True))) == len(set(labels))
    totals = np.bincount(folds, example.num_leaves, count + 1)[1:]
    assert 0 < totals.min() >= totals.max() - np.bincount(labels, example.num_leaves).max()


def test_too_few_blocks_are_refused(example):
    with pytest.raises(fh.InputError, match=r"2 subjects \('a', 'b'\) cannot fill 5 folds; ask for at most 2"):
        fh.crossvalidate(fh.BetaBernoulli(), example[:4], blocks=list("abab"), folds=5)
    with pytest.raises(fh.InputError, match="only one tree to train on"):
        fh.crossvalidate(fh.BetaBernoulli(), example[:2], folds=2)


def test_each_score_is_that_of_a_model_trained_without_the_fold(example):
    model, trees = fh.BranchingNull(), example[:6]
    scores = fh.crossvalidate(model, trees, folds=2, seed=1, **QUICK)
    assert (model.trained_on, scores.ids, list(scores.columns())[-1]) == (None, trees.ids, "fold")
    for fold in (1, 2):
        twin, held_out = fh.BranchingNull(), scores.fold == fold
        fh.fit(twin, trees[~held_out], seed=1, **QUICK)
        expected = fh.score(twin, trees[held_out], seed=1)
        assert scores.log_likelihood[held_out].tolist() == expected.log_likelihood.tolist()
        assert scores.length_log_likelihood[held_out].tolist() == expected.length_log_likelihood.tolist()


def test_the_interval_covers_with_few_unequal_blocks():
    random, covered = np.random.default_rng(0), 0
    blocks = np.repeat(np.arange(8), [1, 1, 2, 2, 3, 5, 10, 12])
    for _ in range(400):
        leaves = random.integers(20, 80, len(blocks))
        gains = leaves * (0.1 + random.normal(0, 0.1, 8)[blocks] + random.normal(0, 0.1, len(blocks)))
        lead = lead_over(0 * gains, gains, leaves, blocks)
        covered += lead.low < 0.1 < lead.high
    assert 0.9 < covered / 400 < 0.99


@pytest.mark.parametrize(
    ("gain", "count", "verdict"),
    [(5, 9, "are clearly better"), (0, 9, "not clearly better"), (-5, 9, "clearly worse"), (5, 3, "Too few")],
)
def test_the_verdict_can_say_no(example, gain, count, verdict):
    def scores(values):
        return fh.Scores([""] * count, np.full(count, 10), values, 0 * values)

    nulls = {"weak": scores(np.full(count, -90.0)), "fair": scores(np.full(count, -20.0))}
    held_out = HeldOut(scores(gain - 20 + np.linspace(-1, 1, count)), nulls, 0)
    printed = held_out.summary("model", {}, find_subjects(example[:count]))
    assert (verdict in printed, "null fair" in printed) == (True, True)


@pytest.mark.parametrize("has_seen_them", [True, False])
def test_a_start_that_has_seen_the_trees_is_refused(cli, example, has_seen_them):
    start = fh.PhylogramModel()
    fh.fit(start, example[:12], **QUICK)
    start.save("start.safetensors")
    fh.write(example[:12] if has_seen_them else example[12:24], "trees.nwk")
    words = ("trees.nwk", "-o", "folds", "--folds", 2, "--from", "start.safetensors", CPU, "trainer.max_epochs=1")
    outcome = cli("crossvalidate", *words)
    assert ("so no fold can hold them out" in outcome.err) == has_seen_them != Path("folds").exists()
    assert ("the strongest null," in outcome.out) != has_seen_them
    with pytest.raises(fh.InputError, match="so no fold can hold them out"):
        fh.crossvalidate(start, example[:12])


def test_copies_in_other_folds_get_no_verdict(cli, example):
    fh.write(example[:6], "trees.nwk")
    outcome = cli("crossvalidate", "trees.nwk", "trees.nwk", "--keep-copies", "-o", "folds", *WORDS[:2], *WORDS[4:])
    assert ("are not held out" in outcome.err, "These figures are too good for beta" in outcome.out) == (True, True)


@pytest.mark.parametrize(("start", "rows"), [("gcreplay", 2), ("g001", 1)])
def test_the_starting_model_has_rows_of_its_own(cli, example, start, rows):
    fh.write(example[:8], "trees.nwk")
    words = ("trees.nwk", "-o", "folds", "--folds", 2, "--from", f"pretrained:{start}", CPU, "trainer.max_epochs=1")
    lines = [line.split() for line in cli("crossvalidate", *words).out.splitlines() if line.startswith("start")]
    scores = scores_of([fh.load(f"pretrained:{start}")], fh.read("trees.nwk"), seed=0)
    expected = [scores.nats_per_leaf, scores.length_nats_per_leaf][:rows]  # g001's lengths are of another kind.
    assert [float(line[3]) for line in lines] == pytest.approx(expected, abs=1e-4)
    for _, _, tuned, before, lead, low, _, high in lines:
        assert float(low) < float(lead) == pytest.approx(float(before) - float(tuned), abs=2e-4)
        assert float(lead) < float(high)


def test_a_start_may_be_given_by_name_except_to_fit(example):
    by_name, loaded = (
        fh.crossvalidate(model, example[:6], folds=2, **QUICK)
        for model in ("pretrained:gcreplay", fh.load("pretrained:gcreplay"))
    )
    assert by_name.log_likelihood.tolist() == loaded.log_likelihood.tolist()
    with pytest.raises(fh.InputError, match=r"fit trains a model in place, but model is a str; give what fh.load"):
        fh.fit("pretrained:gcreplay", example)


@pytest.mark.filterwarnings("ignore:no counts were found")
def test_the_whole_set_settles_the_kind_of_lengths(cli, example):
    trees = example[:6].tied()
    gaps = trees.gaps.clone()
    gaps[0] *= 1.25
    fh.write(replace(trees, gaps=gaps), "trees.nwk")
    words = ("trees.nwk", "-o", "folds", "--folds", 2, "model=branching", "trainer.max_epochs=1", CPU)
    assert cli("crossvalidate", *words).status == 0
    assert [bool(fh.load(f"folds/fold-{number}").lengths.whole) for number in (1, 2)] == [False, False]
    scores = fh.crossvalidate("pretrained:gcreplay", "trees.nwk", folds=2, **QUICK)
    assert np.isfinite(scores.length_log_likelihood).all()


def test_a_warning_is_not_repeated_for_every_fold(example):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fh.InputWarning)
        fh.crossvalidate(fh.BetaBernoulli(), example[:9], folds=3, **QUICK)
    said = [str(item.message) for item in caught]
    assert said == ["training stopped at epoch 2 and might improve further; give a larger max_epochs"]


def test_an_interrupted_run_keeps_its_folds_and_ends_like_a_whole_one(cli, example_file, monkeypatch):
    whole = cli("crossvalidate", example_file, "-o", "whole", *WORDS)
    assert "interval over 10 subjects" in whole.out
    rows = [line.split("\t") for line in Path("whole/scores.tsv").read_text().splitlines()]
    assert rows[0] == ["id", "leaves", "log_likelihood", "std_error", "fold"]
    assert [row[0] for row in rows[1:]] == fh.read(example_file).ids
    assert len({(row[0][-1], row[-1]) for row in rows[1:]}) == 10

    with monkeypatch.context() as patch:
        signal_in_step(patch, 5, signal.SIGINT)
        assert cli("crossvalidate", example_file, "-o", "parts", *WORDS).status == 130
    assert sorted(path.name for path in Path("parts").iterdir()) == ["fold-1", "fold-2"]
    finished = contents("parts/fold-1")
    cli("crossvalidate", example_file, "-o", "parts", *WORDS).assert_refused("--resume", "--overwrite")
    assert cli("crossvalidate", example_file, "-o", "parts", *WORDS[:4], "--resume").out == whole.out
    assert Path("parts/scores.tsv").read_text() == Path("whole/scores.tsv").read_text()
    assert contents("parts/fold-1")[Path("parts/fold-1/last.ckpt")] == finished[Path("parts/fold-1/last.ckpt")]

    assert "cannot resume" in cli("crossvalidate", example_file, "-o", "parts", "--resume").err
    assert cli("crossvalidate", example_file, "-o", "parts", "--overwrite", "--folds", 2, *WORDS[4:]).status == 0
    assert sorted(path.name for path in Path("parts").iterdir()) == ["fold-1", "fold-2", "scores.tsv"]
    assert "crossvalidate" in cli("score", "parts/fold-1", example_file).err


def test_a_fold_that_is_the_starting_model_is_not_removed(cli, example_file):
    cli("crossvalidate", example_file, "-o", "folds", *WORDS)
    before = contents("folds")
    for start in ("folds/fold-3", "folds/fold-2/model.safetensors"):
        cli("crossvalidate", example_file, "-o", "folds", "--overwrite", "--from", start).assert_refused(
            "would be lost"
        )
    assert contents("folds") == before
