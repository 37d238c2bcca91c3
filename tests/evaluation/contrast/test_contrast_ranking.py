"""Groups against a reference: the arguments, the words, the table and the page."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.evaluation.contrast.analysis import projection, robust_scores
from fhmodels.evaluation.contrast.energy import Distance
from fhmodels.evaluation.contrast.page import axis_for
from fhmodels.evaluation.contrast.verdicts import ranked
from support import generator


@pytest.fixture(scope="module")
def centres():
    return fh.read(fh.example_path()).tied()


def newick(trees, times=1, germline="naive"):
    lines = replace(trees, gaps=times * trees.gaps, stems=times * trees.stems * bool(germline)).to_newick(
        germline=germline
    )
    return "".join(f"[&R] {line}\n" if germline is None else f"{line}\n" for line in lines)


def contrasted(texts, **options):
    labels = [name for name, text in texts.items() for _ in text.splitlines()]
    return fh.contrast(fh.read("".join(texts.values())), labels, **options)


def said(numbers, words):
    return any(words in text for text in [*numbers["warnings"], *numbers["notes"], numbers["verdict"]])


def test_the_verdict_names_and_ranks_what_differs_and_nothing_else(centres):
    texts = {"real": (0, 1), "same": (1, 1), "double": (2, 2), "far": (3, 4)}
    result = contrasted({name: newick(centres[i::4], k) for name, (i, k) in texts.items()}, reference="real")
    numbers = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    real, double, far, same = numbers["groups"]
    assert (numbers["reference"], real["distance"], real["distance_interval"]) == ("real", None, None)
    assert [row["group"] for row in numbers["statistics"][0]["effects"]] == ["double", "far", "same"]
    assert "'double' and 'far' differ from 'real'; that is not shown for 'same'." in numbers["verdict"]
    assert (
        "'same' is nearest; then 'double'; then 'far'. Without branch lengths, the intervals do not"
        in numbers["verdict"]
    )
    assert far["distance_without_lengths_interval"][0] == 0 < far["distance_interval"][0]
    assert same["off"] == []
    assert "mean_depth" in double["off"]
    assert "nodes" not in far["off"]
    assert not any(
        said(numbers, words) for words in ("another unit", "germline", "rests on", "no dist", "no int", "high")
    )
    assert re.search(r"\nreal +reference\nsame .* nothing clear\ndouble .* \+\d.*\nfar ", str(result))
    assert "no lengths" in str(result)


@pytest.mark.parametrize("stretch", [1, 1.2])
def test_one_test_decides_what_is_named_and_shaded(centres, stretch):
    """Some shifts are clear to the test, although they are under half a standard deviation."""
    result = contrasted({"a": newick(centres[0::2]), "b": newick(centres[1::2], stretch)})
    numbers = result.to_dict()
    significant = {row["name"] for row in numbers["statistics"] if row["corrected_p_value"] < 0.05}
    assert set(numbers["groups"][1]["off"]) == significant
    assert bool(significant) == (stretch > 1) != ("nothing clear" in result.to_text(verbose=True))
    assert result.to_html().count('<td class="far') == len(significant)


def test_ten_groups_of_one_distribution_are_not_ranked_and_fit_a_terminal(centres):
    names = [f"simulator_{index}/trees.nwk" for index in range(10)]
    result = contrasted({name: newick(centres[index::10]) for index, name in enumerate(names)})
    assert re.fullmatch("No difference between .* do not rank the groups.* same holds.", result.to_dict()["verdict"])
    pair = contrasted({name: newick(centres[index:60:2], 1 + 2 * index) for index, name in enumerate(names[:2])})
    assert max(map(len, f"{result}\n{pair}".splitlines())) <= 100
    assert all(f"\n{name} " in str(result) for name in names)


def test_only_intervals_that_do_not_overlap_are_ranked():
    def order(**intervals):
        return ranked({name: Distance(np.mean(ends or 0), ends) for name, ends in intervals.items()})

    assert order(b=[2, 3], a=[0, 1]) == "'a' is nearest; then 'b'"
    assert order(a=[0, 1], b=[1, 3]) == order(a=[0, 1], b=[2, 3], c=[0.5, 9]) == order(a=[0, 1], b=None)
    assert "do not rank" in order(a=[0, 1], b=[1, 3])
    assert order(a=[0, 2], b=[1, 3], c=[4, 5], d=None) == (
        "'a' and 'b' are nearest; then 'c' (groups named together are not ranked); 'd' cannot be placed"
    )


def test_a_difference_of_spread_alone_is_not_called_none():
    def cherries(lengths):
        return "".join(f"(a{n}_{length}:{length},b{n}_{length}:{length});\n" for n, length in enumerate(lengths))

    verdict = contrasted({"a": cherries([9, 11] * 30), "b": cherries([1, 19] * 30)}).to_dict()["verdict"]
    assert re.match("The distance from 'a' is above 0 for 'b', .* look at the spreads", verdict)


def test_a_simulator_is_tested_beside_a_control_from_the_same_mice(centres):
    texts = {"real": newick(centres[:80:2]), "again": newick(centres[1:80:2]), "long": newick(centres[80:120], 3)}
    blocks = [*(tree % 8 for tree in range(80)), *[None] * 40]
    verdict = contrasted(texts, blocks=blocks, reference="real").to_dict()["verdict"]
    assert re.match("The groups differ.*'long' differs from 'real'; that is not shown for 'again'", verdict)


def test_a_missing_germline_costs_nothing_and_another_unit_is_said(centres):
    stemmed = replace(centres, stems=centres.stems + 30)
    texts = {
        "a": newick(stemmed[::3]),
        "bare": newick(stemmed[1::3], germline=None),
        "unit": newick(stemmed[2::3], 0.01),
    }
    with pytest.warns(fh.InputWarning, match="no germline|rooted as written"):
        result = contrasted(texts)
    numbers = result.to_dict()
    assert [group["distance_interval"][0] > 0 for group in numbers["groups"][1:]] == [False, True]
    assert said(numbers, "no germline was found in 100 trees of 'bare'")
    assert said(numbers, "(mean branch 0.0")
    assert re.search("'unit' may be in another unit.* Without branch lengths, the intervals do not", numbers["verdict"])
    assert "no lengths" in str(result)


@pytest.mark.parametrize(
    ("sizes", "blocks", "words"),
    [
        ([9] * 12 + [20] * 12, None, "No distance is given for 'b'"),
        ([9] * 18 + [20] * 6, None, "rests on as few as 50%"),
        (9, np.arange(24) // 6, "has no interval"),
        (9, np.arange(24) // 12, "has no interval"),
    ],
)
def test_what_the_distance_lacks_is_said(sizes, blocks, words):
    trees = fh.Coalescent().sample(24, sizes, generator=generator())
    numbers = fh.contrast(trees, ["a"] * 12 + ["b"] * 12, blocks=blocks).to_dict()
    assert said(numbers, words)
    assert said(numbers, "only 12 trees to set the scale") == ("No distance" not in words)
    assert (numbers["groups"][1]["distance"] is None) == ("No distance" in words)
    assert (numbers["groups"][1]["distance_interval"] is None) == ("rests" not in words)


def test_a_reference_turns_the_effects_and_leaves_the_p_value(centres):
    trees, days = centres[:40], [15, 5] * 20
    default, chosen = (fh.contrast(trees, days, reference=day).to_dict() for day in (None, 15))
    assert (default["reference"], chosen["reference"], chosen["p_value"]) == (
        "5",
        "15",
        pytest.approx(default["p_value"]),
    )
    assert chosen["statistics"][0]["effects"][0]["effect"] == pytest.approx(
        -default["statistics"][0]["effects"][0]["effect"]
    )
    with pytest.raises(fh.InputError, match="reference '7' is not a group; give one of '5', '15'"):
        fh.contrast(trees, days, reference=7)


@pytest.fixture
def files(cli, centres):
    Path("real").mkdir()
    for mouse in range(4):
        Path(f"real/M{mouse}.nwk").write_text(newick(centres[mouse:40:4]))
    Path("b.nwk").write_text(newick(centres[40:70], 3))
    Path("a.nwk").write_text(newick(centres[70:90]))
    Path("small.nwk").write_text("(a:1,b:1);")
    return cli


def test_each_argument_is_a_group(files, monkeypatch):
    def numbers(*words):
        outcome = files("contrast", *words, "--json", "-")
        return json.loads(outcome.out)

    found = numbers("real/", "./b.nwk", "a.nwk", "--block-pattern", r"M(\d)")
    rows = [(group["name"], group["trees"], group["blocks"]) for group in found["groups"]]
    assert rows == [("real", 40, 4), ("b.nwk", 30, 30), ("a.nwk", 20, 20)]
    assert "4 subjects of the pattern" in found["design"] and "50 trees without a subject" in found["design"]
    assert [point["id"] for point in found["map"]] == fh.read("real", "b.nwk", "a.nwk").ids
    assert [point["group"] for point in found["map"]] == [name for name, count, _ in rows for _ in range(count)]

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("a.nwk").read_bytes())))
    found = numbers("-", "real/", "--reference", "real")
    assert [(group["name"], group["trees"]) for group in found["groups"]] == [("real", 40), ("-", 20)]

    Path("m.csv").write_text("file,mouse\nM0.nwk,x\nM1.nwk,y\n")
    assert numbers("real/M0.nwk", "real/M1.nwk", "--metadata", "m.csv")["subjects"] == 2
    assert numbers("real", "--by-pattern", r"M(\d)", "--reference", 2)["reference"] == "2"


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["real"], "you gave 1 argument; give 2 to 20"),
        (["a.nwk"] * 201, "201 arguments"),
        (["a.nwk", "b.nwk", "a.nwk"], "'a.nwk' is given twice"),
        (["a.nwk", "./a.nwk"], "both hold"),
        (["real", "real/M1.nwk"], "'real' and 'real/M1.nwk' both hold"),
        (["a.nwk", "b.nwk", "--reference", "c"], "'c' is not a group; give one of 'a.nwk', 'b.nwk'"),
        (["a.nwk", "b.nwk", "small.nwk", "--min-leaves", 3], "no tree was read from 'small.nwk'"),
        (["a.nwk", "small.nwk", "--rooted"], "germline of 'a.nwk' would count as a sampled"),
        (["a.nwk", "b.nwk", "--block-pattern", "M"], "finds no label"),
        (["a.nwk", "b.nwk", "--block-pattern", "("], "no regular expression"),
    ],
)
def test_faulty_arguments(files, words, error):
    outcome = files("contrast", *words)
    assert outcome.status != 0
    assert error in outcome.err.splitlines()[-1]


def test_results_that_people_share_hold_no_full_path(files):
    for name in ("a", "b"):
        Path(f"Smith/{name}").mkdir(parents=True)
        Path(f"Smith/{name}/trees.nwk").write_text(Path(f"{name}.nwk").read_text() + "(lone:1);")
    Path("Smith/mice.csv").write_text("file,mouse\n" + "".join(f"M{n}.nwk,m{n}\n" for n in range(4)))
    paths = [Path(name).resolve() for name in ("real", "Smith/a/trees.nwk", "Smith/b/trees.nwk", "Smith/mice.csv")]
    files("contrast", *paths[:3], "--metadata", paths[3], "-o", "page.html", "--json", "numbers.json")
    numbers = Path("numbers.json").read_text()
    assert [group["name"] for group in json.loads(numbers)["groups"]] == ["real", "a/trees.nwk", "b/trees.nwk"]
    for text in (numbers, re.sub('src="[^"]*"', "", Path("page.html").read_text("utf-8"))):
        assert Path.cwd().name not in text


def test_outliers_squash_neither_an_axis_nor_the_map():
    random, groups = np.random.default_rng(0), np.arange(200) % 2
    values = random.uniform(20, 21, 200)
    assert axis_for(values, groups) == (values.min(), values.max(), None)
    assert 21 < axis_for(np.append(values[1:], 80), groups).high < 23
    for wild in (np.append(values[1:], 1e4), values * 1000**groups):
        assert axis_for(wild, groups).high == wild.max()
        assert axis_for(wild, groups).knee is not None
    table = random.normal(size=(200, 5))
    table[0] = 1000
    places = projection(robust_scores(table)).places[:, 0]
    assert np.ptp(places[1:]) > np.ptp(places) / 5


def test_the_page_says_what_it_does_to_outliers_and_spans_the_sizes(tmp_path):
    lines = [f"((a{tree}:{20 + tree / 100},b{tree}:1):1,c{tree}:1);\n" for tree in range(60)]
    huge = "[&R] (" + ",".join(f"t{leaf}:70" for leaf in range(50)) + ");\n"
    texts = {"a": "".join(lines[::3]) + huge, "<b>": "".join(lines[1::3]), "c": "".join(lines[2::3])}
    contrasted(texts, reference="a").save_html(tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert all(words in page for words in ("is logarithmic", "50 leaves", "&lt;b&gt;"))
    assert page.count("<details>") == 2
