"""`explain`: where in each tree a model was surprised."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from fhmodels.errors import InputError, TreeError, warn, whole_number
from fhmodels.evaluation.scoring.scores import prepared_for_scoring
from fhmodels.models.base import TreeModel
from fhmodels.models.networks import evaluation_mode
from fhmodels.models.ranked.neighbor import NeighborModel
from fhmodels.models.ranked.nulls import TopDown
from fhmodels.models.together import ModelLike
from fhmodels.output import with_progress
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.forest import ranges
from fhmodels.phylograms.metadata import Metadata, column_name, joined, with_labels
from fhmodels.phylograms.views import VIEWS
from fhmodels.reading.coercion import TreesLike
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.hashing import draw_streams, mix

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Explanation:
    """What each node adds to its tree's score, with one value a node in each array. Surprises are in nats.

    Attributes:
        ids: the id of the node's tree.
        node: the node's number in its tree. The root is 0, and parents come before their children.
        parent: the number of the node's parent, or -1 for the root.
        name: the node's sequences, joined by commas. Without any, it is the node's label in the file, or "".
        depth: the node's distance from the root.
        leaves: the number of leaves on the node.
        surprise: minus the log-probability of the choices and the length that made the node.
        excess: `surprise` less the surprise that the model expected there. It averages 0 on the model's sampled trees.
        parts: the parts of `surprise`, by kind. Every model has `parent` and `children`, and a tied model also has
            `tie`, `abundance` and `length`.
        log_ratio: the surprise of the model `against` less `surprise`, or None. A positive value favours the model.
        metadata: the labels of the trees, with one value a tree.
        leaf_labels: for each label of leaves, the distinct values on each node, as in `IGHG1|IGHM`, or "".
    """

    ids: list[str]
    node: np.ndarray
    parent: np.ndarray
    name: list[str]
    depth: np.ndarray
    leaves: np.ndarray
    surprise: np.ndarray
    excess: np.ndarray
    parts: dict[str, np.ndarray]
    log_ratio: np.ndarray | None = None
    metadata: Metadata = field(default_factory=lambda: Metadata([], []), repr=False, compare=False)
    leaf_labels: dict[str, list[str]] = field(default_factory=dict)

    def columns(self, labels: Sequence[str] = ()) -> dict[str, list]:
        """The table that `fhmodels score --by-node` writes.

        Args:
            labels: the names of the labels to append, of trees or of leaves.

        Returns:
            A list for each column.
        """
        results = {
            "id": self.ids,
            **{
                name: getattr(self, name)
                for name in ("node", "parent", "name", "depth", "leaves", "surprise", "excess")
            },
            **{f"{kind}_surprise": values for kind, values in self.parts.items()},
            **({} if self.log_ratio is None else {"log_ratio": self.log_ratio}),
        }
        trees = np.cumsum(self.node == 0) - 1
        of_leaves = {column_name(name): values for name, values in self.leaf_labels.items()}
        table = with_labels(
            results, {name: of_leaves.get(column_name(name)) or self.metadata[name][trees] for name in labels}
        )
        return {name: values.tolist() if isinstance(values, np.ndarray) else values for name, values in table.items()}

    def to_pandas(self) -> "pd.DataFrame":
        """The nodes and all labels as a table.

        Returns:
            A row for each node.
        """
        import pandas as pd

        return pd.DataFrame(self.columns([*self.metadata, *self.leaf_labels]))

    def __repr__(self) -> str:
        return repr(self.to_pandas())

    def _repr_html_(self) -> str:
        return self.to_pandas().to_html(max_rows=10)


def explain(
    model: ModelLike, trees: TreesLike, *, against: ModelLike | None = None, seed: int = 0, progress: bool = False
) -> Explanation:
    """Share out each tree's log-likelihood among its nodes, to show which sequences a model did not expect.

    For a tree without ties, the surprises add up to minus the log-likelihood of its shape and lengths. For a tree with
    ties they describe the first draw, whereas `fh.score` combines several.

    Args:
        model: a trainable model of either family, or anything that `fh.load` takes.
        trees: the trees. A path, or anything else that `fh.read` takes, is read with the model's reading options.
        against: also give the log-ratio of `model` to this model at each node. Among the null models, this may be
            `top-down`, `memoryless` or `branching`.
        seed: for the draw.
        progress: show a progress bar.

    Returns:
        The nodes, tree after tree.

    Examples:
        >>> nodes = explain("pretrained:g001", "((a:0.01,b:0.3):0.01,c:0.01,naive:0.01);").to_pandas()
        >>> nodes.name[nodes.excess.idxmax()]
        'b'
    """
    models, trees = prepared_for_scoring(model, against, trees)
    parts, *others = (_by_node(_stepwise(each), trees, whole_number("seed", seed, 0), progress) for each in models)
    for factor, cause in models[0].incomparable_factors(models[-1]).items():
        warn(f"log_ratio leaves out the {factor}s, as {cause}; for that, train both on trees of one kind")
        del others[0][factor]
    nodes, (surprise, expected) = trees.nodes, np.sum([*parts.values()], 0)
    return Explanation(
        [tree for tree, size in zip(trees.ids, nodes.num_nodes, strict=True) for _ in range(size)],
        ranges(np.zeros_like(nodes.num_nodes), nodes.num_nodes),
        nodes.parents.astype(np.int64),
        [name for tree in range(len(nodes)) for name in nodes.names_in(tree)],
        nodes.node_depths,
        nodes.abundances.astype(np.int64),
        surprise,
        surprise - expected,
        {kind: values[0] for kind, values in parts.items()},
        np.sum([values[0] - parts[kind][0] for kind, values in others[0].items()], 0) if others else None,
        trees.metadata,
        {
            name: [joined(*leaves) for leaves in trees.metadata.by_leaf(nodes, name)]
            for name in trees.metadata.of_leaves
        },
    )


def _stepwise(model: TreeModel) -> Any:
    if isinstance(model, TopDown):  # An untrained network is this very null model.
        return NeighborModel(hidden=1, isochronous=model.isochronous).to(model.device, model.dtype)
    if not hasattr(model, "surprises"):
        raise InputError(
            f"the {model.architecture} model scores whole trees, so it has no surprise for each node; "
            "use a trained model, or the null model top-down"
        )
    return model


@torch.no_grad()
def _by_node(model: Any, trees: Phylograms, seed: int, progress: bool) -> dict[str, np.ndarray]:
    """Return for each kind of choice the (2, nodes) surprises and their expected values, in the table's order."""
    parts: dict[str, np.ndarray] = {}
    with evaluation_mode(model):
        for group in with_progress(size_groups(trees.num_leaves), "Explaining", len(trees), size=len, show=progress):
            chosen = trees[group]
            nodes, (batch, owners) = chosen.nodes, VIEWS[model.view](chosen).first_draw_with_nodes(seed)
            streams = draw_streams(nodes.fingerprints, seed, np.zeros(len(nodes)))
            uniform = torch.from_numpy(np.stack([streams, mix(streams)]) / 2.0**64).to(model.device, model.dtype)
            try:
                found = model.surprises(batch.to(model.device), uniform)
            except TreeError as error:
                raise InputError(f"{chosen.ids[error.index]}: {error.cause}") from None
            rows = ranges(trees.nodes.first_nodes[group], nodes.num_nodes)
            for kind, values in found.items():
                sums = parts.setdefault(kind, np.zeros((2, len(trees.nodes.parents))))
                sums[:, rows] = [
                    np.bincount(owners[owners >= 0], row[owners >= 0], len(rows)) for row in values.cpu().numpy()
                ]
    return parts
