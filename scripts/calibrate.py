"""Simulate every p-value, interval and verdict where the truth is known, and print the rates of docs/methods.md.

All trees are simulated. They are sampled once from `pretrained:gcreplay`, and each study draws from that pool.
An effect multiplies all of a tree's lengths by exp(effect). On that scale, subjects differ in their baseline and their
response with standard deviations of up to 0.2.

    python scripts/calibrate.py [--studies 500] [--only '8 paired' outliers]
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
from fhmodels.evaluation.comparison.assessment import OUTLIER_LEVEL, likelihood_of
from fhmodels.evaluation.comparison.realism import classify, within_size_shifts, within_size_spreads
from fhmodels.evaluation.contrast.design import Covariate, Design
from fhmodels.evaluation.contrast.energy import IS_LENGTH, Sample, Separation, separation
from fhmodels.evaluation.contrast.regression import Effects, effects_of, holm
from fhmodels.evaluation.contrast.verdicts import ranked
from fhmodels.evaluation.labels import Subjects
from fhmodels.evaluation.scoring.leads import lead_over
from fhmodels.evaluation.scoring.outliers import Reference, chance_of_as_many
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.statistics import TIED, StatisticSet
from fhmodels.evaluation.wording import LEVEL
from fhmodels.models.record import TrainingRecord
from fhmodels.models.together import nulls_for
from fhmodels.phylograms.collection import as_phylograms

SIZES = np.arange(20, 50)
_BASELINE_SD = 0.1  # between subjects

Random = np.random.Generator
Outcomes = dict[str, Any]  # of one study, such as whether it raised a false alarm


class Pool:
    """Sampled trees of each size, with what the checks need to know of them."""

    def __init__(self, count: int) -> None:
        self.model, self.count = fh.load("pretrained:gcreplay"), count
        self.trees = self._sample(SIZES.repeat(count), 0)
        self.statistics = StatisticSet("tied").of_batch(self.trees).reshape(len(SIZES), count, -1)
        self.means, self.spreads = self.statistics.mean((0, 1)), self.statistics.std(1).mean(0)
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
    """Who is in a study. Each array has a value for each tree."""

    subjects: np.ndarray | None
    labels: np.ndarray
    exposure: np.ndarray  # what the effect, and each subject's own response, are multiplied by
    baseline_sd: float = 0.1
    response_sd: float = 0.1
    nuisance: np.ndarray | float = 0  # what else moves the lengths
    options: dict[str, Any] = {}  # noqa: RUF012


def _trees(random: Random, subjects: Any, labels: Any, fewest: Any = 4, most: Any = 11) -> np.ndarray:
    """Return the subjects and the labels of the trees, from those of the samples."""
    return np.repeat([subjects, labels], random.integers(fewest, np.add(most, 1), len(labels)), axis=1)


def independent(first: int, second: int, random: Random) -> Study:
    groups = np.repeat([0, 1], [first, second])
    return Study(None, groups, groups, 0, 0)


def mixed(both: int, first: int, second: int, random: Random, response_sd: float = 0.2, **trees: Any) -> Study:
    """Simulate subjects that are in both groups, in the first alone and in the second alone."""
    subjects = [*range(both + first), *range(both), *range(both + first, both + first + second)]
    subjects, groups = _trees(random, subjects, [0] * (both + first) + [1] * (both + second), **trees)
    return Study(subjects, groups, groups, 0.1, response_sd)


def unequal(random: Random) -> Study:
    """Simulate gcreplay's design, of 6 mice with many trees and 19 mice with few."""
    return mixed(0, 6, 19, random, 0.1, fewest=[6] * 6 + [1] * 19, most=[16] * 6 + [5] * 19)


def paired(count: int, random: Random, visits: int = 2, fewest: Any = 12, most: Any = 12) -> Study:
    donors, labels = np.divmod(np.arange(visits * count), visits)
    donors, labels = _trees(random, donors, labels, np.resize(fewest, len(labels)), np.resize(most, len(labels)))
    return Study(donors, labels, labels == 1, 0.1, 0.17)


def three_groups(random: Random) -> Study:
    mice, groups = _trees(random, range(15), np.arange(15) % 3)
    return Study(mice, groups, groups == 1)


def arm_by_visit(random: Random) -> Study:
    """Simulate 5 donors in each arm. Those of both arms change between the visits."""
    donors, visits = _trees(random, *np.divmod(np.arange(20), 2))
    arms = donors % 2
    return Study(donors, visits, visits * arms, 0.15, 0.15, 0.2 * visits, {"arms": list(map(str, arms))})


def confounded(random: Random) -> Study:
    """Give the drug to a fifth of the early mice, and to four fifths of the late mice."""
    mice, is_late = _trees(random, range(20), np.arange(20) % 2)
    drug = (mice // 2 % 5 == 0) ^ is_late
    return Study(mice, drug, drug, 0.1, 0, 0.5 * is_late, {"covariates": [Covariate("day", 2, np.eye(2)[is_late])]})


def batched(random: Random) -> Study:
    """Put a control mouse of 15 trees and a treated mouse of 2 trees in each of 12 batches."""
    mice = np.arange(24).repeat([15, 2] * 12)
    batch = Covariate("batch", 12, np.eye(12)[mice // 2])
    return Study(mice, mice % 2, mice % 2, 0.1, 0, random.normal(0, 0.1, 12)[mice // 2], {"covariates": [batch]})


def dose(random: Random) -> Study:
    mice = np.arange(16).repeat(10)
    doses = random.random(16)[mice]
    return Study(mice, doses, doses, 0.1, 0, options={"trend": True})


def affinity(random: Random) -> Study:
    """Give each tree a number. The mice differ in their mean numbers, and their baselines follow those means."""
    mice = np.arange(10).repeat(16)
    means, offsets = random.normal(size=10)[mice], random.normal(size=160)
    return Study(mice, means + offsets, offsets, 0.1, 0.1, 0.1 * means, {"trend": True})


def subjects_from(codes: np.ndarray | None, count: int) -> Subjects:
    if codes is None:
        return Subjects(np.arange(count), [""] * count, None, "")
    return Subjects(codes, [""] * (codes.max() + 1), "a simulation", "", codes.max() + 1)


def contrast(simulate: Callable[[Random], Study], effect: float, pool: Pool, random: Random, _: int) -> Outcomes:
    """Analyse one design under three kinds of null, and then with the effect.

    Subjects always differ in their lengths. In the second null they also differ in every statistic, by about a third of
    the standard deviation between trees, and in the third by twice that deviation in half of the statistics.
    """
    study = simulate(random)
    subjects = subjects_from(study.subjects, len(study.labels))
    design = Design(list(map(str, study.labels)), subjects, **study.options)

    def of_subjects(baseline_sd: Any, response_sd: Any, columns: int) -> np.ndarray:
        baselines, responses = random.normal(size=(2, len(subjects.names), columns))[:, subjects.codes]
        return baseline_sd * baselines + response_sd * responses * study.exposure[:, None]

    def tested(effect: float, sd: Any = 0) -> tuple[Effects, np.ndarray]:
        logs = study.nuisance + effect * study.exposure + of_subjects(study.baseline_sd, study.response_sd, 1)[:, 0]
        sizes, values = pool.draw(random, logs)
        if study.subjects is not None:
            values += of_subjects(sd, sd, len(TIED)) * pool.spreads
        found = [effects_of(term, values, sizes, design) for term in design.terms]
        return found[0], holm(np.array([each.p_values for each in found])) < LEVEL

    alarms = [tested(0, sd)[1].any() for sd in (0, 0.3, 2 * (np.arange(len(TIED)) % 2))]
    found, named = tested(effect)
    # The true effects are those in the trees' expected statistics.
    variances = study.baseline_sd**2 + (study.response_sd * study.exposure) ** 2
    expected = pool.means * np.exp(np.outer(study.nuisance + effect * study.exposure + variances / 2, IS_LENGTH))
    truth = np.nan_to_num(effects_of(design.terms[0], expected, np.full(len(expected), 20), design).estimates)
    covered, varies = np.abs(found.estimates - truth) <= found.margins, np.isfinite(found.estimates)
    return {
        **{f"false alarm {kind}": alarm for kind, alarm in zip("ABC", alarms, strict=True)},
        "coverage": covered[varies].mean(),
        "length coverage": covered[varies & IS_LENGTH].mean(),
        "power": named.any(),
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
    order = ranked({"a": far.distance, "b": as_far.distance})
    return {
        "false alarm": alike.distance.is_above_zero,
        "without lengths": far.without_lengths.is_above_zero,
        "coverage": low <= pool.truths[distances] <= high,
        "wrong order": "nearest" in order,
    }


def lead(pool: Pool, random: Random, count: int) -> Outcomes:
    """Judge the model's true lead, and a model whose scores were moved so that it has no lead at any size."""
    sizes, picks = SIZES.repeat(pool.count), random.integers(len(pool.gaps), size=count)
    truth, leaves, level = pool.gaps.sum() / sizes.sum(), sizes[picks], pool.level_gaps[picks]
    ahead, even = (likelihood_of(nats, np.zeros(count), leaves, np.arange(count)) for nats in (pool.gaps[picks], level))
    (low, high), (_, highest) = (found.interval or (0, 0) for found in (ahead, even))
    return {"coverage": low <= truth <= high, "false alarm": highest < 0 or even.is_worse}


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
    return _on_statistics(*_true_model(pool, random, count), np.arange(count))


def _on_statistics(*study: np.ndarray) -> Outcomes:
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


def compare_subjects(pool: Pool, random: Random, count: int) -> Outcomes:
    """Give `compare` mice of 2 to 30 trees, whose lengths and leads differ. The model is true on average over mice."""
    mice = np.arange(count).repeat(np.geomspace(2, 30, count).astype(int))
    real, sampled, sizes = _true_model(pool, random, len(mice))
    real = real * np.exp(np.outer(random.normal(0, _BASELINE_SD, count)[mice], IS_LENGTH))[:, None]
    sampled = sampled * np.exp(random.normal(0, _BASELINE_SD, (*sampled.shape[:2], 1)) * IS_LENGTH)
    found = classify(real, sampled, sizes, mice, int(random.integers(2**31)), explain=False)
    aucs = (found.overall, *found.by_size) if found else ()
    leaves, picks = SIZES.repeat(pool.count), random.integers(len(pool.gaps), size=len(mice))
    nats = pool.gaps[picks] * random.normal(1, 0.2, count)[mice]
    low, high = likelihood_of(nats, np.zeros(len(mice)), leaves[picks], mice).interval or (0, 0)
    return _on_statistics(real, sampled, sizes, mice) | {
        "classifier's false alarm": any(auc and auc.is_clear for auc in aucs),
        "lead's coverage": low <= pool.gaps.sum() / leaves.sum() <= high,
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
    sizes: tuple[int, ...] = (0,)  # A design of `contrast` has its own size.
    unit: str = ""
    share: float = 1  # of the studies: more for a quick check, and fewer for a slow one


DESIGNS: dict[str, tuple[Callable[[Random], Study], float]] = {  # each with its effect
    "3 against 3": (partial(mixed, 0, 3, 3, response_sd=0.1), 0.7),
    "4 against 4": (partial(mixed, 0, 4, 4, response_sd=0.1), 0.7),
    "6 against 19": (unequal, 0.35),
    "3 paired": (partial(paired, 3), 0.7),
    "5 paired": (partial(paired, 5), 0.7),
    "8 paired": (partial(paired, 8), 0.35),
    "5 at three visits": (partial(paired, 5, visits=3), 0.7),
    "3 + 8 + 8": (partial(mixed, 3, 8, 8), 0.35),
    "0 + 10 + 10": (partial(mixed, 0, 10, 10), 0.35),
    "1 + 10 + 10": (partial(mixed, 1, 10, 10), 0.35),
    "7 + 5 + 5": (partial(mixed, 7, 5, 5), 0.35),
    "arm by visit": (arm_by_visit, 0.7),
    "confounded": (confounded, 0.35),
    "dose": (dose, 0.6),
    "affinity": (affinity, 0.15),
    "lopsided pairs": (partial(paired, 8, fewest=[5, 1], most=[24, 3]), 0.35),
    "10 trees against 10": (partial(independent, 10, 10), 0.35),
    "15 trees against 200": (partial(independent, 200, 15), 0.35),
    "2 against 2": (partial(mixed, 0, 2, 2, response_sd=0.1), 0.7),
    "three groups": (three_groups, 0.7),
    "batches": (batched, 0.35),
}
CHECKS = {
    **{name: Check(partial(contrast, *design), share=2) for name, design in DESIGNS.items()},
    "distances": Check(distances, (5, 40), "mice a group", 4),
    "lead": Check(lead, (10, 200), "trees", 5),
    "held-out lead": Check(held_out_lead, (5, 40), "mice", 5),
    "fine-tuning": Check(fine_tuning, (3, 100), "trees", 5),
    "statistics": Check(statistics, (10, 200), "trees"),
    "classifier": Check(classifier, (20, 200), "trees", 0.3),
    "compare by subject": Check(compare_subjects, (8, 30), "mice", 0.4),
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
    parser.add_argument(
        "--studies", type=int, default=500, help="for most checks; designs get twice as many (default: 500)"
    )
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS), metavar="CHECK")
    warnings.simplefilter("ignore", fh.InputWarning)
    arguments, pool = parser.parse_args(), Pool(1000)

    def row(name: str) -> list[str]:
        _, sizes, unit, share = CHECKS[name]
        studies = max(1, round(share * arguments.studies))
        found = [rates(name, pool, size, studies) for size in sizes]
        cells = (f"{outcome} {'/'.join(f'{100 * each[outcome]:.1f}' for each in found)}" for outcome in found[0])
        return [f"{name}, {'/'.join(map(str, sizes))} {unit}" if unit else name, f"{studies:,}", "; ".join(cells)]

    print_table(["Check", "Studies", "Rates in percent"], map(row, arguments.only))


if __name__ == "__main__":
    main()
