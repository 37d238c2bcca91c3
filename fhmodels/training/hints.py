"""Suggesting a pretrained model to start from."""

from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.scoring.scores import log_probs_by_draw
from fhmodels.models.files import PRETRAINED, load
from fhmodels.models.tied.nulls import MemorylessNull
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import TiedView

_FEW_TREES = 50
_MARGIN = 0.1  # nats per leaf. The null is judged on the trees that it was fitted to, which favours it.


def suggest_pretrained(trees: Phylograms) -> str | None:
    """For a small set, the pretrained model that fits the shapes best, unless a fitted null is clearly better."""
    if len(trees) >= _FEW_TREES or trees.isochronous:
        return None
    null, view = MemorylessNull(), TiedView(trees)
    null.adapt(trees.tied(), **view.traits)
    models = {name: load(name) for name in map("pretrained:{}".format, PRETRAINED)}
    names = [name for name, model in models.items() if not seen_in_training(model, trees)]
    log_probs = log_probs_by_draw([null, *(models[name] for name in names)], view, 1, 0, False)
    null_fit, *fits = log_probs.sum((1, 2)) / trees.num_leaves.sum()
    return max([(null_fit - _MARGIN, None), *zip(fits, names, strict=True)], key=lambda pair: pair[0])[1]
