"""Steps that several commands share: loading, reading and writing."""

import io
import json
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from itertools import chain
from typing import IO

import fhmodels as fh
from fhmodels.cli import reading_flags
from fhmodels.errors import counted, warn
from fhmodels.output import atomic_file, one_line, tsv_row, write_atomically


def note(*lines: str | None) -> None:
    """Print the lines that are not empty to standard error."""
    for line in filter(None, lines):
        print(one_line(line), file=sys.stderr)


def read_trees(
    arguments: Namespace,
    models: Sequence["fh.TreeModel"] = (),
    *,
    quiet: bool = False,
    as_groups: bool = False,
    all_labels: bool = False,
) -> "fh.Phylograms":
    """Read with the given flags, and otherwise by the rules of the first trained model.

    `all_labels` says that the command uses the labels even if no flag names one.
    """
    from fhmodels.cli.selection import meeting
    from fhmodels.phylograms.collection import selected
    from fhmodels.phylograms.options import ReadOptions
    from fhmodels.reading.labels.metadata import LabelSource
    from fhmodels.reading.reader import options_for, read_quietly

    flags = {option.name: getattr(arguments, option.name, None) for option in fields(ReadOptions)}
    of_leaves = reading_flags.leaf_columns(arguments)
    labels = LabelSource(arguments.metadata, arguments.key, reading_flags.used_columns(arguments) + of_leaves)
    trees = read_quietly(arguments.trees, options_for(models, **flags), labels, progress=True, as_groups=as_groups)
    if not quiet:
        print(trees.report.summary(), file=sys.stderr)
        for message in trees.report.warnings:
            warn(message)
        if arguments.metadata and not labels.columns and not all_labels:
            warn(f"no column of {arguments.metadata} is used; name one with a flag such as --where")
    for column in labels.columns:  # A slip in a name should not wait for the end of the work.
        check = trees.metadata.source if column in of_leaves else trees.metadata.cells
        check(column)
    if not arguments.where:
        return trees
    kept = meeting(trees.metadata, arguments.where, keep_unlabelled=as_groups)
    if not quiet:
        note(f"--where kept {kept.sum():,} of {counted(len(trees), 'tree')}.")
    return selected(trees, kept)


def load_models(names: Sequence[str], arguments: Namespace, *, for_scoring: bool) -> list["fh.TreeModel"]:
    """Load models of one kind onto the chosen device. Built-in ones take the kind of the model files."""
    from fhmodels.devices import available_device
    from fhmodels.models.together import load_together

    models = load_together(names, arguments.isochronous)
    device = available_device(arguments.device)
    # In float64 every printed digit is right, and does not depend on the other trees in the batch.
    return [model.double() if for_scoring and device.type == "cpu" else model.to(device) for model in models]


def publish(result: "fh.Comparison | fh.Contrast", arguments: Namespace) -> None:
    """Write the page and the numbers where -o and --json say, and print the tables."""
    numbers = json.dumps(result.to_dict(), indent=1) if arguments.json is not None else ""
    # The files come first, so that a closed pipe cannot cost them.
    if arguments.json not in (None, "-"):
        write_atomically(arguments.json, numbers + "\n")
    if arguments.output:
        with output(arguments.output) as file:
            file.write(result.to_html())
    if arguments.output == "-":
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(numbers if arguments.json == "-" else result.to_text(arguments.verbose), flush=True)
    if arguments.output:
        note(f"Open {arguments.output} in a browser.")


@contextmanager
def output(target: str | None) -> Iterator[IO[str]]:
    """Open the file that -o names, which is written atomically, or else standard output."""
    if target is None or target == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
    else:
        with atomic_file(target) as file:
            yield file


def write_table(target: str | None, columns: Iterable[tuple[str, Iterable[object]]]) -> None:
    """Write TSV, given each column's heading and cells."""
    headings, cells = zip(*columns, strict=True)
    with output(target) as file:
        file.writelines(map(tsv_row, chain([headings], zip(*cells, strict=True))))
