"""The distribution of the gap between two levels, from a small network."""

import math

import torch
from torch import Tensor, nn

from fhmodels.models.networks import ResidualNetwork, constant_columns
from fhmodels.models.tied.lengths import Lengths, Past
from fhmodels.models.tied.mixtures import MIN_SCALE, Mixture, fit_normal_mixture
from fhmodels.shapes.tied.levels import NUM_LEVEL_FACTS

# Model files depend on the features and components here: change them only under a new architecture name.

_NUM_PAST_FEATURES = 10

# The components, in order. All but the last three describe a branch.
_NUM_COMMON = 6  # lengths that are common in the whole set
_MULTIPLES = (1, 2, 3, 4, 5, 1 / 2, 1 / 3)  # of the tree's shortest branch so far
_NUM_FREE = 4  # with a mean from the network: two for the branch, then two for the gap
_NUM_COMPONENTS = _NUM_COMMON + len(_MULTIPLES) + _NUM_FREE + 1  # The last is a gap of the shortest branch.
# For each component: whether it goes by the tree's shortest branch, and whether it describes the gap.
_ROLES = (
    *[(False, False)] * _NUM_COMMON,
    *[(True, False)] * len(_MULTIPLES),
    *[(False, False)] * 2,
    *[(False, True)] * 2,
    (True, True),
)

_SHARP = 0.05
_MAX_SCALE = 3.0
_MAX_SHIFT = 12.0
_UNUSED = -1e4
_MAX_FITTED_BRANCHES = 20_000


class NetworkLengths(Lengths):
    """A mixture of log-normals, weighted by a network that sees the whole shape and the lengths so far.

    Inferred lengths cluster at whole numbers of mutations, and it is branches that do so, not gaps. So most
    components are for the shortest branch that ends on the level. Those for the gap serve only where that
    branch began further up, as it is then the gap that can be tiny.
    """

    def __init__(self, kind: str = "auto") -> None:
        super().__init__(kind)
        # (2, components): means and scales of logarithms, before the tree and the network move them
        self.starts = nn.Buffer(_starts([(step / 3 - 1, 1.0) for step in range(_NUM_COMMON)], (0, 1), (0, 1)))
        outputs = 2 * _NUM_COMPONENTS + _NUM_FREE + 1
        self.network = ResidualNetwork(NUM_LEVEL_FACTS + _NUM_PAST_FEATURES, hidden=16, scales=[1.0] * outputs)

    def distribution(self, facts: Tensor, past: Past) -> tuple[Mixture, Tensor]:
        shortest, is_fresh = past.shortest, past.youngest == 0
        unit, units = shortest.log(), past.youngest / shortest
        past_features = [
            (units + 0.1).log(),
            (past.oldest / shortest + 0.1).log(),
            (2 * math.pi * units.clamp(max=8)).cos(),
            is_fresh,
            past.depth == 0,
            (past.depth / shortest + 1).log() - 1,
            past.last_gap.log() - unit,
            unit - self.centre,
            past.mean_log_gap - self.centre,
            past.mean_log_branch - unit,
        ]
        features = torch.cat([facts, torch.stack(past_features).clamp(-_MAX_SHIFT, _MAX_SHIFT)])
        outputs = self.network(features.to(self.centre.dtype)).to(unit.dtype)
        logits, widths, shifts, stem = outputs.split([_NUM_COMPONENTS, _NUM_COMPONENTS, _NUM_FREE, 1])

        is_anchored, is_for_gap = constant_columns(_ROLES, torch.bool, unit.device)
        means, scales = self.starts[:, :, None].to(unit.dtype)
        shifts = _MAX_SHIFT * (shifts / _MAX_SHIFT).tanh()
        mixture = Mixture(
            logits.masked_fill(is_for_gap & is_fresh, _UNUSED),
            means + unit * is_anchored + nn.functional.pad(shifts, (0, 0, _NUM_COMPONENTS - _NUM_FREE - 1, 1)),
            MIN_SCALE + _MAX_SCALE * (widths + (scales / _MAX_SCALE).logit(0.1 * MIN_SCALE)).sigmoid(),
            past.youngest * ~is_for_gap,
            self.floor,
        )
        return mixture, stem[0] + self.stem_logit

    def penalty(self) -> Tensor:
        return self.network.penalty(linear=3.0, hidden=3.0)

    def whole_set_prior(self) -> tuple[Tensor, Tensor]:
        """Return the centres and the precisions of the network's weights, for a fit to convergence.

        Widths and means are held tight, or the components close in on the training lengths. Only the multiples of a
        tree's shortest branch may become sharp, since they carry over to new trees.
        """
        widths = [0.5 if is_anchored else 30.0 for is_anchored, _ in _ROLES]
        outputs = self.starts.new_tensor([*[0.6] * _NUM_COMPONENTS, *widths, *[30.0] * _NUM_FREE, 1.0])[:, None]
        return self.network.prior(linear=10.0, hidden=10.0, bias=1.0, outputs=outputs)

    def _adapt_distribution(self, branches: Tensor) -> None:
        logs = branches[:: math.ceil(len(branches) / _MAX_FITTED_BRANCHES)].log().numpy().astype(float)
        common = list(zip(*fit_normal_mixture(logs, _NUM_COMMON), strict=True))
        of_gaps = (float(self.centre), float(self.spread))
        self.starts.copy_(_starts(common, (logs.mean(), max(logs.std(), 0.3)), of_gaps))


def _starts(common: list[tuple[float, float]], branches: tuple[float, float], gaps: tuple[float, float]) -> Tensor:
    """Return the (2, components) table of starts, from the means and scales of logarithms."""
    multiples = [(math.log(multiple), _SHARP) for multiple in _MULTIPLES]
    free = [(mean + side * scale, min(scale, 2.0)) for mean, scale in (branches, gaps) for side in (-0.5, 0.5)]
    return torch.tensor([*common, *multiples, *free, (0.0, _SHARP)], dtype=torch.float32).T.contiguous()
