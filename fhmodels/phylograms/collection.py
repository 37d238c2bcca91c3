"""`Phylograms`: a set of trees that have been read, with their ties unresolved."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import InputError, excerpt, some, whole_number
from fhmodels.phylograms.labels.naming import aligned
from fhmodels.phylograms.metadata import Metadata, joined, merged_columns, with_labels
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.conflicts import conflicting_rules
from fhmodels.phylograms.report.facts import Log, TreeInfo, infos_of
from fhmodels.phylograms.report.summary import ReadReport
from fhmodels.phylograms.table import NodeTable

if TYPE_CHECKING:
    import pandas as pd

    from fhmodels.shapes.ranked.trees import RankedTrees
    from fhmodels.shapes.tied.trees import TiedTrees


class Phylograms:
    """A set of rooted trees with branch lengths, polytomies and ties, as `fh.read` gives them.

    Index it by position, slice, mask or id. The result is always a set, and keeps the trees' ids and labels.
    A mask that is a pandas `Series` is aligned with the trees by its index.
    Make a set with `fh.read` or `Phylograms.cat`, since the constructor takes the package's internal tables.

    Args:
        nodes: the table of all the trees' nodes.
        options: the options with which the trees were read.
        ids: each tree's id.
        accounts: what reading did to each tree. Trees that come from a tensor batch have none.
        omissions: the log of the inputs that reading skipped, and of its messages about whole files.
        labels: the trees' labels.

    Attributes:
        ids: each tree's id, as a list of text.
        num_leaves: each tree's number of leaves, as an array.
        has_ties: for each tree, whether it has a polytomy or tied nodes, as an array.
        metadata: the trees' labels, such as their day. `metadata["day"]` is an array with a text for each tree.
        nodes: the internal table of all the trees' nodes.
        options: the options with which the trees were read.

    Examples:
        >>> from fhmodels import read
        >>> clones = read("((a:1,b:2):0.5,c:4,naive:3);")
        >>> clones.rank().parents
        tensor([[-1,  0,  1,  1,  0]])
    """

    def __init__(
        self,
        nodes: NodeTable,
        options: ReadOptions,
        ids: list[str],
        accounts: list[TreeInfo] | None = None,
        omissions: Log | None = None,
        labels: Metadata | None = None,
    ) -> None:
        self.nodes, self.options, self.ids = nodes, options, ids
        self.num_leaves, self.has_ties = nodes.num_leaves, nodes.has_ties
        self._infos, self._log = accounts, [] if omissions is None else omissions
        self.metadata = Metadata(ids) if labels is None else labels

    @classmethod
    def cat(cls, sets: Iterable["Phylograms | RankedTrees | TiedTrees"]) -> "Phylograms":
        """Join sets of trees into one.

        Labels are kept, and a tree that lacks a label has "". An id that comes again gains `#2`.

        Args:
            sets: sets that were read with the same `rules`, and batches of trees that a model has sampled.

        Returns:
            All the trees, in the order given.
        """
        if not (given := list(sets)):
            raise InputError("there are no sets to join; give what fh.read or a model's sample gives")
        rules = next((part.rules for part in given if isinstance(part, Phylograms)), {})
        parts = [part if isinstance(part, Phylograms) else as_phylograms(part, rules) for part in given]
        for part in parts:
            names = ["isochronous"] if part.isochronous != parts[0].isochronous else conflicting_rules(part, rules)
            if names:
                first, other = (getattr(each.options, names[0]) for each in (parts[0], part))
                raise InputError(
                    f"these sets were read with {names[0]}={first!r} and {names[0]}={other!r}; read them alike"
                    ", and give sampled trees as the model returns them"
                )
        infos = [copy.copy(info) for part in parts for info in part.report.accounts]
        make_ids_unique(infos)
        ids, labels = [info.id for info in infos], None
        if columns := merged_columns([part.metadata.columns for part in parts]):
            import pandas as pd

            labels = Metadata(ids, pd.concat([part.metadata.frame for part in parts], ignore_index=True), columns)
        log = [entry for part in parts for entry in part._log]
        return cls(NodeTable.cat([part.nodes for part in parts]), parts[0].options, ids, infos, log, labels)

    @property
    def isochronous(self) -> bool:
        """Whether the trees were read as time trees with all tips at one date.

        Returns:
            True if only the inner nodes are ranked.
        """
        return self.options.isochronous

    @property
    def rules(self) -> dict[str, Any]:
        """The reading options that shaped these trees, which a model records when it is trained on them.

        Returns:
            Keyword arguments of `fh.read`, such as `tolerance`, `ancestors` and `abundances`.
        """
        return self.options.rules

    @property
    def leaf_metadata(self) -> "pd.DataFrame":
        """The labels that differ within a tree, such as the cells' isotypes or tissues.

        Returns:
            A new table with a row for each leaf. It has the tree's `id`, the number of the leaf's `node` as in
            `fh.explain`, the `name` of its sequence, and a column of text for each such label. An unknown label is "",
            and a leaf whose cells differ has all their labels, as in `IGHG1|IGHM`.
        """
        import pandas as pd

        nodes = self.nodes
        of_tips = [names and [(name,) for name in names.text.split("\0")[1:]] for names in nodes.names]
        table = {
            "id": np.repeat(self.ids, self.num_leaves),
            "node": np.concatenate([*map(np.arange, nodes.num_nodes)]).repeat(nodes.abundances),
            "name": [",".join(held) for leaves in nodes.by_leaf(of_tips) for held in leaves],
        }
        labels = {
            column: [joined(held) for leaves in self.metadata.by_leaf(nodes, column) for held in leaves]
            for column in self.metadata.of_leaves
        }
        return pd.DataFrame(with_labels(table, labels))

    @property
    def report(self) -> ReadReport:
        """What reading did to these trees.

        Returns:
            A report that prints as a few lines.
        """
        return ReadReport(self._infos or infos_of(self.nodes, self.ids), self._log, self.options)

    def rank(self, seed: int = 0, draw: int = 0) -> "RankedTrees":
        """Resolve polytomies and ties at random, which gives ranked tree shapes.

        A tree's result depends only on its shape, `seed` and `draw`.

        Args:
            seed: the seed of the random numbers.
            draw: the number of the draw, from 0. Each draw is another random way to break the ties.

        Returns:
            A batch with one ranked shape for each tree.
        """
        from fhmodels.phylograms.ranked import draw_ranked  # Reading alone does not wait for torch.

        draws = np.full(len(self), whole_number("draw", draw, 0))
        return draw_ranked(self.nodes, np.arange(len(self)), seed, draws, self.isochronous)

    def tied(self, seed: int = 0, draw: int = 0) -> "TiedTrees":
        """Turn the trees into tensors, keeping their polytomies, ties and branch lengths.

        Args:
            seed: the seed of the random numbers, which only put the siblings of each level in order.
            draw: the number of the draw, from 0. Each draw is another random order.

        Returns:
            A batch with one tied tree for each tree.
        """
        from fhmodels.phylograms.tied import draw_tied

        return draw_tied(self.nodes, np.arange(len(self)), seed, np.full(len(self), whole_number("draw", draw, 0)))

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: Any) -> "Phylograms":
        """Select by slice, indices, ids or mask. A single index or id gives a set of one."""
        chosen = range(len(self))[index] if isinstance(index, slice) else self._positions(index)
        infos = self._infos and [self._infos[i] for i in chosen]
        ids, columns = [self.ids[i] for i in chosen], self.metadata.columns
        labels = Metadata(ids, self.metadata.frame.iloc[chosen].reset_index(drop=True), columns) if columns else None
        return Phylograms(self.nodes.take(np.array(chosen, dtype=np.int64)), self.options, ids, infos, None, labels)

    def __contains__(self, tree_id: object) -> bool:
        return tree_id in self._places

    def __iter__(self) -> Iterator["Phylograms"]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Phylograms({len(self)} trees, {int(self.num_leaves.sum())} leaves)"

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.ids)}

    def _positions(self, index: Any) -> list[int]:
        """Return the positions that a mask, ids or indices select. Ids and indices cost no pass over the whole set."""
        if hasattr(index, "iloc") and index.ndim == 1 and index.dtype.kind == "b":  # a pandas Series
            index = np.array(aligned("the mask", index, self.report.accounts)) == "True"  # A missing value is false.
        index = np.atleast_1d(index)
        if index.dtype == bool and index.shape == (len(self),):
            return np.flatnonzero(index).tolist()
        items = index.tolist()
        if items and all(isinstance(item, str) for item in items):
            if unknown := [excerpt(item, 100) for item in items if item not in self]:
                known = some([excerpt(name, 100) for name in self.ids]) or "none"
                raise InputError(f"no tree has the id {some(unknown)}; give one of this set's ids ({known})")
            return [self._places[item] for item in items]
        if index.size and (index.dtype.kind not in "iu" or index.ndim != 1):
            raise IndexError(f"select trees by a slice, whole numbers, ids, or a mask of length {len(self)}")
        return items


def as_phylograms(trees: Any, rules: dict[str, Any] | None = None) -> Phylograms:
    """Convert any trees that are in memory: a set, a PyTorch data set of such, or a tensor batch.

    A batch counts as read with `rules`, and its ids are 1, 2, ... Ranked shapes get one unit of length between ranks.
    """
    from torch.utils.data import ConcatDataset, Subset  # Reading alone does not wait for torch.

    from fhmodels.phylograms.batches import table_of

    trees = getattr(trees, "trees", trees)  # A `TreeDataset` holds its set.
    if isinstance(trees, Sized) and not len(trees):
        raise InputError("there are no trees; give at least one")
    if isinstance(trees, Phylograms):
        return trees
    if isinstance(trees, Subset):
        return as_phylograms(trees.dataset, rules)[[int(index) for index in trees.indices]]
    if isinstance(trees, ConcatDataset):
        return Phylograms.cat(as_phylograms(part, rules) for part in trees.datasets if part)
    options = ReadOptions(isochronous=getattr(trees, "isochronous", False), **(rules or {}))
    return Phylograms(table_of(trees), options, np.arange(1, len(trees) + 1).astype(str).tolist())


def selected(trees: Phylograms, mask: np.ndarray) -> Phylograms:
    """Return `trees[mask]`, with a report that still tells what reading left out."""
    chosen = trees[mask]
    chosen._log = trees._log
    return chosen


def make_ids_unique(infos: list[TreeInfo]) -> None:
    """Append `#2`, `#3` and so on to ids that come again."""
    taken, seen = {info.id for info in infos}, Counter[str]()
    for info in infos:
        seen[info.id] += 1
        while seen[info.id] > 1 and f"{info.id}#{seen[info.id]}" in taken:
            seen[info.id] += 1
        if seen[info.id] > 1:
            info.id += f"#{seen[info.id]}"
