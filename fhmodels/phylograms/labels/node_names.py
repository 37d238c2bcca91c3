"""The names of a tree's nodes and the labels of its leaves. Names are packed, since most work never looks at them."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fhmodels.phylograms.forest import narrow, pieces

LETTER = re.compile(r"[^\W\d_]")  # An inner label without one is a support value or a node's number.

Held = tuple[str, ...]  # a label's values for one tip, with one value for each of its rows or cells


@dataclass(slots=True, eq=False)
class NodeNames:
    """One tree's names, in the order of its file."""

    text: str  # the germline's name and then the nodes' names, with NUL between them
    table: np.ndarray  # for each name: its node in the table of nodes or -1, and its number of cells
    labels: dict[str, list[Held]] = field(default_factory=dict)  # by column, what each name holds

    @property
    def germline(self) -> str:
        return self.text.partition("\0")[0]

    def in_order(self, places: np.ndarray) -> "NodeNames":
        """Return the same names, for the nodes in these new places."""
        return NodeNames(self.text, np.stack([np.append(places, -1)[self.table[:, 0]], self.table[:, 1]], 1))

    def by_node(self, num_nodes: int) -> list[str]:
        """Return each node's sequences, joined by commas, or else the name of an inferred ancestor, or ""."""
        observed, inferred = self._gathered(num_nodes)
        return [",".join(filter(None, names or others)) for names, others in zip(observed, inferred, strict=True)]

    def of_leaves(self, abundances: list[int]) -> list[tuple[list[str], str]]:
        """Return for each node the names of its leaves, and its label as an inner node.

        A name that comes again, as for further cells of one sequence, gains `#2`. Merged leaves share one joined name.
        """
        seen, result = Counter[str](), []
        for names, others, abundance in zip(*self._gathered(len(abundances)), abundances, strict=True):
            leaves = []
            for name in (name for name, cells in names.items() for _ in range(cells)):
                seen[name] += 1
                leaves.append(f"{name}#{seen[name]}" if name and seen[name] > 1 else name)
            last = max(abundance - 1, 0)
            result.append(([*leaves[:last], ",".join(leaves[last:])][:abundance], ",".join(others)))
        return result

    def _gathered(self, num_nodes: int) -> tuple[list[dict[str, int]], list[dict[str, int]]]:
        """Return for each node the cells by the name of each observed sequence, and the same for inferred ones."""
        observed, inferred = ([dict[str, int]() for _ in range(num_nodes)] for _ in range(2))
        for label, (node, cells) in zip(self.text.split("\0")[1:], self.table.tolist(), strict=True):
            if node >= 0 and (cells or LETTER.search(label)):
                names = (observed if cells else inferred)[node]
                names[label] = names.get(label, 0) + cells
        return observed, inferred


@dataclass
class ForestNames:
    """The labels of many trees, which follow their nodes while reading removes and merges nodes."""

    texts: list[str]  # for each tree, as in `NodeNames`
    sizes: np.ndarray  # each tree's number of labels
    nodes: np.ndarray  # each label's node in the forest, or -1
    cells: np.ndarray

    def move(self, homes: np.ndarray) -> None:
        """Take each node's new index."""
        self.nodes = np.append(homes, -1)[self.nodes]

    def by_tree(self) -> np.ndarray:
        tables = pieces(narrow(np.stack([self.nodes, self.cells], 1)), self.sizes)
        return np.fromiter(map(NodeNames, self.texts, tables), object, len(self.texts))
