"""What scoring needs of a batch, whatever the weights. Training works it out for many batches at once."""

from typing import NamedTuple

import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import Choices, Situations

Answered = tuple[Choices, Tensor]  # and whether each answer was yes
Answers = tuple[Situations, Tensor, list[Answered]]  # as `Scans.answers` gives them


class Prepared(NamedTuple):
    """Facts about the situations or the levels of a batch, tree after tree."""

    table: Tensor  # (facts, R)
    places: Tensor  # (R,) of each column's node or level, in a flat (trees * width) array
    width: int
    # For situations, by kind of choice: (E,) columns of the table, and (4, E) count, room, children and answer.
    choices: tuple[tuple[Tensor, Tensor], ...] = ()

    @classmethod
    def from_answers(cls, answers: Answers, width: int) -> "Prepared":
        situations, due, answered = answers
        choices = ((one.situation, torch.stack([one.count, one.room, one.children, yes])) for one, yes in answered)
        return cls(situations.table, due, width, tuple(choices))

    def answers(self) -> Answers:
        """Return copies, since a user's model may change them in place, and validation uses them again."""
        situations, answered = Situations(self.table.clone()), []
        for kind, (columns, values) in zip(Choices.kinds, self.choices, strict=True):
            count, room, children, is_yes = values.clone()
            answered.append((Choices(kind, situations, columns, count, room, children), is_yes.bool()))
        return situations, self.places, answered

    def of_trees(self, start: int, stop: int) -> "Prepared":
        """Return the facts of a range of the trees. This needs the tensors on the CPU."""
        columns = _between(self.places, start * self.width, stop * self.width)
        parts = ((index, values, _between(index, columns.start, columns.stop)) for index, values in self.choices)
        choices = tuple((index[part] - columns.start, values[:, part]) for index, values, part in parts)
        return Prepared(self.table[:, columns], self.places[columns] - start * self.width, self.width, choices)

    def to(self, device: torch.device | str) -> "Prepared":
        def moved(values: Tensor) -> Tensor:
            return values.to(device, non_blocking=values.is_cpu)

        choices = tuple((moved(columns), moved(values)) for columns, values in self.choices)
        return Prepared(moved(self.table), moved(self.places), self.width, choices)


def _between(values: Tensor, low: int, high: int) -> slice:
    return slice(*values.numpy().searchsorted([low, high]).tolist())
