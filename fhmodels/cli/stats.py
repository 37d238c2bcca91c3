"""Give each tree's statistics.

Writes TSV. After id and leaves, the columns from cherries to max_lineages are of the ranked shape:
their lengths count ranks, and ties are broken once at random, as in `encode`. The columns from nodes on,
such as largest_burst, balance and mean_depth, measure the tree as it is and need no draw.
--switches tests whether a label of leaves, such as the isotype, clusters on the trees.

example:
  fhmodels stats clones.nwk -o statistics.tsv
"""

from argparse import ArgumentParser, Namespace

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import counted


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add(parser, "--output", "--overwrite", "--keep", "--seed")
    parser.add_argument(
        "--switches",
        metavar="COLUMN",
        help="add the fewest changes of this label that each tree needs, and the number expected after shuffling",
    )


def run(arguments: Namespace) -> None:
    from fhmodels.evaluation.statistics import of_first_draws

    trees = common.read_trees(arguments)
    arrays = (
        {"leaves": trees.num_leaves} | of_first_draws(trees, "ranked", arguments.seed) | of_first_draws(trees, "tied")
    )
    if test := arguments.switches and fh.switches(trees, arguments.switches, seed=arguments.seed):
        arrays |= {"switches": test.switches, "expected_switches": test.expected_switches}
    columns = {"id": trees.ids} | {name: values.tolist() for name, values in arrays.items()}
    common.write_table(arguments.output, trees.metadata.beside(columns, arguments.keep).items())
    if tied := int(trees.has_ties.sum()):
        common.note(
            f"For the {counted(tied, 'tree')} with ties or polytomies, the columns from cherries to max_lineages "
            "come from one random draw and change with --seed. The other columns measure the trees as they are."
        )
    if test:
        common.note(str(test))
