"""The result of a training, and how it compares with the null models and the starting model."""

from dataclasses import dataclass, field

from fhmodels.errors import InputWarning, counted


class ValidationWarning(InputWarning):
    """About the validation losses. Cross-validation leaves it out, and judges by the held-out scores instead."""


@dataclass(frozen=True)
class FitResult:
    """The result of `fit`. Losses are negative log-likelihoods in nats per leaf, so lower is better.

    Attributes:
        validation_loss: the loss of the shapes of the validation trees, at `best_epoch`.
        null_losses: the same loss for each null model, by name.
        best_epoch: with early stopping, the epoch whose weights were kept for the shapes. In fine-tuning, the last
            epoch that held out the validation trees.
        metrics: a dictionary for each epoch, with the columns of a run's `metrics.csv`. An epoch that trained on all
            the trees has a validation loss of NaN.
        validation_ids: the ids of the validation trees.
        validation_length_loss: the loss of the branch lengths of the validation trees, or None for a ranked model.
        null_length_losses: the same loss for each null model, by name.
        start_losses: the validation losses of the starting model, if there is one. The keys are "shape", and "length"
            unless the lengths were trained from scratch.
        epochs_on_all_trees: in fine-tuning, the number of epochs after `best_epoch`. It is None with early stopping.
        unchanged_factors: "shape" or "length", if training left the weights for that part as they were.
        architecture: the name of the model.
        subjects: a sentence on whether whole subjects were held out, and from which column.
        seen_before: how many of the trees the starting model was trained on. Any make the losses look too good.
    """

    validation_loss: float
    null_losses: dict[str, float]
    best_epoch: int
    metrics: list[dict[str, float]] = field(repr=False)
    validation_ids: list[str] = field(repr=False)
    validation_length_loss: float | None = None
    null_length_losses: dict[str, float] = field(default_factory=dict)
    start_losses: dict[str, float] = field(default_factory=dict)
    epochs_on_all_trees: int | None = None
    unchanged_factors: tuple[str, ...] = ()
    architecture: str = "model"
    subjects: str = ""
    seen_before: int = 0

    def __repr__(self) -> str:
        return f"{self}\n\n{self.subjects}".rstrip()

    def __str__(self) -> str:
        """Give the table of validation losses that `fhmodels train` prints."""
        factors, start = losses_by_factor(self), self.start_losses
        header = [f"{factor}s" for factor in factors if len(factors) > 1] + [
            "validation nats per leaf (lower is better)"
        ]
        losses = {self.architecture: [loss for loss, _ in factors.values()]}
        for null in self.null_losses:
            losses.setdefault(null, [nulls[null] for _, nulls in factors.values()])
        table = [("model", header), *((name, [f"{loss:.4f}" for loss in row]) for name, row in losses.items())]
        if start:
            table.append(("start", [f"{start[factor]:.4f}" if factor in start else "-" for factor in factors]))
        return "\n".join("".join(f"{cell:<11} " for cell in (name, *row)).rstrip() for name, row in table)


def loss_column(part: str, factor: str) -> str:
    """Return the name in `metrics` of a factor's loss on a part of the trees, "train" or "validation"."""
    return f"{part}_loss" if factor == "shape" else f"{part}_{factor}_loss"


def losses_by_factor(result: FitResult) -> dict[str, tuple[float, dict[str, float]]]:
    """Return the model's validation loss and those of the nulls, for each factor."""
    lengths = result.validation_length_loss
    shapes = {"shape": (result.validation_loss, result.null_losses)}
    return shapes if lengths is None else shapes | {"length": (lengths, result.null_length_losses)}


def strongest_null(losses: dict[str, float]) -> str:
    """Return the null with the lowest loss. Both tied nulls have one length loss, and the later name wins."""
    return min(reversed(losses), key=losses.__getitem__)


def verdicts(result: FitResult) -> list[tuple[bool, str]]:
    """Return whether each trained factor is a success, with a sentence that says so. Losses count as printed."""
    factors, held_out = losses_by_factor(result), counted(len(result.validation_ids), "validation tree")
    name, found = result.architecture, []
    for factor, (loss, nulls) in factors.items():
        null, subject = strongest_null(nulls), f" on {factor}s" if len(factors) > 1 else ""
        if (gain := round(nulls[null], 4) - round(loss, 4)) <= 0:
            remedy = "try more trees, more epochs or another model"
            found += [(False, f"{name} does not beat the strongest null, {null},{subject} in the {held_out}; {remedy}")]
        elif factor not in result.unchanged_factors and not result.seen_before:
            found += [(True, f"{name} beats the strongest null, {null},{subject} by {gain:.4f} nats per leaf.")]
    return [] if name in result.null_losses else found  # A null has none to beat.
