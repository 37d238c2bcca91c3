"""Scoring, training and sampling against the baseline, and their growth with tree size."""

from collections.abc import Callable, Iterator
from functools import partial

import torch

import fhmodels as fh
from benchmarks.baseline import dense_log_prob, sample_by_entry
from benchmarks.measuring import per_tree, print_table, race
from fhmodels.models.neighbor import neighbor_features
from fhmodels.shapes.entries import FreeEntries

LEAVES = 50
SCORED = 4096
SAMPLED = (1024, 4096)
TRAINING_BATCH = 64
TRAINING_STEPS = 20
BASELINE_TREES = 64
BASELINE_BATCHES = (1, 4, 16, 64)  # The baseline gets whichever suits it best.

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
    print_table(["Model", "Scoring top-down trees", "Scoring coalescent trees", "Sampling"], _model_rows(device))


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
    return {null.architecture: null.sample(count, leaves).to(device) for null in (fh.TopDown(), fh.Coalescent())}


def _ratio_row(job: str, slow: float, fast: float) -> list[str]:
    return [job, per_tree(slow, 1), per_tree(fast, 1), f"{slow / fast:.0f}"]


def _baseline_rows(device: torch.device) -> Rows:
    model = _perturbed(device)
    sets = _null_trees(device)
    for name, trees in sets.items():
        yield _ratio_row(f"`neighbor` scoring, {SCORED:,} {name} trees", *_scoring_times(model, trees))
    batch = sets["top-down"][:TRAINING_BATCH]
    yield _ratio_row(f"`neighbor` training step, {len(batch)} top-down trees", *_step_times(model, batch))

    samplers: list[fh.NeighborModel | fh.TableModel] = [
        fh.NeighborModel().to(device),
        fh.TableModel(LEAVES).to(device),
    ]
    for sampler, state in zip(samplers, ("untrained", "all logits 0"), strict=True):
        for count in SAMPLED:
            times = race(partial(sample_by_entry, sampler, count, LEAVES), partial(sampler.sample, count, LEAVES))
            yield _ratio_row(
                f"`{sampler.architecture}` sampling, {state}, {count:,} trees",
                *(time / count for time in times),
            )


@torch.no_grad()
def _scoring_times(model: fh.NeighborModel, trees: fh.RankedTrees) -> tuple[float, float]:
    f = trees[:BASELINE_TREES].f_matrices()

    def dense(batch_size: int) -> torch.Tensor:
        return torch.cat([dense_log_prob(model, part) for part in f.split(batch_size)])

    torch.testing.assert_close(dense(16), model.log_prob(trees)[: len(f)], rtol=1e-5, atol=1e-3)
    fast, *slow = race(partial(model.log_prob, trees), *(partial(dense, size) for size in BASELINE_BATCHES))
    return min(slow) / len(f), fast / len(trees)


def _step_times(model: fh.NeighborModel, batch: fh.RankedTrees) -> tuple[float, float]:
    optimizer = torch.optim.AdamW(model.parameters(), 1e-5, foreach=True)

    def step(log_prob: Callable[..., torch.Tensor], parts: tuple) -> None:
        optimizer.zero_grad()
        for part in parts:
            log_prob(part).sum().neg().backward()
        optimizer.step()

    dense = [partial(step, partial(dense_log_prob, model), batch.f_matrices().split(size)) for size in BASELINE_BATCHES]

    # One step is too brief to time: it would mostly pay for the caches that the baseline just emptied.
    def several_steps() -> None:
        for _ in range(TRAINING_STEPS):
            step(model.log_prob, (batch,))

    fast, *slow = race(several_steps, *dense)
    return min(slow) / len(batch), fast / TRAINING_STEPS / len(batch)


@torch.no_grad()
def _network_rows(device: torch.device) -> Rows:
    model = _perturbed(device)
    for name, trees in _null_trees(device).items():
        free = FreeEntries(trees)
        kinds = (free.on_diagonal()[0], free.off_diagonal()[0])
        features = torch.cat([torch.stack(neighbor_features(entries, True, model.dtype), 1) for entries in kinds])
        alone, whole = race(partial(model.network, features), partial(model.log_prob, trees))
        yield [
            name,
            f"{len(features) / SCORED:.0f}",
            per_tree(alone, SCORED),
            per_tree(whole, SCORED),
            f"{whole / alone:.2f}",
        ]


@torch.no_grad()
def _model_rows(device: torch.device) -> Rows:
    models = [
        fh.NeighborModel(),
        fh.HistoryModel(),
        fh.TableModel(LEAVES),
        fh.Coalescent(),
        fh.TopDown(),
        fh.Uniform(),
    ]
    models = [model.to(device) for model in models]
    columns = [race(*(partial(model.log_prob, trees) for model in models)) for trees in _null_trees(device).values()]
    columns.append(race(*(partial(model.sample, SCORED, LEAVES) for model in models)))
    for index, model in enumerate(models):
        cells = (f"{per_tree(times[index], SCORED)} ({times[index] / times[0]:.2f})" for times in columns)
        yield [f"`{model.architecture}`", *cells]


@torch.no_grad()
def _growth_rows(device: torch.device) -> Rows:
    model = fh.NeighborModel().to(device)
    for leaves in (10, 30, 100, 300, 1000):
        count = 100_000 // leaves
        jobs = [partial(model.log_prob, trees) for trees in _null_trees(device, count, leaves).values()]
        samplers = [partial(sampler.sample, count, leaves) for sampler in (model, fh.Coalescent().to(device))]
        yield [
            f"{leaves:,}",
            f"{count:,}",
            *(per_tree(time, count) for time in race(*jobs, *samplers, rounds=2)),
        ]
