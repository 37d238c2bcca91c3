"""Working on folds side by side, and giving each of their warnings once."""

import io
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, nullcontext, redirect_stderr
from itertools import groupby
from typing import Any, TypeVar

import joblib
import torch
from joblib.externals.loky import BrokenProcessPool, get_reusable_executor
from tqdm import tqdm

from fhmodels.errors import InputWarning, TrainingError, on_the_command_line, option, worded
from fhmodels.output import with_progress
from fhmodels.processes import follow
from fhmodels.training.results import ValidationWarning

Result = TypeVar("Result")
Work = Callable[[int, Callable[[], None]], Result]  # from a fold's number, and what to call as its training starts


def default_jobs(trainer: dict[str, Any]) -> int:
    """Return the number of cores that this process may use, or 1 if training would be on a GPU."""
    return 1 if trainer.get("accelerator") != "cpu" and torch.cuda.is_available() else joblib.cpu_count()


def over_folds(work: Work[Result], num_folds: int, jobs: int, *, progress: bool) -> list[Result]:
    """Return each fold's result, from `jobs` processes that include this one. No worker outlives the call.

    This process takes the first fold. The workers wait until that fold has started, since it fixes the settings.
    """
    own, *others = (range(first, num_folds + 1, jobs) for first in range(1, min(jobs, num_folds) + 1))
    is_command = worded("Python", "command") == "command"
    from_workers: Iterable[Any] = ()

    def start_workers() -> None:
        nonlocal from_workers
        if others and not from_workers:
            # With n_jobs=1, joblib would use this process.
            parallel = joblib.Parallel(
                max(2, len(others)),
                "loky",
                return_as="generator",
                batch_size=1,
                max_nbytes=None,
                initializer=follow,
                initargs=(os.getpid(),),
            )
            tasks = (joblib.delayed(_in_worker)(work, numbers, is_command) for numbers in others)
            from_workers = stack.enter_context(closing(parallel(tasks)))
            stack.callback(get_reusable_executor(reuse=True).shutdown, kill_workers=True)

    with ExitStack() as stack:
        stack.callback(lambda: _warn_once_each(caught, num_folds))
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", InputWarning)
        warnings.filterwarnings("ignore", module="joblib")  # about the folds that Ctrl-C has cancelled
        rounds = with_progress(own, "Folds", len(own), unit=" rounds", show=progress)
        results = {number: work(number, start_workers) for number in stack.enter_context(closing(rounds))}
        try:
            for found, messages in from_workers:
                results |= found
                caught += messages
        except BrokenProcessPool as error:
            raise TrainingError(f"a fold's process failed; if memory is short, lower {option('jobs')}") from error
    return [results[number] for number in sorted(results)]


def _in_worker(work: Work[Result], numbers: range, is_command: bool) -> tuple[dict[int, Result], list]:
    """Return the results of some folds and their warnings. A worker's progress bars would garble the caller's."""
    tqdm.set_lock(threading.RLock())  # Its default is a semaphore, which Python reports as leaked when a worker ends.
    wording = on_the_command_line() if is_command else nullcontext()
    with warnings.catch_warnings(record=True) as caught, wording, redirect_stderr(io.StringIO()):
        warnings.simplefilter("always", InputWarning)
        return {number: work(number, lambda: None) for number in numbers}, caught


def _warn_once_each(caught: list[warnings.WarningMessage], num_folds: int) -> None:
    """Warnings that differ only in their numbers count as one."""

    def kind(item: warnings.WarningMessage) -> str:
        return re.sub(r"\d[\d,. ]*(and \d+ more)?", "", str(item.message))

    kept = [item for item in caught if item.category is not ValidationWarning]
    for _, group in groupby(sorted(kept, key=lambda item: (kind(item), str(item.message))), kind):
        first, *repeats = group
        is_partial = first.category is InputWarning and len(repeats) + 1 < num_folds
        message = f"in {len(repeats) + 1} of {num_folds} folds, {first.message}" if is_partial else first.message
        warnings.warn(message, first.category, stacklevel=2)
