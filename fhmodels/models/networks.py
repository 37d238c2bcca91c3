"""Pieces that the models' networks share."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from fhmodels.devices import without_tf32

_CACHED_ACTIVATIONS = 1 << 18
_PRECISION_SWITCH = threading.Lock()  # The switch is global, so two threads could restore it in the wrong order.
_LOCK = threading.Lock()
# For each model, the modes of its parts as each thread that is using it found them.
_found = defaultdict[nn.Module, list[dict[nn.Module, bool]]](list)
# The biases of a `ResidualNetwork` have no prior, and must often go far:
# where no tree has two leaves on a node, that logit is -infinity.
_BIAS_SCALE = 2.0


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Initialise layers from `seed`, leaving the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


@lru_cache(maxsize=64)
def constant_columns(rows: tuple[tuple[Any, ...], ...], dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    """Return each column of a table of constants as a (rows, 1) tensor, which is copied to a device only once."""
    with torch.inference_mode(False):  # Training may use what sampling has cached.
        return torch.tensor(rows, dtype=dtype, device=device).T[..., None].unbind()


def scaled(features: Sequence[tuple[Tensor, float, float]]) -> Tensor:
    """Return scale * values + shift for each triple (values, scale, shift), as one (features, E) tensor."""
    values = torch.stack([feature[0] for feature in features]).flatten(1)
    scales, shifts = constant_columns(tuple(feature[1:] for feature in features), values.dtype, values.device)
    return torch.addcmul(shifts, scales, values)


def run_in_full_precision(recurrence: nn.LSTM, inputs: Tensor, state: Any) -> tuple[Tensor, Any]:
    """Run an LSTM without autocast or cuDNN's default of TF32, whose rounding errors would add up along the ranks."""
    with _PRECISION_SWITCH, without_tf32(), torch.autocast(inputs.device.type, enabled=False):
        outputs, state = recurrence(inputs.to(next(recurrence.parameters()).dtype), state)
    if outputs.grad_fn is not None:  # The backward pass reads the switch again.
        backward = ExitStack()
        outputs.grad_fn.register_prehook(lambda *_: backward.enter_context(without_tf32()))
        outputs.grad_fn.register_hook(lambda *_: backward.close())
    return outputs, state


def cache_blocks(count: int, step: int, device: torch.device) -> list[slice]:
    """On a CPU, blocks that fit the cache are faster than one large pass, unless gradients keep them all."""
    if device.type != "cpu" or torch.is_grad_enabled() or count <= step:
        return [slice(None)]
    return [slice(start, start + step) for start in range(0, count, step)]


def surprise_and_entropy(logits: Tensor, is_yes: Tensor) -> Tensor:
    """Return minus the log-probability of each answer, and the entropy of its choice, as a (2, E) tensor."""
    yes, no = -nn.functional.logsigmoid(logits), -nn.functional.logsigmoid(-logits)
    entropy = ((-yes).exp() * yes + (-no).exp() * no).masked_fill_(logits.isinf(), 0)
    return torch.stack([torch.where(is_yes, yes, no), entropy])


class Linear(nn.Linear):
    """A linear layer that stores its output column by column. Narrow layers are then twice as fast in float64."""

    def forward(self, input: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, input.T).T


def relu(values: Tensor) -> Tensor:
    """Apply ReLU, in place where no gradient is recorded."""
    return values.relu() if values.requires_grad else values.relu_()


class LogitNetwork(nn.Module):
    """Two hidden ReLU layers and one output, which starts at zero."""

    def __init__(self, num_features: int, hidden: int) -> None:
        super().__init__()
        self.first = Linear(num_features, hidden)
        self.second = Linear(hidden, hidden)
        self.last = Linear(hidden, 1)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: Tensor, context: Tensor | None = None, rows: Tensor | None = None) -> Tensor:
        """Return the (E,) logits.

        The input of entry e is features[e], followed by context[rows[e]] if that is given.
        """
        logits = []
        for block in cache_blocks(len(features), max(1, _CACHED_ACTIVATIONS // self.last.in_features), features.device):
            inputs = features[block]
            if context is not None and rows is not None:
                inputs = torch.cat([inputs.T, context.index_select(0, rows[block].long()).T]).T
            logits.append(self.last(relu(self.second(relu(self.first(inputs.to(self.last.weight.dtype)))))).view(-1))
        return torch.cat(logits)


@contextmanager
def evaluation_mode(model: nn.Module) -> Iterator[None]:
    """Switch off Dropout and the learning of BatchNorm. Threads share a model, so the last to leave restores it."""
    with _LOCK:
        _found[model].append(modes := {part: part.training for part in model.modules()})
        if any(modes.values()):
            model.eval()
    try:
        yield
    finally:
        with _LOCK:
            # A part comes before its children, whose modes its `train` sets too.
            for part, mode in _found[model].pop().items():
                if part.training != mode:
                    part.train(mode)
            if not _found[model]:
                del _found[model]


class ResidualNetwork(nn.Module):
    """A linear map from (features, R) to (outputs, R), and a small network for what that misses.

    It starts at zero. Each output is multiplied by its scale.
    """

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
