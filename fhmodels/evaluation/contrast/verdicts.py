"""A contrast's findings in sentences, and warnings about what it rests on."""

from fhmodels.errors import counted, excerpt, option, some
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.ranking import quoted
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL, listed, p_text

_MAX_NAMED = 5


def warnings(analysis: Analysis) -> list[str]:
    return [*_design_warnings(analysis.design), *_comparability_warnings(analysis), *analysis.ranking.warnings()]


def verdict(analysis: Analysis) -> list[str]:
    """In paragraphs."""
    return [_finding(analysis), *analysis.ranking.order()]


def _finding(analysis: Analysis) -> str:
    design, overall = analysis.design, f"overall p = {p_text(analysis.p_value)}"
    if design.smallest_p_value >= LEVEL:
        return f"There are too few {_units(design)} to tell whether the groups differ ({overall})."
    if not analysis.tested:
        return "There is nothing to test: no statistic varies, once size and any blocks are allowed for."
    if not analysis.is_testable:
        return "These groups cannot be compared: a difference between them cannot be told from one of size."
    if analysis.p_value >= LEVEL and design.untested:
        return (
            f"No difference was found between the groups that share blocks ({overall}). That test says nothing of "
            f"{quoted(design.untested)}, whose blocks hold no other group, so go by the distances."
        )
    if analysis.p_value >= LEVEL and (apart := analysis.ranking.apart):
        return (
            f"No difference between the groups' means was found ({overall}). But the distance from "
            f"{quoted(design.names[:1])} is above 0 for {quoted(apart)}, so look at the spreads."
        )
    if analysis.p_value >= LEVEL:
        return f"No difference between the groups was found ({overall}). That does not show that they are alike."
    rows = [row for row in analysis.statistic_rows() if row["corrected_p_value"] < LEVEL]
    caveat = ", if the trees are independent" if design.blocks is None else ""
    opening = f"The groups differ{caveat} ({overall}). "
    if len(design.names) > 2:
        titles = [TIED[row["name"]].title for row in rows]
        where = listed(titles) if len(titles) <= _MAX_NAMED else f"{len(titles)} statistics"
        return opening + f"At equal size, they differ in {where}. {analysis.ranking.which_differ()}"
    first, second = (quoted([name]) for name in design.names)
    higher, lower = (
        [TIED[row["name"]].title for row in rows if (row["effects"][0]["effect"] > 0) == up] for up in (True, False)
    )
    found = [f"{side} in {listed(titles)}" for side, titles in (("higher", higher), ("lower", lower)) if titles]
    return opening + f"Compared with group {first} at equal size, group {second} is {', and '.join(found)}."


def _comparability_warnings(analysis: Analysis) -> list[str]:
    names, groups, messages = analysis.design.names, analysis.design.groups, []
    if lost := [excerpt(name) for name, found in zip(names[1:], analysis.effects, strict=True) if found is None]:
        shared = "sizes or blocks" if analysis.design.scheme == "within blocks" else "sizes"
        messages.append(
            f"the trees of {some(lost)} have too few {shared} in common with those of {excerpt(names[0])} "
            "for an effect at equal size; add such trees, or subsample the leaves before building the trees"
        )
    germlines = analysis.trees.nodes.has_germline
    if germlines.any() and not germlines.all():
        lacking = [excerpt(name) for group, name in enumerate(names) if not germlines[groups == group].all()]
        messages.append(
            f"no germline was found in {counted(int((~germlines).sum()), 'tree')} of {some(lacking)}, so stems are "
            "left out and the depths of every group count from the root; "
            f"if they have one, name it with {option('outgroup')}"
        )
    is_whole = list(analysis.ranking.whole.values())
    if any(is_whole) and not all(is_whole):
        messages.append(
            f"the lengths of {excerpt(names[is_whole.index(True)])} are whole numbers and those of "
            f"{excerpt(names[is_whole.index(False)])} are not; check that all trees were built the same way"
        )
    return messages


def _units(design: Design) -> str:
    return {"trees": "trees", "whole blocks": "blocks", "within blocks": "trees in shared blocks"}[design.scheme]


def _design_warnings(design: Design) -> list[str]:
    messages = []
    if design.blocks is None:
        messages.append(
            "the trees are taken as independent; if some share a mouse, donor or run, "
            f"give that as {option('blocks', flag='--block')}, or the p-values will be too small"
        )
    if design.pure_blocks:
        names = [excerpt(design.block_names[block]) for block in design.pure_blocks]
        messages.append(
            f"groups are compared within blocks, as some blocks hold several; so {len(names):,} of the "
            f"{len(design.block_names):,} blocks, which hold one ({some(names)}), say nothing about the difference; "
            "if blocks of different groups only share a name, rename them"
        )
    if design.smallest_p_value >= LEVEL:
        messages.append(
            f"there are too few {_units(design)} for any p below {LEVEL}: the smallest possible is "
            f"{p_text(design.smallest_p_value)}; collect more"
        )
    return messages
