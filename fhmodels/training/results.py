"""The result of a training, and how it compares with the null models and the starting model."""

from dataclasses import dataclass, field

from fhmodels.errors import InputWarning, counted
from fhmodels.evaluation.scoring.leads import Lead

ENOUGH_UNITS = 5  # for an interval
_CLEAR_OVERFIT = 0.02  # nats per leaf


class ValidationWarning(InputWarning):
    """About the validation losses. Cross-validation leaves it out, and judges by the held-out scores instead."""


@dataclass(frozen=True)
class FitResult:
    """The result of `fit`. Losses are negative log-likelihoods in nats per leaf, so lower is better.

    Attributes:
        validation_loss: the loss of the shapes of the validation trees, at `best_epoch`.
        null_losses: the same loss for each null model, by name.
        best_epoch: with early stopping, the epoch whose weights were kept for the shapes. Otherwise, the last
            epoch that held out the validation trees.
        metrics: a dictionary for each epoch, with the columns of a run's `metrics.csv`. An epoch that trained on all
            the trees has a validation loss of NaN.
        validation_ids: the ids of the validation trees. On a small set, each tree is held out in turn.
        validation_length_loss: the loss of the branch lengths of the validation trees, or None for a ranked model.
        null_length_losses: the same loss for each null model, by name.
        start_losses: the validation losses of the starting model, if there is one. The keys are "shape", and "length"
            unless the lengths were trained from scratch.
        epochs_on_all_trees: the number of epochs after `best_epoch`. It is None with early stopping.
        unchanged_factors: "shape" or "length", if training left the weights for that part as they were.
        architecture: the name of the model.
        subjects: a sentence on whether whole subjects were held out, and from which column.
        seen_before: how many of the trees the starting model was trained on. Any make the losses look too good.
        start: from `fh.train`, a sentence on the starting model and whom to cite.
        leads: for "shape" and "length", the `estimate` of the gain over the strongest null in nats per leaf, and its
            95% interval from `low` to `high`. It is empty for a null, or if the start had seen the trees.
        num_units: how many subjects, or else trees, the intervals rest on.
        overfit: by how much the loss of the validation trees' shapes fell once they were trained on, if they were.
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
    start: str = ""
    leads: dict[str, Lead] = field(default_factory=dict)
    num_units: int = 0
    overfit: float | None = None

    @property
    def verdict(self) -> str:
        """What the model gains over the strongest null, how sure that is, and whether more trees would help."""
        if not self.leads:
            return ""
        held_out = counted(len(self.validation_ids), "tree")
        gains = describe_leads(self.architecture, strongest_null(self.null_losses), self.leads, self.num_units)
        sentences = [f"On {held_out}, each held out once, {gains}"]
        if self.epochs_on_all_trees is None:
            sentences.append("This is optimistic, because the same trees decided when to stop.")
        if self.overfit is not None:
            outlook, only = (
                ("likely to help", "") if self.overfit > _CLEAR_OVERFIT else ("unlikely to help much", "only ")
            )
            sentences.append(
                f"More trees are {outlook}: it fits new shapes {only}{self.overfit:.3f} nats per leaf worse "
                "than those that it has trained on."
            )
        return " ".join(sentences)

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, (self.start, str(self), self.verdict, self.subjects)))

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
            cells = [f"{start[factor]:.4f}" if factor in start else "-" for factor in factors]
            table.append(("start", [*cells, "the starting model, before training"]))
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


def describe_leads(name: str, null: str, leads: dict[str, Lead], num_units: int) -> str:
    """Say what a model gains over the null in each factor, and whether the gain in shapes is more than chance."""
    gains = [
        f"{lead.estimate:.3f} nats per leaf on {factor}s"
        + (f" (95% interval {lead.low:.3f} to {lead.high:.3f})" if num_units >= ENOUGH_UNITS else "")
        for factor, lead in leads.items()
    ]
    if num_units < ENOUGH_UNITS:
        sureness = "Too few subjects or trees were held out to say how sure that is."
    elif leads["shape"].low > 0:
        sureness = "Its shapes are clearly better than the null's."
    elif leads["shape"].high < 0:
        sureness = "Its shapes are clearly worse than the null's."
    else:
        sureness = "Its shapes are not clearly better than the null's."
    return f"{name} leads the strongest null, {null}, by {' and '.join(gains)}. {sureness}"
