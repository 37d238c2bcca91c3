"""Setting up and running Lightning's Trainer, without its noise."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar, Timer
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from fhmodels.devices import without_tf32
from fhmodels.errors import InputError
from fhmodels.output import progress_bar
from fhmodels.training.hardware import check_processes, with_hardware
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.settings import TRAINER_DEFAULTS, Settings
from fhmodels.training.signals import StopSignals

# The module does these jobs itself: Lightning's own would write stray files, or miscount uneven shares.
_DISABLED = {"logger": False, "use_distributed_sampler": False, "max_epochs": -1}
# Likewise, unless the caller brings such a callback.
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}
_REFUSALS = (
    MisconfigurationException,
    ArithmeticError,
    AttributeError,
    ImportError,
    RuntimeError,
    TypeError,
    ValueError,
)


def build_trainer(settings: Settings, *, progress: bool) -> pl.Trainer:
    given = settings.trainer.get("callbacks") or []
    callbacks = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(callback, pl.Callback) for callback in callbacks):
        raise InputError("trainer.callbacks takes Lightning's Callback objects; pass them to fh.fit in Python")
    switches = {name: any(isinstance(callback, kind) for callback in callbacks) for name, kind in _SWITCHES.items()}
    options = _DISABLED | switches | TRAINER_DEFAULTS | settings.trainer
    options["callbacks"] = [*callbacks, _ProgressBar(progress and not options["enable_progress_bar"])]
    try:
        with _quiet():
            trainer = pl.Trainer(**with_hardware(options))
            check_processes(trainer)
    except InputError:
        raise
    except _REFUSALS as error:
        cause = " ".join(str(error).split())
        raise InputError(f"Lightning refuses the trainer settings ({cause}); change them, or leave them out") from None
    times = [timer.time_remaining() for timer in trainer.callbacks if isinstance(timer, Timer)]  # type: ignore[attr-defined]
    if 0 in (trainer.max_steps, trainer.max_epochs, trainer.limit_train_batches) or any(
        time is not None and time <= 0 for time in times
    ):
        raise InputError("the trainer settings allow no step; raise max_time, max_steps or limit_train_batches")
    return trainer


def run(trainer: pl.Trainer, module: LikelihoodModule) -> None:
    """Train to the end, or to a signal."""
    # Under SLURM, `fit` would load any hpc_ckpt_*.ckpt of the working folder. No public switch stops that.
    trainer._checkpoint_connector._user_managed = True
    # Lightning counts from this call, and a minimum is meant for the whole run.
    epochs, loop = max(0, module.state.epoch), trainer.fit_loop
    steps = (epochs * module.data.num_batches + module.state.steps_done) // trainer.accumulate_grad_batches
    loop.min_epochs = loop.min_epochs and max(0, loop.min_epochs - epochs)
    loop.epoch_loop.min_steps = loop.epoch_loop.min_steps and max(0, loop.epoch_loop.min_steps - steps)
    signals = StopSignals()
    trainer.callbacks.insert(0, signals)  # type: ignore[attr-defined]
    with _quiet(), without_tf32(), signals.handled(trainer):
        trainer.fit(module)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide Lightning's banners, tips and deprecation notices, on which a user cannot act."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|lightning_utilities")
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class _ProgressBar(pl.Callback):
    """One bar for the whole training. It has no end, since early stopping sets that."""

    def __init__(self, show: bool) -> None:
        self._show = show

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        self._bar = progress_bar("Training", None, unit=" steps", show=self._show and trainer.is_global_zero)

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        tracker = module.state.shape
        status = f"epoch {tracker.epoch + 1}, validation loss {tracker.best_loss:.4f} at epoch {tracker.best_epoch}"
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update()

    def teardown(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        self._close()

    def on_exception(self, trainer: pl.Trainer, module: Any, exception: BaseException) -> None:
        self._close()

    def _close(self) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()
