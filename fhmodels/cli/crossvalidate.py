from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fhmodels.cli import common, flags, label_flags, score, training_flags
from fhmodels.errors import counted

if TYPE_CHECKING:
    import numpy as np

    from fhmodels.crossvalidation.folds import Folds
    from fhmodels.crossvalidation.scoring import HeldOut

DESCRIPTION = """Give every tree of one set a held-out score.

Trains a model for each fold on the other folds, and writes DIR/scores.tsv: the columns of `score`, and
the fold. Prints nats per leaf beside the strongest null, and with --from beside the starting model.
With --unusual, it also finds the set's outliers.
Overrides such as model=neighbor are those of `train`. The trees of one mouse or donor share a fold."""
EXAMPLE = "fhmodels crossvalidate clones/ -o folds --metadata samples.tsv --unusual"


def add_arguments(parser: ArgumentParser) -> None:
    training_flags.add_arguments(parser, "DIR", "cross-validation")
    parser.add_argument(
        "--folds", type=flags.at_least(2), metavar="N", help="default: 5, or one a subject if they are fewer"
    )
    parser.add_argument(
        "--jobs",
        type=flags.at_least(1),
        metavar="N",
        help="folds to work on at once; on a CPU, this changes no result (default: one a core, or 1 on a GPU)",
    )
    label_flags.add_keep(parser)
    score.add_unusual(parser)


def run(arguments: Namespace) -> None:
    overrides = training_flags.take_overrides(arguments, "crossvalidate")

    from fhmodels.crossvalidation.folds import USUAL_FOLDS, assign_folds
    from fhmodels.crossvalidation.jobs import default_jobs
    from fhmodels.crossvalidation.runs import FoldRuns
    from fhmodels.crossvalidation.scoring import held_out_scores, require_unseen
    from fhmodels.evaluation.subjects import find_subjects

    runs = FoldRuns(
        arguments.output,
        arguments.trees,
        overrides,
        arguments.start,
        arguments.folds or USUAL_FOLDS,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
    )
    config, trees, choice = training_flags.plan_and_read(
        arguments, overrides, runs.first, runs.start, resume=runs.resumes
    )
    if runs.start and not runs.resumes:
        require_unseen(runs.start.model, trees)
    if runs.began_without_subjects and not (arguments.block or arguments.block_pattern):
        subjects = find_subjects(trees, "none")._replace(sentence="The folds began without subjects, and stay so.")
    else:
        subjects = label_flags.subjects_of(arguments, trees)
    folds = assign_folds(trees.num_leaves, subjects, arguments.folds, seed := config["seed"])
    runs.configure(config, subjects, num_folds := int(folds.of_trees.max()))
    jobs = min(arguments.jobs or default_jobs(config["trainer"]), num_folds)
    if choice:
        common.note(choice)
    common.note(f"Training {num_folds} folds, {jobs} at a time.")
    with runs.first:
        try:
            held_out = held_out_scores(
                runs.train,
                trees,
                folds,
                unusual=arguments.unusual,
                seed=seed,
                with_nulls=True,
                progress=True,
                jobs=jobs,
            )
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{arguments.output} keeps the folds so far; continue with --resume") from None
        with common.output(str(runs.scores_path)) as file:
            score.write_scores(file, held_out.scores, arguments.keep)
    start = runs.scores_of_start(trees)
    _report(runs.config["model"]["name"], held_out, start, folds)
    for sentence in runs.chosen_starts():
        common.note(sentence)
    score.note_outliers(held_out.scores)
    common.note(f"Wrote {runs.scores_path}.")


def _report(name: str, held_out: "HeldOut", start: dict[str, "np.ndarray"], folds: "Folds") -> None:
    from fhmodels.evaluation.scoring.leads import Lead, lead_over
    from fhmodels.evaluation.wording import aligned
    from fhmodels.training.results import describe_leads, strongest_null

    scores, nulls, seen = held_out
    strongest = strongest_null({null: losses.nats_per_leaf for null, losses in nulls.items()})
    count, unit = len(folds.subjects.names), folds.subjects.unit
    leads: dict[str, Lead] = {}  # over the null
    rival = f"null {strongest}, or start" if start else f"null {strongest}"
    table = [["held-out nats per leaf", name, rival, "lead", f"95% interval over {counted(count, unit)}"]]
    null = {"shape": nulls[strongest].log_likelihood, "length": nulls[strongest].length_log_likelihood}
    for prefix, others in (("", null), ("start, ", start)):
        for factor, of_model in (("shape", scores.log_likelihood), ("length", scores.length_log_likelihood)):
            if of_model is None or (of_other := others.get(factor)) is None:
                continue
            lead = lead_over(of_other, of_model, scores.leaves, folds.subjects.codes)
            figures = [f"{-values.sum() / scores.leaves.sum():.4f}" for values in (of_model, of_other)]
            table.append(
                [f"{prefix}{factor}s", *figures, f"{lead.estimate:+.4f}", f"{lead.low:+.4f} to {lead.high:+.4f}"]
            )
            leads.setdefault(factor, lead)
    verdict = describe_leads(name, strongest, leads, count)
    if seen:
        verdict = f"These figures are too good for {name}, as it was trained on {seen:,} of the trees."
    print(verdict, aligned(table), f"Lower is better. {folds.subjects.sentence}", sep="\n\n", flush=True)
