"""Calls from Python: between models, between tree sizes, and against other ways to do the same."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dendropy
import torch

import fhmodels as fh
from benchmarks.baseline import dense_log_prob, sample_by_entry
from benchmarks.measuring import per_tree, print_table, race
from benchmarks.setting import LEAVES, NULLS, TRAINED, Setting

TREES = 4096
TRAINING_BATCH = 64
TRAINING_STEPS = 20
BASELINE_BATCHES = (1, 4, 16, 64)  # The baseline gets whichever suits it best.

Rows = Iterator[list[str]]


@torch.no_grad()
def between_models(setting: Setting) -> None:
    trees = fh.read(setting.trees(setting.scaled(TREES)))
    batches = {"ranked": trees.rank().to(setting.device), "tied": trees.tied().to(setting.device)}

    def row(name: str) -> list[str]:
        model = setting.model(name)
        jobs = partial(model.log_prob, batches[model.view]), partial(model.sample, len(trees), LEAVES)
        return [f"`{name}`", *(per_tree(time, len(trees)) for time in race(*jobs, rounds=2))]

    print_table(
        [f"Model, {len(trees):,} trees of {LEAVES} leaves", "`log_prob`", "`sample`"], map(row, TRAINED + NULLS)
    )


@torch.no_grad()
def between_sizes(setting: Setting) -> None:
    models = [setting.model(name) for name in ("neighbor", "phylogram")]

    def row(leaves: int) -> list[str]:
        count, cells = setting.scaled(30_000 // leaves), []
        for model in models:
            jobs = partial(model.log_prob, model.sample(count, leaves)), partial(model.sample, count, leaves)
            cells += [per_tree(time, count) for time in race(*jobs, rounds=1)]
        return [f"{leaves:,}", f"{count:,}", *cells]

    jobs = [f"`{model.architecture}.{verb}`" for model in models for verb in ("log_prob", "sample")]
    print_table(["Leaves", "Trees", *jobs], map(row, (10, 30, 100, 300, 1000)))


def reading(setting: Setting) -> None:
    count = setting.scaled(1000)
    text = setting.trees(count).read_text()
    jobs = {
        f"Read, root and rank {count:,} trees": lambda: fh.read(text).rank(),
        "DendroPy, only parsing them": lambda: dendropy.TreeList.get(data=text, schema="newick"),
        f"Read, root and rank {10 * count:,} trees": lambda: fh.read(text * 10, keep_copies=True).rank(),
    }
    times = race(*jobs.values(), rounds=2)
    rows = ([job, f"{time:.2f} s", f"{time / times[0]:.1f}"] for job, time in zip(jobs, times, strict=True))
    print_table([f"Job, {LEAVES} leaves", "Time", "Ratio"], rows)


def folders(setting: Setting) -> None:
    lines = setting.trees(setting.scaled(10_000)).read_text().splitlines()
    counts = len(lines) // 10, len(lines)
    paths = [setting.scratch / f"{count}-files" for count in counts]
    for path, count in zip(paths, counts, strict=True):
        path.mkdir()
        for number, line in enumerate(lines[:count]):
            (path / f"clone{number}.nwk").write_text(line)
    times = race(*(partial(fh.read, path) for path in paths), rounds=3)
    rows = (
        [f"{count:,}", f"{time:.2f} s", f"{time / times[0]:.1f}"] for count, time in zip(counts, times, strict=True)
    )
    print_table(["Files of one tree in a folder", "Time to read", "Ratio"], rows)


def explaining(setting: Setting) -> None:
    trees = fh.read(setting.trees(setting.scaled(1000)))

    def row(name: str) -> list[str]:
        score, explain = race(*(partial(job, setting.model(name), trees) for job in (fh.score, fh.explain)), rounds=3)
        return [f"`{name}`", f"{score:.2f} s", f"{explain:.2f} s", f"{explain / score:.2f}"]

    print_table([f"{len(trees):,} trees", "`score`", "`explain`", "Ratio"], map(row, ("neighbor", "phylogram")))


def against_baseline(setting: Setting) -> None:
    header = [f"`neighbor`, {LEAVES} leaves", "Baseline a tree", "fhmodels a tree", "Times the baseline"]
    print_table(header, _baseline_rows(setting))


def _baseline_rows(setting: Setting) -> Rows:
    def row(job: str, slow: float, fast: float) -> list[str]:
        return [job, per_tree(slow, 1), per_tree(fast, 1), f"{slow / fast:.0f}"]

    model: Any = setting.model("neighbor")
    trees = fh.read(setting.trees(setting.scaled(TREES))).rank().to(setting.device)
    count, batch = len(trees), trees[:TRAINING_BATCH]
    yield row(f"Scoring {count:,} trees", *_scoring_times(model, trees))
    times = race(partial(sample_by_entry, model, count, LEAVES), partial(model.sample, count, LEAVES), rounds=2)
    yield row(f"Sampling {count:,} trees", *(time / count for time in times))
    yield row(f"A training step on {len(batch)} trees", *_step_times(model, batch))


@torch.no_grad()
def _scoring_times(model: fh.NeighborModel, trees: fh.RankedTrees) -> tuple[float, float]:
    few = trees[: max(BASELINE_BATCHES)]

    def dense(batch_size: int) -> torch.Tensor:
        return torch.cat([dense_log_prob(model, part) for part in _split(few, batch_size)])

    torch.testing.assert_close(dense(16), model.log_prob(trees)[: len(few)], rtol=1e-5, atol=1e-3)
    fast, *slow = race(partial(model.log_prob, trees), *(partial(dense, size) for size in BASELINE_BATCHES), rounds=3)
    return min(slow) / len(few), fast / len(trees)


def _split(trees: fh.RankedTrees, size: int) -> tuple[fh.RankedTrees, ...]:
    return tuple(trees[start : start + size] for start in range(0, len(trees), size))


def _step_times(model: fh.NeighborModel, batch: fh.RankedTrees) -> tuple[float, float]:
    optimizer = torch.optim.AdamW(model.parameters(), 1e-5, foreach=True)

    def step(log_prob: Callable[..., torch.Tensor], parts: tuple) -> None:
        optimizer.zero_grad()
        for part in parts:
            log_prob(part).sum().neg().backward()
        optimizer.step()

    dense = [partial(step, partial(dense_log_prob, model), _split(batch, size)) for size in BASELINE_BATCHES]

    # One step is too brief to time: it would mostly pay for the caches that the baseline just emptied.
    def several_steps() -> None:
        for _ in range(TRAINING_STEPS):
            step(model.log_prob, (batch,))

    fast, *slow = race(several_steps, *dense, rounds=3)
    return min(slow) / len(batch), fast / TRAINING_STEPS / len(batch)
