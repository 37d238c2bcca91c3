"""Measure every held-out figure of the README and of docs/models.md, and print the tables.

    python scripts/held_out.py DATA [--only tied pretrained] [--seeds 0 1 2]

DATA is the folder that docs/data.md describes. Models learn from a training part, and are scored on the test part.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

import fhmodels as fh
from benchmarks.measuring import print_table
from fhmodels import cli

PARTS = {"gcreplay": ("train", "test"), "np-klh": ("train.nwk", "test.nwk"), "g001": ("train.tsv", "test.tsv")}
RANKED = {
    "`history`": "model=history",
    "`neighbor`": "model=neighbor",
    "`neighbor`, strictly the four entries": "model=neighbor model.position=false model.offset=false",
    "`table` with `model.offset=true`": "model=table model.offset=true",
    "`table`": "model=table",
    "`beta`": "model=beta",
}


def labels_of(data: Path, study: str) -> Path | None:
    """Return the table that names each tree's mouse. g001's trees come with their donors, and np-klh's have none."""
    return data / study / "centres.csv" if study == "gcreplay" else None


def test_part(data: Path, study: str, **rules: Any) -> fh.Phylograms:
    return fh.read(data / study / PARTS[study][1], metadata=labels_of(data, study), **rules)


def trained(data: Path, study: str, seed: int, *words: str) -> fh.TreeModel:
    """Return the model that `fhmodels train` makes of the training part."""
    if labels := labels_of(data, study):
        words += ("--metadata", str(labels))
    with TemporaryDirectory() as run, redirect_stdout(StringIO()), redirect_stderr(StringIO()) as messages:
        if cli.main(["train", str(data / study / PARTS[study][0]), "-o", run, f"--seed={seed}", *words]):
            raise RuntimeError(messages.getvalue())
        if yaml.safe_load(Path(run, "config.yaml").read_text())["run"].get("start") == f"pretrained:{study}":
            raise RuntimeError(f"training started from the model that has seen {study}")
        return fh.load(run).double()


def mean_and_range(values: Sequence[float]) -> str:
    spread = f" ({min(values):.3f} to {max(values):.3f})" if np.ptp(values) >= 0.0005 else ""
    return f"{np.mean(values):.3f}{spread}".replace("-", "\N{MINUS SIGN}")


def auc(row: dict) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(row["classifier"]["auc"], *row["classifier"]["interval"])


def compared(model: fh.TreeModel, trees: fh.Phylograms) -> dict[str, dict]:
    """Return the rows of `compare` for the model and its nulls, by name."""
    return {row["name"]: row for row in fh.compare(trees, {"phylogram": model}).to_dict()["models"]}


def tied(data: Path, seeds: Sequence[int]) -> None:
    rows = defaultdict(list)
    for study in PARTS:
        test = test_part(data, study)
        results = [compared(trained(data, study, seed), test) for seed in seeds]
        for name in ("phylogram", "memoryless", "branching"):
            rows[f"`{name}`, shapes"].append(mean_and_range([each[name]["nats_per_leaf"] for each in results]))
        for name in ("phylogram", "memoryless"):
            rows[f"`{name}`, lengths"].append(mean_and_range([each[name]["length_nats_per_leaf"] for each in results]))
        for name in ("phylogram", "memoryless"):
            rows[f"`{name}`, AUC"].append(auc(results[0][name]))
    print_table(["Tied trees", *PARTS], ([title, *cells] for title, cells in rows.items()))


def few(data: Path, seeds: Sequence[int]) -> None:
    """Train on four disjoint sets of 20 trees, from scratch and with the choice among the other studies' models."""
    rows = defaultdict(list)
    for study in PARTS:
        trees, test = fh.read(data / study / PARTS[study][0], metadata=labels_of(data, study)), test_part(data, study)
        sets = np.random.default_rng(0).permutation(len(trees))[:80].reshape(4, 20)
        others = [f"pretrained:{name}" for name in PARTS if name != study]
        for title, starts in {"from scratch": ["none"], "with the chosen start": ["none", *others]}.items():
            models = [fh.train(trees[np.sort(part)], starts=starts, seed=seeds[0])[0] for part in sets]
            rows[title].append(mean_and_range([fh.score(model.double(), test).nats_per_leaf for model in models]))
    print_table(["Shapes, from 20 trees", *PARTS], ([title, *cells] for title, cells in rows.items()))


def ranked(data: Path, seeds: Sequence[int]) -> None:
    rows = defaultdict(list)
    for study in PARTS:
        test = test_part(data, study)
        for title, words in RANKED.items():
            losses = [fh.score(trained(data, study, seed, *words.split()), test).nats_per_leaf for seed in seeds]
            rows[title].append(mean_and_range(losses))
        for null in ("uniform", "coalescent", "top-down"):
            rows[f"`{null}`"].append(mean_and_range([fh.score(null, test).nats_per_leaf]))
    print_table(["Ranked shapes", *PARTS], ([title, *cells] for title, cells in rows.items()))


def pretrained(data: Path, seeds: Sequence[int]) -> None:
    rows = []
    for name, study in [*((study, study) for study in PARTS), ("g001", "turner"), ("np-klh", "turner")]:
        model = fh.load(f"pretrained:{name}").double()
        rules = dict(model.trained_on.rules) if model.trained_on else {}
        if study == "gcreplay":
            rules["abundance_table"] = data / study / "cells.tsv"
        test = test_part(data, study, **rules) if study in PARTS else fh.read(data / study / "trees.nwk", **rules)
        found = compared(model, test)
        losses = [
            "; ".join(mean_and_range([found[each][key]]) for each in ("phylogram", "memoryless"))
            for key in ("nats_per_leaf", "length_nats_per_leaf")
        ]
        rows.append([f"`pretrained:{name}`", study, *losses, auc(found["phylogram"])])
    print_table(["Model", "Trees", "Shapes; its null", "Lengths; its null", "AUC"], rows)


def main() -> None:
    tables = {table.__name__: table for table in (tied, few, pretrained, ranked)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fh.InputWarning)
    for name in arguments.only:
        tables[name](arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
