from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags
from fhmodels.protection import new_folder

DESCRIPTION = """Simulate B-cell sequences on trees.

Whole lengths count mutations, and other lengths are substitutions per site. Writes trees.nwk, a FASTA file for each
clone, ancestors.fasta and airr.tsv. Indels, isotypes and selection within a tree are not modelled."""
EXAMPLE = "fhmodels sequences true.nwk --germline gcreplay --seed 1 -o simulated"


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="a new folder for the files")
    parser.add_argument("--germline", required=True, help="gcreplay, a FASTA file of chains, or an AIRR table")
    parser.add_argument("--mutability", help="mouse, human, uniform, or a table with Fivemer,Mutability")
    parser.add_argument("--substitution", metavar="TABLE", help="the table with Fivemer,A,C,G,T, if that is another")
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.sequences.simulation import simulate_sequences

    new_folder(arguments.output)  # A refusal should not wait for the end of the work.
    options = {name: getattr(arguments, name) for name in ("germline", "mutability", "substitution", "seed")}
    result = simulate_sequences(common.read_trees(arguments, all_labels=True), **options)
    result.write(arguments.output)
    print(result.summary)
