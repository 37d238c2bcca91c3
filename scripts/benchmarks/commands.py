"""Whole commands as a user runs them: their time and memory for many trees, and for one huge tree."""

from collections.abc import Iterator
from pathlib import Path

import fhmodels as fh
from benchmarks.measuring import Usage, per_tree, print_table
from benchmarks.setting import LEAVES, Setting

_MODELS = ("neighbor", "history", "phylogram")


def growth(setting: Setting) -> None:
    header = [f"Job, {LEAVES} leaves", "Trees", "Time", "Peak memory", "A tree, after start-up"]
    print_table(header, _growth_rows(setting))


def memory(setting: Setting) -> None:
    print_table(["Job", "Time", "Peak memory"], _memory_rows(setting))


def _epoch(setting: Setting, model: str, *words: Path | str) -> Usage:
    options = (f"model={model}", setting.accelerator, "trainer.max_epochs=1")
    return setting.now.command("train", *words, "-o", "epoch", "--overwrite", *options)


def _growth_rows(setting: Setting) -> Iterator[list[str]]:
    def sample(model: str, count: int) -> Usage:
        # The samples of `phylogram` are the trees that are scored below.
        return setting.sample(model, count, setting.scratch / f"{count if model == 'phylogram' else 'sample'}.nwk")

    jobs = [
        ("`sample`", sample, _MODELS, 10_000),
        ("`score`", lambda model, count: setting.score(model, setting.trees(count)), _MODELS, 1000),
        ("`train`, an epoch", lambda model, count: _epoch(setting, model, setting.trees(count)), _MODELS[:1], 1000),
    ]
    for job, run, models, fewest in jobs:
        for model in models:
            start_up = run(model, 3).seconds
            # The default model also gets the largest jobs, except in training.
            for factor in (1, 10, 100) if model == "neighbor" and len(models) > 1 else (1, 10):
                count = setting.scaled(fewest * factor)
                usage = run(model, count)
                yield [
                    f"{job}, `{model}`",
                    f"{count:,}",
                    *usage.cells(),
                    per_tree(max(0, usage.seconds - start_up), count),
                ]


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
