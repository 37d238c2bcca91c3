"""Whole commands as a user runs them: their time and memory for many trees, and for one huge tree."""

from collections.abc import Callable, Iterator
from pathlib import Path

import fhmodels as fh
from benchmarks.measuring import Usage, per_tree, print_table
from benchmarks.setting import LEAVES, TRAINED, Setting

_MODELS = ("neighbor", "history", "phylogram")


def training(setting: Setting) -> None:
    rows = ([f"`{model}`", *setting.now.training(model).cells()] for model in TRAINED)
    print_table(["`train`, by default settings on one thread", "Time", "Peak memory"], rows)


def growth(setting: Setting) -> None:
    header = [f"Job, {LEAVES} leaves", "Trees", "Time", "Peak memory", "A tree, after start-up"]
    print_table(header, _growth_rows(setting))


def large_training(setting: Setting) -> None:
    count = setting.scaled(100_000)
    usage = _epoch(setting, "phylogram", setting.trees(count))
    row = [f"`train`, an epoch of {count:,} trees of {LEAVES} leaves, `phylogram`", *usage.cells()]
    print_table(["Job", "Time", "Peak memory"], [row])


def memory(setting: Setting) -> None:
    print_table(["Job", "Time", "Peak memory"], _memory_rows(setting))


def _epoch(setting: Setting, model: str, *words: Path | str) -> Usage:
    options = (f"model={model}", setting.accelerator, "trainer.max_epochs=1")
    return setting.now.command("train", *words, "-o", "epoch", "--overwrite", *options)


def _growth_rows(setting: Setting) -> Iterator[list[str]]:
    def sample(model: str, count: int) -> Usage:
        # The samples of `phylogram` are the trees that are scored below.
        return setting.sample(model, count, setting.scratch / f"{count if model == 'phylogram' else 'sample'}.nwk")

    def score(model: str, count: int) -> Usage:
        return setting.score(model, setting.trees(count))

    def train(model: str, count: int) -> Usage:
        return _epoch(setting, model, setting.trees(count))

    def rows(job: str, run: Callable[[str, int], Usage], model: str, counts: list[int]) -> Iterator[list[str]]:
        start_up = run(model, 3).seconds
        for count in map(setting.scaled, counts):
            usage = run(model, count)
            yield [f"{job}, `{model}`", f"{count:,}", *usage.cells(), per_tree(max(0, usage.seconds - start_up), count)]

    # Only the default model gets the largest jobs, to save time.
    for model in _MODELS:
        yield from rows("`sample`", sample, model, [10_000, 100_000] + [1_000_000] * (model == "neighbor"))
    for model in _MODELS:
        yield from rows("`score`", score, model, [500, 5000] + [100_000] * (model == "neighbor"))
    yield from rows("`train`, an epoch", train, "neighbor", [1000, 10_000])


def _memory_rows(setting: Setting) -> Iterator[list[str]]:
    leaves, count = setting.scaled(5000), setting.scaled(1000)
    some, huge = setting.trees(count), setting.scratch / "huge.nwk"
    huge.write_text(fh.Coalescent().sample(1, leaves).to_newick()[0])
    for model in _MODELS:
        yield [f"`score`, one coalescent tree of {leaves:,} leaves, `{model}`", *setting.score(model, huge).cells()]
        usage = setting.sample(model, 1, setting.scratch / "sample.nwk", leaves)
        yield [f"`sample --count 1 --leaves {leaves}`, `{model}`", *usage.cells()]
        # Holding out only one tree all but ensures that the huge one is trained on.
        usage = _epoch(setting, model, some, huge, "data.validation_share=0.001")
        if "huge.nwk\ttraining" not in (setting.scratch / "epoch" / "split.tsv").read_text():
            raise RuntimeError("the huge tree was held out")
        yield [f"`train`, an epoch of {count:,} trees and that one, `{model}`", *usage.cells()]
    distance = ("distance", some, "-o", "distances.tsv")
    usage = setting.now.command(*distance, "--metric", "d2")
    yield [f"`distance --metric d2`, {count:,} trees of {LEAVES} leaves, 16 draws", *usage.cells()]
    yield ["`distance`, the same with d1 too", *setting.now.command(*distance).cells()]
