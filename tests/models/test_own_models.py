"""A researcher's subclasses and training loop."""

import importlib
import sys

import pytest
import torch
from torch.utils.data import ConcatDataset, DataLoader, Subset

import fhmodels as fh
from fhmodels.models import registry
from fhmodels.models.registry import architectures
from fhmodels.phylograms.collection import as_phylograms
from support import SHORT_TRAINING, TRAINING_TREES

pytestmark = [SHORT_TRAINING, TRAINING_TREES, pytest.mark.filterwarnings("ignore:.*a branch length is missing")]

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


class Weighted(fh.NeighborModel):
    """Its arguments matter only in rows that the trees of `save` do not reach."""

    def __init__(self, by_row):
        super().__init__()
        self.by_row, self.scale = dict(by_row), 1.0

    def logits(self, entries, memory):
        shifts = sum(shift * (entries.row == row) for row, shift in self.by_row.items())
        return super().logits(entries, memory) + shifts + self.scale


def with_a_changed_list():
    model = Weighted(pairs := [[500, 4.0]])
    pairs[0][1] = 0.0
    return model


def changed(model, **attributes):
    for name, value in attributes.items():
        part, _, name = name.rpartition("__")
        setattr(model.get_submodule(part.replace("__", ".")), name, value(model))
    return model


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (with_a_changed_list, "has changed since"),
        (lambda: Weighted({500: 4.0}), "keys of a dictionary"),
        (lambda: Weighted([[500, {1: 4.0}]]), "keys of a dictionary"),
        (lambda: changed(Weighted([]), scale=lambda _: 1.01), "other probabilities"),
        (lambda: changed(fh.NeighborModel(), network__first=lambda _: torch.nn.Identity()), "network.first"),
        (lambda: changed(Shifted(), network__second__bias=lambda model: model.network.first.bias), "share"),
    ],
)
def test_a_model_that_would_load_as_another_is_not_saved(build, cause, tmp_path):
    with pytest.raises(fh.InputError, match=f"would not load as it is .*{cause}"):
        build().save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


class Sharing(fh.BernoulliModel):
    def __init__(self, widths=(1, 1)):
        super().__init__()
        self.register_buffer("counts", torch.full((3,), 0.1, dtype=torch.float64))
        self.register_buffer("scale", torch.ones(1, 1), persistent=False)
        self.first, self.second = torch.nn.Linear(*widths), torch.nn.Linear(*widths)
        self.second.weight = self.first.weight

    def logits(self, entries, memory):
        rows = entries.row.to(self.dtype)[:, None] @ self.scale
        return self.second(self.first(rows).tanh())[:, 0] + self.counts[0].to(self.dtype)


@pytest.mark.parametrize("dtype", [None, torch.float64])
def test_shared_weights_and_the_types_of_buffers_come_back(dtype, example, tmp_path):
    model = Sharing().to(dtype)
    model.save(tmp_path / "model")
    loaded = fh.load(tmp_path / "model")
    assert loaded.second.weight is loaded.first.weight
    assert (loaded.dtype, loaded.counts.dtype) == (model.dtype, torch.float64)
    assert torch.equal(loaded.log_prob(example.rank()), model.log_prob(example.rank()))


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


@pytest.mark.filterwarnings("ignore:.*the length floor")
def test_sets_join_with_unique_ids_and_only_by_the_same_rules(example):
    joined = fh.Phylograms.cat([example[:3], example[2:]])
    assert joined.ids[2:4] == [example.ids[2], example.ids[2] + "#2"]
    assert joined[[0, 1, *range(3, len(joined))]].rank() == example.rank()
    assert example.report.rows[2]["id"] == example.ids[2]
    faulty = fh.read("(a:1,b:2);(a:1,b);(a:1,b);", skip_invalid=True)
    assert "3 more like it" in fh.Phylograms.cat([faulty, faulty]).report.warnings[0]
    assert len(faulty.report.skipped) == 2
    with pytest.raises(fh.InputError, match="merge_identical=False and merge_identical=True"):
        fh.Phylograms.cat([fh.read("(a:0,b:0,c:1)naive;", merge_identical=flag) for flag in (False, True)])


def test_selecting_from_a_set(example):
    ids = example.ids
    assert (example[-1].ids, example[::-7].ids, example[[]].ids) == (ids[-1:], ids[::-7], [])
    assert example[torch.tensor([3, -2])].ids == [ids[3], ids[-2]]
    for index in (25, [0.5], [True, False]):
        with pytest.raises(IndexError):
            example[index]
