"""Give the distances between trees of equal leaf count.

Writes TSV with a row for each pair: id_a, id_b, leaves, d1 (the summed absolute difference of the
F-matrices) and d2 (the Frobenius norm of that difference), averaged over tie-breaking draws.

example:
  fhmodels distance clones.nwk --metric d2 -o distances.tsv
"""

import math
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError, counted
from fhmodels.output import progress_bar, text_cell, tsv_row


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    parser.add_argument("--metric", choices=["d1", "d2"], help="only this one; d2 is the faster (default: both)")
    flags.add(parser, "--output", "--overwrite", "--draws", "--seed", "--device")


def run(arguments: Namespace) -> None:
    from fhmodels.devices import available_device
    from fhmodels.evaluation.distances.pairwise import METRICS, distance_blocks, draws_of_one_size, size_classes

    device = available_device(arguments.device)
    trees = common.read_trees(arguments)
    classes = size_classes(trees)
    groups = [group for group in classes if len(group) > 1]
    if not groups:
        raise InputError("no two trees have the same number of leaves, which a distance needs; give more trees")
    pairs, all_pairs = sum(math.comb(len(group), 2) for group in groups), math.comb(len(trees), 2)
    if len(classes) > 1:
        common.note(
            f"Only trees of equal leaf count have a distance, which leaves out {all_pairs - pairs:,} of the "
            f"{counted(all_pairs, 'pair')}, and {counted(len(classes) - len(groups), 'tree')} with no partner. "
            "`fhmodels contrast` compares trees of any sizes."
        )
    metrics = [arguments.metric] if arguments.metric else list(METRICS)
    with common.output(arguments.output) as file, progress_bar("Distances", pairs, unit=" pairs") as bar:
        file.write(tsv_row(["id_a", "id_b", "leaves", *metrics]))
        for group in groups:
            ids = list(map(text_cell, group.ids))
            line = f"%s\t%s\t{group.num_leaves[0]}" + "\t%.6f" * len(metrics) + "\n"
            for rows, columns, block in distance_blocks(
                draws_of_one_size(group, arguments.draws, arguments.seed, device), metrics
            ):
                for index, first in enumerate(ids[rows]):
                    start = index + 1 if rows == columns else 0
                    others, values = ids[columns][start:], block[:, index, start:].tolist()
                    file.writelines(line % (first, *row) for row in zip(others, *values, strict=True))
                    bar.update(len(others))
