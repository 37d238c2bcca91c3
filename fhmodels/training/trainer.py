"""Setting up and running Lightning's Trainer, without its noise."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from fhmodels.errors import InputError
from fhmodels.output import progress_bar
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.settings import TRAINER_DEFAULTS, Settings

# The module does these jobs itself: Lightning's own would write stray files, or miscount uneven shares.
_OWN_JOBS = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "use_distributed_sampler": False,
    "max_epochs": -1,
}


def build_trainer(settings: Settings, *, progress: bool) -> pl.Trainer:
    options: dict[str, Any] = _OWN_JOBS | TRAINER_DEFAULTS | settings.trainer
    if "spawn" in str(options.get("strategy")) or str(options.get("strategy")) in (
        "ddp_fork",
        "ddp_notebook",
    ):
        raise InputError(f"the strategy {options['strategy']} is not supported; use ddp")
    options["callbacks"] = [*options.get("callbacks", []), _ProgressBar(progress)]
    try:
        with _quiet():
            return pl.Trainer(**options)
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"Lightning refuses the trainer settings ({cause}); change them, or leave them out") from None


def run(trainer: pl.Trainer, module: LikelihoodModule) -> None:
    """Train to the end. Lightning turns an interruption into an exit; this turns it back."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with _quiet():
            trainer.fit(module)
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit:
        if trainer.interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)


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
        tracker = module.tracker
        status = f"epoch {tracker.epoch + 1}, best {tracker.best_loss:.4f} nats per leaf at epoch {tracker.best_epoch}"
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update()

    def teardown(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        self._close()

    def on_exception(self, trainer: pl.Trainer, module: Any, exception: BaseException) -> None:
        self._close()

    def _close(self) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()
