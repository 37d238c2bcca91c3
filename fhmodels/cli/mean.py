"""Give the mean tree, the medoid and the variance for each leaf count.

The mean is the shape with the least mean squared d2 to the trees, and the variance is that value.
`method` says whether it is exact or the best found by a search. Exact means that tie get a row each.

example:
  fhmodels mean clones.nwk -o means.tsv
"""

from argparse import ArgumentParser, Namespace

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import counted
from fhmodels.output import tsv_row, with_progress


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add(parser, "--output", "--overwrite", "--draws", "--seed", "--device")


def run(arguments: Namespace) -> None:
    from fhmodels.devices import available_device
    from fhmodels.evaluation.distances.pairwise import size_classes

    device = available_device(arguments.device)
    trees = common.read_trees(arguments)
    groups = size_classes(trees)
    if len(groups) > 1:
        alone, left_out = sum(len(group) == 1 for group in groups), len(trees) - max(map(len, groups))
        common.note(
            f"Only trees of equal leaf count have a mean, so these {len(trees):,} fall into "
            f"{counted(len(groups), 'group')}. Even the largest leaves out {counted(left_out, 'tree')}, "
            f"and {counted(alone, 'tree is', 'trees are')} averaged with no other."
        )
    with common.output(arguments.output) as file:
        file.write("leaves\ttrees\tmethod\tvariance\ttied_means\tmean\tmedoid_id\tmedoid_variance\tmedoid\n")
        for group in with_progress(groups, "Means", len(trees), size=len):
            result = fh.mean_tree(group, draws=arguments.draws, seed=arguments.seed, device=device)
            summary = (int(group.num_leaves[0]), len(group), result.method, result.variance, len(result.means))
            medoid = (group.ids[result.medoid_index], result.medoid_variance, *result.medoid.to_newick())
            file.writelines(tsv_row([*summary, mean, *medoid]) for mean in result.means.to_newick())
