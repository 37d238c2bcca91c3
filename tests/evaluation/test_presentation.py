"""Short text in the terminal, and the pages' plots as figures."""

import io
import re

import numpy as np
import pytest

import fhmodels as fh
from support import ROOT

STUDY = (ROOT / "docs/tutorial/centres.nwk", "--metadata", ROOT / "docs/tutorial/labels.csv")


@pytest.mark.parametrize(
    "words",
    [
        ("contrast", *STUDY, "--by", "day"),
        ("compare", *STUDY, "--where", "mouse=m1,m2", "--model", "pretrained:gcreplay", "--no-abundances"),
    ],
    ids=["contrast", "compare"],
)
def test_the_answer_comes_first_and_fits_a_screen(cli, words):
    short, whole = cli(*words), cli(*words, "--verbose")
    assert re.match(r"(?s)This is a comparison .*?\n\nThe groups differ|On 24 trees, the best fit", short.out)
    assert len(short.out.splitlines()) + len(short.err.splitlines()) <= 25
    assert max(map(len, short.out.splitlines())) <= 100
    assert max(len(line) for line in short.err.splitlines()) <= 200
    assert ("\nlongest_branch" in whole.out, "--verbose" in short.out, "--verbose" in whole.out) == (True, True, False)


def test_groups_that_are_paths_get_short_names_in_text_and_json(cli, example, tmp_path):
    paths = [tmp_path / folder / "trees.nwk" for folder in ("real", "simulated")]
    for path, trees in zip(
        paths, (example[:12], fh.Coalescent().sample(12, example.num_leaves[:12], seed=0)), strict=True
    ):
        fh.write(trees, path)
    outcome = cli("contrast", *paths, "--json", "numbers.json")
    assert "'simulated/trees.nwk'" in outcome.out
    assert str(tmp_path) not in outcome.out + outcome.err
    assert str(tmp_path) not in (tmp_path / "numbers.json").read_text()


@pytest.mark.parametrize("count", [20, 400])
def test_a_contrasts_figures_show_each_tree_or_a_histogram_and_keep_names_as_text(count):
    trees = fh.RankedTrees.cat([model.sample(count, 8, seed=0) for model in (fh.Coalescent(), fh.TopDown())])
    names = ["$\\broken$", "_hidden"]
    figures = fh.contrast(trees, np.repeat(names, count)).figures()
    for name in ("mean_depth", "map"):
        figures[name].savefig(io.BytesIO())
        assert [text.get_text() for text in figures[name].legends[0].get_texts()] == names
    axes = figures["mean_depth"].axes[0]
    if count == 20:
        assert axes.collections[0].get_offsets()[:, 0].tolist() == pytest.approx(
            fh.tree_statistics(trees)["mean_depth"][:20]
        )
    assert len(axes.patches) == (0 if count == 20 else 2)
    assert len(figures["map"].axes[0].collections[0].get_offsets()) == 2 * count


def test_a_warning_points_at_the_users_line(example):
    with pytest.warns(fh.InputWarning) as caught:
        fh.score("pretrained:gcreplay", "(a:1,b:2,naive:1);")
    assert {item.filename for item in caught} == {__file__}


@pytest.mark.filterwarnings("ignore:.*broken at random")
def test_a_comparisons_figures_hold_the_real_trees(example):
    figures = fh.compare(example, draws=1).figures()
    assert set(figures) == {*fh.shape_statistics(example), "lineages"}
    shares, edges, _ = figures["cherries"].axes[0].patches[0].get_data()
    assert shares.tolist() == (np.histogram(fh.shape_statistics(example)["cherries"], edges)[0] / len(example)).tolist()
