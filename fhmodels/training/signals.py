"""Stopping on a signal: all processes finish the same step, so that the checkpoint is exact."""

import os
import re
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch

_PRE_EMPTION = getattr(signal, "SIGUSR1", None)  # Windows has none.


class PreEmpted(SystemExit):
    """SLURM has warned that the job is about to end."""


class StopSignals(pl.Callback):
    """Replaces Lightning's handlers, which save and communicate in the middle of a step."""

    def __init__(self) -> None:
        self._before: dict[int, Any] = {}
        self._received = self._agreed = 0

    @contextmanager
    def handled(self, trainer: pl.Trainer) -> Iterator[None]:
        """Handle signals around `trainer.fit`.

        After a signal, this ends with the exception that the signal stands for.
        """
        if threading.current_thread() is threading.main_thread():
            self._before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
            in_job = any(name in os.environ for name in ("SLURM_JOB_ID", "SLURM_NTASKS"))
            if _PRE_EMPTION and in_job and signal.getsignal(_PRE_EMPTION) == signal.SIG_DFL:
                self._before[_PRE_EMPTION] = signal.signal(_PRE_EMPTION, self._note)
        try:
            yield
        except SystemExit as exit:
            if isinstance(exit.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None  # Lightning turned it into an exit.
            raise
        finally:
            for number, handler in self._before.items():
                if handler is not None:
                    signal.signal(number, handler)
        if number := self._agreed or self._received:
            if not trainer.is_global_zero:
                raise SystemExit(0)  # On any other status, the launcher kills the first process while it saves.
            if number == signal.SIGINT:
                raise KeyboardInterrupt
            raise (PreEmpted if number == _PRE_EMPTION else SystemExit)(128 + number)

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        # Until now a process may be waiting for the others, where only a signal's default action can end it.
        if self._before:
            signal.signal(signal.SIGTERM, self._note)
        handler = self._before.get(signal.SIGINT)
        if handler is signal.default_int_handler or getattr(handler, "__module__", "").startswith("fhmodels."):
            signal.signal(signal.SIGINT, self._note)

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        self._agreed = self._received
        if trainer.world_size > 1:
            received = torch.tensor(self._received, device=module.device)
            self._agreed = int(trainer.strategy.reduce(received, reduce_op="max"))
        if self._agreed:
            trainer.should_stop = True
            trainer.fit_loop.min_epochs = trainer.fit_loop.epoch_loop.min_steps = None

    def _note(self, number: int, frame: Any) -> None:
        is_repeat, self._received = self._received == number, number
        # A second Ctrl-C does not wait for the step, and the caller's own handler of SIGTERM still runs.
        if callable(self._before[number]) and (is_repeat or number != signal.SIGINT):
            self._before[number](number, frame)


def slurm_job() -> str | None:
    """Return this job's id, as `scontrol` takes it."""
    task = [os.environ.get(name) for name in ("SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID")]
    job = "{}_{}".format(*task) if all(task) else os.environ.get("SLURM_JOB_ID", "")
    return job if re.fullmatch(r"\d+(_\d+)?", job) else None


def is_requeued() -> bool:
    return slurm_job() is not None and os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def requeue() -> str:
    """Ask SLURM to run this job again, and say how that went."""
    cause = "its id is unknown"
    if job := slurm_job():
        try:
            answer = subprocess.run(["scontrol", "requeue", job], capture_output=True, text=True, timeout=60)
            if not answer.returncode:
                return f"job {job} is requeued, and will continue it"
            cause = answer.stderr.strip() or f"scontrol ended with status {answer.returncode}"
        except (OSError, subprocess.TimeoutExpired) as error:
            cause = str(error)
    return f"the job could not be requeued ({cause}), so submit it again with --resume"
