"""Pieces that the network logit sources share."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

_CACHED_ROWS = 4096


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Initialise layers from `seed`, leaving the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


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
        # On a CPU, blocks whose activations fit the cache are several times faster than one large product.
        step = _CACHED_ROWS if features.is_cpu and not torch.is_grad_enabled() else max(1, len(features))
        outputs = []
        for start in range(0, max(1, len(features)), step):
            own = features[start : start + step]
            hidden = nn.functional.linear(own, self.first.weight[:, : own.shape[1]], self.first.bias)
            if context is not None and rows is not None:
                shared = context.index_select(0, rows[start : start + step])
                hidden = hidden.addmm(shared, self.first.weight[:, own.shape[1] :].T)
            outputs.append(self.last(self.second(hidden.relu_()).relu_()))
        return torch.cat(outputs).squeeze(1)
