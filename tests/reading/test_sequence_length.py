"""Reading substitutions per site as whole mutations."""

import random
import re
import warnings

import pytest
import torch

import fhmodels as fh
from fhmodels.cli import main
from fhmodels.errors import InputError, InputWarning

COUNTS = "(((a:1,b:0,c:3):2,(d:1,e:12):1):4,f:2,naive:5);"


def rescaled(text, change):
    return re.sub(r"(?<=:)[\d.]+", lambda length: repr(change(float(length[0]))), text)


def same(one, other):
    one, other = one.tied(), other.tied()
    names = ("parents", "levels", "abundances", "gaps", "stems")
    return all(torch.equal(getattr(one, name), getattr(other, name)) for name in names)


@pytest.mark.parametrize("sites", [1, 300, 657, 1500, 30_000, 10**7])
def test_noisy_lengths_give_back_the_counts_without_a_warning(sites):
    noise = random.Random(sites)
    text = rescaled(COUNTS, lambda count: (count + noise.uniform(0, 0.45)) / sites)
    trees = fh.read(text, sequence_length=sites)
    assert same(trees, fh.read(COUNTS))
    assert trees.report.warnings == []
    assert trees.rules == fh.read(COUNTS).rules
    assert f"multiplied by {sites} and rounded" in str(trees.report)


@pytest.mark.parametrize(
    "text",
    [
        "((a:0.01,b:0.02):0.004,naive:0.004);",  # The root halves the germline's branch.
        "((a:0.01,b:0.02):0.006,naive:0.006);",
        "(((a:0.006):0.006,(b:0.014):0.004):0.01)naive;",
        "(a:0.004,(naive:0.01,b:0.02):0.004);",
    ],
)
def test_a_branch_in_pieces_is_rounded_once(text):
    assert same(fh.read(text, sequence_length=100), fh.read("((a:1,b:2):1)naive;"))


def test_counts_are_not_multiplied_even_beside_substitutions_per_site():
    trees = fh.read(COUNTS + rescaled(COUNTS, lambda count: count / 657), sequence_length=657, keep_copies=True)
    assert same(trees[0], fh.read(COUNTS)) and same(trees[1], fh.read(COUNTS))
    assert "except in 1 tree whose lengths are counts already" in trees.report.summary()


def test_other_long_lengths_are_refused_and_the_remedy_works():
    text = rescaled(COUNTS, lambda count: count + 0.25)
    with pytest.raises(InputError, match=r"not substitutions per site.*--sequence-length 1"):
        fh.read(text, sequence_length=657)
    assert same(fh.read(text, sequence_length=1), fh.read(COUNTS))


def test_a_floor_is_not_rounded_up_to_a_mutation():
    text = "((a:0.00055,b:0.00055,c:0.00055):0.004,(d:0.004,e:0.008):0.004,naive:0.004);"
    assert same(fh.read(text, sequence_length=1500), fh.read("((a:0,b:0,c:0):6,(d:6,e:12):6,naive:6);"))


def test_too_short_a_sequence_is_noticed():
    with pytest.warns(InputWarning, match="round to no mutation.*--sequence-length"):
        fh.read(rescaled(COUNTS, lambda count: count / 657), sequence_length=6)


def test_a_negative_mutation_is_refused_whatever_the_tolerance():
    with pytest.raises(InputError, match="negative"):
        fh.read("(a:-0.01,b:0.01);", sequence_length=100, tolerance=0.8)


@pytest.mark.parametrize("sites", [0, -1, 6.5, True, "657", 10**400])
def test_bad_lengths_are_refused(sites):
    with pytest.raises(InputError, match="sequence_length"):
        fh.read(COUNTS, sequence_length=sites)


def test_the_error_about_fractions_names_the_remedy_and_it_works():
    model, text = fh.load("pretrained:gcreplay"), rescaled(COUNTS, lambda count: count / 657)
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(InputError, match="--sequence-length"):
            fh.score(model, fh.read(text))
        scores = fh.score(model, fh.read(text, sequence_length=657))
        assert scores.length_log_likelihood == fh.score(model, fh.read(COUNTS)).length_log_likelihood


def test_a_run_resumes_only_with_its_own_sequence_length(tmp_path, capsys):
    path = tmp_path / "trees.nwk"
    path.write_text(rescaled(COUNTS, lambda count: count / 100) * 6)
    command = ["train", str(path), "-o", str(tmp_path / "run"), "model=memoryless", "trainer.max_epochs=1", "--resume"]
    command.append("--keep-copies")
    assert main([*command, "--sequence-length", "100"]) == 0
    assert "sequence_length" not in fh.load(tmp_path / "run").trained_on.rules
    # The shapes, and so the run's digest, are the same in all three.
    assert main([*command, "--sequence-length", "200"]) == main(command) == 1
    assert capsys.readouterr().err.count("cannot resume with other data") == 2
    assert main([*command, "--sequence-length", "100"]) == 0
