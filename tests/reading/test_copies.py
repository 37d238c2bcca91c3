"""Each family is read once, and no family is lost."""

import io
import random

import pytest

import fhmodels as fh
from reading_support import write

pytestmark = pytest.mark.filterwarnings("ignore:all the trees of .* have the same leaf names")

LARGE = fh.example_path().read_text().splitlines()[:12]
SMALL = [f"(s1:{first},s2:{second})naive;" for first in (1, 2, 3) for second in (3, 4, 5)]
BARCODES = ["ACGTAC-1", "TTGACC-1", "GGCATA-1", "CATTGA-1"]


def tree(names, lengths=(1, 2, 3, 4), end=""):
    a, b, c, d = (f"{name}:{length}" for name, length in zip(names, lengths, strict=True))
    return f"(({a},{b}):1,{c},{d},naive:1){end};\n"


def written(trees):
    fh.write(trees, file := io.StringIO(), ids=False)
    return file.getvalue()


def shapes(lines):
    return sorted(fh.read("\n".join(lines), keep_copies=True).nodes.fingerprints.tolist())


@pytest.mark.parametrize("families", [SMALL + SMALL[:2], [*SMALL[:3], *LARGE, SMALL[0]]], ids=["small", "mixed"])
@pytest.mark.parametrize(
    "repeat",
    [
        lambda lines: lines * 2,
        lambda lines: lines * 3,
        lambda lines: [line for line in lines for _ in range(2)],
        lambda lines: random.Random(0).sample(lines * 2, 2 * len(lines)),
    ],
    ids=["twice", "three times", "in pairs", "shuffled"],
)
def test_a_repeated_set_is_read_once_and_keeps_trees_that_are_equal_by_chance(families, repeat):
    families = [*families, "(s1:9,s2:9)naive;"]
    trees = fh.read("\n".join(repeat(families)))
    assert sorted(trees.nodes.fingerprints.tolist()) == shapes(families)
    assert "--keep-copies" in trees.report.summary()
    assert len(trees) + trees.report.counts["skipped"] == len(repeat(families))


def test_small_trees_go_with_a_copied_file(tmp_path):
    text = "\n".join([SMALL[0], LARGE[0], SMALL[1]])
    write(tmp_path, {"a.nwk": text, "b.nwk": "\n".join([SMALL[1], LARGE[1], SMALL[0]]), "c.nwk": text})
    assert fh.read(tmp_path).ids == [f"{name}.nwk:{number}" for name in "ab" for number in (1, 2, 3)]


def test_a_large_tree_is_a_copy_even_with_other_names():
    trees = fh.read("\n".join([*LARGE, written(fh.read(LARGE[0]))]))
    assert trees.report.skipped == ["text:13: the same family as text:1"]


def test_a_file_that_is_given_twice_is_read_once(tmp_path):
    write(tmp_path, {"in/x.nwk": SMALL[0]})
    (tmp_path / "link").symlink_to(tmp_path / "in" / "x.nwk")
    paths = tmp_path / "in", tmp_path / "in" / "x.nwk", tmp_path / "link"
    assert (len(fh.read(*paths)), len(fh.read(*paths, keep_copies=True))) == (1, 3)


@pytest.mark.parametrize(
    ("names", "is_one_family"),
    [
        (BARCODES, True),
        (["read48213", "read90112", "read7731", "read512"], True),
        (["seq1", "seq2", "seq3", "seq4"], False),
        (["a", "b", "c", "d"], False),
        (["A01", "B01", "C01", "D01"], False),
        (["cell1_day10", "cell2_day10", "cell3_day20", "cell4_day20"], False),
        (["216_1", "216_2", "217_1", "230_4"], False),
        (["x1", "x2", "x3", "reference_sequence"], False),
    ],
)
def test_different_trees_of_one_file_are_one_family_only_if_their_names_prove_it(names, is_one_family):
    assert len(fh.read(tree(names) + tree(names[::-1], (2, 2, 3, 5)))) == (1 if is_one_family else 2)


def test_equal_small_trees_of_other_sequences_are_other_families():
    assert len(fh.read(tree(BARCODES) + tree([name[::-1] for name in BARCODES]))) == 2


def test_phylips_weights_tell_joined_files_apart():
    names = ["seq1", "seq2", "seq3", "seq4"]
    ends = ["[0.3333]"] * 3 + ["[0.5000]"] * 2 + [""]
    text = "".join(tree(names, (1, 2, 3, length), end) for length, end in enumerate(ends, 4))
    assert fh.read(text).ids == ["text:1", "text:4", "text:6"]


@pytest.mark.parametrize("state", ["STATE_{}", "gen.{}"])
def test_a_posterior_gives_its_last_state(state):
    lines = (f"tree {state.format(step)} = {tree(['t1', 't2', 't3', 't4'], (1, 2, 3, step + 1))}" for step in range(5))
    assert fh.read("#NEXUS\nbegin trees;\n" + "".join(lines)).ids == [state.format(4)]


def test_a_posterior_without_names_does_not_give_its_starting_state():
    assert fh.read(tree(BARCODES, (90, 90, 90, 90)) + tree(BARCODES) + tree(BARCODES, (2, 2, 3, 4))).ids == ["text:2"]


def test_trees_that_a_label_tells_apart_are_no_copies(cli, tmp_path):
    write(tmp_path, {"t.tsv": "clone\tprogram\tnewick\n" + "".join(f"k\t{name}\t{tree(BARCODES)}" for name in "xy")})
    assert len(cli("stats", "t.tsv").rows) == len(cli("stats", "t.tsv", "--where", "program=y").rows) == 1
    assert len(cli("stats", "t.tsv", "--keep-copies").rows) == 2


@pytest.mark.filterwarnings("ignore:.*is extrapolating", "ignore:.*of branches are at the length floor")
@pytest.mark.parametrize(("model", "leaves"), [("pretrained:gcreplay", 4), ("coalescent", 3), ("beta:100,1", 20)])
def test_sampled_trees_are_no_copies(model, leaves):
    text = written(fh.load(model).sample(300, leaves, seed=0))
    assert len(set(text.splitlines())) < len(fh.read(text)) == 300


def test_regular_trees_are_no_copies():
    text = "x:1"
    for _ in range(6):
        text = f"({text},{text}):1"
    assert len(fh.read(f"({text})naive;" * 3)) == 3


@pytest.mark.parametrize("name", ["outtree", "x_phyml_tree.txt", "RAxML_bestTree.x", "x.nex", "result"])
def test_an_empty_result_is_skipped_and_counted(tmp_path, name):
    write(tmp_path, {"a/result": LARGE[0], f"b/{name}": "", "b/done": "", "b/job.err": ""})
    with pytest.warns(fh.InputWarning, match=f"1 file skipped for holding no tree \\(b/{name}"):
        assert "1 skipped" in fh.read(tmp_path).report.summary()
