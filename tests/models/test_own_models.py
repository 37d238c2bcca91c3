"""A researcher's subclasses and training loop."""

import importlib
import sys

import pytest
import torch
from torch.utils.data import ConcatDataset, DataLoader, Subset

import fhmodels as fh
from fhmodels.models import registry
from fhmodels.models.files import architectures
from fhmodels.phylograms.conversion import as_phylograms

CPU = {"accelerator": "cpu"}


class Shifted(fh.NeighborModel):
    def logits(self, entries, memory):
        return super().logits(entries, memory) + 1


class Scaled(fh.NeighborModel):
    def __init__(self, start, *, repeats=1, **others):
        super().__init__(hidden=4, **others)
        self.extra = torch.nn.Parameter(torch.tensor(start))
        self.outside_the_state = torch.full((), float(repeats))

    def logits(self, entries, memory):
        return super().logits(entries, memory) * self.extra * self.outside_the_state


class Bursty(fh.PhylogramModel):
    architecture = "phylogram"

    def logits(self, choices, memory):
        return super().logits(choices, memory) + (choices.kind == "children")


@pytest.mark.parametrize("build", [Shifted, lambda: Scaled(0.5, repeats=3, position=False), Bursty])
def test_a_subclass_trains_and_loads_as_itself(build, example, tmp_path):
    model = build()
    fh.fit(model, example[:8], max_epochs=1, trainer=CPU)
    model.save(tmp_path / "model")
    loaded = fh.load(tmp_path / "model")
    assert type(loaded) is type(model) not in architectures().values()
    assert fh.score(loaded, example).log_likelihood.tolist() == fh.score(model, example).log_likelihood.tolist()


def test_a_file_says_what_to_import_and_imports_nothing(tmp_path, monkeypatch):
    source = "import fhmodels as fh\nclass Shifted(fh.NeighborModel):\n    pass\n"
    (tmp_path / "lab_models.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with monkeypatch.context() as earlier:
        earlier.setattr(registry, "_USERS", {})
        importlib.import_module("lab_models").Shifted().save(tmp_path / "model")
        del sys.modules["lab_models"]
    # This module's class of the same name must not stand in.
    with pytest.raises(fh.InputError, match=r"'Shifted'.*import 'lab_models'"):
        fh.load(tmp_path / "model")
    assert "lab_models" not in sys.modules
    assert importlib.import_module("lab_models").Shifted is type(fh.load(tmp_path / "model"))


def test_a_class_from_a_script_loads_once_that_script_is_imported(tmp_path, monkeypatch):
    def define(module):
        monkeypatch.setattr(registry, "_USERS", {})
        return type("FromAScript", (fh.BetaBernoulli,), {"__module__": module})

    define("__main__")(2, 3).save(tmp_path / "model")
    imported = define("my_script")
    assert type(fh.load(tmp_path / "model")) is imported
    monkeypatch.setattr(registry, "_USERS", {})
    with pytest.raises(fh.InputError, match="script or notebook"):
        fh.load(tmp_path / "model")


def test_arguments_that_are_no_plain_values_are_refused_when_saving(tmp_path):
    with pytest.raises(fh.InputError, match="`settings` method"):
        Scaled(0.5, repeats=torch.tensor(2)).save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("view", ["ranked", "tied"])
def test_a_loader_draws_afresh_each_epoch_and_repeats_by_torchs_seed(example, view):
    dataset = fh.TreeDataset(example, view=view)
    loader = DataLoader(dataset, batch_size=len(example), collate_fn=dataset.collate)
    torch.manual_seed(0)
    (first,), (second,) = loader, loader
    torch.manual_seed(0)
    assert next(iter(loader)) == first != second
    assert first.num_leaves.tolist() == second.num_leaves.tolist() == example.num_leaves.tolist()
    if view == "tied":
        assert (as_phylograms(first).nodes.fingerprints == example.nodes.fingerprints).all()


def test_fit_takes_subsets(example):
    dataset, chosen = fh.TreeDataset(example), [9, 2, 4, 17, 11]
    forms = [example[chosen], Subset(dataset, chosen), Subset(example, torch.tensor(chosen))]
    forms.append(ConcatDataset([Subset(dataset, chosen[:2]), Subset(Subset(dataset, chosen), [2, 3, 4])]))
    results = [fh.fit(fh.BetaBernoulli(), trees, max_epochs=1, trainer=CPU) for trees in forms]
    assert len({(result.validation_loss, *result.validation_ids) for result in results}) == 1


def test_sets_join_with_unique_ids_and_only_by_the_same_rules(example, example_file):
    joined = fh.Phylograms.cat([example[:3], example[2:]])
    assert joined.ids[2:4] == [example.ids[2], example.ids[2] + "#2"]
    assert joined[[0, 1, *range(3, len(joined))]].rank() == example.rank()
    assert example.report.rows[2]["id"] == example.ids[2]
    faulty = fh.read("(a:1,b:2);(a:1,b);(a:1,b);", skip_invalid=True)
    assert "3 more like it" in fh.Phylograms.cat([faulty, faulty]).report.warnings[0]
    assert len(faulty.report.skipped) == 2
    with pytest.raises(fh.InputError, match="merge_identical=False and merge_identical=True"):
        fh.Phylograms.cat([example, fh.read(example_file, merge_identical=True)])


def test_selecting_from_a_set(example):
    ids = example.ids
    assert (example[-1].ids, example[::-7].ids, example[[]].ids) == (ids[-1:], ids[::-7], [])
    assert example[torch.tensor([3, -2])].ids == [ids[3], ids[-2]]
    for index in (25, [0.5], [True, False]):
        with pytest.raises(IndexError):
            example[index]
