"""`compare` counts subjects, and its JSON says what it prints."""

import json
from pathlib import Path

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.evaluation.comparison import realism


def test_subjects_that_differ_are_no_evidence_against_a_model_that_is_right_on_average():
    random, sizes = np.random.default_rng(0), np.full(120, 20)
    subjects = np.repeat(np.arange(8), [40, 25, 20, 12, 10, 6, 4, 3])
    alarms = np.zeros(2)
    for _ in range(200):
        real = (random.normal(size=120) + random.normal(size=8)[subjects])[:, None, None]
        sampled = np.sqrt(2) * random.normal(size=(120, 10, 1))
        alarms += [
            realism.within_size_shifts(real, sampled, sizes, by)[0].is_clear for by in (subjects, np.arange(120))
        ]
    assert alarms[0] <= 18
    assert alarms[1] > 80


def test_the_donor_is_the_unit_without_a_flag(cli, example):
    Path("patient-smith").mkdir()
    fh.write(example, "patient-smith/trees.nwk")
    rows = "".join(f"{name},d{number % 3}\n" for number, name in enumerate(example.ids))
    Path("labels.csv").write_text(f"id,donor\n{rows}")
    fh.load("pretrained:gcreplay").save("patient-smith/model.safetensors")
    words = [Path("patient-smith/trees.nwk").resolve(), "--metadata", "labels.csv", "--json", "numbers.json"]
    words += ["--model", Path("patient-smith/model.safetensors").resolve(), "--no-abundances"]
    results = []
    for flags in (["-o", "page.html"], ["--block", "none"]):
        printed = " ".join(cli("compare", *words, *flags, "--verbose").out.split())
        results.append(numbers := json.loads(Path("numbers.json").read_text()))
        assert all(sentence in printed for sentence in numbers["verdicts"].values())
        assert (numbers["family"], numbers["models"]) == ("tied", numbers["tied"]["models"])
        assert not any(word in json.dumps(numbers) for word in ("uniform", "unusual", "smith"))
    assert "smith" not in Path("page.html").read_text("utf-8")
    by_donor, by_tree = results
    assert "3 subjects of the column 'donor'" in by_donor["verdicts"]["subjects"]
    assert "too few subjects" in by_donor["verdicts"]["likelihood"]
    assert "which is significant" in by_tree["verdicts"]["likelihood"]
    assert by_donor["models"][0]["difference"] == pytest.approx(by_tree["models"][0]["difference"])
