"""Whether other rules of reading would have given other trees."""

import re
from fnmatch import fnmatchcase
from typing import Any

from fhmodels.phylograms.labels.node_names import NodeNames
from fhmodels.phylograms.report.facts import Changes


def conflicting_rules(trees: Any, rules: dict[str, Any]) -> list[str]:
    """Return the names of those `rules` that differ from the trees' own rules in a way that changes these trees.

    The trees are `Phylograms`, whose module imports this one.
    """
    return [name for name, value in rules.items() if value != trees.rules[name] and _would_change(trees, name, value)]


def _would_change(trees: Any, rule: str, value: Any) -> bool:
    accounts = trees.report.accounts
    match rule:
        case "outgroup":
            labels = (label for names in trees.nodes.names if names for label in names.text.split("\0")[1:])
            return value is not None and any(label and fnmatchcase(label, value) for label in labels)
        case "ancestors":
            # Where counts were used, they said which nodes were observed.
            return any(
                _ancestors_differ(tree.changes, names, value)
                for tree, names in zip(accounts, trees.nodes.names, strict=True)
                if names and not (tree.counts_found and trees.options.abundances)
            )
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


def _ancestors_differ(changes: Changes, names: NodeNames, pattern: str | None) -> bool:
    if pattern is None:
        return changes.ancestors != changes.recognised
    labels = zip(names.text.split("\0")[1:], names.table[:, 1].tolist(), strict=True)
    cells = [count for label, count in labels if label and re.fullmatch(pattern, label)]
    return 0 in cells or len(cells) < changes.ancestors
