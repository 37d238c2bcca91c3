from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.errors import InputError

DESCRIPTION = """Test whether groups of trees differ.

Gives one overall permutation p-value, and for each statistic of the trees an effect at equal size, its
interval and a corrected p-value. Give --block if several trees come from one mouse, donor or run."""
EXAMPLE = "fhmodels contrast clones/ --metadata samples.tsv --by day --block mouse -o contrast.html"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser)
    parser.add_argument(
        "--metadata", metavar="TABLE", help="a table or .xlsx workbook whose rows name trees, files or folders"
    )
    groups, blocks = parser.add_mutually_exclusive_group(required=True), parser.add_mutually_exclusive_group()
    groups.add_argument("--by", metavar="COLUMN", help="the groups' column, in that table or else in the tree files")
    groups.add_argument("--by-pattern", metavar="REGEX", help="or take the groups from the ids, as in 'D([0-9]+)'")
    blocks.add_argument("--block", metavar="COLUMN", help="the column that says which trees belong together")
    blocks.add_argument("--block-pattern", metavar="REGEX", help="or take the blocks from the ids, as in 'M[0-9]+'")
    flags.add_page(parser, "PAGE.html")
    parser.add_argument(
        "--permutations",
        type=flags.at_least(0),
        default=9999,
        metavar="N",
        help="random relabellings, from 99 to a million; all are tried if there are no more (default: 9999)",
    )
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    columns = [column for column in (arguments.by, arguments.block) if column is not None]
    if arguments.metadata and not columns:
        raise InputError("no column of --metadata is used; name one with --by or --block, or leave out the table")
    common.check_page_targets(arguments, [*flags.files_read(arguments), *filter(None, [arguments.metadata])])

    from fhmodels.evaluation.contrast.result import checked_permutations, contrast
    from fhmodels.reading.labels.metadata import labels_from_ids, labels_from_table, labels_from_tree_files

    checked_permutations(arguments.permutations)
    trees = common.read_trees(arguments)
    if arguments.metadata:
        table = labels_from_table(trees, arguments.metadata, columns, note=common.note)
    else:
        table = labels_from_tree_files(trees, columns) if columns else {}
    groups, blocks = (
        table.get(column) if pattern is None else labels_from_ids(trees.ids, pattern)
        for column, pattern in ((arguments.by, arguments.by_pattern), (arguments.block, arguments.block_pattern))
    )
    result = contrast(
        trees, groups, blocks=blocks, permutations=arguments.permutations, seed=arguments.seed, progress=True
    )
    common.publish(result, arguments)
