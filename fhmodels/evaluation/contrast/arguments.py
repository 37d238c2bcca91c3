"""Groups that are given as files and folders, one an argument."""

import os
import re
from pathlib import Path

from fhmodels.errors import InputError, quoted
from fhmodels.evaluation.contrast.design import MAX_GROUPS, require_group
from fhmodels.evaluation.labels import labels_from_ids
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.sources import find_sources


class ArgumentGroups:
    """Checks the arguments before any tree is read.

    Attributes:
        names: the arguments as typed, the reference first.
    """

    def __init__(self, arguments: list[str], reference: str | None) -> None:
        if not 2 <= len(arguments) <= MAX_GROUPS:
            raise InputError(
                f"each argument is a group, and there {'is 1' if len(arguments) == 1 else f'are {len(arguments):,}'}; "
                f"give 2 to {MAX_GROUPS} files or folders, or label the trees with --by or --by-pattern"
            )
        self._owners: dict[str, str] = {}
        for index, name in enumerate(arguments):
            if name in arguments[:index]:
                raise InputError(f"{quoted([name])} is given twice; give each group once")
            for source in find_sources([name]):
                owner = self._owners.setdefault(_identity(source.path), name)
                if owner != name:
                    raise InputError(
                        f"{quoted([owner])} and {quoted([name])} both hold {quoted([source.name])}, whose "
                        "trees cannot be in two groups; give files and folders that do not overlap"
                    )
        # A shell completes a folder with a slash, which is easily left out the second time.
        same = (name for name in arguments if reference and Path(name) == Path(reference))
        first = arguments[0] if reference is None else next(same, reference)
        require_group(first, arguments)
        self.names = list(dict.fromkeys([first, *arguments]))

    def labels(self, trees: Phylograms) -> list[str]:
        files = [account.file for account in trees.report.accounts]
        owners = {file: self._owners[_identity(file)] for file in set(files)}
        if empty := [name for name in self.names if name not in owners.values()]:
            raise InputError(
                f"no tree was read from {quoted(empty)}; check its files and --min-leaves or --where, or leave it out"
            )
        return [owners[file] for file in files]


def blocks_from_ids(ids: list[str], groups: list[str], pattern: str) -> list[str | None]:
    """Each tree's block, or None in a group where no id has one."""
    try:
        named = {group for tree, group in zip(ids, groups, strict=True) if re.search(pattern, tree)}
    except (re.error, OverflowError):
        named = set()  # `labels_from_ids` says what is wrong.
    named = named or set(groups)
    labels = iter(labels_from_ids([tree for tree, group in zip(ids, groups, strict=True) if group in named], pattern))
    return [next(labels) if group in named else None for group in groups]


def _identity(file: str | Path | None) -> str:
    return os.path.realpath(file) if file else ""
