"""The distribution of one length: a mixture of shifted log-normals, truncated below."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr, ndtri

MIN_SCALE = 0.003  # Lengths written to five decimals repeat exactly, and must not give an infinite density.

_FAR = 30.0  # standard deviations; beyond them, float32 gradients of the normal tail break down
_NARROW = 1e-3
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LATTICE_POINTS, _LATTICE_STEP = 21, 13  # Fibonacci numbers spread points most evenly over a square.


class Mixture(NamedTuple):
    """(components, T) parameters. In a component, log(length + offset) is normal.

    The mixture as a whole is conditioned on lengths above `floor`, so a component that lies below it drops out.
    """

    logits: Tensor
    means: Tensor
    scales: Tensor
    offsets: Tensor
    floor: Tensor

    def log_prob(self, lengths: Tensor, *, whole: bool) -> Tensor:
        """Return the log-density of each length or, if they are `whole`, the log-probability of rounding to it."""
        terms = self._log_masses(lengths) if whole else self._log_densities(lengths)
        return (self.logits + terms).logsumexp(0) - (self.logits + self._log_above_floor()).logsumexp(0)

    def sample(self, uniform: Tensor) -> Tensor:
        """Sample T lengths, from (2, T) uniform random numbers."""
        return self._sampler()(uniform)

    def entropy(self, uniform: Tensor, *, whole: bool) -> Tensor:
        """Estimate T entropies without bias, from lattices of lengths that (2, T) uniform random numbers shift."""
        own = Mixture(*(values.float() for values in self))  # An estimate needs no double precision.
        sample, total = own._sampler(), torch.zeros_like(uniform[0])
        for point in range(_LATTICE_POINTS):
            shift = uniform.new_tensor([[point], [point * _LATTICE_STEP]]) / _LATTICE_POINTS
            lengths = sample(((uniform + shift) % 1).float()).maximum(own.floor)
            terms = own._log_masses(lengths.round().clamp(min=1)) if whole else own._log_densities(lengths)
            # Tiny terms are raised, since their exponentials would be denormal numbers, which are slow.
            terms += own.logits
            total += terms.maximum(terms.amax(0) - _FAR).logsumexp(0)
        return (own.logits + own._log_above_floor()).logsumexp(0) - total / _LATTICE_POINTS

    def _log_densities(self, lengths: Tensor) -> Tensor:
        logs = (lengths + self.offsets).log()
        normal = -0.5 * ((logs - self.means) / self.scales).square() - _HALF_LOG_TWO_PI
        return normal - self.scales.log() - logs

    def _log_masses(self, lengths: Tensor) -> Tensor:
        start = lengths + self.offsets - 0.5
        width = start.reciprocal().log1p() / self.scales
        # The left tail keeps its precision, so an interval on the right is mirrored.
        middle = -((start.log() - self.means) / self.scales + width / 2).abs()
        half = width.clamp(min=_NARROW) / 2
        upper, lower = (middle + half).clamp(-_FAR, _FAR), (middle - half).clamp(min=-_FAR - 1)
        log_upper = log_ndtr(upper)
        exact = log_upper + (-(log_ndtr(lower) - log_upper).expm1()).log()
        midpoint = width.log() - 0.5 * middle.square() - _HALF_LOG_TWO_PI
        return torch.where((width < _NARROW) | (upper == -_FAR), midpoint, exact)

    def _sampler(self) -> Callable[[Tensor], Tensor]:
        log_above_floor = self._log_above_floor()
        shares = (self.logits + log_above_floor).softmax(0).cumsum(0)

        def sample(uniform: Tensor) -> Tensor:
            pick = (shares[:-1] <= uniform[0] * shares[-1]).sum(0, keepdim=True)
            log_above, mean, scale, offset = (values.gather(0, pick)[0] for values in (log_above_floor, *self[1:4]))
            limits = torch.finfo(mean.dtype)
            tail = (log_above.exp() * (1 - uniform[1])).clamp_(limits.tiny, 1 - limits.eps)
            return (mean - scale * ndtri(tail)).exp() - offset

        return sample

    def _log_above_floor(self) -> Tensor:
        return log_ndtr(((self.means - (self.floor + self.offsets).log()) / self.scales).clamp(-_FAR, _FAR))


def fit_normal_mixture(values: np.ndarray, count: int, rounds: int = 30) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and scales of `count` components, by EM from narrow ones at the commonest values."""
    cells, sizes = np.unique(np.round(values / (3 * MIN_SCALE)), return_counts=True)
    starts: list[float] = []
    for cell in cells[np.argsort(-sizes, kind="stable")] * 3 * MIN_SCALE:
        if len(starts) < count and all(abs(cell - start) > 0.1 for start in starts):
            starts.append(cell)
    # One more component, which stays broad, takes what the others do not explain.
    means = np.append(np.resize(starts, count), values.mean())
    scales = np.append(np.full(count, 0.05), values.std() + 0.1)
    weights = np.ones(count + 1)
    for _ in range(rounds):
        shares = weights / scales * np.exp(-0.5 * np.square((values[:, None] - means) / scales)) + 1e-300
        shares /= shares.sum(1, keepdims=True)
        weights = shares.sum(0)
        means[:-1] = ((values @ shares + means) / (weights + 1))[:-1]
        # The start counts as one value, so a component with few values stays wide.
        variances = ((shares * np.square(values[:, None] - means)).sum(0) + 0.05**2) / (weights + 1)
        scales[:-1] = np.sqrt(variances[:-1] + MIN_SCALE**2)
    return means[:-1], scales[:-1]
