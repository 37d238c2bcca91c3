"""Training and the commands on a CUDA device, against the CPU. `make test-cuda` runs these."""

import json
import re
import shutil
from pathlib import Path

import pytest
import torch

import fhmodels as fh
from fhmodels.cli import COMMANDS
from fhmodels.crossvalidation import scoring
from fhmodels.training import whole_set
from fhmodels.training.module import LikelihoodModule
from run_support import CPU, metrics
from support import FIXTURES, SHORT_TRAINING, random_model

pytestmark = [SHORT_TRAINING, pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")]


LOSSES = ("train_loss", "validation_loss", "train_length_loss", "validation_length_loss")
SHORT = ("data.batch_leaves=200", "data.validation_leaves=200", "trainer.max_epochs=2")


@pytest.fixture
def steps(monkeypatch):
    """The kind of device of each training step."""
    seen, step = [], LikelihoodModule.training_step

    def watched(module, batch, index):
        seen.append(batch.trees.device.type)
        return step(module, batch, index)

    monkeypatch.setattr(LikelihoodModule, "training_step", watched)
    return seen


@pytest.fixture
def run_on(cli, monkeypatch):
    """Writes `trees.nwk`. Then runs commands that must succeed, and must move tensors to the GPU only if told to."""
    cli("sample", "pretrained:gcreplay", "--count", 12, "--leaves", 15, "--seed", 0, "-o", "trees.nwk")
    moved, to = [], torch.Tensor.to
    monkeypatch.setattr(torch.Tensor, "to", lambda *given, **named: note(to(*given, **named)))

    def note(tensor):
        moved.append(tensor.is_cuda)
        return tensor

    def run(device, *words):
        moved.clear()
        outcome = cli(*words, "--device", device)
        assert (outcome.status, any(moved)) == (0, device != "cpu"), outcome.err
        return outcome

    return run


@pytest.fixture(params=["history", "phylogram"])
def model(request, cli):
    if request.param == "phylogram":
        return "pretrained:gcreplay"
    random_model("history").save("history")
    return "history"


def column(outcome, name):
    return [float(row[name]) for row in outcome.rows]


def test_phylogram_trains_and_resumes_on_either_device_as_on_the_cpu(cli, example_file, steps):
    train = ("train", example_file, "model=phylogram", *SHORT, "-o")
    assert cli(*train, "cpu", CPU).status == 0
    total = len(steps)
    steps.clear()
    assert cli(*train, "run", "trainer=gpu", "+trainer.max_steps=3").status == 0
    assert cli(*train, "run", "--resume").status == 0
    assert cli(*train, "run", "--resume", CPU, "trainer.max_steps=1").status == 0
    assert cli(*train, "run", "--resume", "trainer.accelerator=auto", "trainer.max_steps=-1").status == 0
    assert steps == ["cuda"] * 6 + ["cpu"] + ["cuda"] * (total - 7)
    for name in LOSSES:
        assert metrics("run", name) == pytest.approx(metrics("cpu", name), abs=2e-3)


def test_crossvalidate(cli, example_file, steps, monkeypatch):
    scores, scores_of = {}, scoring.scores_of

    def watched(models, *trees, **options):
        steps.append(models[0].device.type)
        return scores_of(models, *trees, **options)

    monkeypatch.setattr(scoring, "scores_of", watched)
    for device in ("cpu", "cuda"):
        steps.clear()
        options = ("--folds", 2, "model=phylogram", *SHORT, f"trainer.accelerator={device}")
        assert cli("crossvalidate", example_file, "-o", device, *options).status == 0
        assert set(steps) == {device}
        rows = [line.split("\t") for line in Path(device, "scores.tsv").read_text().splitlines()]
        scores[device] = [float(row[rows[0].index("log_likelihood")]) for row in rows[1:]]
    assert scores["cuda"] == pytest.approx(scores["cpu"], rel=2e-3)


def test_every_command_that_takes_a_device_is_tested_here(cli):
    takers = [command for command in COMMANDS if "--device" in cli(command, "--help").out]
    assert takers and [command for command in takers if f"test_{command}" not in globals()] == []


def test_score(run_on, model):
    cpu, gpu = (run_on(device, "score", model, "trees.nwk", "--percentile", "--unusual") for device in ("cpu", "auto"))
    assert column(gpu, "log_likelihood") == pytest.approx(column(cpu, "log_likelihood"), rel=1e-4)
    # The devices have different random numbers.
    for name in ("percentile", "p_value"):
        assert column(gpu, name) == pytest.approx(column(cpu, name), abs=0.2 * max(column(cpu, name)))


def test_sample(run_on, model, monkeypatch):
    sample = ("sample", model, "--count", 20, "--leaves", 15)
    monkeypatch.setattr("secrets.randbits", lambda bits: 1)
    first = run_on("cuda", *sample)
    kind, device, seed = re.search(
        r"Get the same trees again with (.*) --device (\S+) --seed (\d+)", first.err
    ).groups()
    assert torch.cuda.get_device_name() in kind
    assert run_on(device, *sample, "--seed", seed).out == first.out != run_on(device, *sample, "--seed", 2).out
    assert fh.read(first.out).num_leaves.tolist() == [15] * 20


def test_compare(run_on, model):
    cpu, gpu = (
        json.loads(run_on(device, "compare", "trees.nwk", "--model", model, "--json", "-", "-o", "page.html").out)
        for device in ("cpu", "cuda")
    )
    assert nats_per_leaf(gpu) == pytest.approx(nats_per_leaf(cpu), rel=1e-4) != []


def nats_per_leaf(numbers):
    """All of that name, however deep."""
    if isinstance(numbers, dict):
        return [numbers["nats_per_leaf"]] if "nats_per_leaf" in numbers else nats_per_leaf(list(numbers.values()))
    return [value for part in numbers for value in nats_per_leaf(part)] if isinstance(numbers, list) else []


def test_distance(run_on):
    cpu, gpu = (run_on(device, "distance", "trees.nwk") for device in ("cpu", "cuda"))
    assert gpu.rows == cpu.rows != []


def test_mean(run_on):
    cpu, gpu = (run_on(device, "mean", "trees.nwk") for device in ("cpu", "cuda"))
    assert gpu.out == cpu.out != ""


def test_the_backward_pass_repeats_its_chunks_when_the_free_memory_has_changed(monkeypatch):
    monkeypatch.setattr("fhmodels.models.base.NODES_AT_ONCE", 40)
    monkeypatch.setattr("fhmodels.models.ranked.process.ENTRIES_AT_ONCE", 400)
    model, trees = random_model("neighbor"), fh.Coalescent().sample(12, 20, seed=0)
    expected = torch.autograd.grad(model.log_prob(trees).sum(), list(model.parameters()))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (free, 16 << 30))
    free = 4 << 30
    total = model.cuda().log_prob(trees).sum()
    free = 1 << 20
    torch.testing.assert_close(torch.autograd.grad(total, list(model.parameters())), expected, check_device=False)


def test_a_run_that_began_whole_on_a_cpu_resumes_on_the_gpu(cli, monkeypatch):
    monkeypatch.setattr(whole_set, "_ITERATIONS", 1)
    folder = FIXTURES / "stored" / "2"
    for device in ("cpu", "cuda"):
        shutil.copytree(folder / "chosen-start", device)
        words = ("--resume", "trainer.max_epochs=3", f"trainer.accelerator={device}")
        assert cli("train", folder / "trees.nwk", "-o", device, *words).status == 0
    assert metrics("cuda", "train_loss") == pytest.approx(metrics("cpu", "train_loss"), abs=1e-3)
