"""Handing an epoch's batches to Lightning."""

from collections.abc import Callable, Iterator
from typing import Any


class Batch:
    """Keeps Lightning from taking a batch of trees apart to move or cast it."""

    def __init__(self, trees: Any) -> None:
        self.trees = trees


class Batches:
    """Calls `remaining` as each epoch begins, since Lightning does not tell a batch source the epoch."""

    def __init__(self, remaining: Callable[[], Iterator[Any]], length: int) -> None:
        self._remaining, self._length = remaining, length

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Batch]:
        yield from map(Batch, self._remaining())
