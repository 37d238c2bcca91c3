"""The fewest changes of a label, against brute force, and the test of clustering."""

import io
import itertools
import random
import re

import numpy as np
import pandas as pd
import pytest

import fhmodels as fh
from tied_support import all_tied

pytestmark = pytest.mark.filterwarnings("ignore::fhmodels.errors.InputWarning")


def brute_force(parents, held):
    """Try every label on every node. Each of a node's distinct labels is a child of the node."""
    inner = sorted(set(parents[1:]) | {0})
    states = np.zeros((3 ** len(inner), len(parents)), int)
    states[:, inner] = list(itertools.product(range(3), repeat=len(inner)))
    changes = np.zeros(len(states), int)
    for node, own in enumerate(held):
        choices = [states[:, node]] if node in inner else range(3)
        above = states[:, parents[node] if node else 0]
        changes += np.min([(state != above) + sum(state != label for label in own) for state in choices], axis=0)
    return changes.min()


@pytest.mark.parametrize(("num_leaves", "step"), [(2, 1), (3, 1), (4, 1), (5, 29)])
def test_switches_agree_with_brute_force_on_tied_shapes(num_leaves, step, monkeypatch):
    monkeypatch.setattr("fhmodels.evaluation.switches._SHUFFLES", 1)
    chance, text = random.Random(num_leaves), io.StringIO()
    fh.write(all_tied(num_leaves)[::step], text)
    labelled = re.sub(r"t\d+", lambda tip: f"{tip[0]}[&c={chance.choice(['0', '1', '2', '', '0|2'])}]", text.getvalue())
    trees = fh.read(labelled, rooted=True, keep_copies=True)
    held = {tree: [set() for _ in range(size)] for tree, size in zip(trees.ids, trees.nodes.num_nodes, strict=True)}
    for tree, node, _, label in trees.leaf_metadata.itertuples(index=False):
        held[tree][node] |= set(map(int, re.findall(r"\d", label)))
    parents = np.split(trees.nodes.parents, trees.nodes.first_nodes[1:])
    assert fh.switches(trees, "c").switches.tolist() == list(map(brute_force, parents, held.values()))


def test_the_expected_number_and_p_are_those_of_all_shuffles():
    # Of the three ways to pair four tips, one needs one change and two need two.
    result = fh.switches("((a[&c=M]:1,b[&c=M]:1):1,(c[&c=G]:1,d[&c=G]:1):1,(e:1,f[&c=NA]:2):1)naive;", "c")
    assert (result.switches.tolist(), result.is_informative.tolist(), result.unknown_leaves) == ([1], [True], 2)
    assert (result.expected_switches[0], result.p_value) == pytest.approx((5 / 3, 1 / 3), abs=0.05)
    assert "is not shown to cluster" in str(result)


def test_identical_sequences_are_no_evidence():
    tips = "(a[&abundance=30,c=M]:1,b[&abundance=20,c=G]:1):1,(c[&abundance=10,c=M]:1,d[&abundance=9,c=G]:1):1"
    result = fh.switches(fh.read(f"({tips})naive;" * 9, abundances=True, keep_copies=True), "c")
    assert (result.p_value, result.is_informative.sum()) == (1, 9)


def test_labels_that_cannot_be_classes_are_refused():
    with pytest.raises(fh.InputError, match="differ only in spelling"):
        fh.switches("(a[&c=IgG]:1,b[&c=IGG]:2);", "c")
    with pytest.raises(fh.InputError, match=r"101 labels.*limit of 100"):
        fh.switches(f"({','.join(f't[&c=c{tip}]:1' for tip in range(101))})naive;", "c")


def test_random_labels_of_cells_seldom_cluster(example, monkeypatch):
    monkeypatch.setattr("fhmodels.evaluation.switches._SHUFFLES", 59)
    chance, text = random.Random(0), io.StringIO()
    fh.write(example[:3], text)

    def cells(tip):
        return f"{tip[0]}[&c={'|'.join(chance.choices('MMGA', k=chance.choice([1, 1, 4])))}]"

    sets = (fh.read(re.sub(r"\bt\d+", cells, text.getvalue())) for _ in range(100))
    p_values = np.array([fh.switches(trees, "c", seed=seed).p_value for seed, trees in enumerate(sets)])
    assert (p_values <= 0.05).mean() <= 0.08 and 0.45 < p_values.mean() < 0.7


def test_real_isotypes_cluster_and_shuffled_ones_do_not(real_data):
    files, table = (
        [real_data / "np-klh" / name for name in ("train.nwk", "test.nwk")],
        real_data / "np-klh/isotypes.tsv",
    )
    result = fh.switches(fh.read(files, metadata=table), "isotype")
    assert result.p_value < 0.02 and "clusters on the trees" in str(result)
    table = pd.read_table(table)
    table["isotype"] = table.groupby("tree").isotype.transform(np.random.default_rng(0).permutation)
    assert fh.switches(fh.read(files, metadata=table), "isotype").p_value > 0.05
