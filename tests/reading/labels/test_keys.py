"""The one rule for choosing a key, in tables of labels and of counts."""

import gc
import io
import tracemalloc
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fhmodels as fh

pytestmark = pytest.mark.filterwarnings("ignore:all the trees of .* have the same leaf names")

TWO_KEYS = "gc,mouse,day\n" + "".join(f"{gc},{(gc + 3) % 8 + 1},{15 if gc < 4 else 20}\n" for gc in range(1, 9))


def numbered(numbers):
    return "".join(f"{number}(a:1,b{number}:2);\n" for number in numbers)


def days(table, trees=None, **options):
    frame = pd.read_csv(io.StringIO(table))
    return fh.read(trees or numbered(range(1, 9)), metadata=frame, **options).metadata["day"].tolist()


def test_two_keys_that_disagree_are_refused_until_one_is_named():
    with pytest.raises(fh.InputError, match=r"'gc' and 'mouse'.*--key"):
        days(TWO_KEYS)
    with warnings.catch_warnings(action="error"):
        assert days(TWO_KEYS, key="gc") == ["15"] * 3 + ["20"] * 5
        assert days(TWO_KEYS, key="Mouse") == ["20"] * 4 + ["15"] * 3 + ["20"]
        assert days(TWO_KEYS.replace("gc", "clone_id")) == ["15"] * 3 + ["20"] * 5


def test_a_key_that_only_its_values_show_gets_a_warning():
    with pytest.warns(fh.InputWarning, match=r"'gc'.*values alone.*--key gc"):
        assert days("gc,day\n2,20\n1,15\n", numbered([1, 2])) == ["15", "20"]


@pytest.mark.parametrize("heading", ["", "X", "index", "row"])
def test_row_numbers_never_count_but_an_index_of_clones_does(heading, tmp_path):
    (table := tmp_path / "t.csv").write_text(f"{heading},day\n2,20\n1,15\n")
    with pytest.raises(fh.InputError, match="row numbers aside, no column"):
        fh.read(numbered([1, 2]), metadata=table)
    table.write_text(f"{heading},day\n72,20\n31,15\n")
    with pytest.warns(fh.InputWarning, match="values alone"):
        assert fh.read(numbered([31, 72]), metadata=table).metadata["day"].tolist() == ["15", "20"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": "cage"}, "no column 'cage'; choose among 'gc', 'mouse', 'day'"),
        ({"key": "day"}, "'day' does not hold the trees' ids"),
        ({"key": "gc", "metadata": None}, "give that table with metadata"),
        ({"metadata": {"1": 15}}, "the table is a dict"),
    ],
)
def test_a_wrong_key_or_table(options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read(numbered([1, 2]), **{"metadata": pd.read_csv(io.StringIO(TWO_KEYS))} | options)


@settings(max_examples=40, deadline=None)
@given(st.data(), st.sampled_from(["gc", "clone_id", "mouse", "id"]), st.integers(2, 6), st.integers(1, 2))
@pytest.mark.filterwarnings("ignore:.*by its values alone")
def test_shuffling_and_unrelated_numbers_give_the_right_labels_or_an_error(data, key, count, rows_a_tree):
    clones = data.draw(st.lists(st.integers(0, 7), min_size=count, max_size=count, unique=True))
    rows = data.draw(st.permutations(clones * (1 if key == "id" else rows_a_tree)))
    columns = {key: rows, "day": [f"d{clone}" for clone in rows]}
    for name in data.draw(st.lists(st.sampled_from(["donor", "size", "rank", "cage", "X"]), unique=True)):
        unrelated = st.permutations(rows) | st.lists(st.integers(0, 7), min_size=len(rows), max_size=len(rows))
        columns[name] = data.draw(unrelated)
    frame = pd.DataFrame(columns)[data.draw(st.permutations(list(columns)))]
    right = [f"d{clone}" for clone in clones]
    assert fh.read(numbered(clones), metadata=frame, key=key).metadata["day"].tolist() == right
    try:
        assert fh.read(numbered(clones), metadata=frame).metadata["day"].tolist() == right
    except fh.InputError as error:
        assert "--key" in str(error) and key not in ("clone_id", "id")


def test_memory_does_not_grow_with_columns_that_describe_sequences(tmp_path):
    def held(width):
        lines = [",".join(["clone_id", "day", *(f"c{place}" for place in range(width))])]
        lines += [",".join([str(row % 50), "15", *(f"{row}x{place}" for place in range(width))]) for row in range(3000)]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        tracemalloc.start()
        trees = fh.read(numbered(range(50)), metadata=tmp_path / "t.csv")
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert list(trees.metadata) == ["clone_id", "day"]
        return kept

    # The 60,000 cells would take 3.5 MB.
    assert held(21) < held(1) + 1e6


def counts(tmp_path, header, keys, **options):
    rows = "".join(f"{key},{tip},{count}\n" for count, key in enumerate(keys, 1) for tip in "ab")
    Path(table := tmp_path / "counts.csv").write_text(f"{header},node,abundance\n{rows}")
    return fh.read("1(a:1,b:2);2(a:1,b:2);3(a:1,b:2);", abundance_table=table, **options).num_leaves.tolist()


@pytest.mark.parametrize("keys", [["1,2", "2,3", "3,1"], ["1,1", "2,3", "3,2"]], ids=["at once", "at the second tree"])
def test_a_table_of_counts_follows_the_same_rule(tmp_path, keys):
    with pytest.raises(fh.InputError, match=r"counts\.csv: .*disagree.*--key"):
        counts(tmp_path, "gc,mouse", keys, skip_invalid=True)
    assert counts(tmp_path, "clone_id,mouse", keys) == [2, 4, 6]
    assert counts(tmp_path, "gc,mouse", keys, key="gc") == [2, 4, 6]
    with pytest.raises(fh.InputError, match=r"counts\.csv: there is no column 'centre'"):
        counts(tmp_path, "gc,mouse", keys, key="centre")


def test_a_column_of_counts_that_names_only_the_first_tree_is_given_up(tmp_path):
    assert counts(tmp_path, "gc,day", ["1,1", "2,7", "3,8"]) == [2, 4, 6]
    assert counts(tmp_path, "day,gc", ["1,1", "7,2", "8,3"]) == [2, 4, 6]
