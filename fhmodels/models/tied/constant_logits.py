"""The logits of the branching null, and their maximum-likelihood values."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import Choices
from fhmodels.shapes.tied.scans import Scans
from fhmodels.shapes.tied.trees import TiedTrees

_OFFSET_STEP = 1e-3
_LARGEST = 30.0
_HALVINGS = 50


def edge_logits(choices: Choices) -> Tensor:
    """For a parent, the odds with which every pending edge is as likely as any other. Otherwise 0."""
    if choices.kind != "parent":
        return torch.zeros_like(choices.count)
    situations = choices.situations
    return (situations.waiting / situations.later).log().index_select(0, choices.situation)


def fit_constant_logits(batches: Sequence[TiedTrees], max_visits: int) -> Tensor:
    """For each kind of choice, the constant that is best added to `edge_logits`."""
    asked: dict[str, Counter[float]] = {kind: Counter() for kind in Choices.kinds}
    yeses = dict.fromkeys(Choices.kinds, 0)
    for trees in batches:
        scans = Scans(trees, torch.float32)
        for chunk in scans.chunks(max_visits):
            for choices, is_yes in scans.answers(chunk)[2]:
                steps, counts = np.unique((edge_logits(choices) / _OFFSET_STEP).round().numpy(), return_counts=True)
                asked[choices.kind].update(dict(zip((steps * _OFFSET_STEP).tolist(), counts.tolist(), strict=True)))
                yeses[choices.kind] += int(is_yes.sum())
    return torch.tensor([_constant(asked[kind], yeses[kind]) for kind in Choices.kinds], device="cpu")


def _constant(asked: Counter[float], yeses: int) -> float:
    """Expect as many yeses as there were. Half a yes and half a no more keep what never happened possible."""
    offsets, counts = np.array([(0.0, 1), *asked.items()]).T
    low, high = -_LARGEST, _LARGEST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if counts @ (1 / (1 + np.exp(-offsets - middle))) < yeses + 0.5 else (low, middle)
    return middle
