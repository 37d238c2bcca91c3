"""The model of trees as they are: logits from a small network on the tree so far."""

from typing import Any

import torch
from torch import Tensor

from fhmodels.errors import whole_number
from fhmodels.limits import MAX_WIDTH
from fhmodels.models.networks import seeded
from fhmodels.models.residual import ResidualNetwork
from fhmodels.models.tied import TiedModel
from fhmodels.shapes.choices import Choices, Situations

_NUM_FEATURES = 28


class PhylogramModel(TiedModel):
    """Trees as they are."""

    architecture = "phylogram"
    default_weight_decay = 0.1

    def __init__(self, *, hidden: int = 32, lengths: str = "auto", isochronous: bool = False, seed: int = 0) -> None:
        super().__init__(lengths=lengths, isochronous=isochronous, seed=seed)
        self.hidden = whole_number("hidden", hidden, 1, MAX_WIDTH)
        with seeded(seed):
            self.network = ResidualNetwork(_NUM_FEATURES, self.hidden, 16)

    def memory_of(self, situations: Situations) -> Tensor:
        return self.network(_features(situations).T.to(self._anchor.dtype)).to(self.dtype)

    def logits(self, choices: Choices, memory: Tensor) -> Tensor:
        count, room, children = choices.count, choices.room, choices.children
        if choices.kind == "tie":
            return memory[:, 0].index_select(0, choices.situation)
        if choices.kind == "parent":
            s = choices.situations
            return (memory[:, 1] + (s.waiting / s.later).clamp(1e-6, 1e6).log()).index_select(0, choices.situation)
        if choices.kind == "children":
            terms = [
                count == 0,
                count == 1,
                count == 2,
                count > 2,
                (count - 1).clamp(min=1).log(),
                (room + 1).reciprocal(),
            ]
            return (memory[:, 2:8].index_select(0, choices.situation) * torch.stack(terms, 1)).sum(1)
        extra = count - (children < 2).to(count.dtype)
        terms = [
            torch.ones_like(count),
            children == 0,
            children == 1,
            extra > 0,
            extra.log1p(),
            children.log1p(),
            (room + 1).reciprocal(),
            room.log1p() - 1,
        ]
        return (memory[:, 8:].index_select(0, choices.situation) * torch.stack(terms, 1)).sum(1)

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, **super().settings()}


def _features(s: Situations) -> Tensor:
    logs = (torch.cat([s.table, s.room[None]]) + 0.5).log_() - 1.5
    return torch.cat(
        [
            logs,
            torch.stack(
                [
                    s.pending.clamp(min=1).reciprocal(),
                    s.room.clamp(min=1).reciprocal(),
                    s.age == 1,
                    s.level == 0,
                    s.placed / s.num_leaves,
                ]
            ),
        ]
    )
