"""A comparison's findings in sentences, none of which may say more than the numbers show."""

from fhmodels.errors import counted
from fhmodels.evaluation.comparison.assessment import OUTLIER_LEVEL, Assessment, Family, ModelFit
from fhmodels.evaluation.comparison.realism import FAR, MIN_CLASSIFIED_TREES, Spread
from fhmodels.evaluation.labels import Subjects
from fhmodels.evaluation.scoring.outliers import are_too_many
from fhmodels.evaluation.statistics import WORDS
from fhmodels.evaluation.wording import LEVEL, listed
from fhmodels.phylograms.collection import Phylograms

_ENOUGH_TREES = 10  # With fewer, skewed scores make the interval too narrow.
_ENOUGH_SUBJECTS = 5
_CLEAR_AUC = 0.65


def verdicts(family: Family, assessment: Assessment) -> dict[str, str]:
    """Return a sentence for each topic on which there is something to say."""
    trees, subjects = assessment.trees, assessment.subjects
    real = (
        "the real trees with their ties broken"
        if family.view == "ranked" and trees.has_ties.any()
        else "the real trees"
    )
    found = {
        "likelihood": _likelihood(family, subjects),
        "classifier": _classifier(family.judged, real),
        "sizes": _sizes(family),
        "statistics": _statistics(family.judged),
        "spreads": _spreads(family.judged),
        "limits": _limits(trees) if family.view == "ranked" else "",
        "odd": _outliers(family, len(trees)),
        "subjects": subjects.sentence,
    }
    return {topic: text for topic, text in found.items() if text}


def _likelihood(family: Family, subjects: Subjects) -> str:
    best, null, count = family.fits[0], family.best_null, len(subjects.codes)
    opening = f"On {counted(count, 'tree')}, the best fit is {best.called}"
    if len(family.fits) == 1:
        return f"On {counted(count, 'tree')}, {best.called} is the only model of its family, and it is a null."
    if best.is_null:
        given = "" if family.judged.is_null else f": {family.judged.called} does not beat it"
        return f"{opening}, which is a null model{given}."
    if best.has_seen_trees:
        return f"{opening}, but it was trained on trees among these, so its lead over the null {null} proves nothing."
    if count < _ENOUGH_TREES or len(subjects.names) < _ENOUGH_SUBJECTS:
        few = "trees" if count < _ENOUGH_TREES else "subjects"
        return f"{opening}, but these are too few {few} to be sure that it beats the null {null}."
    if best.likelihood.interval and best.likelihood.interval[1] < 0:
        lead = f"{-best.likelihood.difference:#.2g} nats per leaf"
        if all(fit.architecture == "branching" for fit in family.fits if fit.is_null):
            return f"{opening}. It leads {null} by {lead}, but that null is often weak, so the lead says little."
        return f"{opening}. It beats the best null, {null}, by {lead}, which is significant."
    return f"{opening}, but its lead over the best null, {null}, could be chance."


def _classifier(fit: ModelFit, real: str) -> str:
    if fit.classifier is None:
        return (
            f"A classifier needs {MIN_CLASSIFIED_TREES} different trees to test whether sampled trees look like them."
        )
    overall = fit.classifier.overall
    low, high = overall.interval
    figures = f"(AUC {overall.auc:.2f}, interval {low:.2f} to {high:.2f}; 0.5 is guessing)"
    task = f"trees sampled by {fit.called} from {real}"
    if overall.is_clear:
        ease = "easily tells" if low > 0.75 else "can tell, though only weakly," if high < 0.7 else "can tell"
        return f"A classifier {ease} {task} {figures}.{_seen(fit)}"
    if _is_told_apart(fit):
        return f"A classifier can tell {task} at some sizes, though not over all trees {figures}.{_seen(fit)}"
    if _differing_means(fit) or _differing_spreads(fit):
        return f"Single statistics tell {task}, though a classifier did not clearly learn to {figures}."
    if high < _CLEAR_AUC:
        return f"A classifier could not tell {task} {figures}."
    return f"These data are too few to settle whether a classifier can tell {task} {figures}."


def _is_told_apart(fit: ModelFit) -> bool:
    aucs = [fit.classifier.overall, *fit.classifier.by_size] if fit.classifier else []
    return any(auc and auc.is_clear for auc in aucs)


def _seen(fit: ModelFit) -> str:
    titles = [WORDS[name].title for name in fit.seen_by_classifier]
    return f" It relied most on {listed(titles)}." if titles else " No single statistic gave them away."


def _sizes(family: Family) -> str:
    """Name the sizes at which the model fails. The figures over all trees hide sizes that few trees have."""
    if len(family.sizes) < 2:
        return ""
    fit, said = family.judged, []
    rows = list(zip(family.sizes, fit.by_size, strict=True))
    if worse := [str(size) for size, (likelihood, _) in rows if likelihood.is_worse]:
        where = "every size" if len(worse) == len(rows) else f"{listed(worse)} leaves"
        said.append(f"At {where}, {fit.called} fits worse than the null {family.best_null}.")
    if told := [f"{size} leaves (AUC {auc.auc:.2f})" for size, (_, auc) in rows if auc and auc.is_clear]:
        said.append(f"By size, the classifier tells sampled trees from the real trees at {listed(told)}.")
    return " ".join(said)


def _differing_means(fit: ModelFit) -> list[str]:
    return [name for name, shift in fit.within_size.items() if shift and shift.is_far and shift.is_clear]


def _differing_spreads(fit: ModelFit) -> dict[str, Spread]:
    return {name: spread for name, spread in fit.spreads.items() if spread and spread.is_far and spread.is_clear}


def _statistics(fit: ModelFit) -> str:
    shifts = {name: shift for name, shift in fit.within_size.items() if shift}
    if not shifts:
        return "Trees of these sizes do not vary in any statistic."

    def named(names: list[str]) -> str:
        names = sorted(names, key=lambda name: -abs(shifts[name].shift))
        return listed([f"{WORDS[name].title} ({shifts[name].shift:+.1f} SD)" for name in names], limit=3)

    opening = "Compared with real trees of the same size, the sampled trees"
    if clear := _differing_means(fit):
        return f"{opening} differ in {named(clear)}."
    if far := [name for name in shifts if shifts[name].is_far]:
        return f"{opening} may differ in {named(far)}, but on so few data that could be chance."
    close = f"{opening} have means within {FAR} SD in each of {counted(len(shifts), 'statistic')}"
    if _differing_spreads(fit):
        return f"{close}, but not every spread is right."
    if _is_told_apart(fit):
        return f"{close}, but subtler differences remain."
    widest = max(max(map(abs, shift.interval)) if shift.interval else float("inf") for shift in shifts.values())
    return f"{close}, though so few trees could hide a larger gap." if widest > 1.5 * FAR else f"{close}."


def _spreads(fit: ModelFit) -> str:
    spreads = sorted(_differing_spreads(fit).items(), key=lambda item: item[1].ratio)
    wide = [f"{WORDS[name].title} ({_times(spread)})" for name, spread in reversed(spreads) if spread.ratio > 1]
    narrow = [f"{WORDS[name].title} ({_times(spread)})" for name, spread in spreads if spread.ratio < 1]
    found = [f"too {how} in {listed(items, limit=3)}" for how, items in (("much", wide), ("little", narrow)) if items]
    return f"The sampled trees vary {', and '.join(found)}." if found else ""


def _times(spread: Spread) -> str:
    if spread.ratio == float("inf"):
        return f"real trees do not, but {spread.varying} of sampled trees do"
    return f"{spread} times as much" if spread.ratio else "they do not vary"


def _limits(trees: Phylograms) -> str:
    limit = "A ranked model samples binary trees without ties or branch lengths"
    if not (tied := int(trees.has_ties.sum())):
        return f"{limit}, so only ranked shapes were judged."
    remedy = "" if trees.isochronous else " The phylogram model keeps them."
    return f"{limit}, so the ties of {tied:,} of these {counted(len(trees), 'tree')} were broken at random.{remedy}"


def _outliers(family: Family, count: int) -> str:
    under, level = f"under {family.fits[0].called}", f"p of {OUTLIER_LEVEL} or less"
    if not family.num_outliers:
        return f"No tree is an outlier {under}: none has a {level}."
    verb = "has" if family.num_outliers == 1 else "have"
    found = f"{family.num_outliers:,} of {counted(count, 'tree')} {verb} a {level} {under}"
    if family.outliers_p_value >= LEVEL:
        return f"{found}. Chance alone could give as many, so this is a place to look and not a finding."
    if are_too_many(family.num_outliers, count):
        return f"{found}. That is so many that the model does not describe this set of trees."
    return f"{found}, where chance would give about {count * OUTLIER_LEVEL:,.{2 if count < 100 else 0}f}."
