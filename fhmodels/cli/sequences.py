"""Simulate B-cell sequences on trees.

Whole lengths count mutations, and other lengths are substitutions per site. Ranks and times need --mutation-rate.
Writes trees.nwk, a FASTA file for each clone, ancestors.fasta and airr.tsv. Indels, isotypes and selection within a
tree are not modelled.

example:
  fhmodels sequences true.nwk --germline gcreplay --seed 1 -o simulated
"""

from argparse import ArgumentParser, Namespace

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="a new folder for the files")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier simulation in that folder")
    parser.add_argument("--germline", required=True, help="gcreplay, an AIRR table, or a FASTA file")
    parser.add_argument("--mutability", help="mouse, human, uniform, or a table with Fivemer,Mutability")
    parser.add_argument("--substitution", metavar="TABLE", help="the table with Fivemer,A,C,G,T, if that is another")
    parser.add_argument(
        "--mutation-rate", type=float, metavar="RATE", help="mutations per unit of time, if lengths are times or ranks"
    )
    flags.add(parser, "--seed")


def run(arguments: Namespace) -> None:
    from fhmodels.sequences.simulation import replaceable

    # A refusal should not wait for the end of the work.
    tables = filter(None, [arguments.germline, arguments.metadata, arguments.abundance_table])
    replaceable(arguments.output, [*arguments.trees, *tables], overwrite=arguments.overwrite)
    names = ("germline", "mutability", "substitution", "mutation_rate", "seed")
    options = {name: getattr(arguments, name) for name in names}
    result = fh.simulate_sequences(common.read_trees(arguments, all_labels=True), **options)
    result.write(arguments.output, overwrite=arguments.overwrite)
    print(result.summary)
