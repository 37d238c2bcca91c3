"""What is done only for speed changes no result, and keeps within its limits."""

import copy
import zlib

import pytest
import torch

import fhmodels as fh
from fhmodels import devices, errors
from fhmodels.devices import without_tf32
from fhmodels.models import networks
from fhmodels.models.ranked import process as bernoulli
from fhmodels.models.ranked.process import top_down_logits
from fhmodels.shapes.ranked.entries import FreeEntries
from support import generator, random_model, vectors

SHARING = pytest.mark.parametrize("name", ["neighbor", "table-offset", "beta"])
KINDS = pytest.mark.parametrize("isochronous", [False, True])


def with_and_without_sharing(model, job):
    """The job's results for the model and for a subclass, whose own `logits` is asked about every entry."""

    class EntryByEntry(type(model)):
        def logits(self, entries, memory):
            return super().logits(entries, memory)

    twin = copy.deepcopy(model)
    twin.__class__ = EntryByEntry
    return job(model), job(twin)


@KINDS
@SHARING
def test_shared_contexts_give_the_same_values_and_gradients(name, isochronous, monkeypatch):
    model, sizes = random_model(name, isochronous), torch.tensor([9, 1, 7, 2, 9]).repeat(200)
    trees = fh.Coalescent(isochronous=isochronous).sample(len(sizes), sizes, generator=generator())
    monkeypatch.setattr(bernoulli, "ENTRIES_AT_ONCE", 300)

    def job(model):
        values = model.log_prob(trees)
        return values, torch.autograd.grad(values.sum(), list(model.parameters()))

    torch.testing.assert_close(*with_and_without_sharing(model, job), rtol=1e-10, atol=1e-10)


@KINDS
@SHARING
def test_shared_contexts_give_the_same_samples(name, isochronous):
    model, sizes = random_model(name, isochronous), torch.tensor([12, 10, 11]).repeat(700)
    shared, separate = with_and_without_sharing(
        model, lambda each: each.sample(len(sizes), sizes, generator=generator())
    )
    assert shared == separate


def test_impossible_trees_leave_the_others_alone_when_contexts_are_shared():
    model = fh.TableModel.from_probabilities([[0.5] * 4, [0.5, 1, 0, 0], [0.5] * 4, [0.5] * 4])
    trees = fh.RankedTrees.cat([*fh.enumerate_trees(3)] * 100)
    assert model.log_prob(trees).exp().tolist() == [1, 0, 0, 0] * 100


@pytest.mark.parametrize("base", [fh.NeighborModel, fh.HistoryModel])
def test_an_override_of_logits_is_obeyed_for_each_tree(base):
    class OddTreesTakeTheLowerValue(base):
        def logits(self, entries, memory):
            return super().logits(entries, memory) + 50 * (entries.tree % 2)

    model, ladder = OddTreesTakeTheLowerValue(), [-1, 0, 0, 2, 2, 4, 4]
    samples = vectors(model.sample(2000, 4, generator=generator()))
    assert samples[1::2] == [ladder] * 1000
    assert len(set(map(tuple, samples[::2]))) == 34
    trees = fh.RankedTrees.from_parents([ladder] * 400)
    assert model.log_prob(trees).exp().tolist() == pytest.approx([1 / 5, 1] * 200, rel=1e-5)


def test_sampling_asks_only_for_what_the_docstring_allows():
    class Watched(bernoulli.BernoulliModel):
        def empty_memory(self, num_leaves, num_nodes):
            return num_nodes

        def logits(self, entries, memory):
            assert ((entries.row >= 1) & (entries.row < memory)).all()
            asked.update(contexts(entries))
            return top_down_logits(entries, self.dtype)

    def contexts(entries):
        return zip(*(values.tolist() for values in list(vars(entries).values())[1:]), strict=True)

    asked = set()
    trees = Watched().sample(30, torch.tensor([14, 3, 8]).repeat(10), generator=generator())
    trees = trees[trees.num_leaves.argsort(descending=True, stable=True)]
    free = FreeEntries(trees)
    needed = {*contexts(free.on_diagonal()[0]), *contexts(free.off_diagonal()[0])}
    assert needed < asked
    for tree, row, column, *_, num_leaves in asked - needed:
        assert row == column or row > 2 * num_leaves - 3 or column > trees.parents[tree, row]


def test_chunks_follow_the_devices_memory(monkeypatch):
    def scale(free, total, cached=0, **options):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (int(free * 2**30), total * 2**30))
        monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: (cached + 1) * 2**30)
        monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 2**30)
        return devices.chunk_scale(torch.device("cuda"), **options)

    assert [scale(0.1, 16), scale(5, 16), scale(5, 16, cached=3), scale(500, 512)] == [1, 4, 8, 64]
    assert scale(1, 16, repeatable=True) == scale(15, 16, repeatable=True) == 8
    assert devices.chunk_scale(torch.device("cpu")) == 1

    model, trees = random_model("history"), fh.Coalescent().sample(4, 30, generator=generator())
    calls, own = [], model.logits
    monkeypatch.setattr(model, "logits", lambda entries, memory: calls.append(entries) or own(entries, memory))
    monkeypatch.setattr(bernoulli, "ENTRIES_AT_ONCE", 100)
    monkeypatch.setattr(
        bernoulli, "chunk_size", lambda budget, model, _: devices.chunk_size(budget, model, torch.device("cuda"))
    )
    results = []
    for free in (0.1, 64):
        scale(free, 80)
        calls.clear()
        results.append((model.log_prob(trees), len(calls)))
    assert results[0][1] > 10
    assert results[1][1] == 2
    torch.testing.assert_close(results[0][0], results[1][0])


def test_the_lstm_runs_without_tf32_in_both_directions_and_leaves_the_switch_as_it_was(monkeypatch):
    def allows_tf32():
        rnn = getattr(torch.backends.cudnn, "rnn", None)
        return rnn.fp32_precision == "tf32" if hasattr(rnn, "fp32_precision") else torch.backends.cudnn.allow_tf32

    class Kernel(torch.autograd.Function):
        @staticmethod
        def forward(context, inputs):
            seen.append(allows_tf32())
            return inputs + 1

        @staticmethod
        def backward(context, gradient):
            seen.append(allows_tf32())
            return gradient

    seen, model = [], fh.HistoryModel()
    own = model.recurrence.forward
    monkeypatch.setattr(model.recurrence, "forward", lambda *inputs: (Kernel.apply(own(*inputs)[0]), None))
    assert allows_tf32()
    model.log_prob(fh.Coalescent().sample(2, 6)).sum().backward()
    assert (seen, allows_tf32()) == ([False, False], True)


def test_a_network_gives_the_same_in_blocks_and_with_a_context():
    with networks.seeded(0):
        network, features, context = networks.LogitNetwork(5, 2048), torch.randn(300, 3), torch.randn(7, 2)
        torch.nn.init.normal_(network.last.weight, std=0.1)
    rows = torch.arange(300) % 7
    inputs = torch.cat([features, context[rows]], 1)
    with torch.no_grad():
        expected = network.last(network.second(network.first(inputs).relu()).relu())[:, 0]
        torch.testing.assert_close(network(inputs), expected)
        torch.testing.assert_close(network(features, context, rows), expected)


def test_a_seed_breaks_ties_as_it_always_has(example):
    """Stored scores depend on these draws. The huge tree's sort keys leave no room for an index."""
    branches = ",".join(f"(a{i}:1,b{i}:1,c{i}:2):{i % 300 + 1}" for i in range(1500))
    sets = (example, fh.read(f"({branches});", rooted=True))
    assert [zlib.crc32(str(trees.rank(5, 3).parents.tolist()).encode()) for trees in sets] == [3548083184, 3968875157]


@pytest.mark.parametrize(
    "job",
    [
        lambda: fh.NeighborModel(hidden=errors.MAX_WIDTH + 1),
        lambda: fh.HistoryModel(hidden=10**9),
        lambda: fh.HistoryModel(state=10**9),
        lambda: fh.TableModel(errors.MAX_TABLE_LEAVES + 1),
        lambda: fh.BetaBernoulli().draw_table(10**6),
        lambda: fh.Uniform().sample(1, 20_001),
        lambda: fh.Uniform(isochronous=True).sample(2, [5, 10**6]),
        lambda: fh.NeighborModel().sample(1, 200_001),
        lambda: fh.Coalescent().sample(1, errors.MAX_LEAVES + 1),
        lambda: fh.enumerate_trees(10**6, limit=1),
    ],
)
def test_sizes_past_a_limit_are_refused(job):
    with pytest.raises(fh.InputError, match="past the limit; give at most"):
        job()


def test_sample_refuses_past_a_limit_in_one_line(cli):
    cli("sample", "uniform", "--count", 1, "--leaves", 10**5).assert_refused("uniform", "20,000")
    cli("sample", "uniform", "--count", 10**11, "--leaves", 5).assert_refused("--count", "10,000,000,000")


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="this torch has only the old switch")
@pytest.mark.parametrize(("conv", "rnn"), [("tf32", "tf32"), ("ieee", "tf32"), ("tf32", "ieee")])
def test_tf32_is_off_and_then_as_it_was_for_a_caller_who_uses_the_new_switches(conv, rnn):
    cudnn = torch.backends.cudnn
    before = cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision
    cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision = conv, rnn
    try:
        with without_tf32():
            with without_tf32():  # as when an LSTM runs in training
                assert cudnn.rnn.fp32_precision == "ieee"
            assert cudnn.rnn.fp32_precision == "ieee"
        assert (cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision) == (conv, rnn)
    finally:
        cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision = before
