"""The uniform random numbers from which tied trees are sampled. `trees` are places in the batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import Choices

_PER_GAP = 3  # for the component, for the length, and for whether a stem is positive
_COUNT_BITS = 21  # A tree has fewer nodes than these can count.


@dataclass(frozen=True)
class LotsInTurn:
    """A generator's numbers, in the order of asking. Which of them a tree gets depends on its batch."""

    uniform: Callable[[int], Tensor]

    def for_choices(self, trees: Tensor, choices: Choices) -> Tensor:
        return self.uniform(len(choices))

    def for_gaps(self, trees: Tensor, level: int) -> Tensor:
        return self.uniform(_PER_GAP * len(trees)).view(_PER_GAP, -1)


@dataclass(frozen=True)
class KeyedLots:
    """Each number follows from the tree's key and the question, so a key gives one tree in any batch."""

    keys: Tensor  # (B,) random 64-bit integers
    dtype: torch.dtype

    def for_choices(self, trees: Tensor, choices: Choices) -> Tensor:
        """`trees` are those of the situations. No two questions that one tree heeds get the same number."""
        # While one node is due, `later` falls from each candidate to the next, and `count` rises along a run.
        by_situation = (trees, choices.situations.sites, choices.situations.later)
        trees, nodes, later = (values.index_select(0, choices.situation) for values in by_situation)
        kind = (1 + Choices.kinds.index(choices.kind)) << 2 * _COUNT_BITS
        places = kind + (nodes.long() << _COUNT_BITS) + (later + choices.count).long()
        return uniform_at(self.keys.index_select(0, trees), places, self.dtype)

    def for_gaps(self, trees: Tensor, level: int) -> Tensor:
        places = torch.arange(_PER_GAP * level, _PER_GAP * (level + 1), device=trees.device)
        return uniform_at(self.keys.index_select(0, trees), places[:, None], self.dtype)


Lots = LotsInTurn | KeyedLots


def uniform_at(keys: Tensor, places: Tensor, dtype: torch.dtype) -> Tensor:
    """The numbers at these places of the SplitMix64 streams of these keys, on any device. Torch lacks uint64."""
    values = torch.add(keys, places + 1, alpha=0x9E3779B97F4A7C15 - 2**64)
    values = values.bitwise_xor_(_top_bits(values, 34)).mul_(0xBF58476D1CE4E5B9 - 2**64)
    values = values.bitwise_xor_(_top_bits(values, 37)).mul_(0x94D049BB133111EB - 2**64)
    values = values.bitwise_xor_(_top_bits(values, 33))
    digits = 1 - round(math.log2(torch.finfo(dtype).eps))
    return _top_bits(values, digits).to(dtype).mul_(2.0**-digits)


def _top_bits(values: Tensor, count: int) -> Tensor:
    return (values >> 64 - count).bitwise_and_((1 << count) - 1)
