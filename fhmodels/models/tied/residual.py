"""A linear map, and a small network for what that misses."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from fhmodels.models.networks import Linear, relu

# Biases have no prior, and must often go far: where no tree has two leaves on a node, that logit is -infinity.
_BIAS_SCALE = 2.0


class ResidualNetwork(nn.Module):
    """(features, R) to (outputs, R), starting at zero. Each output is multiplied by its scale."""

    def __init__(self, num_features: int, hidden: int, scales: Sequence[float]) -> None:
        super().__init__()
        self.scales = nn.Buffer(torch.tensor(scales)[:, None])
        self.first = Linear(num_features, hidden)
        self.second = Linear(hidden, hidden)
        self.last = nn.Parameter(torch.zeros(len(scales), hidden))
        self.linear = nn.Parameter(torch.zeros(len(scales), num_features))
        self.bias = nn.Parameter(torch.zeros(len(scales), 1))

    def forward(self, features: Tensor) -> Tensor:
        hidden = relu(self.second(relu(self.first(features.T)))).T
        outputs = torch.addmm(self.bias, self.linear * self.scales, features, beta=_BIAS_SCALE)
        return outputs.addmm(self.last * self.scales, hidden)

    def start_output(self, output: int, value: Tensor | float) -> None:
        self.bias.data[output] = value / _BIAS_SCALE

    def prior(self, *, linear: float, hidden: float, bias: float, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the centre and the precision of a normal prior on every weight, in the order of `parameters`.

        The biases of the outputs are centred where they are now. Each output's precisions are multiplied by `outputs`.
        """
        by_name = {"linear": linear * outputs, "last": hidden * outputs, "bias": bias * outputs}
        centres = (
            self.bias if name == "bias" else torch.zeros_like(weight) for name, weight in self.named_parameters()
        )
        precisions = (
            torch.ones_like(weight) * by_name.get(name, 1.0 if name.endswith("bias") else hidden)
            for name, weight in self.named_parameters()
        )
        return parameters_to_vector(centres).detach(), parameters_to_vector(precisions)

    def penalty(self, *, linear: float, hidden: float) -> Tensor:
        """Return minus the logarithm of normal priors with these precisions, up to a constant."""
        weights = torch.cat([self.first.weight.flatten(), self.second.weight.flatten(), self.last.flatten()])
        return linear / 2 * self.linear.square().sum() + hidden / 2 * weights.square().sum()
