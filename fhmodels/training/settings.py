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
        whole_number("max_epochs", self.max_epochs, 1)
        whole_number("validation_leaves", self.validation_leaves, 1)
        for name, least in (("batch_leaves", 1), ("patience", 1), ("fine_tuning_epochs", 0)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least)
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
            value = getattr(self, name)
            is_automatic = value is None and getattr(Settings, name) is None
            if not is_automatic and not (isinstance(value, Real) and is_allowed(value)):
                raise InputError(f"{name} is {value!r}; give a number {allowed}")
