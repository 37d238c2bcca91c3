"""The simulated sequences follow the rule, as a slow and literal twin states it."""

import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fhmodels as fh
import fit_mutation_rates
from fhmodels.sequences.mutation import DATA
from sequence_support import changes, changes_in, clones_in
from support import assert_follows

STOPS = ("TAA", "TAG", "TGA")
CODONS = [codon for codon in map("".join, product("ACGT", repeat=3)) if codon not in STOPS]


@st.composite
def chains(draw):
    """With Ns, gaps, lower case and broken codons. GCC leaves every branch enough sites."""
    codons = draw(st.lists(st.sampled_from([*CODONS, *["TAC", "TGG", "...", "NNN", "TAN", "tca"] * 8]), max_size=12))
    start, end = draw(st.sampled_from(["", "..A", ".TA"])), draw(st.sampled_from(["", "T", "TA"]))
    return start + "".join(draw(st.permutations([*codons, "GCC", "GCC", "GCC"]))) + end


def clades():
    """A clade is its length and its children. Zero branches make polytomies, and put cells on inner nodes."""
    lengths = st.integers(0, 5)
    return st.recursive(
        st.tuples(lengths, st.just([])), lambda inner: st.tuples(lengths, st.lists(inner, min_size=2, max_size=4))
    )


def written(clade, depth, depths):
    length, children = clade
    if children:
        return f"({','.join(written(child, depth + length, depths) for child in children)}):{length}"
    depths[name := f"c{len(depths)}"] = depth + length
    return f"{name}:{length}"


@pytest.mark.filterwarnings("ignore:.*length floor")
@settings(max_examples=40)
@given(
    st.lists(clades(), min_size=1, max_size=3),
    st.lists(chains(), min_size=1, max_size=2),
    st.sampled_from(["uniform", "mouse", "human"]),
)
def test_every_branch_changes_exactly_its_sites_and_makes_no_stop(forest, germline, mutability):
    depths, found = {}, {}
    trees = fh.read("".join(f"({written(clade, 0, depths)},naive:0);" for clade in forest), min_leaves=1)
    with tempfile.TemporaryDirectory() as folder:
        (fasta := Path(folder, "naive.fa")).write_text("".join(f">chain\n{chain}\n" for chain in germline))
        fh.simulate_sequences(trees, fasta, mutability=mutability).write(Path(folder, "out"))
        clones = list(clones_in(Path(folder, "out")))
    for tree in clones:
        assert tree.seed_node.sequence == "".join(germline).replace(".", "").upper()
        for node in tree.preorder_node_iter(lambda node: node.parent_node):
            assert len(changes(node.parent_node.sequence, node.sequence)) == node.edge.length
            bases = iter(node.sequence)
            for chain in germline:
                aligned = "".join(old if old == "." else next(bases) for old in chain)
                for start in range(0, len(chain), 3):
                    old, new = chain[start : start + 3], aligned[start : start + 3]
                    assert new not in STOPS
                    assert [base == "N" for base in old] == [base == "N" for base in new]
                    assert old == new or len(old.strip(".")) == 3
            if node.is_leaf() and node.name != "naive":
                found[node.name.partition("-")[2]] = node.distance_from_root()
    assert found == depths


def next_changes(germline, rates, used):
    """The weight of each possible change of these chains."""
    for number, chain in enumerate(germline):
        for site, new in product(range(len(chain) // 3 * 3), "ACGT"):
            after = chain[:site] + new + chain[site + 1 :]
            if chain[site] in (new, "N") or (number, site) in used or after[site // 3 * 3 :][:3] in STOPS:
                continue
            possible = product(*("ACGT" if base == "N" else base for base in f"NN{chain}NN"[site : site + 5]))
            weight = np.mean([rates["".join(fivemer)][new] for fivemer in possible])
            yield (*germline[:number], after, *germline[number + 1 :]), (number, site), weight


def outcomes(germline, rates, count, used=()):
    """The probability of each result of one branch."""
    if not count:
        return {germline: 1.0}
    options, result = list(next_changes(germline, rates, used)), Counter()
    for after, site, weight in options:
        for last, probability in outcomes(after, rates, count - 1, (*used, site)).items():
            result[last] += probability * weight / sum(option[2] for option in options)
    return result


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """Rates that differ widely between 5-mers, and the user's two tables that give them."""
    folder, random = tmp_path_factory.mktemp("tables"), np.random.default_rng(0)
    fivemers = pd.Index(map("".join, product("ACGT", repeat=5)), name="Fivemer")
    shares = pd.DataFrame(random.exponential(size=(1024, 4)), fivemers, list("ACGT"))
    shares *= np.array([[new != fivemer[2] for new in "ACGT"] for fivemer in fivemers])
    totals = pd.Series(random.exponential(size=1024) ** 2, fivemers, name="Mutability")
    totals[::-1].to_csv(folder / "totals.csv")
    shares.to_csv(folder / "shares.csv")
    rates = shares.mul(totals / shares.sum(axis=1), axis=0).to_dict("index")
    return rates, {"mutability": folder / "totals.csv", "substitution": folder / "shares.csv"}


def cells_of(trees, germline, folder, tables):
    (fasta := folder / "naive.fa").write_text("".join(f">chain\n{chain}\n" for chain in germline))
    table = fh.simulate_sequences(trees, fasta, seed=1, **tables).to_pandas()
    return table.groupby("cell_id", sort=False).sequence.agg(list)


def test_a_branch_follows_the_twin(uneven, tmp_path):
    germline, (rates, tables) = ("TACTGG", "CANNNNNNNTCAG"), uneven
    cells = cells_of("(" + "a:2," * 5000 + "naive:0);", germline, tmp_path, tables)
    assert_follows(cells, outcomes(germline, rates, 2))
    joined = {(key[:6], key[6:]): value for (key,), value in outcomes(("".join(germline),), rates, 2).items()}
    with pytest.raises(AssertionError):  # The test notices 5-mers that reach across the join.
        assert_follows(cells, joined)


def test_a_child_follows_the_twin_from_its_parents_sequence(uneven, tmp_path):
    germline, (rates, tables), expected = ("TACTCA",), uneven, Counter()
    for parent, first in outcomes(germline, rates, 1).items():
        for child, second in outcomes(parent, rates, 1).items():
            expected[child] += first * second
    cells = cells_of("".join(f"((a:1,b{tree}:0):1,naive:0);" for tree in range(2000)), germline, tmp_path, tables)
    assert_follows(cells[cells.index.str.endswith("-a")], expected)


def test_gcreplay_follows_the_rates_as_they_were_fitted():
    table = pd.read_csv(DATA / "fivemers_mouse.csv")
    rates = table[list("ACGT")].mul(table.Mutability, axis=0).to_numpy()
    rows = fh.simulate_sequences("(" + "a:1," * 4000 + "naive:0);", "gcreplay").to_pandas().groupby("cell_id")
    naive = "".join(pd.read_table(DATA / "gcreplay_naive.tsv").sequence)
    weights = fit_mutation_rates.rates_in(naive, rates) * pd.read_csv(DATA / "gcreplay_factors.csv").to_numpy()
    expected = {(site, "ACGT"[new]): value / weights.sum() for (site, new), value in np.ndenumerate(weights) if value}
    assert_follows([changes(naive, cell)[0] for cell in rows.sequence.sum()], expected)


def test_a_seed_fixes_the_result_and_other_trees_do_not_matter(example):
    def sequences(trees, seed=1):
        table = fh.simulate_sequences(trees, "gcreplay", seed=seed).to_pandas()
        return [list(rows.sequence) for _, rows in table.groupby("clone_id", sort=False)]

    together = sequences(example[:4])
    assert sequences(example[[3, 9, 1]])[::2] == [together[3], together[1]]
    assert sequences(example[:1], seed=0) != together[:1]


def test_lengths_per_site_lose_no_branch_and_are_judged_tree_by_tree(tmp_path):
    result = fh.simulate_sequences("((a:0.0002,b:0.01):0.003,naive:0);((c:1,d:2):3,naive:0);", "gcreplay")
    result.write(tmp_path)
    assert [len(changes_in(tree)) for tree in clones_in(tmp_path)] == [1 + 7 + 2, 1 + 2 + 3]
    assert "lengths of 1 tree were" in result.summary


def test_the_summary_counts_nodes_with_the_same_sequence(tmp_path):
    (fasta := tmp_path / "naive.fa").write_text(">short\nGCC\n")
    trees = "".join(f"((a{tree}:1,b:1,(c:1,d:0,e:0):1):1,naive:0);" for tree in range(20))
    result = fh.simulate_sequences(trees, fasta, mutability="uniform")
    result.write(tmp_path / "out")
    same = [6 - len({node.sequence for node in tree}) for tree in clones_in(tmp_path / "out")]
    assert 0 < np.count_nonzero(same) < 20
    assert f"same sequence: {sum(same)}, in {np.count_nonzero(same)} of" in result.summary


@pytest.mark.slow
@pytest.mark.parametrize("mutability", [None, "uniform"])
def test_only_gcreplays_rates_resemble_the_real_test_part(real_data, tmp_path, mutability):
    nodes = pd.read_table(real_data / "sequences" / "gcreplay_nodes.tsv.gz").query("part == 'test'")
    pairs = nodes.merge(nodes, left_on=["centre", "node"], right_on=["centre", "parent"])
    real = [change for pair in zip(pairs.sequence_x, pairs.sequence_y, strict=True) for change in changes(*pair)]
    trees = fh.load("pretrained:gcreplay").sample(200, seed=1)
    fh.simulate_sequences(trees, "gcreplay", mutability=mutability, seed=1).write(tmp_path)
    by_tree = [changes_in(tree) for tree in clones_in(tmp_path)]
    simulated = [change for own in by_tree for change in own]
    repeats = 1 - sum(len(set(own)) for own in by_tree) / len(simulated)
    correlation = np.corrcoef([np.bincount([site for site, _ in own], minlength=657) for own in (real, simulated)])[
        0, 1
    ]
    assert (0.18 <= repeats <= 0.24, correlation >= 0.93) == (mutability is None,) * 2


@pytest.mark.slow
def test_the_script_makes_the_shipped_tables(real_data, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["fit", str(real_data), "-o", str(tmp_path)])
    fit_mutation_rates.main()
    assert len(list(tmp_path.iterdir())) == 4
    for path in tmp_path.iterdir():
        new, shipped = (pd.read_csv(file) for file in (path, DATA / path.name))
        pd.testing.assert_frame_equal(new, shipped, rtol=0.02)
