"""Give each tree's log-likelihood under a model.

Writes TSV: id, leaves, the log_likelihood of the shape and its std_error over draws, and for a
phylogram model the length_log_likelihood. Log-likelihood mostly measures size; --against and
--percentile give scores that compare, and --unusual finds outliers. The log_ratio of --against is
that of the shapes; a phylogram model adds the length_log_ratio. --by-node shows which sequences caused a score.
The trees are read with the model's --tolerance, --ancestors, --merge-identical and --abundances.

example:
  fhmodels score run new_clones.nwk --against coalescent --unusual -o scores.tsv
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError, counted, excerpt


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=flags.MODEL_HELP)
    reading_flags.add_trees(parser)
    flags.add(parser, "--output", "--overwrite", "--unusual", "--keep", "--seed", "--device")
    parser.add_argument(
        "--against",
        metavar="MODEL",
        help=f"add the log-ratio to this model; positive favours the first; {flags.NULL_HELP}",
    )
    parser.add_argument(
        "--percentile",
        action="store_true",
        help="add the tree's place among the model's sampled trees of its size; low is unlikely",
    )
    parser.add_argument(
        "--by-node",
        action="store_true",
        help="write a row for each node instead: its name, its surprise, and the excess over what was expected",
    )
    flags.add(
        parser,
        "--draws",
        default=None,
        help="ways of breaking ties to average over (default: 16, or 4 orders of siblings for a phylogram model)",
    )


def run(arguments: Namespace) -> None:
    from fhmodels.models.together import require_one_family

    if arguments.by_node and (arguments.percentile or arguments.unusual or arguments.draws not in (None, 1)):
        raise InputError("--by-node describes the nodes of one draw; leave out --percentile, --unusual and --draws")
    names = [arguments.model, arguments.against] if arguments.against else [arguments.model]
    models = common.load_models(names, arguments, for_scoring=True)
    require_one_family(dict(zip(names, models, strict=True)))
    trees = common.read_trees(arguments, models)
    model, against = models[0], models[1] if arguments.against else None
    if arguments.by_node:
        return _write_nodes(fh.explain(model, trees, against=against, seed=arguments.seed, progress=True), arguments)
    options = {name: getattr(arguments, name) for name in ("draws", "seed", "percentile", "unusual")}
    scores = fh.score(model, trees, against=against, progress=True, **options)
    write_scores(arguments.output, scores, arguments.keep)
    lengths = scores.length_nats_per_leaf
    beside = "" if lengths is None else f", and {lengths:.4f} for the lengths"
    common.note(
        f"{scores.nats_per_leaf:.4f} nats per leaf for the shapes{beside} (lower is better).", *on_outliers(scores)
    )


def _write_nodes(nodes: "fh.Explanation", arguments: Namespace) -> None:
    common.write_table(arguments.output, nodes.columns(arguments.keep).items())
    top = int(nodes.excess.argmax())
    node = excerpt(nodes.name[top], 80) if nodes.name[top] else f"node {nodes.node[top]}"
    common.note(
        f"The least expected node is {node} of {excerpt(nodes.ids[top], 80)}, "
        f"with an excess of {nodes.excess[top]:.1f} nats. The excess is no p-value; to test whole trees, use --unusual."
    )


def write_scores(target: str | None, scores: "fh.Scores", labels: list[str]) -> None:
    common.write_table(target, scores.metadata.beside(scores.columns(), labels).items())


def on_outliers(scores: "fh.Scores") -> Iterator[str]:
    from fhmodels.evaluation.scoring.outliers import are_too_many
    from fhmodels.evaluation.wording import LEVEL

    if (q_values := scores.q_value) is None:
        return
    found, count = int((q_values < LEVEL).sum()), len(scores.ids)
    yield f"Outliers, with a q_value under {LEVEL}: {found:,} of {counted(count, 'tree')}."
    if are_too_many(found, count):
        yield "That is so many that the model does not describe this set of trees; train a model on such trees."
    if scores.length_log_likelihood is None:
        yield "A ranked model is blind to polytomies, ties, abundances and lengths; a phylogram model sees them."
