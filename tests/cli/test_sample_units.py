from pathlib import Path

import pytest

import fhmodels as fh

SAMPLE = ("sample", "pretrained:gcreplay", "--count", 10, "--leaves", 30, "--seed", 3)


def test_sampling_and_reading_with_a_sequence_length_give_the_same_trees(cli):
    counts = cli(*SAMPLE)
    assert "Lengths are whole counts." in counts.err
    for length in (657, 10**9):
        divided = cli(*SAMPLE, "--sequence-length", length)
        assert f"divided by {length}" in divided.err
        assert ("takes for 0" in divided.err) == (length > 657)
        assert fh.read(divided.out, sequence_length=length).tied() == fh.read(counts.out).tied()


@pytest.mark.parametrize(
    ("model", "unit", "cause"),
    [("pretrained:np-klh", "unit of the training trees", "continuous"), ("uniform", "steps of rank", "ranked")],
)
def test_other_lengths_are_named_and_not_divided(cli, model, unit, cause):
    words = ("sample", model, "--count", 1, "--leaves", 5)
    assert unit in cli(*words).err
    cli(*words, "--sequence-length", 657, "-o", "t.nwk").assert_refused(model, "--sequence-length", cause)
    assert not Path("t.nwk").exists()


def test_the_model_and_not_the_sample_decides_on_the_germline(cli):
    texts = [cli(*SAMPLE[:2], "--count", 1, "--leaves", 30, "--seed", seed).out for seed in range(3)]
    assert any(text.endswith("):0,naive:0);\n") for text in texts)
    assert all("naive" in text for text in texts)


@pytest.mark.parametrize("name", ["t.png", "t.SVG", "t.pdf", "t.jpg"])
def test_a_picture_is_left_to_plot(cli, name):
    cli(*SAMPLE, "-o", name).assert_refused(name, "fhmodels plot")
    assert not Path(name).exists()
