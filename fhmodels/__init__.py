"""Probability models for B-cell lineage trees.

The names in `__all__` are the supported interface; the subpackages are private. Each name is imported
on first use, so that the command line starts at once and scoring never loads Lightning.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fhmodels._version import __version__ as __version__

if TYPE_CHECKING:
    from fhmodels.crossvalidation.scoring import crossvalidate as crossvalidate
    from fhmodels.errors import InputError as InputError
    from fhmodels.errors import InputWarning as InputWarning
    from fhmodels.errors import TrainingError as TrainingError
    from fhmodels.evaluation.comparison.result import Comparison as Comparison
    from fhmodels.evaluation.comparison.result import compare as compare
    from fhmodels.evaluation.contrast.result import Contrast as Contrast
    from fhmodels.evaluation.contrast.result import contrast as contrast
    from fhmodels.evaluation.distances.means import MeanTree as MeanTree
    from fhmodels.evaluation.distances.means import mean_tree as mean_tree
    from fhmodels.evaluation.distances.pairwise import distances as distances
    from fhmodels.evaluation.plots import plot_f_matrix as plot_f_matrix
    from fhmodels.evaluation.plots import plot_tree as plot_tree
    from fhmodels.evaluation.scoring.scores import Scores as Scores
    from fhmodels.evaluation.scoring.scores import score as score
    from fhmodels.evaluation.statistics import shape_statistics as shape_statistics
    from fhmodels.evaluation.statistics import tree_statistics as tree_statistics
    from fhmodels.models.base import TreeModel as TreeModel
    from fhmodels.models.files import load as load
    from fhmodels.models.ranked.beta import BetaBernoulli as BetaBernoulli
    from fhmodels.models.ranked.history import HistoryModel as HistoryModel
    from fhmodels.models.ranked.neighbor import NeighborModel as NeighborModel
    from fhmodels.models.ranked.nulls import Coalescent as Coalescent
    from fhmodels.models.ranked.nulls import TopDown as TopDown
    from fhmodels.models.ranked.process import BernoulliModel as BernoulliModel
    from fhmodels.models.ranked.table import TableModel as TableModel
    from fhmodels.models.ranked.uniform import Uniform as Uniform
    from fhmodels.models.tied.branching import BranchingNull as BranchingNull
    from fhmodels.models.tied.memoryless import MemorylessNull as MemorylessNull
    from fhmodels.models.tied.phylogram import PhylogramModel as PhylogramModel
    from fhmodels.models.tied.process import TiedModel as TiedModel
    from fhmodels.phylograms.collection import Phylograms as Phylograms
    from fhmodels.phylograms.dataset import TreeDataset as TreeDataset
    from fhmodels.phylograms.writing import write as write
    from fhmodels.reading.reader import example_path as example_path
    from fhmodels.reading.reader import read as read
    from fhmodels.shapes.enumeration import enumerate_trees as enumerate_trees
    from fhmodels.shapes.ranked.construction import next_entry_values as next_entry_values
    from fhmodels.shapes.ranked.counting import count_diagonals as count_diagonals
    from fhmodels.shapes.ranked.counting import count_trees as count_trees
    from fhmodels.shapes.ranked.entries import Entries as Entries
    from fhmodels.shapes.ranked.trees import RankedTrees as RankedTrees
    from fhmodels.shapes.tied.choices import Choices as Choices
    from fhmodels.shapes.tied.choices import Situations as Situations
    from fhmodels.shapes.tied.trees import TiedTrees as TiedTrees
    from fhmodels.training.fitting import FitResult as FitResult
    from fhmodels.training.fitting import fit as fit

_MODULES = {
    "crossvalidation.scoring": ["crossvalidate"],
    "errors": ["InputError", "InputWarning", "TrainingError"],
    "evaluation.comparison.result": ["Comparison", "compare"],
    "evaluation.contrast.result": ["Contrast", "contrast"],
    "evaluation.distances.pairwise": ["distances"],
    "evaluation.distances.means": ["MeanTree", "mean_tree"],
    "evaluation.statistics": ["shape_statistics", "tree_statistics"],
    "evaluation.plots": ["plot_f_matrix", "plot_tree"],
    "evaluation.scoring.scores": ["Scores", "score"],
    "models.base": ["TreeModel"],
    "models.ranked.process": ["BernoulliModel"],
    "models.ranked.beta": ["BetaBernoulli"],
    "models.tied.branching": ["BranchingNull"],
    "models.tied.memoryless": ["MemorylessNull"],
    "models.files": ["load"],
    "models.ranked.history": ["HistoryModel"],
    "models.ranked.neighbor": ["NeighborModel"],
    "models.ranked.nulls": ["Coalescent", "TopDown"],
    "models.tied.phylogram": ["PhylogramModel"],
    "models.ranked.table": ["TableModel"],
    "models.tied.process": ["TiedModel"],
    "models.ranked.uniform": ["Uniform"],
    "phylograms.collection": ["Phylograms"],
    "phylograms.dataset": ["TreeDataset"],
    "phylograms.writing": ["write"],
    "reading.reader": ["example_path", "read"],
    "shapes.tied.choices": ["Choices", "Situations"],
    "shapes.ranked.construction": ["next_entry_values"],
    "shapes.ranked.counting": ["count_diagonals", "count_trees"],
    "shapes.ranked.entries": ["Entries"],
    "shapes.enumeration": ["enumerate_trees"],
    "shapes.tied.trees": ["TiedTrees"],
    "shapes.ranked.trees": ["RankedTrees"],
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
