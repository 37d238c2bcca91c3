"""A study's design: each tree's group or number, its arm, its subject and its covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.evaluation.contrast.covariates import Covariate, trend_numbers
from fhmodels.evaluation.labels import in_natural_order
from fhmodels.evaluation.subjects import Subjects
from fhmodels.phylograms.labels.suspects import numbers_in

MAX_GROUPS = 200
_MANY_NUMBERS, _NEARLY_ALL = 5, 0.6


class Term(NamedTuple):
    """One tested column of the regression."""

    label: str  # the group that is set against the first, or the name of a trend's number
    column: np.ndarray
    trees: np.ndarray  # the mask of the trees that it compares
    arm: str = ""  # the arm that is set against the first

    @property
    def name(self) -> str:
        return f"{self.arm}, {self.label}" if self.arm else self.label


class Design:
    """What is tested, and what is allowed for.

    Args:
        labels: each tree's group, or its number for a trend.
        subjects: the independent units.
        leading: the labels that come first. The others are in natural order, and the first of all is the reference.
        arms: each tree's arm. The test is then whether the arms change differently from one label to another.
        covariates: what else to allow for.
        by: what the labels are, such as the name of their column.
        trend: whether the labels are numbers.

    Attributes:
        trend: the name of the number, if there is a trend.
        labels: the distinct labels.
        names, groups: the groups that are shown, and each tree's. A trend has the groups "low" and "high", and with
            arms there is a group for each arm and label.
        numbers: each tree's number for a trend, and else the code of its label.
        cells: a code for each combination of subject, arm and label.
        terms: an indicator of each group after the first, or the trend's number, or the products of those with arms.
        baseline: (trees, columns). The untested columns that the design itself needs.
        num_paired: the subjects that have several labels.
        span: the range of a trend's number, over which its term rises by 1.
        is_plain: whether groups are compared as they are, with no covariate, trend or arms.
        is_within: whether a trend is estimated only within subjects.
    """

    def __init__(
        self,
        labels: Sequence[str],
        subjects: Subjects,
        leading: Sequence[str] = (),
        *,
        arms: Sequence[str] | None = None,
        covariates: Sequence[Covariate] = (),
        by: str = "",
        trend: bool = False,
    ) -> None:
        self.subjects, self.covariates, self.by, self.has_arms = subjects, covariates, by, bool(arms)
        self.trend = (by or "number") if trend else None
        self.labels, self.groups = in_natural_order(labels, leading)
        self.names, self.is_plain = self.labels, not (covariates or trend or arms)
        self.arm_names, self.arms = in_natural_order(arms or [""] * len(labels), leading)
        choices = ([] if trend else self.labels) + (self.arm_names if arms else [])
        if leading and leading[0] not in choices:
            remedy = f"give one of {quoted(choices, 6)} as" if choices else "a trend has none, so leave out"
            raise InputError(f"the reference {excerpt(leading[0], 200)} is not a group; {remedy} {option('reference')}")
        self.numbers = trend_numbers(labels) if trend else self.groups
        self.cells = _combined(subjects.codes, self.arms, self.groups)
        first_trees = np.unique(_combined(subjects.codes, self.groups), return_index=True)[1]
        is_paired = np.bincount(subjects.codes[first_trees]) > 1
        self.num_paired = int(is_paired.sum())
        # A few subjects with two numbers must not make the test discard all the others.
        self.is_within = trend and bool(is_paired[subjects.codes].mean() > 0.5)
        self.baseline, self.span = np.ones((len(labels), 1)), float(np.ptp(self.numbers)) if trend else 1.0
        if self.trend is None:
            self._require_groups()
            self.terms = [
                Term(name, self.groups == group, np.isin(self.groups, [0, group]))
                for group, name in enumerate(self.names[1:], 1)
            ]
        else:
            self._set_trend(self.trend)
        if arms:
            self._cross_with_arms()
        self._require_separable_covariates()

    def _require_groups(self) -> None:
        count, are_numbers = len(self.names), np.isfinite(numbers_in(self.names)).all()
        if are_numbers and count >= max(_MANY_NUMBERS, min(MAX_GROUPS + 1, _NEARLY_ALL * (self.cells.max() + 1))):
            raise InputError(
                f"the labels are {count:,} different numbers, which are too many to compare as groups; "
                f"to test for a trend in that number, give {option('trend', True)}"
            )
        if not 2 <= count <= MAX_GROUPS:
            raise InputError(
                f"the trees fall into {counted(count, 'group')} ({quoted(self.names)}); "
                f"give labels that make 2 to {MAX_GROUPS} groups"
            )

    def _set_trend(self, name: str) -> None:
        self.middle = float(np.median(np.unique(self.numbers)))
        self.names, self.groups = ["low", "high"], (self.numbers > self.middle).astype(int)
        column, codes = (self.numbers - self.numbers.mean()) / self.span, self.subjects.codes
        self.terms = [Term(name, column, np.ones(len(column), dtype=bool))]
        if self.is_within:  # Otherwise, baselines that follow the subjects' mean numbers would pass for a trend.
            self.baseline = np.column_stack([self.baseline, (np.bincount(codes, column) / np.bincount(codes))[codes]])

    def _cross_with_arms(self) -> None:
        """Test the products of the terms with the arms, and allow for both main effects."""
        names = [f"{arm}, {name}" for arm in self.arm_names for name in self.names]
        if len(self.arm_names) < 2 or len(names) > MAX_GROUPS:
            raise InputError(
                f"{option('versus')} gives {counted(len(self.arm_names), 'arm')} ({quoted(self.arm_names)}); "
                f"give labels that make 2 to {MAX_GROUPS // len(self.names)} arms"
            )
        self.names, self.groups = names, self.arms * len(self.names) + self.groups
        if empty := [name for group, name in enumerate(names) if group not in self.groups]:
            raise InputError(
                f"no tree has the combination {quoted(empty)}, so the arms' changes cannot be compared; "
                "leave out the trees of that arm or of that label"
            )
        in_arms = [self.arms == arm for arm in range(len(self.arm_names))]
        baselines = [self.baseline * in_arm[:, None] for in_arm in in_arms]
        self.baseline = np.column_stack([*baselines, *(term.column for term in self.terms)])
        self.terms = [
            Term(term.label, term.column * in_arm, term.trees & (in_arm | in_arms[0]), arm)
            for arm, in_arm in zip(self.arm_names[1:], in_arms[1:], strict=True)
            for term in self.terms
        ]

    def _require_separable_covariates(self) -> None:
        def rank(*parts: np.ndarray) -> int:
            return int(np.linalg.matrix_rank(np.column_stack(parts), tol=1e-7))

        allowed, tested = self.baseline, np.column_stack([term.column for term in self.terms])
        for covariate in self.covariates:
            before, allowed = allowed, np.column_stack([allowed, covariate.terms])
            if rank(allowed, tested) - rank(allowed) < rank(before, tested) - rank(before):
                raise InputError(self._advice_on(covariate))

    def _advice_on(self, covariate: Covariate) -> str:
        """Return why a covariate cannot be separated from the tested terms, and what to do."""
        name, question = excerpt(covariate.name), excerpt(self.trend) if self.trend else "the groups"
        count, codes = covariate.categories or 0, covariate.terms.argmax(1)
        if count > len(np.unique(self.numbers)) and _combined(codes, self.numbers).max() + 1 == count:
            return (
                f"each {name} lies in one group, so it is a unit of the study and no covariate; give "
                f"{option('blocks', covariate.name, flag='--block')} in place of {option('adjust')}"
            )
        remedy = f"leave it out of {option('adjust')}, and report that the two are confounded"
        if covariate.could_be_a_slope:
            remedy = f"if it is a quantity, give it as {option('adjust_slope')}; if not, {remedy}"
        return f"the covariate {name} cannot be separated from {question}, so their effects look alike; {remedy}"

    def num_subjects(self, trees: np.ndarray) -> int:
        """Return the number of subjects that the trees of a mask come from."""
        return int((np.unique(self.subjects.codes[trees]) < self.subjects.num_named).sum())

    def title_of(self, term: Term) -> str:
        """Return a term as a heading, such as "20 vs 15"."""
        change = "slope" if self.trend else f"{term.label} vs {self.labels[0]}"
        return f"{change}, {term.arm} vs {self.arm_names[0]}" if term.arm else change


def _combined(*codes: np.ndarray) -> np.ndarray:
    """Return a code, from 0, for each combination of the given codes that occurs."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
