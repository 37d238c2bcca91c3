"""The learning curve."""

from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fhmodels.training.results import FitResult, loss_column, losses_by_factor, strongest_null

_TITLES = {"shape": "shapes", "length": "lengths, given the shape"}


def learning_curve(result: FitResult) -> Figure:
    """Draw a panel for the shapes, and one for the lengths if the model has them."""
    factors = losses_by_factor(result)
    figure = Figure(figsize=(4 + 3.5 * len(factors), 4.2), layout="constrained")
    panels = figure.subplots(1, len(factors), squeeze=False)[0]
    for axes, (factor, losses) in zip(panels, factors.items(), strict=True):
        _draw(axes, result, factor, *losses)
        axes.set_title(_TITLES[factor] if len(factors) > 1 else "")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=1 + 2 * len(factors), frameon=False
    )
    return figure


def _draw(axes: Axes, result: FitResult, factor: str, saved: float, nulls: dict[str, float]) -> None:
    training, validation = (
        [row[loss_column(part, factor)] for row in result.metrics] for part in ("train", "validation")
    )
    axes.plot(training, color="#9ecae1", linewidth=1, label="training")
    axes.plot(validation, color="#0072b2", label="validation")
    # Weights of no epoch are from inside the first.
    epoch = validation.index(saved) if saved in validation else 0.5
    final = result.epochs_on_all_trees
    axes.plot(epoch, saved, "o", color="#d55e00", label="reported loss" if final else "saved model", zorder=3)
    for (name, loss), style in zip(nulls.items(), cycle(("--", ":", "-."))):
        colour = "black" if name == strongest_null(nulls) else "0.55"
        axes.axhline(loss, color=colour, linestyle=style, linewidth=1.2, label=f"{name} null, validation")
    if grafted := sum(row["grafted"] for row in result.metrics):
        axes.axvspan(0, grafted, color="0.94", label="warm-up on grafted trees", zorder=0)
    if final:
        axes.axvspan(epoch, epoch + final, color="0.94", label="training on all trees", zorder=0)
    axes.set(xlabel="epoch", ylabel="nats per leaf (lower is better)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
