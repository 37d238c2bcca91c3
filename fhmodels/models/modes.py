"""Leaving a caller's model in its training mode after scoring and sampling."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from torch import nn

_LOCK = threading.Lock()
# For each model, the modes of its parts as each thread that is using it found them.
_found = defaultdict[nn.Module, list[dict[nn.Module, bool]]](list)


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
