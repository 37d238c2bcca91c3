"""Trees, models and checks that many tests share."""

import json
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import strategies as st
from scipy.stats import chisquare

import fhmodels as fh

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
REFERENCE = json.loads((FIXTURES / "reference.json").read_text())
COMMAND = str(Path(sys.executable).with_name("fhmodels"))

# Tests train briefly on a few trees, and training rightly says so.
SHORT_TRAINING = pytest.mark.filterwarnings("ignore:.*(training stopped|does not beat|never improved|leaf counts)")
# Trees that are made up to be awkward have floors, one set of leaf names, and the like.
MADE_UP_TREES = pytest.mark.filterwarnings(
    "ignore:.*(the length floor|the same leaf names|got no leaf|rooted as written|in the file's last digit)"
)
TRAINING_TREES = pytest.mark.filterwarnings("ignore:.*match training trees")

MODELS = {
    "coalescent": fh.Coalescent,
    "top-down": fh.TopDown,
    "uniform": fh.Uniform,
    "beta": lambda **kind: fh.BetaBernoulli(2, 3, **kind),
    "table": lambda **kind: fh.TableModel(4, **kind),
    "table-offset": lambda **kind: fh.TableModel(8, offset=True, **kind),
    "neighbor": fh.NeighborModel,
    "neighbor-strict": lambda **kind: fh.NeighborModel(position=False, offset=False, **kind),
    "history": fh.HistoryModel,
}
BERNOULLI_MODELS = list(MODELS)[3:]


def generator(seed=0):
    return torch.Generator().manual_seed(seed)


def random_model(name, isochronous=False):
    model = MODELS[name](isochronous=isochronous).double()
    random = generator(1)
    for weight in model.parameters():
        scale = 0.12 if "neighbor" in name or name == "history" else 0.6
        weight.data += scale * torch.randn(weight.shape, generator=random, dtype=torch.float64)
    return model


@cache
def all_trees(num_leaves, isochronous=False):
    return fh.RankedTrees.cat(fh.enumerate_trees(num_leaves, isochronous=isochronous))


def ladder(num_leaves):
    return fh.RankedTrees.from_parents([-1] + [(rank - 1) // 2 * 2 for rank in range(1, 2 * num_leaves - 1)])


def awkward_trees(isochronous=False):
    """One, two and many leaves, the thinnest and the widest shape, in one padded batch."""
    sampled = fh.Coalescent(isochronous=isochronous).sample(6, [1, 2, 3, 17, 5, 11], generator=generator())
    extremes = [[-1] + [(rank - 1) // 2 for rank in range(1, 15)], [-1, 0, 1, 2, 3, 3, 2, 1, 0]]
    parts = [sampled, fh.RankedTrees.from_parents(extremes, isochronous=isochronous)]
    return fh.RankedTrees.cat(parts if isochronous else [*parts, ladder(9)])


def vectors(trees):
    return [row[: 2 * n - 1] for row, n in zip(trees.parents.tolist(), trees.num_leaves.tolist(), strict=True)]


@st.composite
def parent_vectors(draw, isochronous=False, max_leaves=14):
    """Grown edge by edge, without the package."""
    splits_left = draw(st.integers(2, max_leaves)) - 2
    parents, edges = [-1], [0, 0]
    while edges:
        parents.append(edges.pop(draw(st.integers(0, len(edges) - 1)) if splits_left or not isochronous else 0))
        if splits_left and (isochronous or not edges or draw(st.booleans())):
            edges += [len(parents) - 1] * 2
            splits_left -= 1
    return parents


class Float64Guard(torch.overrides.TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        assert getattr(result, "dtype", None) != torch.float64, function
        return result


def assert_follows(samples, probabilities):
    """A chi-square test at the level 1e-4. Outcomes expected fewer than five times are pooled."""
    counts = Counter(map(tuple, samples))
    assert counts.keys() <= probabilities.keys()
    observed = np.array([counts[key] for key in probabilities], dtype=float)
    expected = np.array(list(probabilities.values()), dtype=float) * observed.sum()
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(values[~rare], values[rare].sum()) for values in (observed, expected))
    assert chisquare(observed, expected).pvalue > 1e-4
