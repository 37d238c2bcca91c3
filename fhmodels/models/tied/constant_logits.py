"""The logits of the two nulls, and the constants that fit a set of trees best."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from fhmodels.shapes.tied.choices import Choices
from fhmodels.shapes.tied.scans import Scans
from fhmodels.shapes.tied.trees import TiedTrees

NUM_MEMORYLESS_CONSTANTS = 10

_FIRST_ON_LAST_EDGE, _FIRST, _SECOND, _LATER = -1, 0, 1, 2  # which child is asked for
_LEAST_HAZARD = 1e-12
_FACT_STEP = 2**-7  # Rounding to this keeps a tally short, and whole numbers as they are.
_OFFSET_STEP = 1e-3
_LARGEST = 60.0
_PRIOR_SD = 5.0  # What never happened is then expected about half a time, as under the branching null.


class Tally(NamedTuple):
    """The distinct answered questions of one kind."""

    facts: Tensor  # (2, E), as `facts_of` gives them
    is_yes: Tensor
    counts: Tensor


def facts_of(choices: Choices) -> Tensor:
    """Return a (2, E) tensor of all that a null knows of each question."""
    situations = choices.situations

    def asked(values: Tensor) -> Tensor:
        return values.index_select(0, choices.situation)

    if choices.kind == "parent":
        # Sampling also asks where no later edge is pending. A NaN there would make it score its trees, to check them.
        return torch.stack([asked(situations.waiting), asked(situations.later).clamp_(min=1)])
    if choices.kind == "children":
        pending, child = asked(situations.pending), choices.count.clamp(max=_LATER)
        child = child.masked_fill((child == _FIRST) & (pending == 1), _FIRST_ON_LAST_EDGE)
        return torch.stack([child, (asked(situations.room) / pending).log()])
    fact = asked(situations.waiting + situations.later) if choices.kind == "tie" else choices.count.clamp(max=1)
    return torch.stack([fact, torch.zeros_like(fact)])


def edge_logits(kind: str, facts: Tensor) -> Tensor:
    """Return the log-odds of a parent if every pending edge is as likely as any other, and 0 for other choices."""
    return (facts[0] / facts[1]).log() if kind == "parent" else torch.zeros_like(facts[0])


def memoryless_logits(kind: str, facts: Tensor, w: Tensor) -> Tensor:
    """`MemorylessNull` has the formulas. Model files depend on them, and on the order of the constants."""
    if kind == "abundance":
        return w[2] + w[3] * (facts[0] == 0)
    if kind == "children":
        child, slack = facts
        first = w[4] + w[5] * slack + w[6] * (child == _FIRST_ON_LAST_EDGE)
        return torch.where(child < _SECOND, first, torch.where(child == _SECOND, w[7], w[8] + w[9] * slack))
    hazard = softplus(w[0] - 1).clamp(min=_LEAST_HAZARD)

    def log_any_ends(edges: Tensor) -> Tensor:
        return (-(-hazard * edges).expm1()).log()

    log_odds = hazard * facts[0] + log_any_ends(facts[0])
    return log_odds + w[1] if kind == "tie" else log_odds - log_any_ends(facts[1])


def tally_answers(batches: Sequence[TiedTrees], max_visits: int) -> dict[str, Tally]:
    """Return a tally for each kind of choice.

    Its size follows that of the largest tree, and not the number of trees.
    """
    seen: dict[tuple[str, bool], Counter[int]] = {
        (kind, yes): Counter() for kind in Choices.kinds for yes in (True, False)
    }
    for trees in batches:
        scans = Scans(trees, torch.float32)
        for chunk in scans.chunks(max_visits):
            for choices, is_yes in scans.answers(chunk)[2]:
                facts = (facts_of(choices) / _FACT_STEP).round() * _FACT_STEP
                keys = np.ascontiguousarray(facts.numpy().T).view(np.int64)[:, 0]  # Two facts make one key.
                for answer in (True, False):
                    distinct, counts = np.unique(keys[is_yes.numpy() == answer], return_counts=True)
                    seen[choices.kind, answer].update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
    return {kind: _tally(seen[kind, True], seen[kind, False]) for kind in Choices.kinds}


def fit_branching(tallies: dict[str, Tally]) -> Tensor:
    """Return, for each kind of choice, the constant that is best added to `edge_logits`."""
    return torch.tensor([_constant(kind, tally) for kind, tally in tallies.items()], device="cpu")


@torch.inference_mode(False)
@torch.enable_grad()
def fit_memoryless(tallies: dict[str, Tally]) -> Tensor:
    """Return the most probable constants under a wide normal prior, which keeps what never happened possible."""
    from scipy.optimize import minimize  # Scoring does not load it.

    parts = [
        (kind, tally.facts.double(), tally.is_yes * 2 - 1, tally.counts.double()) for kind, tally in tallies.items()
    ]

    def nats_and_gradient(constants: np.ndarray) -> tuple[float, np.ndarray]:
        w = torch.tensor(constants, device="cpu", requires_grad=True)
        nats = (w / _PRIOR_SD).square().sum() / 2
        for kind, facts, signs, counts in parts:
            nats = nats - counts @ logsigmoid(signs * memoryless_logits(kind, facts, w))
        return nats.item(), torch.autograd.grad(nats, w)[0].numpy()

    best = minimize(nats_and_gradient, np.zeros(NUM_MEMORYLESS_CONSTANTS), jac=True, method="BFGS", tol=1e-3)
    return torch.from_numpy(best.x)


def _tally(yeses: Counter[int], noes: Counter[int]) -> Tally:
    keys, counts = np.array([*yeses.items(), *noes.items()], dtype=np.int64).reshape(-1, 2).T.copy()
    facts = keys.view(np.float32).reshape(-1, 2).T
    return Tally(*map(torch.from_numpy, (facts, np.arange(len(keys)) < len(yeses), counts)))


def _constant(kind: str, tally: Tally) -> float:
    """Expect as many yeses as there were. Half a yes and half a no more keep what never happened possible."""
    from scipy.optimize import brentq

    offsets = np.append((edge_logits(kind, tally.facts) / _OFFSET_STEP).round().numpy() * _OFFSET_STEP, [0.0])
    counts, yeses = np.append(tally.counts.numpy(), 1), int(tally.counts[tally.is_yes].sum())
    return brentq(lambda logit: counts @ (1 / (1 + np.exp(-offsets - logit))) - yeses - 0.5, -_LARGEST, _LARGEST)
