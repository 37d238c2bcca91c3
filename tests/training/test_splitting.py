"""Validation trees and folds keep subjects whole."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.evaluation.labels import Subjects
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import split_by
from run_support import CPU, same_results
from support import SHORT_TRAINING

pytestmark = SHORT_TRAINING

QUICK = {"max_epochs": 1, "validation_leaves": 1, "trainer": {"accelerator": "cpu"}}
WORDS = ("--model", "beta", "data.validation_leaves=1", CPU)


def with_mice(example, example_file, count):
    table = pd.DataFrame({"id": example.ids, "mouse": [f"m{number % count}" for number in range(len(example))]})
    return table, fh.read(example_file, metadata=table)


@given(st.lists(st.integers(1, 60), min_size=2, max_size=30), st.integers(0, 9))
def test_whole_subjects_are_held_out_in_about_the_share_that_was_asked_for(sizes, seed):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    units, held_out, sentence = split_by(Subjects(codes, [], "mice", "", num_named=len(sizes)), Settings(seed=seed))
    if "too few" in sentence:
        assert len(set(units)) == len(codes)
        assert max(sizes) > 0.25 * len(codes)
    else:
        assert np.isin(codes, codes[held_out]).sum() == len(held_out)
        assert 0.05 <= len(held_out) / len(codes) <= 0.4


@pytest.mark.parametrize(
    ("count", "blocks", "is_whole", "words"),
    [
        (6, None, True, "by subject, for the 6 subjects of the column 'mouse'"),
        (6, "none", False, "independent"),
        (2, None, False, "too few to hold one out, so single trees are held out, and the validation losses hold for"),
        (1, None, False, "holds for that subject only"),
    ],
)
def test_fit_finds_the_subjects_and_says_what_it_did(example, example_file, count, blocks, is_whole, words):
    _, trees = with_mice(example, example_file, count)
    result = fh.fit(fh.BetaBernoulli(), trees, blocks=blocks, **QUICK)
    mice, is_held_out = trees.metadata["mouse"], np.isin(trees.ids, result.validation_ids)
    assert set(mice[is_held_out]).isdisjoint(mice[~is_held_out]) == is_whole
    assert words in repr(result)
    assert repr(result).splitlines()[1].split() == ["beta", f"{result.validation_loss:.4f}"]


def test_crossvalidate_finds_the_subjects_and_takes_fewer_folds_for_few(example, example_file):
    _, trees = with_mice(example, example_file, 3)
    scores = fh.crossvalidate(fh.BetaBernoulli(), trees, **QUICK)
    assert len(set(zip(scores.fold, trees.metadata["mouse"], strict=True))) == scores.fold.max() == 3
    assert "3 subjects of the column 'mouse'" in repr(scores)


@pytest.mark.parametrize("command", ["train", "crossvalidate"])
@pytest.mark.parametrize("begins_with_mice", [True, False])
def test_a_run_resumes_with_the_split_that_it_began_with(cli, example, example_file, command, begins_with_mice):
    table, _ = with_mice(example, example_file, 8)
    table.to_csv("mice.csv", index=False)
    words, mice = (command, example_file, *WORDS, "--resume"), ("--metadata", "mice.csv")
    words, run = ((*words, "--folds", 2), "fold-2") if command == "crossvalidate" else (words, "")
    first = mice if begins_with_mice else ()
    whole = cli(*words, *first, "-o", "whole", "trainer.max_epochs=2")
    assert ("8 subjects of the column 'mouse'" in whole.out + whole.err) == begins_with_mice
    cli(*words, *first, "-o", "parts", "trainer.max_epochs=1")
    later = () if begins_with_mice and command == "train" else mice
    assert cli(*words, *later, "-o", "parts", "trainer.max_epochs=2").status == 0
    assert same_results(Path("whole", run), Path("parts", run))
    split = pd.read_csv(Path("parts", run, "split.tsv"), sep="\t").merge(table)
    assert (split.groupby("mouse").part.nunique().max() == 1) == begins_with_mice
