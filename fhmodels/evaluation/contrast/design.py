"""Who belongs to which group and block, and so which relabellings a permutation test may make."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fhmodels.errors import InputError, counted, excerpt, option, quoted, some, warn
from fhmodels.evaluation.labels import coded_labels
from fhmodels.evaluation.wording import listed

MAX_GROUPS = 200
_LONGEST_NAME = 24
_LABELS_AT_ONCE = 1 << 18


class Design:
    """A *unit* is what changes its group as a whole, and it does so only within its *stratum*.

    | `scheme`      | unit    | stratum    | when                              |
    | trees         | a tree  | everything | there are no blocks               |
    | whole blocks  | a block | everything | each block lies in one group      |
    | within blocks | a tree  | a block    | some block holds several groups   |

    The first of `names` is the reference. Those in `leading` come first, and the rest in natural order.
    """

    def __init__(
        self, ids: list[str], groups: Any, blocks: Any, leading: Sequence[str] = (), *, are_paths: bool = False
    ) -> None:
        self.names, self.groups = coded_labels("groups", groups, ids, leading)
        self.short_names = _shortened(self.names, are_paths)
        for label in leading:
            require_group(label, self.names)
        if not 2 <= len(self.names) <= MAX_GROUPS:
            raise InputError(
                f"the trees fall into {counted(len(self.names), 'group')} ({quoted(self.names)}); "
                f"give labels that make 2 to {MAX_GROUPS} groups"
            )
        self.block_names: list[str] = []
        self.blocks: np.ndarray | None = None
        self.scheme, self.units, self.strata = "trees", np.arange(len(ids)), np.zeros(len(ids), dtype=int)
        self.pure_blocks: list[int] = []  # that hold one group, and so say nothing within blocks
        self.untested: list[str] = []  # the groups that have only such blocks
        if blocks is not None:
            self.block_names, self.blocks = coded_labels("blocks", blocks, ids)
            is_pure = (self._table(self.blocks, self.groups) > 0).sum(1) == 1
            if is_pure.all():
                self.scheme, self.units = "whole blocks", self.blocks
            else:
                self.scheme, self.strata = "within blocks", self.blocks
                self.pure_blocks = np.flatnonzero(is_pure).tolist()
                shared = set(self.groups[~is_pure[self.blocks]].tolist())
                self.untested = [name for group, name in enumerate(self.names) if group not in shared]
        first_trees = np.unique(self.units, return_index=True)[1]
        self.unit_groups, self._unit_strata = self.groups[first_trees], self.strata[first_trees]
        self.weights = 1 / np.bincount(self.units)[self.units]  # Every unit counts the same.

        table = self._table(self._unit_strata, self.unit_groups)
        self.num_relabellings = math.prod(
            math.comb(total, count)
            for row in table.tolist()
            for total, count in zip(itertools.accumulate(row), row, strict=True)
        )
        # Swapping two groups of the same sizes gives the same test statistic.
        mirrors = math.prod(map(math.factorial, Counter(map(tuple, table[(table > 0).sum(1) > 1].T)).values()))
        self.smallest_p_value = min(1.0, mirrors / self.num_relabellings)

    def named(self, groups: Iterable[str], limit: int = 8) -> str:
        """Some groups, as a sentence lists them."""
        return listed((repr(self.short_names[name]) for name in groups), limit)

    def unit_sums(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self.units, values) if self.scheme == "whole blocks" else values

    def relabellings(self, count: int, seed: int) -> Iterator[np.ndarray]:
        """(some, units) groups. The given ones come first, then all others or, if those are too many, `count`."""
        yield self.unit_groups[None]
        step = max(1, _LABELS_AT_ONCE // len(self.units))
        order = np.argsort(self._unit_strata, kind="stable")
        if self.num_relabellings <= count + 1:
            strata = np.split(self.unit_groups[order], np.flatnonzero(np.diff(self._unit_strata[order])) + 1)
            rows = (np.concatenate(parts) for parts in itertools.product(*map(_arrangements, strata)))
            others = (row for row in rows if (row != self.unit_groups[order]).any())
            while part := list(itertools.islice(others, step)):
                yield np.array(part)[:, order.argsort()]
            return
        random = np.random.default_rng(seed)
        for start in range(0, count, step):
            keys = self._unit_strata + random.random((min(step, count - start), len(order))) / 2
            yield self.unit_groups[keys.argsort(1)][:, order.argsort()]

    def _table(self, rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
        return sums_by(rows, np.eye(len(self.names), dtype=int)[groups])


def with_single_blocks(
    ids: list[str], groups: Sequence[str | None], blocks: Sequence[str | None], cause: str
) -> list[str | None]:
    """In a group where no tree has a block, such as a simulator's, each tree is a block."""
    named = {group for group, block in zip(groups, blocks, strict=True) if block}
    if unnamed := [group for group in dict.fromkeys(groups) if group and group not in named]:
        warn(f"{cause} of {quoted(unnamed, 2)}, so each of those trees is a block by itself")
    trees = zip(ids, groups, blocks, strict=True)
    return [block if group in named else f"tree {tree}" for tree, group, block in trees]


def sums_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sums of the rows that share a code. The codes are 0, 1, ... without gaps."""
    return csr_array((np.ones(len(codes), dtype=values.dtype), (codes, np.arange(len(codes))))) @ values


def _shortened(names: list[str], are_paths: bool) -> dict[str, str]:
    """Paths lose their first folders, and long names their middles, as far as they stay distinct."""

    def choices() -> Iterator[list[str]]:
        longest = max(map(len, names))
        for parts in range(1, longest) if are_paths or longest > _LONGEST_NAME else ():
            ends = [os.path.join(*PurePath(name).parts[-parts:] or [name]) for name in names]
            cut = [end if len(end) <= _LONGEST_NAME else f"{end[:7]}...{end[10 - _LONGEST_NAME :]}" for end in ends]
            yield from (cut, ends)

    return dict(zip(names, next((short for short in choices() if len(set(short)) == len(names)), names), strict=True))


def _arrangements(labels: np.ndarray) -> list[np.ndarray]:
    """Every distinct order of these labels."""
    *rarer, (commonest, _) = reversed(Counter(labels.tolist()).most_common())
    rows = [np.full(len(labels), commonest, dtype=np.int16)]
    for label, count in rarer:
        rows, earlier = [], rows
        for row in earlier:
            for places in itertools.combinations(np.flatnonzero(row == commonest), count):
                rows.append(row.copy())
                rows[-1][list(places)] = label
    return rows


def require_group(reference: str, names: list[str]) -> None:
    if reference not in names:
        known = some([excerpt(name, 200) for name in names], 6)
        raise InputError(
            f"the reference {excerpt(reference, 200)} is not a group; give one of {known} as {option('reference')}"
        )
