"""The learning curve."""

import io

from matplotlib.figure import Figure

from fhmodels.training.fitting import FitResult


def learning_curve_png(result: FitResult) -> bytes:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    epochs = [row["epoch"] for row in result.metrics]
    axes.plot(epochs, [row["train_loss"] for row in result.metrics], color="#9ecae1", linewidth=1, label="training")
    axes.plot(epochs, [row["validation_loss"] for row in result.metrics], color="#0072b2", label="validation")
    for (name, loss), style in zip(result.null_losses.items(), ("--", ":", "-."), strict=False):
        axes.axhline(loss, color="0.35", linestyle=style, label=f"{name} null, validation")
    axes.plot(result.best_epoch, result.validation_loss, "o", color="#d55e00", label="saved model")
    if grafted := sum(row["grafted"] for row in result.metrics):
        axes.axvspan(0, grafted, color="0.94", label="warm-up on grafted trees")
    axes.set(xlabel="epoch", ylabel="nats per leaf (lower is better)")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
