"""Observed ancestors, floors and dates: what reading does without a flag, and the flags that turn it off."""

import io
import random

import dendropy
import pytest

import fhmodels as fh
from fhmodels.phylograms.report.conflicts import conflicting_rules
from fhmodels.phylograms.report.units import length_kind, require_one_unit

GCTREE = "(((seq3:1,seq4:2)7:1,(seq5:1)seq2:2)seq1:3)naive;"
ALL_ALIKE = "((seq1:1,seq2:2)seq3:1,seq4:1)naive;"
DNAML = "((a:0.00006,b:0.00006):0.01,c:0.02,naive:0.03);"
DATED = "(((a[&height=0]:6,b:6):8,c:14):8,Germline:2)[&height=22];"


@pytest.mark.parametrize(
    ("text", "ancestors"),
    [
        (GCTREE, 2),
        (GCTREE + ALL_ALIKE, 3),
        (ALL_ALIKE + GCTREE, 3),
        ("(((s1:1,s2:2):1,s3:4):3,naive:1)s4;", 1),
        ("(((TTGACCGA-1:1,GGCATACT-1:3)ACGTTGCA-1:4,CCATGGTA-1:1)Inferred1:1)naive;", 1),
        ("(((cellA1:1,cellB2:2)cellA7:1,cellC3:1)wellD4:1,(x:1,y:1)12:1)naive;", 2),
        ("(((seq101:1,seq102:2)anc100:1,seq103:4)anc99:3,naive:0);", 0),
        ("(((a:1,b:2)Node7:1,c:4)91.4/89:3,naive:0)Node5;", 0),
        ("(((s1:0,s2:2)s1:1,s3:4):3,naive:0);", 0),
    ],
)
def test_inner_nodes_that_are_named_like_the_tips_get_a_leaf(text, ancestors):
    trees, without = fh.read(text), fh.read(text, ancestors="")
    assert trees.num_leaves.sum() - without.num_leaves.sum() == trees.report.counts["ancestors"] == ancestors
    assert (f"{ancestors} observed ancestor" in trees.report.summary()) == (ancestors > 0)


def test_a_sequence_at_the_written_root_is_kept():
    assert fh.read("(((s2:1,s3:1):1,s4:2,naive:1):3)s1;").tied() == fh.read("((a:1,b:1):1,c:2,d:3,naive:1);").tied()


def test_a_pattern_finds_an_ancestor_that_rerooting_makes_a_tip():
    trees = fh.read("(((a:1,b:2,naive:1):1)seq1:2)top;", ancestors="seq1")
    assert (trees.num_leaves.tolist(), trees.report.counts["ancestors"], trees.report.warnings) == ([3], 1, [])


@pytest.mark.parametrize("text", [ALL_ALIKE, "(((cell1:1,cell2:2)cell3:1,cell4:1)cell5:1,naive:1);"])
def test_a_simulators_inner_nodes_get_only_a_warning(text):
    with pytest.warns(fh.InputWarning, match="got no leaf"):
        assert fh.read(text).num_leaves.tolist() == [3]


@pytest.mark.parametrize(
    ("short", "collapsed"),
    [
        ([6e-5], 1),
        ([6e-5, 6e-5, 3e-4], 2),
        ([5e-4], 1),
        ([5.4e-4, 5.5e-4], 2),
        ([1e-4] * 3, 3),
        ([1e-4], 0),
        ([2.37e-4] * 3, 0),
        ([5e-4, 0.000612345], 0),
    ],
)
def test_branches_at_a_floor_are_collapsed(short, collapsed):
    text = (
        "(" + ",".join(f"s{tip}:{length}" for tip, length in enumerate([*short, 0.0061, 0.00305, 0.00915])) + ")naive;"
    )
    assert fh.read(text).report.counts["collapsed"] == collapsed
    for options in ({"keep_floors": True}, {"tolerance": 1e-5}):
        assert fh.read(text, **options).report.counts["collapsed"] == 0


@pytest.mark.parametrize("unit", [6e-5, 1e-4, 5e-4])
def test_one_mutation_in_a_long_sequence_is_no_floor(unit):
    text = "(" + ",".join(f"s{tip}:{count * unit:.5f}" for tip, count in enumerate([1, 1, 1, 1, 3, 5, 4])) + ")naive;"
    assert fh.read(text).report.counts["collapsed"] == 0


def dated_tree(chance):
    """Return a random tree with heights, and each cell's height. Some parents are younger than their children."""
    tips = {f"s{tip}": chance.choice([0, 5]) for tip in range(6)}
    nodes = [*tips.items(), ("Germline", 30)]
    for height in [*sorted(chance.uniform(10, 40) for _ in range(5)), 50]:
        chance.shuffle(nodes)
        nodes[:2] = [("(" + ",".join(f"{text}[&height={own}]:{height - own}" for text, own in nodes[:2]) + ")", height)]
    return f"{nodes[0][0]}[&height=50];", tips


@pytest.mark.parametrize("parse", [str, lambda text: dendropy.Tree.get(data=text, schema="newick")])
def test_the_tips_of_a_dated_tree_keep_their_dates(parse):
    for seed in range(30):
        text, heights = dated_tree(random.Random(seed))
        nodes = fh.read(parse(text), clamp_negative=True).nodes
        depths = dict(zip(nodes.names_in(0), nodes.node_depths, strict=True))
        present = [depths[name] + height for name, height in heights.items()]
        assert present == pytest.approx([present[0]] * 6)


@pytest.mark.parametrize(
    ("text", "options", "stem"),
    [
        (DATED, {}, 6),
        (DATED, {"ignore_dates": True}, 10),
        ("(((a[&date=2020-07-01]:0.1,b:0.1):0.2,c:0.3):0.2,Germline:0.05)[&date=2020-01-01];", {}, 0.15),
        ("(((a[&date=2020]:0.01,b:0.01):0.02,c:0.03):0.02,Germline:0.005)[&date=2018];", {}, 0.025),  # divergence
        ("#NEXUS\nbegin trees;\ntree STATE_9 = [&R] (((a:6,b:6):8,c:14):8,Germline:2);", {}, 6),
    ],
)
def test_a_dated_stem_starts_at_the_germlines_date(text, options, stem):
    assert fh.read(text, **options).nodes.stems.tolist() == pytest.approx([stem])


@pytest.mark.filterwarnings("ignore:.*got no leaf", "ignore:.*of branches are at the length floor")
@pytest.mark.parametrize(
    ("rule", "value", "changed"),
    [
        ("ancestors", "", GCTREE),
        ("ancestors", "seq2", GCTREE),
        ("keep_floors", True, DNAML),
        ("ignore_dates", True, DATED),
        ("merge_identical", True, "((a:0,b:0):1,c:2)naive;"),
        ("outgroup", "ref", "((a:1,b:2):1,ref:2);"),
        ("tolerance", 0.015, DNAML),
    ],
)
def test_other_rules_conflict_only_where_they_change_the_trees(rule, value, changed):
    trees, plain = fh.read(changed), fh.read("((a:1,b:2):1,c:4)naive;")
    assert trees.tied() != fh.read(changed, **{rule: value}).tied()
    assert conflicting_rules(trees, trees.rules | {rule: value}) == [rule]
    assert conflicting_rules(plain, plain.rules | {rule: value}) == []


def test_a_pattern_that_finds_the_same_ancestors_is_no_conflict():
    assert conflicting_rules(fh.read(GCTREE), {"ancestors": "seq.*"}) == []
    assert conflicting_rules(fh.read(GCTREE, ancestors="seq.*"), {"ancestors": None}) == []


@pytest.mark.filterwarnings("ignore::fhmodels.errors.InputWarning")
def test_a_model_finds_its_outgroup_and_else_the_usual_names(cli, tmp_path, example_file):
    (tmp_path / "ref.nwk").write_text(example_file.read_text().replace("naive", "ref"))
    assert (
        cli("train", "ref.nwk", "--outgroup", "ref", "-o", "run", "model=branching", "trainer.max_epochs=1").status == 0
    )
    scores = [[row["log_likelihood"] for row in cli("score", "run", file).rows] for file in ("ref.nwk", example_file)]
    assert scores[0] == scores[1] != []
    cli("sample", "run", "--count", 3, "--leaves", 9, "-o", "new.nwk")
    assert fh.read("new.nwk", **fh.load("run").trained_on.rules).num_leaves.tolist() == [9] * 3


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("((a:1,b:2):1,c:4);", "counts"),
        ("((t1:1,t2:2):1,t3:4);", "ranks"),
        ("((t1:1,t2:1):1,t3:2);", "ranks"),
        ("((t1:1,t2:1):0,naive:0);", "counts"),
        (DNAML, "per-site"),
        (DATED, "times"),
        ("((a:6.5,b:6.5):7.5,c:14);", "times"),
    ],
)
def test_the_kind_of_length(text, kind):
    assert length_kind(fh.read(text)) == kind


def test_mixed_units_are_refused_and_the_remedy_works(example):
    fh.write(example[:3], per_site := io.StringIO(), sequence_length=400)
    texts = per_site.getvalue(), GCTREE, "((a:1,b:2):1,c:4)naive;"
    with pytest.raises(fh.InputError, match=r"mixed units.* in 3 trees .* in 2 trees .*--sequence-length"):
        require_one_unit(fh.read(*texts))
    require_one_unit(fh.read(*texts, sequence_length=400))


def test_lengths_that_the_tolerance_would_erase_are_refused_and_the_remedy_works():
    text = "((a:0.000033,b:0.000034):0.000033,c:0.000134,d:0.000001,naive:0.000067);"
    with pytest.raises(fh.InputError, match="--tolerance 5e-06"):
        fh.read(text)
    assert fh.read(text, tolerance=5e-6).report.counts["collapsed"] == 1
