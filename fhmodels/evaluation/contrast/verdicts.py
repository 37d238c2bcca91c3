"""A contrast's findings in sentences, and warnings about what it rests on."""

import math
from collections.abc import Iterator

from fhmodels.errors import counted, excerpt, option, quoted
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import MIN_PAIRED, Design
from fhmodels.evaluation.contrast.energy import MIN_UNITS, Distance
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL, listed, number, p_text

_MAX_NAMED = 5  # statistics
_FEW = 20  # trees of the reference
_UNITS = {"trees": "trees", "whole blocks": "blocks", "within blocks": "trees in shared blocks"}


def described(design: Design) -> str:
    """Return the design that was recognised, in one sentence."""
    subject = (
        f"test for a trend in {excerpt(design.trend)}" if design.trend else f"comparison of {len(design.names)} groups"
    )
    blocks = counted(len(design.block_names) - len(design.pure_blocks), "block")
    layout = {
        "trees": f"among {len(design.groups):,} trees that are taken as independent",
        "whole blocks": f"across {blocks}, each of which counts as one observation",
        "paired blocks": f"within {blocks}, each of which counts as one observation",
        "within blocks": f"within {blocks}, in which each tree counts as one observation",
    }[design.scheme]
    allowing = listed(["tree size", *map(str, design.covariates)])
    return (
        f"This is a {'paired ' * (design.is_paired and not design.trend)}{subject} {layout}; it allows for {allowing}."
    )


def verdict(analysis: Analysis) -> list[str]:
    """In paragraphs."""
    return [_finding(analysis), *_order(analysis)]


def _finding(analysis: Analysis) -> str:
    design, overall = analysis.design, f"(overall p = {p_text(analysis.p_value)})"
    reference, trend = design.named(design.names[:1]), design.trend and excerpt(design.trend)
    if design.smallest_p_value >= LEVEL:
        question = f"there is a trend in {trend}" if trend else "the groups differ"
        return f"There are too few {_UNITS[design.scheme]} to tell whether {question} {overall}."
    if design.scheme == "within blocks":
        count = len(design.block_names) - len(design.pure_blocks)
        these = f"these {count} blocks" if count > 1 else "this block"
        overall += f", but this holds only for {these}: it takes {MIN_PAIRED} blocks to say anything of new ones"
    if not analysis.tested:
        return "There is nothing to test: no statistic varies, once size and any blocks are allowed for."
    if not analysis.is_testable and trend:
        return f"A trend in {trend} cannot be tested, because it cannot be separated from the trees' sizes."
    if not analysis.is_testable:
        return "These groups cannot be compared, because their trees' sizes do not overlap enough."
    if analysis.p_value >= LEVEL:
        return _nothing_found(analysis, overall)
    rows = [row for row in analysis.statistic_rows() if row["corrected_p_value"] < LEVEL]
    claim = f"The trees change with {trend}" if trend else "The groups differ"
    opening = f"{claim}{', if the trees are independent' * (design.blocks is None)} {overall}. "
    if len(design.names) > 2:
        where = listed([TIED[row["name"]].title for row in rows], _MAX_NAMED)
        return f"{opening}At equal size, they differ in {where}. {_which_differ(analysis)}"
    higher, lower = (
        [TIED[row["name"]].title for row in rows if (row["effects"][0]["effect"] > 0) == up] for up in (True, False)
    )
    sides = (("higher", higher), ("lower", lower))
    found = ", and ".join(f"{side} in {listed(titles, _MAX_NAMED)}" for side, titles in sides if titles)
    if trend:
        return f"{opening}At equal size, trees with a higher {trend} are {found}."
    return (
        opening + f"Compared with group {reference} at equal size, group {design.named(design.names[1:])} is {found}."
    )


def _nothing_found(analysis: Analysis, overall: str) -> str:
    design, allowed = analysis.design, _still_allowed(analysis)
    if design.trend:
        return (
            f"No trend in {excerpt(design.trend)} was found {overall}. That does not show that there is none.{allowed}"
        )
    if design.untested:
        return (
            f"No difference was found between the groups that share blocks {overall}.{allowed} The test says nothing "
            f"of {design.named(design.untested)}, whose blocks hold no other group"
            f"{', so go by the distances' * (not design.covariates)}."
        )
    if apart := analysis.ranking.apart:
        return (
            f"No difference between the groups' means was found {overall}.{allowed} But the distance from "
            f"{design.named(design.names[:1])} is above 0 for {design.named(apart)}, so look at the spreads."
        )
    return f"No difference between the groups was found {overall}. That does not show that they are alike.{allowed}"


def _still_allowed(analysis: Analysis) -> str:
    """Return a sentence on the end of an interval that is farthest from 0, in standard deviations between trees."""
    design = analysis.design
    ends = [
        (abs(end) * design.span / effect["sd"], end * design.span, TIED[row["name"]].title)
        for row in analysis.statistic_rows()
        for effect in row["effects"]
        for end in effect["interval"] or ()
        if effect["sd"]
    ]
    if not ends:
        return ""
    deviations, end, title = max(ends)
    where = f" over the range of {excerpt(design.trend)}" if design.trend else ""
    return (
        f" The 95% intervals still allow a difference as large as {number(end, signed=True)} in {title}{where}, "
        f"which is {deviations:,.{1 if deviations >= 1 else 2}f} times the standard deviation between trees."
    )


def _which_differ(analysis: Analysis) -> str:
    design, ranking = analysis.design, analysis.ranking
    reference = design.named(design.names[:1])
    if design.covariates:
        return f"The effects show how each group differs from {reference}."
    names = [name for name in ranking.measured if name in ranking.apart or ranking.differing[name]]
    if not names:
        return f"No one group is clearly apart from {reference}."
    sentence = f"{design.named(names)} {'differs' if len(names) == 1 else 'differ'} from {reference}"
    rest = [name for name in ranking.separations if name not in names]
    return sentence + (f"; that is not shown for {design.named(rest)}." if rest else ".")


def _order(analysis: Analysis) -> list[str]:
    """A paragraph that ranks the groups, as far as their intervals do."""
    design, measured = analysis.design, analysis.ranking.measured
    if len(measured) < 2:
        return []
    given = ranked({name: found.distance for name, found in measured.items()}, design)
    free = ranked({name: found.without_lengths for name, found in measured.items()}, design)
    if other_units := analysis.ranking.other_units:
        return [
            f"The lengths of {design.named(other_units)} may be in another unit. Without lengths, {free}. "
            f"With lengths, {'the same holds' if given == free else given}."
        ]
    return [f"By distance, {given}. Without branch lengths, {'the same holds' if given == free else free}."]


def ranked(distances: dict[str, Distance], design: Design) -> str:
    """The groups in tiers. Every interval of a tier lies below every interval of the next."""
    intervals = {name: distance.interval for name, distance in distances.items() if distance.interval}
    tiers: list[list[str]] = []
    highest = -math.inf
    for name, (low, high) in sorted(intervals.items(), key=lambda item: item[1]):
        if low > highest:
            tiers.append([])
        tiers[-1].append(name)
        highest = max(highest, high)
    if len(tiers) < 2:
        return "the intervals do not rank the groups"
    first, *later = (design.named(sorted(tier, key=lambda name: distances[name].value)) for tier in tiers)
    text = f"{first} {'is' if len(tiers[0]) == 1 else 'are'} nearest; then {'; then '.join(later)}"
    if any(len(tier) > 1 for tier in tiers):
        text += " (groups named together are not ranked)"
    if unranked := [name for name in distances if name not in intervals]:
        text += f"; {design.named(unranked)} cannot be placed"
    return text


def warnings(analysis: Analysis) -> list[str]:
    """One for each cause."""
    if analysis.design.looks_like_a_trend:  # The other warnings would only follow from this one.
        return [
            f"the labels are {len(analysis.design.names)} different numbers, and each was taken as a group; "
            f"to test for a trend in that number, give {option('trend', True)}"
        ]
    return [*_on_the_design(analysis.design), *_on_comparability(analysis), *_on_the_distances(analysis)]


def _on_the_design(design: Design) -> Iterator[str]:
    if design.blocks is None:
        yield (
            "the trees are taken as independent; if some share a mouse, donor or run, "
            f"give that as {option('blocks', flag='--block')}, or the p-values will be too small"
        )
    if names := [design.block_names[block] for block in design.pure_blocks]:
        kind = "number" if design.trend else "group"
        yield (
            f"{kind}s are compared within blocks, so {len(names):,} of the {len(design.block_names):,} blocks, which "
            f"hold one {kind} ({quoted(names, 2)}), add nothing; check that no two blocks share a name"
        )
    if design.smallest_p_value >= LEVEL:
        yield (
            f"there are too few {_UNITS[design.scheme]} for any p below {LEVEL}: the smallest possible is "
            f"{p_text(design.smallest_p_value)}; collect more"
        )


def _on_comparability(analysis: Analysis) -> Iterator[str]:
    design, names = analysis.design, analysis.design.names
    lost = [name for name, effects in zip(names[1:], analysis.effects, strict=True) if effects is None]
    if lost and not design.trend:
        shared = "sizes or blocks" if design.strata.any() else "sizes"
        yield (
            f"the trees of {design.named(lost, 2)} have too few {shared} "
            f"in common with those of {design.named(names[:1])} for an effect at equal size; "
            "add such trees, or subsample the leaves"
        )
    if design.flips_signs and any(found and found.margins is None for found in analysis.effects):
        yield (
            f"an effect has no interval, as it rests on one or two {'trees' if design.blocks is None else 'blocks'}; "
            f"{'if a few numbers dwarf the rest, use their logarithms' if design.trend else 'collect more'}"
        )
    germlines = analysis.trees.nodes.has_germline
    if germlines.any() and not germlines.all():
        lacking = [name for group, name in enumerate(names) if not germlines[design.groups == group].all()]
        yield (
            f"no germline was found in {counted(int((~germlines).sum()), 'tree')} of {design.named(lacking, 2)}, so "
            f"the depths of every group count from the root; if they have one, name it with {option('outgroup')}"
        )
    is_whole = list(analysis.ranking.whole.values())
    if any(is_whole) and not all(is_whole):
        whole, fractional = (design.named([names[is_whole.index(kind)]]) for kind in (True, False))
        yield (
            f"the lengths of {whole} are whole numbers and those of {fractional} are not; "
            "check that all trees were built the same way"
        )


def _on_the_distances(analysis: Analysis) -> Iterator[str]:
    design, ranking = analysis.design, analysis.ranking
    reference, units = design.named(design.names[:1]), "trees" if design.blocks is None else "blocks with trees"
    if names := ranking.other_units:
        yield (
            f"the lengths of {design.named(names, 2)} may be in another unit than those of {reference} (mean branch "
            f"{number(ranking.branch_ratio(names[0]))} times as long); "
            "rescale them, or go by the distance without lengths"
        )
    if names := [name for name in ranking.separations if name not in ranking.measured]:
        yield (
            f"no distance is given for {design.named(names, 2)}, as that needs two {units} of similar size both there "
            f"and in {reference}; add such trees"
        )
    if names := [name for name, found in ranking.measured.items() if found.distance.interval is None]:
        yield (
            f"the distance of {design.named(names, 2)} has no interval, as that needs {MIN_UNITS} {units} of similar "
            f"sizes both there and in {reference}; collect more"
        )
    if ranking.measured and (count := int((design.groups == 0).sum())) < _FEW:
        yield (
            f"the reference {reference} has only {count} trees to set the scale, so distances run high even between "
            "equal distributions; go by the intervals, or collect more"
        )
    if names := [name for name, found in ranking.measured.items() if found.compared_share < 0.75]:
        yield (
            f"the distance of {design.named(names, 2)} rests on as few as "
            f"{min(ranking.measured[name].compared_share for name in names):.0%} of a group's trees, as the rest have "
            "no match in size; give the groups similar sizes"
        )
