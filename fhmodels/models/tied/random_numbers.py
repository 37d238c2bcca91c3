"""The uniform random numbers from which tied trees are sampled. `trees` are places in the batch."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import Choices, Situations

_PER_GAP = 3  # for the component, for the length, and for whether a stem is positive
_COUNT_BITS = 21  # A tree has fewer nodes than these can count.
_FLOAT32_DIGITS = 24


@dataclass(frozen=True)
class GeneratorNumbers:
    """Numbers from a generator, in the order of asking. Which numbers a tree gets depends on its batch."""

    uniform: Callable[[int], Tensor]

    def for_choices(self, trees: Tensor, situations: Situations) -> Callable[[Choices], Tensor]:
        return lambda choices: self.uniform(len(choices))

    def for_gaps(self, trees: Tensor, level: int) -> Tensor:
        return self.uniform(_PER_GAP * len(trees)).view(_PER_GAP, -1)


@dataclass(frozen=True)
class KeyedNumbers:
    """Each number follows from the tree's key and the question, so a key gives one tree in any batch."""

    keys: Tensor  # (B,) random 64-bit integers

    def for_choices(self, trees: Tensor, situations: Situations) -> Callable[[Choices], Tensor]:
        """No two questions that a tree heeds get the same number.

        While one node is due, `later` falls from each candidate to the next, and `count` rises along a run.
        """
        starts = self.keys.index_select(0, trees) + (situations.sites.long() << _COUNT_BITS) + situations.later.long()

        def numbers(choices: Choices) -> Tensor:
            kind = (1 + Choices.kinds.index(choices.kind)) << 2 * _COUNT_BITS
            return uniform_at(starts.index_select(0, choices.situation) + choices.count.long() + kind)

        return numbers

    def for_gaps(self, trees: Tensor, level: int) -> Tensor:
        places = torch.arange(_PER_GAP * level, _PER_GAP * (level + 1), device=trees.device)
        return uniform_at(self.keys.index_select(0, trees) + places[:, None])


RandomNumbers = GeneratorNumbers | KeyedNumbers


def uniform_at(places: Tensor) -> Tensor:
    """Return the numbers at these places of the SplitMix64 sequence, in float32 and on any device.

    Torch lacks uint64.
    """
    values = places * (0x9E3779B97F4A7C15 - 2**64)
    values.bitwise_xor_(_top_bits(values, 34)).mul_(0xBF58476D1CE4E5B9 - 2**64)
    values.bitwise_xor_(_top_bits(values, 37)).mul_(0x94D049BB133111EB - 2**64)
    return _top_bits(values, _FLOAT32_DIGITS).float().mul_(2.0**-_FLOAT32_DIGITS)


def _top_bits(values: Tensor, count: int) -> Tensor:
    return (values >> 64 - count).bitwise_and_((1 << count) - 1)
