"""The law of a gap from a small network."""

import math

import torch
from torch import Tensor

from fhmodels.models.lengths import Lengths, Past
from fhmodels.models.mixtures import MIN_SCALE, Mixture, fit_normal_mixture
from fhmodels.models.residual import ResidualNetwork
from fhmodels.shapes.levels import NUM_LEVEL_FACTS

_HIDDEN = 32
_PRECISIONS = {"linear": 3.0, "hidden": 3.0}
_NUM_PAST_FEATURES = 10
_NUM_COMMON = 6  # lengths that are common in the whole set
_MULTIPLES = (1, 2, 3, 4, 5, 1 / 2, 1 / 3)  # of the tree's shortest branch so far
_NUM_FREE = 2  # for the gap, and as many for the branch
_NUM_SHARP = _NUM_COMMON + len(_MULTIPLES)
_NUM_COMPONENTS = _NUM_SHARP + 2 * _NUM_FREE + 2
_MAX_SCALE = 3.0
_MAX_SHIFT = 12.0
_MAX_FITTED_BRANCHES = 20_000


class NetworkLengths(Lengths):
    """A mixture of log-normals, weighted by a network that sees the whole shape and the lengths so far.

    Inferred lengths cluster at whole numbers of mutations, and it is branches that do so, not gaps. So most
    components are for the shortest branch that ends on the level: at lengths that are common in the
    training trees, and at multiples of this tree's own shortest branch. Others are for the gap itself.
    """

    common: Tensor  # (2, _NUM_COMMON): means and scales of logarithms

    def __init__(self, kind: str = "auto") -> None:
        super().__init__(kind)
        self.register_buffer("common", torch.stack([torch.linspace(-1, 1, _NUM_COMMON), torch.ones(_NUM_COMMON)]))
        outputs = 2 * _NUM_COMPONENTS + 2 * _NUM_FREE + 1
        self.network = ResidualNetwork(NUM_LEVEL_FACTS + _NUM_PAST_FEATURES, _HIDDEN, [1.0] * outputs)

    def law(self, facts: Tensor, past: Past) -> tuple[Mixture, Tensor]:
        # Model files depend on these features and components.
        dtype, shortest = past.depth.dtype, past.shortest
        unit, units = shortest.log(), past.youngest / shortest
        own = [
            (units + 0.1).log(),
            (past.oldest / shortest + 0.1).log(),
            (2 * math.pi * units.clamp(max=8)).cos(),
            past.youngest == 0,
            past.depth == 0,
            (past.depth / shortest + 1).log() - 1,
            past.last_gap.log() - unit,
            unit - self.centre,
            past.mean_log_gap - self.centre,
            past.mean_log_branch - unit,
        ]
        features = torch.cat([facts, torch.stack(own, 1).clamp(-_MAX_SHIFT, _MAX_SHIFT)], 1)
        outputs = self.network(features.T.to(self.centre.dtype)).T.to(dtype).contiguous()
        logits, widths, shifts, stem = outputs.split([_NUM_COMPONENTS, _NUM_COMPONENTS, 2 * _NUM_FREE, 1], 1)

        free = self.spread * shifts.new_tensor([-0.5, 0.5] * _NUM_FREE) + _MAX_SHIFT * (shifts / _MAX_SHIFT).tanh()
        multiples = unit[:, None] + unit.new_tensor(_MULTIPLES).log()
        centre = self.centre.expand(len(unit), 1)
        means = torch.cat([self.common[0].expand(len(unit), -1), multiples, centre + free, unit[:, None], centre], 1)
        parts = [self.common[1], unit.new_full((len(_MULTIPLES),), 0.05), self.spread.expand(2 * _NUM_FREE)]
        starts = torch.cat([*parts, unit.new_tensor([0.05, 2.0])]).clamp(max=0.9 * _MAX_SCALE)
        scales = MIN_SCALE + _MAX_SCALE * (widths + (starts / _MAX_SCALE).logit()).sigmoid()
        is_for_branch = torch.arange(_NUM_COMPONENTS, device=unit.device) < _NUM_SHARP + _NUM_FREE
        mixture = Mixture(logits, means, scales, past.youngest[:, None] * is_for_branch, self.floor)
        return mixture, stem[:, 0] + self.stem_logit

    def penalty(self) -> Tensor:
        return self.network.penalty(**_PRECISIONS)

    def _adapt_law(self, branches: Tensor) -> None:
        logs = branches[:: math.ceil(len(branches) / _MAX_FITTED_BRANCHES)].log().cpu().numpy()
        for row, values in zip(self.common, fit_normal_mixture(logs.astype(float), _NUM_COMMON), strict=True):
            row.copy_(torch.from_numpy(values))
