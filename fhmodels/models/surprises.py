"""What each node of a batch cost a model, and what the model expected it to cost."""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from fhmodels.devices import chunk_size
from fhmodels.models.ranked.process import ENTRIES_AT_ONCE, BernoulliModel
from fhmodels.models.tied.process import VISITS_AT_ONCE, TiedModel
from fhmodels.shapes.ranked.entries import FreeEntries
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.scans import Scans
from fhmodels.shapes.tied.trees import TiedTrees

Parts = dict[str, Tensor]  # by kind of choice, (2, B, nodes): the surprise in nats, and its expected value


def ranked_surprises(model: BernoulliModel, trees: RankedTrees) -> Parts:
    """Row i of the F-matrix makes node i: the entries left of the diagonal choose its parent, and the last its kind."""
    free, memory, width = FreeEntries(trees), model.memory_of(trees), trees.parents.shape[1]
    parts = {kind: _zeros(model, trees.parents.numel()) for kind in ("parent", "children")}
    chunks = free.column_chunks(chunk_size(ENTRIES_AT_ONCE, model, model.device))
    for chunk in (None, *chunks):
        entries, is_lower = free.on_diagonal() if chunk is None else free.off_diagonal(chunk)
        terms = _terms(model.logits(entries, memory).to(model.dtype), is_lower.bool())
        parts["children" if chunk is None else "parent"].index_add_(1, entries.tree * width + entries.row, terms)
    return {kind: values.view(2, len(trees), width) for kind, values in parts.items()}


def tied_surprises(model: TiedModel, trees: TiedTrees, uniform: Tensor) -> Parts:
    """The nodes of a level share the surprise of its depth equally. `uniform` is (2, B), for `Mixture.entropy`."""
    scans = Scans(trees, model.dtype)
    parts: Parts = {}
    for chunk in scans.chunks(chunk_size(VISITS_AT_ONCE, model, model.device)):
        situations, due, answered = scans.answers(chunk)
        memory = model.memory_of(situations)
        for choices, is_yes in answered:
            sums = parts.setdefault(choices.kind, _zeros(model, len(trees) * scans.width))
            sums.index_add_(1, due[choices.situation], _terms(model.logits(choices, memory).to(model.dtype), is_yes))
    parts = {kind: values.view(2, len(trees), -1)[..., 1:-1] for kind, values in parts.items()}
    levels, in_tree = trees.levels.clamp(min=0), (trees.levels >= 0).to(model.dtype)
    widths = torch.zeros_like(in_tree).scatter_add(1, levels, in_tree).gather(1, levels)
    by_level = model.lengths.surprises(trees, model.dtype, uniform)
    return parts | {"length": by_level.gather(2, levels.expand(2, -1, -1)) / widths}


def _zeros(model: BernoulliModel | TiedModel, count: int) -> Tensor:
    return torch.zeros(2, count, dtype=model.dtype, device=model.device)


def _terms(logits: Tensor, is_yes: Tensor) -> Tensor:
    """Minus the log-probability of each answer, and the entropy of its choice."""
    yes, no = -logsigmoid(logits), -logsigmoid(-logits)
    entropy = ((-yes).exp() * yes + (-no).exp() * no).masked_fill_(logits.isinf(), 0)
    return torch.stack([torch.where(is_yes, yes, no), entropy])
