"""A comparison's findings in sentences, none of which may say more than the numbers show."""

from scipy.special import bdtrc

from fhmodels.errors import counted
from fhmodels.evaluation.comparison.findings import FAR, ODD_LEVEL, Family, ModelFit
from fhmodels.evaluation.comparison.realism import MIN_CLASSIFIED_TREES
from fhmodels.evaluation.statistics import WORDS
from fhmodels.evaluation.wording import LEVEL, listed
from fhmodels.phylograms.collection import Phylograms

_ENOUGH_TREES = 10  # A bootstrap of fewer gives intervals that are too narrow.
_CLEAR_AUC = 0.65
_MAX_NAMED = 4


def verdicts(family: Family, trees: Phylograms) -> dict[str, str]:
    """By subject. One that there is nothing to say about is left out."""
    real = (
        "the real trees with their ties broken"
        if family.view == "ranked" and trees.has_ties.any()
        else "the real trees"
    )
    found = {
        "likelihood": _likelihood(family, len(trees)),
        "classifier": _classifier(family.judged, real),
        "statistics": _statistics(family.judged),
        "limits": _limits(trees) if family.view == "ranked" else "",
        "odd": _odd(family, len(trees)),
    }
    return {subject: text for subject, text in found.items() if text}


def _likelihood(family: Family, count: int) -> str:
    best, null = family.fits[0], family.best_null
    opening = f"On {counted(count, 'tree')}, the best fit is {best.name}"
    if len(family.fits) == 1:
        return f"On {counted(count, 'tree')}, {best.name} is the only model of its family, and it is a null."
    if best.is_null:
        given = "" if family.judged.is_null else f": {family.judged.name} does not beat it"
        return f"{opening}, which is a null model{given}."
    if best.has_seen_trees:
        return f"{opening}, but it was trained on trees among these, so its lead over the null {null} proves nothing."
    if count < _ENOUGH_TREES:
        return f"{opening}, but these are too few trees to be sure that it beats the null {null}."
    if best.interval and best.interval[1] < 0:
        lead = f"{-best.difference:#.2g} nats per leaf"
        return f"{opening}. It beats the best null, {null}, by {lead}, which is more than chance."
    return f"{opening}, but its lead over the best null, {null}, could be chance."


def _classifier(fit: ModelFit, real: str) -> str:
    if fit.classifier is None:
        return f"A classifier needs {MIN_CLASSIFIED_TREES} different trees to test whether samples look like them."
    auc, (low, high) = fit.classifier.auc, fit.classifier.interval
    figures = f"(AUC {auc:.2f}, interval {low:.2f} to {high:.2f}; 0.5 is guessing and 1 is always right)"
    task = f"the samples of {fit.name} from {real}"
    if low > 0.5:
        ease = "easily tells" if low > 0.75 else "can tell, though only weakly," if high < 0.7 else "can tell"
        return f"A classifier {ease} {task} {figures}."
    if high < _CLEAR_AUC:
        return f"A classifier could not tell {task} {figures}."
    return f"These trees are too few to settle whether a classifier can tell {task} {figures}."


def _statistics(fit: ModelFit) -> str:
    shifts = {name: shift for name, shift in fit.within_size.items() if shift}
    if not shifts:
        return "Trees of these sizes do not vary in any statistic."
    far = sorted((name for name in shifts if shifts[name].is_far), key=lambda name: -abs(shifts[name].shift))
    clear = [name for name in far if shifts[name].is_clear]

    def named(names: list[str]) -> str:
        items = [f"{WORDS[name].title} ({shifts[name].shift:+.1f} SD)" for name in names]
        return listed(items if len(items) <= _MAX_NAMED else [*items[:_MAX_NAMED], f"{len(items) - _MAX_NAMED} more"])

    opening = f"Against real trees of the same size, the samples of {fit.name}"
    if clear:
        return f"{opening} are off in {named(clear)}."
    if far:
        return f"{opening} may be off in {named(far)}, but on so few trees that could be chance."
    widest = max(max(map(abs, shift.interval)) if shift.interval else float("inf") for shift in shifts.values())
    doubt = ", though so few trees could hide a larger gap" if widest > 1.5 * FAR else ""
    return f"{opening} are within {FAR} SD on average in each of {counted(len(shifts), 'statistic')}{doubt}."


def _limits(trees: Phylograms) -> str:
    limit = "A ranked model's samples are binary, with no ties and no branch lengths"
    if not (tied := int(trees.has_ties.sum())):
        return f"{limit}; only their ranked shapes were judged."
    remedy = "" if trees.isochronous else " For samples that have them, train with model=phylogram."
    return (
        f"{limit}. Here {tied:,} of {counted(len(trees), 'tree')} had polytomies or ties, "
        f"which were broken at random before anything was judged.{remedy}"
    )


def _odd(family: Family, count: int) -> str:
    under, level = f"under {family.fits[0].name}", f"p of {ODD_LEVEL} or less"
    if not family.num_odd:
        return f"No tree stands out {under}: none has a {level}."
    found = (
        f"{family.num_odd:,} of {counted(count, 'tree')} {'has' if family.num_odd == 1 else 'have'} a {level} {under}"
    )
    if bdtrc(family.num_odd - 1, count, ODD_LEVEL) >= LEVEL:
        return f"{found}. Chance alone could give as many, so this is a place to look and not a finding."
    if family.num_odd > max(2, count / 5):
        return f"{found}. That is so many that the model, and not single trees, is probably at fault."
    return f"{found}, where chance would give about {count * ODD_LEVEL:,.{2 if count < 100 else 0}f}."
