"""Handing an epoch's batches to Lightning, and preparing them while a step runs."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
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


def prefetched(batches: Iterator[Any], ahead: int) -> Iterator[Any]:
    """The same batches, of which a thread keeps `ahead` ready. It ends when the caller stops asking."""
    thread = ThreadPoolExecutor(1, thread_name_prefix="fhmodels-batches")
    try:
        coming = deque(thread.submit(next, batches, None) for _ in range(ahead))
        while (batch := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, batches, None))
            yield batch
    finally:
        thread.shutdown(wait=False, cancel_futures=True)
