"""Labels and masks from pandas and from tables reach the trees that they name, or the user is told."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

import fhmodels as fh

TREES = dict.fromkeys(("c1", "c2", "c3"), "((a:1,b:2):1,c:4);")


def test_a_mask_is_aligned_by_its_index():
    trees, days = fh.read(TREES), pd.Series({"c3": 15, "other": 15, "c1": 20, "c2": None}, dtype="Int64")
    with warnings.catch_warnings(action="error"):
        assert trees[days == 15].ids == trees[days.drop("other").fillna(0).astype(int) == 15].ids == ["c3"]
    with pytest.raises(fh.InputError, match="no value for 'c1'"):
        trees[days.drop("c1") == 15]
    with pytest.raises(fh.InputError, match="ambiguous at 'c1'"):
        trees[pd.Series([True, False, True, True], index=["c1", "c1", "c2", "c3"])]


def test_matching_by_position_is_said(example):
    days = pd.Series([15, 20] * 12 + [15])
    with pytest.warns(fh.InputWarning, match="matched by position.*metadata="):
        assert example[days == 15].ids == example.ids[::2]
    with pytest.warns(fh.InputWarning, match="matched by position.*metadata="):
        result = fh.contrast(example, days)
    assert result.p_value == fh.contrast(example, days.tolist()).p_value


def test_gaps_and_dates_in_an_index_are_labels_like_any_other():
    sheet = pd.DataFrame({"id": [*TREES], "mouse": ["m1", None, "m2"], "date": pd.to_datetime(["2020-03-01"] * 3)})
    for index in ("mouse", "date", ["mouse", "date"]):
        labels = fh.read(TREES, metadata=sheet.set_index(index)).metadata
        assert (labels["mouse"].tolist(), labels["date"].tolist()) == (["m1", "", "m2"], ["2020-03-01"] * 3)


def test_a_row_with_a_cell_too_many_is_never_taken_in_silence(tmp_path):
    (table := tmp_path / "days.csv").write_text("clone_id,dose,day,note\nc1,0,5,15,\nc2,1,15,\nc3,2,20,\n")
    with pytest.raises(fh.InputError, match="csv: line 2 has 5 cells but the header has 4"):
        fh.read(TREES, metadata=table)
    table.write_text("clone_id,day\nc1,15,\nc2,15,\nc3,20,\n")
    with pytest.warns(fh.InputWarning, match="line 2 has 3 cells"):
        assert fh.read(TREES, metadata=table).metadata["day"].tolist() == ["15", "15", "20"]


@pytest.mark.parametrize(("label", "cell"), [("-7", "-7"), ("+1.5e3", "+1.5e3"), ("-/-", "'-/-"), ("-1+1", "'-1+1")])
def test_a_label_that_we_wrote_selects_its_trees_again(cli, label, cell):
    Path("trees.tsv").write_text("id\tnewick\tday\nc1\t(a:1,b:2);\t" + label + "\nc2\t(a:1,b:3);\t5\n")
    Path("bare.tsv").write_text("id\tnewick\nc1\t(a:1,b:2);\nc2\t(a:1,b:3);\n")
    kept = cli("stats", "trees.tsv", "--keep", "day")
    assert kept.rows[0]["day"] == cell
    Path("ours.tsv").write_text(kept.out)
    assert [
        row["id"] for row in cli("stats", "bare.tsv", "--metadata", "ours.tsv", "--where", f"day={label}").rows
    ] == ["c1"]
