"""Scoring, training and sampling against the baseline, and their growth with tree size."""

from collections.abc import Callable, Iterator
from functools import partial

import torch

import fhmodels as fh
from benchmarks.baseline import dense_log_prob, sample_by_entry
from benchmarks.measuring import per_tree, print_table, seconds
from fhmodels.models.neighbor import neighbor_features
from fhmodels.shapes.entries import FreeEntries

LEAVES = 50
SCORED = 4096
SAMPLED = (1024, 4096)
TRAINING_BATCH = 64
BASELINE_TREES = 128
BASELINE_BATCHES = (1, 4, 16, 128)  # The baseline gets whichever suits it best.

Rows = Iterator[list[str]]


def against_baseline(device: torch.device) -> None:
    print_table(
        [f"Job, {LEAVES} leaves", "Baseline a tree", "fhmodels a tree", "Times the baseline"],
        _baseline_rows(device),
    )


def against_network(device: torch.device) -> None:
    print_table(
        ["Trees", "Free entries a tree", "Network alone on them", "Scoring", "Scoring / network"],
        _network_rows(device),
    )


def between_models(device: torch.device) -> None:
    print_table(
        ["Model", "Scoring top-down trees", "Scoring coalescent trees", "Sampling"], _model_rows(device)
    )


def growth(device: torch.device) -> None:
    header = [
        "Leaves",
        "Trees",
        "Score top-down",
        "Score coalescent",
        "Sample `neighbor`",
        "Sample `coalescent`",
    ]
    print_table(header, _growth_rows(device))


def _perturbed(device: torch.device) -> fh.NeighborModel:
    """With its last layer at zero, a wrong network would still agree with the baseline."""
    model = fh.NeighborModel()
    torch.nn.init.normal_(model.network.last.weight, std=0.3)
    return model.to(device)


def _null_trees(device: torch.device, count: int = SCORED, leaves: int = LEAVES) -> dict[str, fh.RankedTrees]:
    return {
        null.architecture: null.sample(count, leaves).to(device) for null in (fh.TopDown(), fh.Coalescent())
    }


def _ratio_row(job: str, slow: float, fast: float) -> list[str]:
    return [job, per_tree(slow, 1), per_tree(fast, 1), f"{slow / fast:.0f}"]


def _scoring_time(model: fh.TreeModel, trees: fh.RankedTrees) -> float:
    with torch.no_grad():
        return seconds(lambda: model.log_prob(trees)) / len(trees)


def _sampling_time(model: fh.TreeModel, count: int, leaves: int = LEAVES) -> float:
    return seconds(lambda: model.sample(count, leaves)) / count


def _in_batches(job: Callable[[torch.Tensor], object], f: torch.Tensor) -> float:
    def run(step: int) -> None:
        for part in f.split(step):
            job(part)

    return min(seconds(partial(run, step), budget=0) for step in BASELINE_BATCHES) / len(f)


def _baseline_rows(device: torch.device) -> Rows:
    model = _perturbed(device)
    sets = _null_trees(device)
    for name, trees in sets.items():
        f = trees[:BASELINE_TREES].f_matrices()
        with torch.no_grad():
            torch.testing.assert_close(
                dense_log_prob(model, f), model.log_prob(trees)[:BASELINE_TREES], rtol=1e-5, atol=1e-3
            )
            slow = _in_batches(partial(dense_log_prob, model), f)
        yield _ratio_row(f"`neighbor` scoring, {SCORED:,} {name} trees", slow, _scoring_time(model, trees))

    batch = sets["top-down"][:TRAINING_BATCH]
    f = batch.f_matrices()
    optimizer = torch.optim.AdamW(model.parameters(), 1e-5, foreach=True)

    def step(log_prob: Callable[..., torch.Tensor], parts: tuple) -> None:
        optimizer.zero_grad()
        for part in parts:
            log_prob(part).sum().neg().backward()
        optimizer.step()

    slow = min(
        seconds(partial(step, partial(dense_log_prob, model), f.split(size)), budget=0)
        for size in BASELINE_BATCHES
    )
    fast = seconds(partial(step, model.log_prob, (batch,)))
    yield _ratio_row(f"`neighbor` training step, {len(f)} top-down trees", slow / len(f), fast / len(f))

    samplers: list[fh.NeighborModel | fh.TableModel] = [
        fh.NeighborModel().to(device),
        fh.TableModel(LEAVES).to(device),
    ]
    for sampler, state in zip(samplers, ("untrained", "all logits 0"), strict=True):
        fh.RankedTrees.from_f_matrices(sample_by_entry(sampler, 8, LEAVES))
        for count in SAMPLED:
            slow = seconds(partial(sample_by_entry, sampler, count, LEAVES)) / count
            yield _ratio_row(
                f"`{sampler.architecture}` sampling, {state}, {count:,} trees",
                slow,
                _sampling_time(sampler, count),
            )


@torch.no_grad()
def _network_rows(device: torch.device) -> Rows:
    model = _perturbed(device)
    for name, trees in _null_trees(device).items():
        free = FreeEntries(trees)
        kinds = (free.on_diagonal()[0], free.off_diagonal()[0])
        features = torch.cat(
            [torch.stack(neighbor_features(entries, True, model.dtype), 1) for entries in kinds]
        )
        alone, whole = seconds(partial(model.network, features)) / len(trees), _scoring_time(model, trees)
        yield [
            name,
            f"{len(features) / len(trees):.0f}",
            per_tree(alone, 1),
            per_tree(whole, 1),
            f"{whole / alone:.2f}",
        ]


def _model_rows(device: torch.device) -> Rows:
    sets = _null_trees(device).values()
    models = [
        fh.NeighborModel(),
        fh.HistoryModel(),
        fh.TableModel(LEAVES),
        fh.Coalescent(),
        fh.TopDown(),
        fh.Uniform(),
    ]
    reference: list[float] = []
    for model in (model.to(device) for model in models):
        times = [*(_scoring_time(model, trees) for trees in sets), _sampling_time(model, SAMPLED[-1])]
        reference = reference or times
        yield [
            f"`{model.architecture}`",
            *(f"{per_tree(own, 1)} ({own / base:.2f})" for own, base in zip(times, reference, strict=True)),
        ]


def _growth_rows(device: torch.device) -> Rows:
    model = fh.NeighborModel().to(device)
    for leaves in (10, 30, 100, 300, 1000):
        count = 100_000 // leaves
        times = [_scoring_time(model, trees) for trees in _null_trees(device, count, leaves).values()]
        times += [_sampling_time(sampler, count, leaves) for sampler in (model, fh.Coalescent().to(device))]
        yield [f"{leaves:,}", f"{count:,}", *(per_tree(time, 1) for time in times)]
