"""The learning curve."""

import io
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fhmodels.training.fitting import FitResult


def learning_curve(result: FitResult) -> Figure:
    """A panel for the shapes, and one for the lengths if the model has them."""
    has_lengths = result.validation_length_loss is not None
    figure = Figure(figsize=(11 if has_lengths else 7.5, 4.2), layout="constrained")
    shapes, *others = figure.subplots(1, 1 + has_lengths, squeeze=False)[0]
    _draw(shapes, result.metrics, "loss", result.validation_loss, result.null_losses)
    if result.validation_length_loss is not None:
        _draw(others[0], result.metrics, "length_loss", result.validation_length_loss, result.null_length_losses)
        shapes.set_title("shapes")
        others[0].set_title("lengths, given the shape")
    columns = 5 if has_lengths else 3
    figure.legend(*shapes.get_legend_handles_labels(), loc="outside upper center", ncols=columns, frameon=False)
    return figure


def learning_curve_png(result: FitResult) -> bytes:
    buffer = io.BytesIO()
    learning_curve(result).savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _draw(axes: Axes, metrics: list[dict[str, float]], column: str, saved: float, nulls: dict[str, float]) -> None:
    training, validation = ([row[f"{part}_{column}"] for row in metrics] for part in ("train", "validation"))
    axes.plot(training, color="#9ecae1", linewidth=1, label="training")
    axes.plot(validation, color="#0072b2", label="validation")
    # Weights of no epoch are from inside the first.
    epoch = validation.index(saved) if saved in validation else 0.5
    axes.plot(epoch, saved, "o", color="#d55e00", label="saved model", zorder=3)
    strongest = min(reversed(nulls), key=nulls.__getitem__, default=None)
    for (name, loss), style in zip(nulls.items(), cycle(("--", ":", "-."))):
        colour = "black" if name == strongest else "0.55"
        axes.axhline(loss, color=colour, linestyle=style, linewidth=1.2, label=f"{name} null, validation")
    if grafted := sum(row["grafted"] for row in metrics):
        axes.axvspan(0, grafted, color="0.94", label="warm-up on grafted trees", zorder=0)
    axes.set(xlabel="epoch", ylabel="nats per leaf (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
