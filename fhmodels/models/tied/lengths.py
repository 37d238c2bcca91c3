"""The length factor of a tied tree: its stem, and then the gap from each level to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad
from torch.special import entr

from fhmodels.errors import InputError, TreeError, option, worded
from fhmodels.models.tied.mixtures import Mixture
from fhmodels.models.tied.random_numbers import RandomNumbers
from fhmodels.shapes.lengths import is_fractional
from fhmodels.shapes.tied.choices import Prepared
from fhmodels.shapes.tied.levels import NUM_LEVEL_FACTS, Levels
from fhmodels.shapes.tied.trees import TiedTrees

DEFAULT_TOLERANCE = 5e-5
KINDS = ("auto", "whole", "continuous")

_MIN_FLOOR = 1e-12
# A sampled gap stays this far above the tolerance, so that rounding on the way to a file and back makes no tie.
_MARGIN = 1.001
_MIN_SPREAD = 0.3
_SAME_UNIT_WITHIN = 5.0  # times the typical gap


class Past(NamedTuple):
    """The lengths above a level. Where there are none yet, the typical gap stands in."""

    youngest: Tensor  # how long the shortest branch that ends on this level already is
    oldest: Tensor  # and the longest
    depth: Tensor  # of the level before, from the germline
    last_gap: Tensor
    shortest: Tensor  # finished branch: the tree's unit of length, perhaps one mutation
    mean_log_gap: Tensor
    mean_log_branch: Tensor  # over each level's shortest


class Lengths(nn.Module):
    """Independent log-normal lengths above a floor. A subclass gives a `distribution` that depends on the tree.

    The stem may also be zero. Whole lengths come from the same distribution, rounded.
    """

    def __init__(self, kind: str = "auto") -> None:
        super().__init__()
        if kind not in KINDS:
            raise InputError(f"lengths is {kind!r}; give {', '.join(KINDS[:-1])} or {KINDS[-1]}")
        self.kind = kind
        self.whole, self.has_stem, self.is_adapted = (
            nn.Buffer(torch.tensor(flag)) for flag in (kind == "whole", True, False)
        )
        self.floor = nn.Buffer(torch.tensor(0.5 if kind == "whole" else DEFAULT_TOLERANCE))
        # These describe the logarithms of the gaps, and the log-odds that the stem is positive.
        self.centre, self.spread, self.stem_logit = (nn.Buffer(torch.tensor(value)) for value in (0.0, 1.0, 0.0))

    def distribution(self, facts: Tensor, past: Past) -> tuple[Mixture, Tensor]:
        """Return the distribution of a positive length and the logit of a positive stem, for the facts of T levels."""
        zeros = torch.zeros_like(past.depth)[None]
        mixture = Mixture(zeros, zeros + self.centre, zeros + self.spread, zeros, self.floor)
        return mixture, zeros[0] + self.stem_logit

    def penalty(self) -> Tensor | float:
        return 0.0

    def adapt(
        self,
        batches: Sequence[TiedTrees],
        *,
        whole: bool | None = None,
        germline: bool | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        """Take the kind and the scale of lengths from the trees. Weights rest on them, so this happens only once."""
        all_levels = [Levels(trees) for trees in batches]
        stems = torch.cat([trees.stems for trees in batches])
        gaps = torch.cat([own[own > 0] for own in map(Levels.gaps, all_levels)])
        whole = not bool(is_fractional(gaps).any()) if whole is None else whole
        if self.whole and not whole:
            raise InputError(
                "these trees have fractional lengths, but the model is for whole mutation counts; "
                f"convert substitutions per site with {option('sequence_length')}, or train a new model with "
                + worded('lengths="continuous"', "model.lengths=continuous")
            )
        if self.is_adapted:
            return
        # Without any length, nothing speaks for whole ones.
        whole = self.kind == "whole" or (whole and self.kind == "auto" and bool(len(gaps)))
        logs = gaps.log() if len(gaps) else gaps.new_zeros(1)
        positive = int((stems > 0).sum())
        settled = {
            "whole": whole,
            "has_stem": bool(positive) if germline is None else germline,
            "is_adapted": True,
            "floor": 0.5 if whole else max(tolerance, _MIN_FLOOR),
            "centre": float(logs.mean()),
            "spread": max(float(logs.std(correction=0)), _MIN_SPREAD),
            "stem_logit": math.log((positive + 0.5) / (len(stems) - positive + 0.5)),
        }
        for name, value in settled.items():
            getattr(self, name).fill_(value)
        if len(gaps):
            self._adapt_distribution(torch.cat([_shortest_branches(levels) for levels in all_levels]))

    def incomparable(self, other: "Lengths") -> str | None:
        """Return the reason why the two give likelihoods of different things, or None if they can be compared."""
        if bool(self.whole) != bool(other.whole):
            return "the lengths are whole counts for one model, and continuous for the other"
        if bool(self.has_stem) != bool(other.has_stem):
            return "only one of the models describes the stem from the germline"
        return None

    def mismatch(self, other: "Lengths") -> str | None:
        """Return the reason why these trained weights cannot describe lengths like those of `other`, or None."""
        if cause := self.incomparable(other):
            return cause
        if not math.isclose(float(self.floor), float(other.floor), rel_tol=1e-3):
            return f"the earlier trees were read with a tolerance of {float(self.floor):g}, not {float(other.floor):g}"
        ratio = math.exp(float(other.centre) - float(self.centre))
        if not 1 / _SAME_UNIT_WITHIN < ratio < _SAME_UNIT_WITHIN:
            return f"these lengths are about {ratio:.2g} times the starting model's, as if in another unit"
        return None

    def key(self, dtype: torch.dtype) -> tuple[bool, bool, torch.dtype]:
        """Return the arguments of `level_facts` for these lengths."""
        whole, has_stem = torch.stack([self.whole, self.has_stem]).tolist()
        return whole, has_stem, dtype

    def log_prob(self, trees: TiedTrees, dtype: torch.dtype) -> Tensor:
        return self._by_level(trees, dtype)[0].sum(1)

    def surprises(self, trees: TiedTrees, dtype: torch.dtype, uniform: Tensor) -> Tensor:
        """Give (2, B, levels): minus each level's log-probability, and its entropy. `uniform` is (2, B)."""
        self.check(trees)
        terms, places, mixture, stem_logits = self._by_level(trees, dtype)
        width = terms.shape[1]
        entropies = mixture.entropy(uniform[:, places // width], whole=bool(self.whole))
        positive = stem_logits.sigmoid()
        of_stems = (entr(positive) + entr(1 - positive) + positive * entropies) * self.has_stem
        entropies = torch.where(places % width == 0, of_stems, entropies)
        return torch.stack([-terms, terms.new_zeros(terms.numel()).scatter(0, places, entropies).view_as(terms)])

    def _by_level(self, trees: TiedTrees, dtype: torch.dtype) -> tuple[Tensor, Tensor, Mixture, Tensor]:
        """Give (B, levels) log-probabilities, the flat places of the levels that exist, and their `distribution`."""
        whole, has_stem, _ = key = self.key(dtype)
        table, places, width, _ = trees.prepared.get(key) or level_facts(trees, *key)
        lengths, *summary = table[NUM_LEVEL_FACTS:]
        mixture, stem_logits = self.distribution(table[:NUM_LEVEL_FACTS], self._filled_in(*summary))
        safe = lengths.clamp(min=1) if whole else torch.maximum(lengths, self.floor)
        terms = mixture.log_prob(safe, whole=whole).masked_fill(lengths * _MARGIN < self.floor, -math.inf)
        stem_terms = torch.where(lengths > 0, logsigmoid(stem_logits) + terms, logsigmoid(-stem_logits)) * has_stem
        terms = torch.where(places % width == 0, stem_terms, terms)
        return (
            table.new_zeros(len(trees) * width).scatter(0, places, terms).view(-1, width),
            places,
            mixture,
            stem_logits,
        )

    def check(self, trees: TiedTrees) -> None:
        if self.whole:
            lengths = torch.cat([trees.stems[:, None] * self.has_stem, trees.gaps], 1)
            if len(faults := is_fractional(lengths).any(1).nonzero()):
                raise TreeError(
                    int(faults[0]),
                    "this tree has fractional branch lengths, but the model is for whole mutation counts; "
                    f"convert substitutions per site with {option('sequence_length')}, "
                    "or use a model of continuous lengths",
                )

    def sample(self, trees: TiedTrees, random: RandomNumbers) -> TiedTrees:
        """Return these shapes, with lengths."""
        levels = Levels(trees)
        whole, has_stem, _ = self.key(trees.gaps.dtype)
        # With the deepest trees first, those that have a level are a prefix.
        order = levels.counts.argsort(descending=True, stable=True)
        facts = levels.facts(trees.gaps.dtype).transpose(1, 2).index_select(2, order)
        youngest, oldest = levels.youngest[order], levels.oldest[order]
        gaps, depths = trees.gaps.new_zeros(2, *youngest.shape)
        summary = gaps.new_zeros(6, len(trees))  # depth, last gap, shortest branch, and the three sums
        summary[2] = math.inf
        for level, count in enumerate(levels.exists.sum(0).tolist()):
            depth, last_gap, shortest, *sums = now = summary[:, :count]
            grown = (depth - depths[:count].gather(1, above[:count, level, None])[:, 0] for above in (youngest, oldest))
            past = self._filled_in(*grown, depth, last_gap, shortest, *sums)
            mixture, stem_logits = self.distribution(facts[:, level, :count], past)
            numbers = random.for_gaps(order[:count], level)
            gap = mixture.sample(numbers[:2])
            gap = gap.round().clamp_(min=1) if whole else torch.maximum(gap, self.floor * _MARGIN)
            if not level:
                gap *= (numbers[2] < stem_logits.sigmoid()) & has_stem
            gaps[:count, level], depths[:count, level] = gap, depth + gap
            branch, *terms = _summands(gap, past.youngest)
            now.copy_(torch.stack([depth + gap, gap, torch.minimum(shortest, branch), *map(torch.add, sums, terms)]))
        gaps = torch.empty_like(gaps).index_copy_(0, order, gaps)
        return replace(trees, gaps=levels.node_gaps(gaps), stems=gaps[:, 0].clone())

    def _adapt_distribution(self, branches: Tensor) -> None:
        """For a subclass: adapt to the length of the shortest branch that ends on each level."""

    def _filled_in(self, *summary: Tensor) -> Past:
        youngest, oldest, depth, last_gap, shortest, count, log_gaps, log_branches = summary
        is_blank, typical = count == 0, self.centre.exp()
        means = (torch.where(is_blank, self.centre, total / count.clamp(min=1)) for total in (log_gaps, log_branches))
        return Past(youngest, oldest, depth, *(torch.where(is_blank, typical, x) for x in (last_gap, shortest)), *means)


def level_facts(trees: TiedTrees, whole: bool, has_stem: bool, dtype: torch.dtype) -> Prepared:
    """Return each level's `Levels.facts`, its gap, and then the summary of the lengths above it."""

    def before(values: Tensor, fill: float = 0) -> Tensor:
        return pad(values, (1, -1), value=fill)

    levels = Levels(trees)
    gaps = levels.gaps()
    gaps[:, 0] *= has_stem
    gaps = (gaps.round() if whole else gaps).to(dtype)
    depths = gaps.cumsum(1)
    grown = [(before(depths) - depths.gather(1, above)).clamp_(min=0) for above in (levels.youngest, levels.oldest)]
    branch, *terms = _summands(gaps, grown[0])
    sums = (before(values.cumsum(1)) for values in terms)
    summary = [*grown, before(depths), before(gaps), before(branch.cummin(1).values, math.inf), *sums]
    places = levels.exists.flatten().nonzero().squeeze(1)
    table = torch.cat([levels.facts(dtype), torch.stack([gaps, *summary])])
    return Prepared(table.flatten(1).index_select(1, places), places, gaps.shape[1])


def _summands(gaps: Tensor, youngest: Tensor) -> tuple[Tensor, ...]:
    """Return a level's shortest branch, and its terms for the count and the two sums of logarithms.

    A zero stem adds 0.
    """
    is_zero, branches = gaps == 0, gaps + youngest
    logs = (values.masked_fill(is_zero, 1).log() for values in (gaps, branches))
    return branches.masked_fill(is_zero, math.inf), (~is_zero).to(gaps.dtype), *logs


def _shortest_branches(levels: Levels) -> Tensor:
    gaps = levels.gaps()
    depths = gaps.cumsum(1)
    branches = torch.where(levels.numbers > 0, depths - depths.gather(1, levels.youngest), gaps)
    return branches[levels.exists & (branches > 0)]
