"""What a checkpoint holds. Stored runs must keep resuming, so no key may change or become required."""

from typing import Any

from torch import Tensor

from fhmodels.errors import whole_number
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.tracking import Tracker, snapshot


def checkpoint_of(module: LikelihoodModule) -> dict[str, Any]:
    """Return all that an exact resume needs, between two steps. No built-in model uses a global random state."""
    state = module.state
    return {
        "weights": snapshot(module.model),
        "averaged": snapshot(module.averaged),
        "copies": snapshot(module.copies),
        "optimizer": module.trainer.optimizers[0].state_dict().get("state", {}),
        **{_tracker_key(factor): vars(tracker) for factor, tracker in state.trackers.items()},
        "steps_done": state.steps_done,
        "epoch_totals": state.epoch_totals,
    }


def restore(module: LikelihoodModule, checkpoint: dict[str, Any]) -> None:
    """Load a checkpoint. One that does not fit the model fails here, before any training or writing."""
    state = module.state
    state.trackers = {factor: _checked_tracker(checkpoint[_tracker_key(factor)]) for factor in state.trackers}
    # An older checkpoint lacks the memoryless null, which has just been fitted to the same trees.
    refitted = {name: tensor for name, tensor in snapshot(module.model).items() if "memoryless" in name}
    for tracker in state.trackers.values():
        tracker.best_weights = refitted | tracker.best_weights
    module.model.load_state_dict(state.best_weights())  # Only to see that they fit.
    module.model.load_state_dict(refitted | checkpoint["weights"])
    module.averaged.load_state_dict(refitted | checkpoint["averaged"])
    module.copies.load_state_dict(checkpoint.get("copies", {}))
    weights = list(module.model.parameters())
    module.restored_optimizer_state = {
        index: _checked_moments(stored, weights[index]) for index, stored in checkpoint["optimizer"].items()
    }
    state.steps_done = whole_number("steps_done", checkpoint.get("steps_done", 0), 0, module.data.num_batches)
    totals = checkpoint.get("epoch_totals", state.epoch_totals)
    state.epoch_totals = [float(total) for total, _ in zip(totals, state.epoch_totals, strict=True)]


def _tracker_key(factor: str) -> str:
    return "tracker" if factor == "shape" else f"{factor}_tracker"


def _checked_tracker(stored: dict[str, Any]) -> Tracker:
    tracker = Tracker(**stored)
    columns = {"epoch": int, "train_loss": float, "validation_loss": float, "grafted": int}
    tracker.metrics = [{name: kind(row[name]) for name, kind in columns.items()} for row in tracker.metrics]
    for epoch in (tracker.best_epoch, tracker.last_gain_epoch):
        whole_number("epoch", epoch, 0, tracker.epoch)
    return tracker


def _checked_moments(state: dict[str, Tensor], weight: Tensor) -> dict[str, Tensor]:
    """AdamW's state for a weight. The fused kernel trusts its size and layout, so a damaged one must fail here."""
    moments = {name: state[name].reshape(weight.shape).contiguous() for name in ("exp_avg", "exp_avg_sq")}
    return moments | {"step": state["step"].reshape(())}
