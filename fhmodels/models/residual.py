"""A linear map, and a small network for what that misses."""

import torch
from torch import Tensor, nn

from fhmodels.models.networks import cache_blocks

_CACHED_ROWS = 1 << 12


class ResidualNetwork(nn.Module):
    """Both parts start at zero."""

    def __init__(self, num_features: int, hidden: int, num_outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(num_features, num_outputs)
        self.first = nn.Linear(num_features, hidden)
        self.second = nn.Linear(hidden, hidden)
        self.last = nn.Linear(hidden, num_outputs, bias=False)
        for weight in (self.linear.weight, self.linear.bias, self.last.weight):
            nn.init.zeros_(weight)

    def forward(self, features: Tensor) -> Tensor:
        blocks = [features[block] for block in cache_blocks(len(features), _CACHED_ROWS, features.device)]
        outputs = [self.linear(x) + self.last(self.second(self.first(x).relu_()).relu_()) for x in blocks]
        return torch.cat(outputs) if len(outputs) > 1 else outputs[0]
