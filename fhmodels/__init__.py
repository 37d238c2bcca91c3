"""Probability models for B-cell lineage trees.

The names in `__all__` are the supported interface; the subpackages are private. Each name is imported
on first use, so that the command line starts at once and scoring never loads Lightning.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fhmodels._version import __version__ as __version__

if TYPE_CHECKING:
    from fhmodels.errors import InputError as InputError
    from fhmodels.errors import InputWarning as InputWarning
    from fhmodels.errors import TrainingError as TrainingError
    from fhmodels.evaluation.comparison import Comparison as Comparison
    from fhmodels.evaluation.comparison import compare as compare
    from fhmodels.evaluation.contrast import Contrast as Contrast
    from fhmodels.evaluation.contrast import contrast as contrast
    from fhmodels.evaluation.distances import distances as distances
    from fhmodels.evaluation.means import MeanTree as MeanTree
    from fhmodels.evaluation.means import mean_tree as mean_tree
    from fhmodels.evaluation.measures import shape_statistics as shape_statistics
    from fhmodels.evaluation.measures import tree_statistics as tree_statistics
    from fhmodels.evaluation.plots import plot_f_matrix as plot_f_matrix
    from fhmodels.evaluation.plots import plot_tree as plot_tree
    from fhmodels.evaluation.scores import Scores as Scores
    from fhmodels.evaluation.scores import score as score
    from fhmodels.models.base import TreeModel as TreeModel
    from fhmodels.models.bernoulli import BernoulliModel as BernoulliModel
    from fhmodels.models.beta import BetaBernoulli as BetaBernoulli
    from fhmodels.models.branching import BranchingNull as BranchingNull
    from fhmodels.models.files import load as load
    from fhmodels.models.history import HistoryModel as HistoryModel
    from fhmodels.models.neighbor import NeighborModel as NeighborModel
    from fhmodels.models.nulls import Coalescent as Coalescent
    from fhmodels.models.nulls import TopDown as TopDown
    from fhmodels.models.phylogram import PhylogramModel as PhylogramModel
    from fhmodels.models.table import TableModel as TableModel
    from fhmodels.models.tied import TiedModel as TiedModel
    from fhmodels.models.uniform import Uniform as Uniform
    from fhmodels.phylograms.collection import Phylograms as Phylograms
    from fhmodels.phylograms.dataset import TreeDataset as TreeDataset
    from fhmodels.phylograms.reading import example_path as example_path
    from fhmodels.phylograms.reading import read as read
    from fhmodels.shapes.choices import Choices as Choices
    from fhmodels.shapes.choices import Situations as Situations
    from fhmodels.shapes.construction import next_entry_values as next_entry_values
    from fhmodels.shapes.counting import count_diagonals as count_diagonals
    from fhmodels.shapes.counting import count_trees as count_trees
    from fhmodels.shapes.entries import Entries as Entries
    from fhmodels.shapes.enumeration import enumerate_trees as enumerate_trees
    from fhmodels.shapes.tied import TiedTrees as TiedTrees
    from fhmodels.shapes.trees import RankedTrees as RankedTrees
    from fhmodels.training.fitting import FitResult as FitResult
    from fhmodels.training.fitting import fit as fit

_MODULES = {
    "errors": ["InputError", "InputWarning", "TrainingError"],
    "evaluation.comparison": ["Comparison", "compare"],
    "evaluation.contrast": ["Contrast", "contrast"],
    "evaluation.distances": ["distances"],
    "evaluation.means": ["MeanTree", "mean_tree"],
    "evaluation.measures": ["shape_statistics", "tree_statistics"],
    "evaluation.plots": ["plot_f_matrix", "plot_tree"],
    "evaluation.scores": ["Scores", "score"],
    "models.base": ["TreeModel"],
    "models.bernoulli": ["BernoulliModel"],
    "models.beta": ["BetaBernoulli"],
    "models.branching": ["BranchingNull"],
    "models.files": ["load"],
    "models.history": ["HistoryModel"],
    "models.neighbor": ["NeighborModel"],
    "models.nulls": ["Coalescent", "TopDown"],
    "models.phylogram": ["PhylogramModel"],
    "models.table": ["TableModel"],
    "models.tied": ["TiedModel"],
    "models.uniform": ["Uniform"],
    "phylograms.collection": ["Phylograms"],
    "phylograms.dataset": ["TreeDataset"],
    "phylograms.reading": ["example_path", "read"],
    "shapes.choices": ["Choices", "Situations"],
    "shapes.construction": ["next_entry_values"],
    "shapes.counting": ["count_diagonals", "count_trees"],
    "shapes.entries": ["Entries"],
    "shapes.enumeration": ["enumerate_trees"],
    "shapes.tied": ["TiedTrees"],
    "shapes.trees": ["RankedTrees"],
    "training.fitting": ["FitResult", "fit"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'fhmodels' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(f"fhmodels.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
