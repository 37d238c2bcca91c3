"""Working on folds side by side, and giving each of their warnings once."""

import re
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, nullcontext
from itertools import groupby
from typing import Any, TypeVar

import joblib
import torch

from fhmodels.crossvalidation.workers import worker_pool
from fhmodels.errors import InputWarning, on_the_command_line, worded
from fhmodels.output import progress_bar
from fhmodels.training.results import ValidationWarning

Result = TypeVar("Result")
Work = Callable[[int, Callable[[], None]], Result]  # from a fold's number, and what to call as its training starts


def default_jobs(trainer: dict[str, Any]) -> int:
    """The cores that this process may use, or one job if training would be on a GPU."""
    return 1 if trainer.get("accelerator") != "cpu" and torch.cuda.is_available() else joblib.cpu_count()


def over_folds(work: Work[Result], num_folds: int, jobs: int, *, progress: bool) -> list[Result]:
    """Each fold's result, from `jobs` processes that include this one.

    This process takes the first fold. The workers wait until that fold has started, since it fixes the settings.
    """
    numbers = range(1, num_folds + 1)
    here, futures = numbers[::jobs], dict[int, Future]()
    caught: list[warnings.WarningMessage] = []

    def start_workers() -> None:
        if others := [number for number in numbers if number not in (*here, *futures)]:
            pool, is_command = stack.enter_context(worker_pool(min(jobs - 1, len(others)))), bool(worded("", "yes"))
            futures.update({number: pool.submit(_in_worker, work, number, is_command) for number in others})

    with ExitStack() as stack:
        stack.callback(lambda: _warn_once_each(caught, num_folds))
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", InputWarning)
        bar, results = stack.enter_context(progress_bar("Folds", num_folds, unit=" folds", show=progress)), {}
        for number in here:
            results[number] = work(number, start_workers)
            bar.update(len(results) + sum(future.done() for future in futures.values()) - bar.n)
        for number, future in futures.items():
            results[number], messages = future.result()
            caught += messages
    return [results[number] for number in numbers]


def _in_worker(work: Work[Result], number: int, is_command: bool) -> tuple[Result, list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught, on_the_command_line() if is_command else nullcontext():
        warnings.simplefilter("always", InputWarning)
        return work(number, lambda: None), caught


def _warn_once_each(caught: list[warnings.WarningMessage], num_folds: int) -> None:
    """Warnings that differ only in their numbers count as one."""

    def kind(item: warnings.WarningMessage) -> str:
        return re.sub(r"\d[\d,. ]*(and \d+ more)?", "", str(item.message))

    kept = [item for item in caught if item.category is not ValidationWarning]
    for _, group in groupby(sorted(kept, key=lambda item: (kind(item), str(item.message))), kind):
        first, *repeats = group
        is_partial = first.category is InputWarning and len(repeats) + 1 < num_folds
        prefix = f"in {len(repeats) + 1} of {num_folds} folds, " * is_partial
        warnings.warn(f"{prefix}{first.message}" if prefix else first.message, first.category, stacklevel=2)
