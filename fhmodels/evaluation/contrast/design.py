"""Who belongs to which group and block, and so which relabellings or sign flips a test may make."""

import copy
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
from fhmodels.evaluation.contrast.covariates import Covariate, numbers_in, trend_numbers
from fhmodels.evaluation.labels import coded_labels
from fhmodels.evaluation.wording import listed

MAX_GROUPS = 200
MIN_PAIRED = 6  # blocks, as the signs of k blocks allow no p below 2 / 2^k
_MANY_NUMBERS, _NEARLY_ALL = 5, 0.6
_LONGEST_NAME = 24
_LABELS_AT_ONCE = 1 << 18


class Design:
    """A *unit* is one independent observation. Units are compared only within their *stratum*.

    | `scheme`      | unit    | stratum    | when                                   |
    | trees         | a tree  | everything | there are no blocks                    |
    | whole blocks  | a block | everything | each block lies in one group           |
    | paired blocks | a block | a block    | six or more blocks hold several groups |
    | within blocks | a tree  | a block    | fewer blocks hold several groups       |

    The first of `names` is the reference. Those in `leading` come first, and the rest in natural order.

    With a `trend`, which is the number's name, the labels are numbers and take the groups' place in this table. The
    groups are then the trees with low and with high numbers, which are shown but not tested.

    Attributes:
        terms: (trees, effects). What is tested: an indicator of each group after the first, or the number.
        span: a difference of 1 in a term, in the unit of its effect. For a trend, this is the number's range.
        flips_signs: whether the test flips the signs of the units' residuals, instead of permuting the groups.
    """

    def __init__(
        self,
        ids: list[str],
        groups: Any,
        blocks: Any,
        leading: Sequence[str] = (),
        *,
        are_paths: bool = False,
        covariates: Sequence[Covariate] = (),
        trend: str | None = None,
    ) -> None:
        self.covariates, self.trend, self.span = covariates, trend, 1.0
        self.names, self.groups = coded_labels("groups", groups, ids, leading)
        self.numbers, self._has_numbers = self.groups, bool(np.isfinite(numbers_in(self.names)).all())
        if trend is not None:
            if leading:
                raise InputError(f"a trend has no reference group; leave out {option('reference')}")
            self.numbers = trend_numbers([self.names[group] for group in self.groups], ids)
            self.span, self.middle = float(np.ptp(self.numbers)), float(np.median(np.unique(self.numbers)))
            self.names, self.groups = ["low", "high"], (self.numbers > self.middle).astype(int)
        self.short_names = _shortened(self.names, are_paths)
        for label in leading:
            require_group(label, self.names)
        if not 2 <= len(self.names) <= MAX_GROUPS:
            remedy = f", or take the labels as numbers with {option('trend', True)}"
            raise InputError(
                f"the trees fall into {counted(len(self.names), 'group')} ({quoted(self.names)}); give labels that "
                f"make 2 to {MAX_GROUPS} groups{remedy * (self._has_numbers and len(self.names) > 1)}"
            )
        self.terms = np.eye(len(self.names))[self.groups, 1:]
        if trend is not None:
            self.terms = (self.numbers - self.numbers.mean())[:, None] / self.span
        self.block_names: list[str] = []
        self.blocks: np.ndarray | None = None
        self.pure_blocks: list[int] = []  # that hold one group, and so say nothing within blocks
        self.untested: list[str] = []  # the groups that have only such blocks
        scheme, self._in_comparison = "trees", np.ones(len(ids), dtype=bool)
        if blocks is not None:
            self.block_names, self.blocks = coded_labels("blocks", blocks, ids)
            is_pure = np.bincount(np.unique([self.blocks, self.numbers], axis=1)[0].astype(int)) == 1
            scheme = "whole blocks"
            if not is_pure.all():
                scheme = "paired blocks" if (~is_pure).sum() >= MIN_PAIRED else "within blocks"
                self.pure_blocks, self._in_comparison = np.flatnonzero(is_pure).tolist(), ~is_pure[self.blocks]
                shared = set(self.groups[self._in_comparison].tolist())
                self.untested = [name for group, name in enumerate(self.names) if group not in shared and not trend]
        self._arrange(scheme)
        self._check_covariates()

    def _arrange(self, scheme: str) -> None:
        """Set the units, the strata and the weights, and count the relabellings."""
        trees = np.arange(len(self.groups))
        blocks = trees if self.blocks is None else self.blocks
        self.scheme, self.is_paired = scheme, scheme == "paired blocks"
        self.units = trees if scheme == "within blocks" else blocks
        self.strata = blocks if scheme in ("within blocks", "paired blocks") else np.zeros_like(trees)
        self.flips_signs = bool(self.is_paired or self.covariates or self.trend)
        first_trees = np.unique(self.units, return_index=True)[1]
        self.unit_groups, self._unit_strata = self.groups[first_trees], self.strata[first_trees]
        # Every unit counts the same, and so does each group within a unit.
        cells = self.units if self.trend else self.units * len(self.names) + self.groups
        self.weights = 1 / np.bincount(cells)[cells]
        self.units_in = (self._table(self.units, self.groups) > 0).sum(0)  # of each group

        table = self._table(self._unit_strata, self.unit_groups)
        self.num_relabellings = math.prod(
            math.comb(total, count)
            for row in table.tolist()
            for total, count in zip(itertools.accumulate(row), row, strict=True)
        )
        # Swapping two groups of the same sizes gives the same test statistic.
        mirrors = math.prod(map(math.factorial, Counter(map(tuple, table[(table > 0).sum(1) > 1].T)).values()))
        self.smallest_p_value = min(mirrors, self.num_relabellings) / self.num_relabellings
        if self.flips_signs:
            # A unit that is compared with nothing follows the first unit that is, and so adds no flips.
            self.is_compared = self._in_comparison[first_trees]
            self._sign_places = (self.is_compared.cumsum() - 1) * self.is_compared
            self.num_relabellings = 2 ** int(self.is_compared.sum())
            # Covariates must not allow a smaller p-value than the groups' sizes do.
            floor = 0 if self.is_paired or self.trend else self.smallest_p_value
            self.smallest_p_value = max(2 / self.num_relabellings, floor)

    def _check_covariates(self) -> None:
        """Refuse covariates that leave an effect undefined, and warn of those that add nothing."""

        def rank(*parts: np.ndarray) -> int:
            return int(np.linalg.matrix_rank(self.centred(np.column_stack(parts)), tol=1e-7))

        earlier = np.zeros((len(self.groups), 1))
        for index, covariate in enumerate(self.covariates):
            name, terms = excerpt(covariate.name), np.column_stack([earlier, covariate.terms])
            if rank(terms, self.terms) < rank(terms) + rank(self.terms):
                raise InputError(
                    f"the covariate {name}{', with those before it,' * (index > 0)} cannot be separated from "
                    f"{excerpt(self.trend) if self.trend else 'the groups'}, so no test can tell their effects apart; "
                    f"leave it out of {option('adjust')}, and report that the two are confounded"
                )
            if rank(terms) == rank(earlier):
                warn(
                    f"the covariate {name} changes nothing, as it is constant or the blocks or other covariates fix it"
                )
            earlier = terms

    @property
    def looks_like_a_trend(self) -> bool:
        """Whether the groups are numbers, of which nearly every tree or block has a different one."""
        count = len(self.block_names) if self.scheme == "whole blocks" else len(self.groups)
        return self._has_numbers and len(self.names) >= max(_MANY_NUMBERS, _NEARLY_ALL * count)

    def within_blocks(self) -> "Design":
        """Return this design with trees as its units, whose result holds only for these blocks."""
        design = copy.copy(self)
        design._arrange("within blocks")
        return design

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Return (trees, columns) less their weighted means in each stratum."""
        weights = self.weights[:, None]
        return values - (sums_by(self.strata, weights * values) / sums_by(self.strata, weights))[self.strata]

    @property
    def intercepts(self) -> np.ndarray:
        """(trees, strata), orthonormal under the weights, for the strata in which several units are compared."""
        is_in = self.strata[:, None] == np.unique(self.strata[self._in_comparison & (not self.is_paired)])
        return is_in / np.sqrt(self.weights @ is_in)

    def named(self, groups: Iterable[str], limit: int = 8) -> str:
        """Some groups, as a sentence lists them."""
        return listed((repr(self.short_names[name]) for name in groups), limit)

    def unit_sums(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self.units, values) if self.scheme in ("whole blocks", "paired blocks") else values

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

    def signs(self, count: int, seed: int) -> Iterator[np.ndarray]:
        """(some, units) of 1 and -1. No flip comes first, then all others or, if those are too many, `count`."""
        width, random = self._sign_places.max() + 1, np.random.default_rng(seed)
        total, step = min(count + 1, self.num_relabellings), max(1, _LABELS_AT_ONCE // len(self.units))
        for start in range(0, total, step):
            rows = np.arange(start, min(start + step, total))[:, None]
            is_exact = total == self.num_relabellings
            flips = (
                rows >> np.arange(width) & 1 if is_exact else random.integers(2, size=(len(rows), width)) * (rows > 0)
            )
            yield 1.0 - 2 * flips[:, self._sign_places]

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
