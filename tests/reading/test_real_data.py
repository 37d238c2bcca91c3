"""The public data sets of docs/data.md. Skipped unless FHMODELS_TEST_DATA names their folder."""

import pytest

import fhmodels as fh


@pytest.mark.parametrize(
    ("part", "trees", "leaves", "top_down", "coalescent"),
    [("gcreplay/test", 23, 1301, 6.315, 6.052), ("np-klh/test.nwk", 58, 509, 3.136, 3.012)],
)
def test_the_nulls_match_an_independent_implementation(real_data, part, trees, leaves, top_down, coalescent):
    clones = fh.read(real_data / part, ancestors="")
    assert (len(clones), clones.num_leaves.sum()) == (trees, leaves)
    losses = [fh.score(null, clones).nats_per_leaf for null in (fh.TopDown(), fh.Coalescent())]
    assert losses == pytest.approx([top_down, coalescent], abs=0.02)


@pytest.mark.parametrize(
    ("part", "trees"),
    [
        ("gcreplay", 119),
        ("np-klh/train.nwk", 236),
        ("np-klh/test.nwk", 58),
        ("np-klh/dnapars", 3),
        ("g001", 692),
        ("turner/trees.nwk", 230),
        ("olmsted", 8),
    ],
)
def test_every_family_is_read_once_and_without_a_warning(real_data, part, trees):
    clones = fh.read(real_data / part)
    assert (len(clones), clones.report.warnings) == (trees, [])
    assert "Floor" not in clones.report.steps()


@pytest.mark.parametrize("part", ["np-klh/train.nwk", "turner/trees.nwk"])
def test_real_families_that_are_given_twice_are_read_once(real_data, part):
    text = (real_data / part).read_text()
    assert fh.read(text * 2).tied() == fh.read(text).tied()


def test_olmsteds_two_tables_hold_the_same_trees(real_data):
    pairs, table = (fh.read(real_data / "olmsted" / name) for name in ("input-pcp.csv", "input-trees.csv"))
    assert dict(zip(pairs.ids, pairs.rank().to_newick(), strict=True)) == dict(
        zip(table.ids, table.rank().to_newick(), strict=True)
    )


@pytest.mark.slow
def test_the_phylogram_model_reaches_its_figure_on_gcreplay(real_data):
    model = fh.PhylogramModel()
    fh.fit(model, fh.read(real_data / "gcreplay" / "train"))
    assert fh.score(model, fh.read(real_data / "gcreplay" / "test")).nats_per_leaf <= 2.27


@pytest.mark.slow
def test_the_default_model_reaches_its_figure_on_np_klh(real_data):
    model = fh.NeighborModel()
    fh.fit(model, fh.read(real_data / "np-klh" / "train.nwk"))
    assert fh.score(model, fh.read(real_data / "np-klh" / "test.nwk")).nats_per_leaf <= 2.92


def test_gcreplay_keeps_every_cell_with_its_table_and_every_sequence_without(real_data):
    parts = [real_data / "gcreplay" / part for part in ("train", "test")]
    trees = fh.read(parts, abundance_table=real_data / "gcreplay" / "cells.tsv")
    assert (trees.num_leaves.sum(), trees.report.warnings) == (8732, [])
    names = sum(file.read_text().count("seq") for part in parts for file in part.iterdir())
    assert fh.read(parts).num_leaves.sum() == names
