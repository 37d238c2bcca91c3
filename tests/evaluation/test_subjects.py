import pandas as pd
import pytest

import fhmodels as fh
from fhmodels.errors import InputError
from fhmodels.evaluation.labels import find_subjects


@pytest.fixture
def read(tmp_path):
    def read(**columns):
        count = len(next(iter(columns.values())))
        newicks = [f"((a{i}:1,b{i}:{i + 2}):1,c{i}:1);" for i in range(count)]
        table = pd.DataFrame({"clone_id": [f"M{i // 2}_c{i}" for i in range(count)], **columns, "newick": newicks})
        table.to_csv(tmp_path / "trees.tsv", sep="\t", index=False)
        return fh.read(tmp_path / "trees.tsv")

    return read


@pytest.mark.parametrize("heading", ["subject_id", "Subject", "donor", "Mouse ID", "patientID", "animal"])
def test_a_subject_column_is_found_and_named(read, heading):
    subjects = find_subjects(read(**{heading: ["m10", "m2", "m10", "m2"], "dose": list("abcd")}))
    assert (subjects.codes.tolist(), subjects.names, subjects.unit) == ([1, 0, 1, 0], ["m2", "m10"], "subject")
    assert f"2 subjects of the column {heading!r}" in subjects.sentence


def test_the_users_choice_comes_first(read):
    trees = read(donor=list("abab"), cage=list("xxxy"))
    assert find_subjects(trees, "cage").codes.tolist() == [0, 0, 0, 1]
    assert find_subjects(trees, [7, 7, 5, 5]).codes.tolist() == [1, 1, 0, 0]
    assert find_subjects(trees, pattern="M[0-9]+").names == ["M0", "M1"]
    for off in (False, "none", "None"):
        assert find_subjects(trees, off).codes.tolist() == [0, 1, 2, 3]


def test_several_subject_columns_must_agree(read):
    assert find_subjects(read(donor=list("abab"), subject_id=list("yxyx"), mouse=[""] * 4)).names == ["a", "b"]
    with pytest.raises(InputError, match="'donor', 'mouse' all seem to name subjects"):
        find_subjects(read(donor=list("abab"), mouse=list("xxyy")))


@pytest.mark.parametrize("unknown", ["", "NA", "unknown"])
def test_an_unknown_subject_stops_unless_its_whole_group_has_none(read, unknown):
    trees = read(donor=["a", "b", "a", unknown, unknown])
    for groups in (None, list("xxyyy")):
        with pytest.raises(InputError, match=r"gives no subject for .*M1_c3"):
            find_subjects(trees, groups=groups)
    subjects = find_subjects(trees, groups=list("xxxyy"))
    assert subjects.codes.tolist() == [0, 1, 0, 2, 3]
    assert "2 trees without a subject" in subjects.sentence


def test_trees_are_the_units_where_subjects_cannot_be(read):
    assert "taken as independent" in find_subjects(read(dose=list("abab"))).sentence
    one = find_subjects(read(donor=list("aaaa")))
    assert (one.unit, one.codes.tolist()) == ("tree", [0, 1, 2, 3])
    assert "holds for that subject only" in one.sentence
    assert "these subjects only" in find_subjects(read(donor=list("abab")), groups=list("abab")).sentence
