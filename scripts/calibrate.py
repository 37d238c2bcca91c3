"""Simulate every p-value, interval and verdict where the truth is known, and print the rates of docs/methods.md.

All trees are simulated. They are sampled once from `pretrained:gcreplay`, and each study draws from that pool.
An effect multiplies all of a tree's lengths by exp(effect).

    python scripts/calibrate.py [--studies 500] [--only paired outliers]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch

import fhmodels as fh
from benchmarks.measuring import print_table
from fhmodels.evaluation.comparison.assessment import likelihoods
from fhmodels.evaluation.comparison.classifier import classify
from fhmodels.evaluation.comparison.findings import OUTLIER_LEVEL
from fhmodels.evaluation.comparison.realism import within_size_shifts, within_size_spreads
from fhmodels.evaluation.contrast.adjustment import SizeAdjustment
from fhmodels.evaluation.contrast.covariates import Covariate
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import Separation, separation
from fhmodels.evaluation.contrast.group_tests import Effects, effects, p_values
from fhmodels.evaluation.contrast.matching import IS_LENGTH, Sample
from fhmodels.evaluation.contrast.verdicts import ranked
from fhmodels.evaluation.scoring.leads import lead_over
from fhmodels.evaluation.scoring.outliers import Reference, chance_of_as_many
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.statistics import TIED, StatisticSet
from fhmodels.evaluation.wording import LEVEL
from fhmodels.models.baselines import nulls_for
from fhmodels.models.record import TrainingRecord
from fhmodels.phylograms.conversion import as_phylograms

SIZES = np.arange(20, 50)
_PERMUTATIONS = 999
_BASELINE_SD = 0.1  # between subjects
_HUGE = 4000  # subjects of a study whose estimates stand for the true effects

Random = np.random.Generator
Outcomes = dict[str, Any]  # of one study, such as whether it raised a false alarm


class Pool:
    """Sampled trees of each size, with what the checks need to know of them."""

    def __init__(self, count: int) -> None:
        self.model, self.count = fh.load("pretrained:gcreplay"), count
        self.trees = self._sample(SIZES.repeat(count), 0)
        self.statistics = StatisticSet("tied").of_batch(self.trees).reshape(len(SIZES), count, -1)
        self.truths: dict[object, np.ndarray] = {}

    def _sample(self, sizes: np.ndarray, seed: int) -> fh.TiedTrees:
        return self.model.sample(len(sizes), sizes, generator=torch.Generator().manual_seed(seed))

    @cached_property
    def of_one_size(self) -> np.ndarray:
        """The statistics of many more trees, all of 20 leaves."""
        return StatisticSet("tied").of_batch(self._sample(np.full(60 * self.count, 20), 1))

    @cached_property
    def clones(self) -> fh.Phylograms:
        """Trees of 3 leaves and more, most of them so small that they share their shapes by chance."""
        return as_phylograms(self._sample(np.random.default_rng(0).geometric(0.2, 10 * self.count) + 2, 2))

    @cached_property
    def gaps(self) -> np.ndarray:
        """Each tree's nats under the model, minus those under its memoryless null."""
        of_model, of_null = (fh.score(model, self.trees, draws=1) for model in (self.model, nulls_for(self.model)[-1]))
        return of_null.log_likelihood - of_model.log_likelihood

    @cached_property
    def level_gaps(self) -> np.ndarray:
        """The gaps, moved so that neither model has a lead at any size."""
        return self.gaps - self.gaps.reshape(len(SIZES), -1).mean(1).repeat(self.count)

    def draw(self, random: Random, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sizes and the statistics of trees whose lengths are multiplied by exp(logs)."""
        places = random.integers(len(SIZES), size=len(logs))
        values = self.statistics[places, random.integers(self.count, size=len(logs))]
        return SIZES[places], values * np.exp(np.outer(logs, IS_LENGTH))


class Study(NamedTuple):
    design: Design
    logs: np.ndarray  # of the factor by which each tree's lengths are multiplied


def _study(random: Random, groups: np.ndarray, subjects: np.ndarray, logs: np.ndarray, **options: Any) -> Study:
    baselines = random.normal(0, _BASELINE_SD, subjects.max() + 1)[subjects]
    return Study(Design([""] * len(logs), groups.tolist(), subjects.tolist(), **options), logs + baselines)


def independent(random: Random, count: int, effect: float) -> Study:
    groups = np.arange(count) % 2
    return Study(Design([""] * count, groups.tolist(), None), effect * groups)


def whole_blocks(random: Random, count: int, effect: float, groups: int = 2) -> Study:
    mice = np.arange(count).repeat(random.integers(4, 12, count))
    return _study(random, mice % groups, mice, effect * (mice % groups == 1))


def paired(random: Random, count: int, effect: float, response_sd: float = 0.2) -> Study:
    donors, visits = np.divmod(np.arange(24 * count) // 12, 2)
    return _study(random, visits, donors, random.normal(effect, response_sd, count)[donors] * visits)


def lopsided(random: Random, count: int, effect: float) -> Study:
    """Each donor has 5 to 24 trees at one visit and 1 to 3 at the other, so that the differences are skewed."""
    donors, visits = np.divmod(np.arange(2 * count).repeat(random.integers([5, 1], [25, 4], (count, 2)).ravel()), 2)
    return _study(random, visits, donors, random.normal(effect, 0.2, count)[donors] * visits)


def confounded(random: Random, count: int, effect: float) -> Study:
    """The drug is given to a fifth of the early mice and four fifths of the late mice."""
    mice = np.arange(count).repeat(random.integers(4, 12, count))
    is_late = mice % 2
    drug = (mice // 2 % 5 == 0) ^ is_late
    day = Covariate("day", 2, np.eye(2)[is_late])
    return _study(random, drug, mice, effect * drug + 0.5 * is_late, covariates=[day])


def batched(random: Random, count: int, effect: float) -> Study:
    """Each batch has a control mouse of 15 trees and a treated mouse of 2, which is hard on a bootstrap."""
    mice = np.arange(count).repeat([15, 2] * (count // 2))
    batches = mice // 2 % 12
    batch = Covariate("batch", batches.max() + 1, np.eye(batches.max() + 1)[batches])
    logs = effect * (mice % 2) + random.normal(0, 0.1, 12)[batches]
    return _study(random, mice % 2, mice, logs, covariates=[batch])


def dose(random: Random, count: int, effect: float) -> Study:
    mice = np.arange(count).repeat(10)
    doses = random.random(count)[mice]
    return _study(random, doses, mice, effect * doses, trend="dose")


def affinity(random: Random, count: int, effect: float) -> Study:
    mice, numbers = np.arange(count).repeat(16), random.normal(size=16 * count)
    return _study(random, numbers, mice, random.normal(effect, 0.1, count)[mice] * numbers, trend="affinity")


def contrast(simulate: Callable[..., Study], effect: float, pool: Pool, random: Random, count: int) -> Outcomes:
    """Analyse one study without the effect and one with it."""

    def analysed(study: Study, random: Random) -> tuple[SizeAdjustment, Design]:
        sizes, values = pool.draw(random, study.logs)
        return SizeAdjustment(values, sizes, study.design), study.design

    def estimated(test: tuple[SizeAdjustment, Design]) -> Effects:
        found = effects(*test)[0]
        assert found is not None
        return found

    if simulate not in pool.truths:
        other = np.random.default_rng(0)
        pool.truths[simulate] = estimated(analysed(simulate(other, _HUGE, effect), other)).estimates
    without, with_effect = (analysed(simulate(random, count, size), random) for size in (0, effect))
    (single, null), (_, real) = (
        np.less(p_values(*test, _PERMUTATIONS, int(random.integers(2**31)), False)[:2], LEVEL)
        for test in (without, with_effect)
    )
    found, varies = estimated(with_effect), with_effect[0].varies
    covered = np.abs(found.estimates - pool.truths[simulate][varies]) <= (
        -1 if found.margins is None else found.margins
    )
    return {
        "false alarm": null.any(),
        "uncorrected": single.mean(),
        "wrong name": real[~IS_LENGTH[varies]].any(),
        "coverage": covered.mean(),
        "length coverage": covered[IS_LENGTH[varies]].mean(),
        "power": real.any(),
    }


def distances(pool: Pool, random: Random, count: int) -> Outcomes:
    """Set three groups of mice against a reference. One is like it, and two have equally longer branches."""

    def group(number: int, mice: int, effect: float) -> Sample:
        units = np.arange(mice).repeat(8)
        sizes, values = pool.draw(random, effect + random.normal(0, _BASELINE_SD, mice)[units])
        order = np.argsort(sizes, kind="stable")
        return Sample(sizes[order], values[order], number * mice + units[order], np.full(len(units), 1 / 8))

    def found(reference: Sample, other: Sample) -> Separation:
        result = separation(reference, other)
        assert result is not None
        return result

    if distances not in pool.truths:
        # Even a study of 1,500 mice a group has an error that would move the coverage by several points.
        huge = [found(group(0, 1500, 0), group(1, 1500, 0.5)).distance.value for _ in range(10)]
        pool.truths[distances] = np.array(np.mean(huge))
    reference = group(0, count, 0)
    alike, far, as_far = (found(reference, group(n, count, effect)) for n, effect in enumerate((0, 0.5, 0.5), 1))
    low, high = far.distance.interval or (0, np.inf)
    order = ranked({"a": far.distance, "b": as_far.distance}, Design(["", ""], ["a", "b"], None))
    return {
        "false alarm": alike.distance.is_above_zero,
        "without lengths": far.without_lengths.is_above_zero,
        "coverage": low <= pool.truths[distances] <= high,
        "wrong name": bool(alike.far),
        "wrong order": "nearest" in order,
    }


def lead(pool: Pool, random: Random, count: int) -> Outcomes:
    """Judge the model's true lead, and a model whose scores were moved so that it has no lead at any size."""
    sizes, picks = SIZES.repeat(pool.count), random.integers(len(pool.gaps), size=count)
    truth, leaves, level = pool.gaps.sum() / sizes.sum(), sizes[picks], pool.level_gaps[picks]
    found = likelihoods({"true": pool.gaps[picks], "level": level, "null": np.zeros(count)}, "null", leaves, 1)
    (low, high), (_, highest) = (found[name].interval or (0, 0) for name in ("true", "level"))
    return {"coverage": low <= truth <= high, "false alarm": highest < 0 or found["level"].is_worse}


def held_out_lead(pool: Pool, random: Random, count: int) -> Outcomes:
    """Use the interval of `crossvalidate` on mice of 2 to 20 trees, whose leads differ by a fifth of the mean lead."""
    sizes, mice = SIZES.repeat(pool.count), np.arange(count).repeat(random.integers(2, 21, count))
    picks = random.integers(len(sizes), size=len(mice))
    found = lead_over(pool.gaps[picks] * random.normal(1, 0.2, count)[mice], np.zeros(len(mice)), sizes[picks], mice)
    level = lead_over(pool.level_gaps[picks], np.zeros(len(mice)), sizes[picks], mice)
    return {
        "coverage": found.low <= -pool.gaps.sum() / sizes.sum() <= found.high,
        "false alarm": not level.low <= 0 <= level.high,
    }


def fine_tuning(pool: Pool, random: Random, count: int) -> Outcomes:
    """Apply the one-sided rule of the warning of `train --from` to validation trees that two models fit equally."""
    picks = random.integers(len(pool.gaps), size=count)
    found = lead_over(pool.level_gaps[picks], np.zeros(count), SIZES.repeat(pool.count)[picks], np.arange(count))
    return {"false alarm": found.high < 0}


def _true_model(pool: Pool, random: Random, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return trees of the model, as many sampled trees for each as `compare` takes, and their sizes."""
    places, repeats = random.integers(len(SIZES), size=count), max(2, -(-2000 // count))
    values = np.empty((count, repeats + 1, len(TIED)))
    for place, members in enumerate(places == np.arange(len(SIZES))[:, None]):
        # A classifier would recognise a tree that came twice.
        shape = (members.sum(), repeats + 1)
        values[members] = pool.statistics[place, random.choice(pool.count, shape, np.prod(shape) > pool.count)]
    return values[:, :1], values[:, 1:], SIZES[places]


def statistics(pool: Pool, random: Random, count: int) -> Outcomes:
    study = _true_model(pool, random, count)
    shifts, spreads = list(filter(None, within_size_shifts(*study))), filter(None, within_size_spreads(*study))
    return {
        "false shift": any(shift.is_clear for shift in shifts),
        "coverage": np.mean([shift.interval[0] <= 0 <= shift.interval[1] for shift in shifts if shift.interval]),
        "false spread": any(spread.is_clear for spread in spreads),
    }


def classifier(pool: Pool, random: Random, count: int) -> Outcomes:
    found = classify(*_true_model(pool, random, count), np.arange(count), int(random.integers(2**31)), explain=False)
    assert found is not None
    low, high = found.overall.interval
    return {
        "false alarm": any(auc and auc.is_clear for auc in (found.overall, *found.by_size)),
        "coverage": low <= 0.5 <= high,
    }


def outliers(pool: Pool, random: Random, count: int) -> Outcomes:
    """Test trees of one size against the 1,000 sampled trees that they share."""
    values = pool.of_one_size[random.choice(len(pool.of_one_size), 1000 + count, replace=False)]
    reference = Reference(values[:1000], list(TIED))
    found = [reference.judge(tree[None]) for tree in values[1000:]]
    return {
        "outlier": np.mean([test.p_value <= OUTLIER_LEVEL for test in found]),
        "false alarm": chance_of_as_many(found, np.full(count, 20), OUTLIER_LEVEL) < LEVEL,
    }


def overlap(pool: Pool, random: Random, count: int) -> Outcomes:
    """Look for training trees among as many new trees."""
    training, new = (pool.clones[part] for part in random.choice(len(pool.clones), (2, count), replace=False))
    model = fh.BetaBernoulli()
    model.trained_on = TrainingRecord(dict(Counter(training.num_leaves.tolist())), {}, training.nodes.fingerprints)
    return {"false alarm": seen_in_training(model, new) > 0}


class Check(NamedTuple):
    study: Callable[[Pool, Random, int], Outcomes]
    sizes: tuple[int, int]
    unit: str
    share: float = 1  # of the studies: more for a quick check, and fewer for a slow one


CHECKS = {
    "independent": Check(partial(contrast, independent, 0.35), (20, 200), "trees", 4),
    "blocks": Check(partial(contrast, whole_blocks, 0.35), (8, 40), "mice"),
    "three groups": Check(partial(contrast, partial(whole_blocks, groups=3), 0.35), (12, 36), "mice"),
    "few paired": Check(partial(contrast, partial(paired, response_sd=0), 0.35), (2, 5), "donors"),
    "paired": Check(partial(contrast, paired, 0.35), (8, 32), "donors"),
    "lopsided": Check(partial(contrast, lopsided, 0.35), (8, 20), "donors"),
    "confounded": Check(partial(contrast, confounded, 0.35), (20, 60), "mice"),
    "batches": Check(partial(contrast, batched, 0.35), (8, 24), "mice"),
    "dose": Check(partial(contrast, dose, 0.6), (16, 48), "mice"),
    "affinity": Check(partial(contrast, affinity, 0.15), (10, 40), "mice"),
    "distances": Check(distances, (5, 40), "mice a group", 4),
    "lead": Check(lead, (10, 200), "trees", 5),
    "held-out lead": Check(held_out_lead, (5, 40), "mice", 5),
    "fine-tuning": Check(fine_tuning, (3, 100), "trees", 5),
    "statistics": Check(statistics, (10, 200), "trees"),
    "classifier": Check(classifier, (20, 200), "trees", 0.3),
    "outliers": Check(outliers, (50, 5000), "trees", 0.4),
    "overlap": Check(overlap, (20, 1000), "trees"),
}


def rates(name: str, pool: Pool, size: int, studies: int) -> Outcomes:
    """Return the mean of each outcome over seeded studies."""
    random = np.random.default_rng([size, *name.encode()])
    found = [CHECKS[name].study(pool, random, size) for _ in range(studies)]
    return {outcome: float(np.mean([study[outcome] for study in found])) for outcome in found[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--studies", type=int, default=500, help="for each size of most checks (default: 500)")
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS), metavar="CHECK")
    warnings.simplefilter("ignore", fh.InputWarning)
    arguments, pool = parser.parse_args(), Pool(1000)

    def row(name: str) -> list[str]:
        _, sizes, unit, share = CHECKS[name]
        studies = max(1, round(share * arguments.studies))
        small, large = (rates(name, pool, size, studies) for size in sizes)
        found = "; ".join(f"{outcome} {100 * small[outcome]:.1f}, {100 * large[outcome]:.1f}" for outcome in small)
        return [name, f"{sizes[0]:,}, {sizes[1]:,} {unit}", f"{studies:,}", found]

    print_table(["Check", "Small and large size", "Studies", "Rates in percent"], map(row, arguments.only))


if __name__ == "__main__":
    main()
