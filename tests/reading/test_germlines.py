"""Finding the germline under the names that programs give it."""

import random

import pytest

import fhmodels as fh
from reading_support import outline, reported, shapes_of

CLEAN = outline(reported("((a:1,b:2):0.5,c:4);"))


def read(text, **options):
    trees = reported(text, **options)
    return (
        outline(trees),
        trees.report.rows[0]["germline"],
        shapes_of(trees.nodes)[0].stem,
        " ".join(trees.report.warnings),
    )


@pytest.mark.parametrize(
    "name", ["XnaiveX", "X-naive-X", "Germline_7", "s1_germline@1", "UCA", "uca1", "GL", "c3.gl", "myNaïve", "NAIVE_2"]
)
@pytest.mark.parametrize(
    "layout",
    [
        "({}:3,((a:1,b:2):0.5,c:4):1);",
        "(a:1,b:2,(c:4,{}:4):0.5);",
        "(((a:1,b:2):0.5,c:4):4){};",
        "(((((a:1,b:2):0.5,c:4):4){}:7):2);",
    ],
)
def test_a_name_that_holds_the_word_is_the_germline(name, layout):
    *found, warnings = read(layout.format(name))
    assert found == [CLEAN, name, 4]
    assert f"{name!r} taken for the germline" in warnings
    assert read(layout.format(name), outgroup=name) == (CLEAN, name, 4, "")


@pytest.mark.parametrize("name", ["Lucas", "GLY4", "IGL_7", "angle", "v1", "cell_IGHG1"])
def test_other_names_are_leaves(name):
    assert read(f"((a:1,b:2):0.5,{name}:4);") == (CLEAN, "", None, "")


@pytest.mark.parametrize("name", ["IGHV3-23*01", "Homsap IGKV1-5*03 F", "IGLV2-14", "VH186.2", "root", "GL7", "germ1"])
def test_a_suspect_stays_a_leaf_and_is_named(name):
    *found, warnings = read(f"((a:1,b:2):0.5,{name}:4);")
    assert found == [CLEAN, "", None]
    assert f"{name!r} kept as a sampled leaf" in warnings
    with pytest.raises(fh.InputError, match="perhaps"):
        fh.read(f"(a:1,b:2,{name}:4);")


@pytest.mark.parametrize(
    ("names", "suspect"),
    [
        ("naive_1 naive_2 c", "naive_1"),
        ("naive_1 naive_2 naive_3", None),
        ("naive_1 naive_2 naive_germline", "naive_germline"),
        ("IGHV1_a IGHV1_b IGHV1_c", None),
    ],
)
def test_several_such_names_stay_leaves(names, suspect):
    *found, warnings = read("(({}:1,{}:2):0.5,{}:4);".format(*names.split()))
    assert found == [CLEAN, "", None]
    assert warnings.startswith(repr(suspect)) if suspect else not warnings


def test_a_usual_name_comes_before_one_that_resembles_it():
    assert read("((a:1,naive_2:2):0.5,c:4,Germline:3);") == (CLEAN, "Germline", 3, "")


def test_a_germline_on_the_stem():
    assert read("(((a:1,b:2):0.5,c:4)naive:1);") == (CLEAN, "naive", 0, "")
    assert read("((((a:1,b:2):0.5,c:4)u:2)germline:1);") == (CLEAN, "germline", 2, "")
    assert reported("(((a:1,b:2):0.5,c:4)naive:1);").report.counts["rerooted"] == 0


@pytest.mark.parametrize("text", ["(((a:1,b:2)g:0.5,c:4):1);", "((c:4,(a:1,b:2)g:0.5):1);", "(((a:1,b:2)g:1):1,c:4);"])
def test_an_inner_node_below_a_split_is_no_germline(text):
    with pytest.raises(fh.InputError, match="inner node with other branches above it"):
        fh.read(text, outgroup="g")
    assert "hints at another root" in read(text.replace("g", "UCA"))[-1]


def test_the_stem_is_the_sum_of_the_branches_below_the_germline():
    chance = random.Random(0)
    for _ in range(50):
        lengths = [chance.randint(0, 9) for _ in range(chance.randint(1, 6))]
        place = chance.randrange(len(lengths))
        text = "((a:1,b:2):0.5,c:4)"
        for step, length in enumerate(lengths):
            text = f"({text}{'XnaiveX' * (step == place)}:{length})"
        assert read(text + ";")[:3] == (CLEAN, "XnaiveX", sum(lengths[:place]))
