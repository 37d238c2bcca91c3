"""Leaving a caller's model as it was: in its training mode after scoring, and with its weights after a refusal."""

import copy
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from torch import nn

_LOCK = threading.Lock()
# For each model, a list for each thread that is using it: the parts which that thread found in training mode.
_users = defaultdict[nn.Module, list[list[nn.Module]]](list)


@contextmanager
def evaluation_mode(model: nn.Module) -> Iterator[None]:
    """Switch off Dropout and the learning of BatchNorm. Threads share a model, so the last to leave restores it."""
    with _LOCK:
        _users[model].append(training := [part for part in model.modules() if part.training])
        if training:
            model.eval()
    try:
        yield
    finally:
        with _LOCK:
            for part in _users[model].pop():
                part.training = True
            if not _users[model]:
                del _users[model]


def restorer_of(model: nn.Module) -> Callable[[], None]:
    """A function that puts back the parts, attributes and weights which the model has now."""
    weights = copy.deepcopy(model.state_dict())
    attributes = {
        part: {name: copy.copy(value) if isinstance(value, dict) else value for name, value in vars(part).items()}
        for part in model.modules()
    }

    def restore() -> None:
        for part, before in attributes.items():
            vars(part).update(before)
        model.load_state_dict(weights)

    return restore
