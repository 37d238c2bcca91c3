"""Infer each clone's tree from an AIRR table, with IQ-TREE.

The table needs clone_id, sequence_alignment and a germline. A tree is made from a clone's productive heavy chains,
and a tip is a distinct sequence. Writes a table of trees and labels, which every other command reads.

example:
  fhmodels infer airr.tsv -o trees.tsv
"""

from argparse import ArgumentParser, Namespace

import fhmodels as fh
from fhmodels.cli import common, flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="rearrangements, as Change-O, airrflow or dandelion write them")
    flags.add(parser, "--output", "--overwrite")
    parser.add_argument(
        "--abundance-column", metavar="NAME", help="sum this column for each tip (default: count its cells or rows)"
    )
    parser.add_argument("--skip-invalid", action="store_true", help="leave out a bad clone, instead of stopping")
    parser.add_argument("--jobs", type=flags.at_least(1), metavar="N", help="processes at once (default: all cores)")
    parser.add_argument("--iqtree", metavar="PROGRAM", help="default: iqtree3, iqtree2 or iqtree on the search path")


def run(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("abundance_column", "skip_invalid", "jobs", "iqtree")}
    trees = fh.infer_trees(arguments.table, **options)
    common.note(*trees.attrs["summary"].splitlines())
    common.write_table(arguments.output, trees.items())
