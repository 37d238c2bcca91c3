"""Setting up and running Lightning's Trainer, without its noise."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import Checkpoint, LambdaCallback, ModelSummary, ProgressBar, Timer
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from fhmodels.devices import without_tf32
from fhmodels.errors import InputError, TrainingError, worded
from fhmodels.output import progress_bar
from fhmodels.training.hardware import check_processes, with_hardware
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.settings import TRAINER_DEFAULTS, Settings
from fhmodels.training.signals import StopSignals

# The module does these jobs itself: Lightning would write stray files, or miscount uneven shares.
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


def build_trainer(settings: Settings) -> pl.Trainer:
    given = settings.trainer.get("callbacks") or []
    callbacks = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(callback, pl.Callback) for callback in callbacks):
        raise InputError("trainer.callbacks takes Lightning's Callback objects; pass them to fh.fit in Python")
    switches = {name: any(isinstance(callback, kind) for callback in callbacks) for name, kind in _SWITCHES.items()}
    options = _DISABLED | switches | TRAINER_DEFAULTS | settings.trainer | {"callbacks": callbacks}
    if not (options["enable_checkpointing"] or options["logger"] is True or options.get("profiler")):
        # Lightning then writes nothing. Under SLURM, it would still load any hpc_ckpt_*.ckpt of its folder.
        options.setdefault("default_root_dir", os.devnull)
    try:
        with _quiet():
            trainer = pl.Trainer(**with_hardware(options))
            check_processes(trainer, options.get("strategy"))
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


def run(trainer: pl.Trainer, module: LikelihoodModule, *, progress: bool) -> None:
    """Train to the end, or to a signal."""
    # Lightning counts from this call, and a minimum is meant for the whole run.
    epochs, loop = max(0, module.state.epoch), trainer.fit_loop
    steps = (epochs * module.data.num_batches + module.state.steps_done) // trainer.accumulate_grad_batches
    loop.min_epochs = loop.min_epochs and max(0, loop.min_epochs - epochs)
    loop.epoch_loop.min_steps = loop.epoch_loop.min_steps and max(0, loop.epoch_loop.min_steps - steps)

    def advance(*_: Any) -> None:
        tracker = module.state.shape
        status = f"epoch {tracker.epoch + 1}, validation loss {tracker.best_loss:.4f} at epoch {tracker.best_epoch}"
        bar.set_postfix_str(status, refresh=False)
        bar.update()

    signals, shows_bar = StopSignals(), progress and trainer.is_global_zero and not trainer.progress_bar_callback
    trainer.callbacks = [signals, *trainer.callbacks, LambdaCallback(on_train_batch_end=advance)]  # type: ignore[attr-defined]
    # The bar has no total, since early stopping decides when training ends.
    with (
        _quiet(),
        without_tf32(),
        signals.handled(trainer),
        progress_bar("Training", None, unit=" steps", show=shows_bar) as bar,
    ):
        try:
            trainer.fit(module)
        except RuntimeError as error:
            if not str(error).startswith("DataLoader worker"):
                raise
            remedy = f"if memory is short, lower {worded('workers', 'data.workers')}"
            raise TrainingError(f"a process that prepares batches was killed; {remedy}") from error
        finally:
            for stream in module.streams.values():
                stream.close()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide Lightning's banners, tips and deprecation notices, on which a user cannot act."""
    with warnings.catch_warnings(), ExitStack() as restore:
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|lightning_utilities")
        warnings.filterwarnings("ignore", "This DataLoader will create")  # more workers than cores
        for logger in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric")):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        yield
