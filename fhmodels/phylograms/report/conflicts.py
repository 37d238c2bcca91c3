"""Whether other rules of reading would have given other trees."""

import re
from fnmatch import fnmatchcase
from typing import Any, Protocol

from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.summary import ReadReport
from fhmodels.phylograms.table import NodeTable


class _Trees(Protocol):
    """What this module needs of `Phylograms`, which imports it."""

    nodes: NodeTable
    options: ReadOptions

    @property
    def report(self) -> ReadReport: ...


def conflicting_rules(trees: _Trees, rules: dict[str, Any]) -> list[str]:
    """Return the names of those `rules` that differ from the trees' own rules in a way that changes these trees."""
    own = trees.options.rules
    return [name for name, value in rules.items() if value != own[name] and _would_change(trees, name, value)]


def _would_change(trees: _Trees, rule: str, value: Any) -> bool:
    accounts = trees.report.accounts
    match rule:
        case "outgroup":
            labels = (label for names in trees.nodes.names if names for label in names.text.split("\0")[1:])
            return value is not None and any(label and fnmatchcase(label, value) for label in labels)
        case "ancestors":
            return _ancestors_differ(trees, value)
        case "tolerance":
            # Whole lengths are read alike by any tolerance below 1, unless that has erased shorter ones.
            is_immune = trees.nodes.has_whole_lengths and max(value, trees.options.tolerance) < 1
            return not is_immune or any(tree.changes.erased for tree in accounts)
        case "merge_identical":
            return trees.nodes.abundances.max() > 1 or any(tree.changes.merged for tree in accounts)
        case "abundances":
            return any(tree.counts_found for tree in accounts)
        case "keep_floors":
            return any(tree.floor for tree in accounts)
    return any(tree.dates_matter for tree in accounts)


def _ancestors_differ(trees: _Trees, pattern: str | None) -> bool:
    for tree, names in zip(trees.report.accounts, trees.nodes.names, strict=True):
        if not names or (tree.counts_found and trees.options.abundances):
            continue  # The counts said which nodes were observed.
        if pattern is None:
            differs = tree.changes.ancestors != tree.changes.recognised
        else:
            labels = zip(names.text.split("\0")[1:], names.table[:, 1].tolist(), strict=True)
            cells = [count for label, count in labels if label and re.fullmatch(pattern, label)]
            differs = 0 in cells or len(cells) < tree.changes.ancestors
        if differs:
            return True
    return False
