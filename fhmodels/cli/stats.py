from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags

DESCRIPTION = """Give each tree's shape statistics.

Writes TSV: id, leaves, cherries, internal_length, total_length, sackin, colless, height and
max_lineages. Lengths count ranks. Ties are broken once, as in `encode`."""
EXAMPLE = "fhmodels stats clones.nwk -o statistics.tsv"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser)
    flags.add_output(parser)
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.shapes.statistics import shape_statistics

    trees = common.read_trees(arguments)
    columns: dict[str, list] = {"id": trees.ids, "leaves": trees.num_leaves.tolist()}
    for _, ranked in common.ranked_in_order(trees, arguments.seed):
        for name, values in shape_statistics(ranked).items():
            columns.setdefault(name, []).extend(values.tolist())
    with common.output(arguments) as file:
        common.write_table(file, columns, zip(*columns.values(), strict=True))
