"""Pieces that the network logit sources share."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

_CACHED_ACTIVATIONS = 1 << 18


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Initialise layers from `seed`, leaving the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def cache_blocks(count: int, step: int, device: torch.device) -> list[slice]:
    """On a CPU, blocks that fit the cache are faster than one large pass, unless gradients keep them all."""
    if device.type != "cpu" or torch.is_grad_enabled() or count <= step:
        return [slice(None)]
    return [slice(start, start + step) for start in range(0, count, step)]


class LogitNetwork(nn.Module):
    """Two hidden ReLU layers and one output, which starts at zero."""

    def __init__(self, num_features: int, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(num_features, hidden)
        self.second = nn.Linear(hidden, hidden)
        self.last = nn.Linear(hidden, 1)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: Tensor, context: Tensor | None = None, rows: Tensor | None = None) -> Tensor:
        """(E,) logits. The input of entry e is features[e], followed by context[rows[e]] if that is given."""
        step = max(1, _CACHED_ACTIVATIONS // self.first.out_features)
        own, shared = self.first.weight.tensor_split([features.shape[1]], dim=1)
        outputs = []
        for block in cache_blocks(len(features), step, features.device):
            hidden = nn.functional.linear(features[block], own, self.first.bias)
            if context is not None and rows is not None:
                hidden = hidden.addmm(context.index_select(0, rows[block]), shared.T)
            outputs.append(self.last(self.second(hidden.relu_()).relu_()))
        return torch.cat(outputs).squeeze(1)
