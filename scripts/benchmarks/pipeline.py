"""Whole jobs as a user runs them: reading, an epoch, and the commands' time and memory."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import dendropy
import numpy as np
import torch

import fhmodels as fh
from benchmarks.measuring import in_new_process, print_table, race
from fhmodels.training.data import TrainingData
from fhmodels.training.settings import Settings

LEAVES = 50

_ENUMERATE = "import fhmodels as fh; assert sum(map(len, fh.enumerate_trees(8))) == 14_873_104"


def tied_newick(count: int, leaves: int = LEAVES) -> str:
    """Random trees with a germline, and small whole lengths that give ties and polytomies."""
    random = np.random.default_rng(0)
    lines = []
    for _ in range(count):
        subtrees = [f"seq{number}" for number in range(leaves)]
        for pick, (a, b) in zip(
            random.random((leaves - 1, 2)).tolist(),
            random.poisson(1.5, (leaves - 1, 2)).tolist(),
            strict=True,
        ):
            first, second = (subtrees.pop(int(share * len(subtrees))) for share in pick)
            subtrees.append(f"({first}:{a / 350:.6f},{second}:{b / 350:.6f})")
        lines.append(f"({subtrees[0]}:0.01,naive:0.0);\n")
    return "".join(lines)


def reading(device: torch.device) -> None:
    warnings.simplefilter("ignore", fh.InputWarning)
    text = tied_newick(5000)
    ours, theirs, tenfold = race(
        lambda: fh.read(text).rank(),
        lambda: dendropy.TreeList.get(data=text, schema="newick"),
        lambda: fh.read(text * 10).rank(),
        rounds=2,
    )
    rows = [
        ["Read, root and rank 5,000 trees", f"{ours:.2f} s", "1"],
        ["DendroPy, only parsing them", f"{theirs:.2f} s", f"{theirs / ours:.1f}"],
        ["Read, root and rank 50,000 trees", f"{tenfold:.2f} s", f"{tenfold / ours:.1f}"],
    ]
    print_table([f"Job, {LEAVES} leaves", "Time", "Ratio"], rows)


def epoch(device: torch.device) -> None:
    def rows() -> Iterator[list[str]]:
        for count, epochs in ((100, 20), (5000, 2)):
            yield [f"{count:,}", *_epoch_times(fh.read(tied_newick(count)), epochs, device)]

    print_table(["Training trees", "`neighbor` epoch", "Tie-breaking and batching", "Share"], rows())


def _epoch_times(trees: fh.Phylograms, epochs: int, device: torch.device) -> list[str]:
    def train(count: int) -> None:
        options = {"accelerator": device.type}
        fh.fit(fh.NeighborModel(), trees, max_epochs=count, patience=count, trainer=options, progress=False)

    data = TrainingData(trees, Settings())
    many, one, batching = race(
        lambda: train(1 + epochs), lambda: train(1), lambda: list(data.batches(1, 0, 1)), rounds=3
    )
    whole = (many - one) / epochs  # The difference leaves out the set-up.
    return [f"{1000 * whole:,.0f} ms", f"{1000 * batching:,.0f} ms", f"{batching / whole:.0%}"]


def memory(device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Job, in a new process", "Time", "Peak memory"], _memory_rows(Path(scratch), str(device)))


def _memory_rows(folder: Path, device: str) -> Iterator[list[str]]:
    def command(*words: str | Path) -> list[str]:
        return in_new_process("-m", "fhmodels", *words)

    many, some, huge = (folder / name for name in ("many.nwk", "some.nwk", "huge.nwk"))
    many.write_text(tied_newick(100_000))
    some.write_text(tied_newick(1000))
    huge.write_text(fh.Coalescent().sample(1, 5000).to_newick()[0])
    paths = {model.architecture: folder / model.architecture for model in (fh.NeighborModel(), fh.HistoryModel())}
    fh.NeighborModel().save(paths["neighbor"])
    fh.HistoryModel().save(paths["history"])
    on_device = ("--device", device)

    yield ["`enumerate_trees(8)`, all 14,873,104 shapes", *in_new_process("-c", _ENUMERATE)]
    yield [
        "`score`, 100,000 trees of 50 leaves, 16 draws each",
        *command("score", paths["neighbor"], many, *on_device),
    ]
    sample = ("sample", paths["neighbor"], "--count", "1000000", "--leaves", "50")
    yield ["`sample --count 1000000 --leaves 50`", *command(*sample, *on_device)]
    for name, path in paths.items():
        yield [
            f"`score`, one coalescent tree of 5,000 leaves, `{name}`",
            *command("score", path, huge, *on_device),
        ]
        yield [
            f"`sample --count 1 --leaves 5000`, `{name}`",
            *command("sample", path, "--count", "1", "--leaves", "5000", *on_device),
        ]
        # Holding out one tree of 1,001 all but ensures that the huge one is trained on.
        settings = (f"model={name}", "trainer.max_epochs=1", "data.validation_share=0.001")
        yield [
            f"`train`, an epoch of 1,000 trees and that one, `{name}`",
            *command("train", some, huge, "-o", folder / f"{name}-run", *settings),
        ]
        if "huge.nwk\ttraining" not in (folder / f"{name}-run" / "split.tsv").read_text():
            raise RuntimeError("the huge tree was held out")
    yield [
        "`distance --metric d2`, 1,000 trees of 50 leaves, 16 draws",
        *command("distance", some, "--metric", "d2"),
    ]
    yield ["`distance`, the same with d1 too", *command("distance", some)]
