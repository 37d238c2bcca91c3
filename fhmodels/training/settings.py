"""The settings of training, the same from Python and from a config."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fhmodels.errors import MAX_SEED, InputError, whole_number

TRAINER_DEFAULTS = {"accelerator": "auto", "devices": 1, "gradient_clip_val": 1.0}
_MAX_RATE = 1e38  # The optimiser works in float32.


@dataclass(frozen=True)
class Settings:
    """See `fh.fit`, and the comments in configs/."""

    seed: int = 0
    validation_share: float = 0.15
    batch_leaves: int | None = None
    grafting: float | None = None
    learning_rate: float | None = None
    weight_decay: float | None = None
    averaging: float = 0.998
    max_epochs: int = 10_000
    patience: int | None = None
    trainer: dict[str, Any] = field(default_factory=dict)
    validation_leaves: int = 3000
    fine_tuning_epochs: int | None = None
    workers: int | None = None
    method: str | None = None

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, MAX_SEED)
        # None leaves a setting to be chosen later, if that is its default.
        given = {
            name: value for name, value in vars(self).items() if (value, getattr(Settings, name, 0)) != (None, None)
        }
        for name in ("max_epochs", "validation_leaves", "batch_leaves", "patience", "fine_tuning_epochs"):
            if name in given:
                whole_number(name, given[name], 0 if name == "fine_tuning_epochs" else 1)
        if self.method not in (None, "lbfgs", "adamw"):
            raise InputError(f"method is {self.method!r}; give lbfgs or adamw")
        ranges = {
            "validation_share": (lambda value: 0 < value < 1, "between 0 and 1"),
            "averaging": (lambda value: 0 <= value < 1, "from 0 to below 1"),
            "grafting": (lambda value: 0 <= value <= 1, "from 0 to 1"),
            "weight_decay": (lambda value: 0 <= value <= _MAX_RATE, f"of at least 0, and at most {_MAX_RATE:g}"),
            "learning_rate": (lambda value: 0 < value <= _MAX_RATE, f"above 0, and at most {_MAX_RATE:g}"),
        }
        for name, (is_allowed, allowed) in ranges.items():
            if name in given and not (isinstance(given[name], Real) and is_allowed(given[name])):
                raise InputError(f"{name} is {given[name]!r}; give a number {allowed}")
