"""Labels for trees from a table or from their ids."""

import gzip
import random
import warnings

import pytest

import fhmodels as fh
from fhmodels.output import tsv_row
from fhmodels.reading.labels.metadata import labels_from_ids, labels_from_table

TREE = "(a:1,b:2);\n"
FILES = {"m1/x.nwk": TREE, "m2/x.nwk": TREE, "m3/café.fasta.treefile": TREE * 2}
TABLE = "id,day\nm2/x.nwk,20\nm1/x.nwk,15\nm3/café.fasta.treefile:2,7\nm3/café.fasta.treefile:1,7\n"
DAYS = ["15", "20", "7", "7"]


@pytest.fixture
def join(tmp_path, monkeypatch):
    """Joins a table to the trees of FILES, or to others. An unexpected warning fails the test."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / "trees" / name).parent.mkdir(parents=True)
        (tmp_path / "trees" / name).write_text(text)

    def run(table, trees="trees", columns=("day",), warning=None):
        (tmp_path / "table").write_bytes(table.encode() if isinstance(table, str) else table)
        trees = fh.read(trees)
        with (
            warnings.catch_warnings(action="error"),
            pytest.warns(match=warning) if warning else warnings.catch_warnings(),
        ):
            return labels_from_table(trees, "table", columns)

    return run


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        gzip.compress(TABLE.encode("utf-8-sig")),
        "Samples, by day\nday,\n\n" + TABLE.replace("id,day", " Tree ID , DAY"),
        TABLE.replace("id,day", ",day"),
        TABLE.replace("é", "e\u0301"),
        '"where" "day"\n"1" "m1/x" 15\n"2" "m2/x" 20\n"3" "café" 7\n',
        "id,day,file\n1,15,./trees/m1/x.nwk\n2,20,trees\\m2\\x.nwk\n3,7,café.fasta.treefile\n",
        TABLE.replace("m3/", ""),
        "day,centre\n15,m1\n20,m2\n7,m3\n",
    ],
    ids=range(11),
)
def test_ways_to_write_the_table(join, table):
    assert join(table) == {"day": DAYS}


def test_columns_keep_the_callers_spelling(join):
    table = "file,Time Point,mouse\nm1/x,15,007\nm2/x,20,7\ncafé,7,007\n"
    labels = join(table, columns=["time.point", "Mouse"])
    assert labels == {"time.point": DAYS, "Mouse": ["007", "7", "007", "007"]}


def test_ids_made_of_two_columns(join):
    trees = f"sample\tclone\tnewick\ns\t1\t{TREE}t\t1\t{TREE}"
    assert join("clone,sample,day\n1,t,20\n1,s,15\n", trees) == {"day": ["15", "20"]}


def test_row_numbers_are_not_taken_for_numbered_clones(join):
    trees = f"clone\tnewick\n1\t{TREE}2\t{TREE}"
    assert join(",clone,day\n1,2,20\n2,1,15\n", trees) == {"day": ["15", "20"]}
    with pytest.raises(fh.InputError, match=r"'id' and 'clone'.*disagree"):
        join("id,clone,day\n1,2,20\n2,1,15\n", trees)


def test_a_table_written_by_fhmodels_joins_in_any_order_and_to_any_selection(join):
    chance = random.Random(0)
    names = ["=1+1", "-3", "@a", "'b", 'c"d', "e\tf", "g,h", "007", "7", "NA"]
    quoted = (name.replace("'", "''") for name in names)
    trees = fh.read("#NEXUS\nbegin trees;\n" + "".join(f"tree '{name}' = {TREE}" for name in quoted))
    assert trees.ids == names
    for _ in range(10):
        chosen = chance.sample(range(len(names)), 6)
        with open("table", "w") as file:
            file.writelines(map(tsv_row, [("id", "day"), *((names[i], i) for i in sorted(chosen))]))
        assert labels_from_table(trees[chosen], "table", ["day"]) == {"day": list(map(str, chosen))}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("m2/x.nwk", "m2/y.nwk"), r"no row for 1 tree \('m2/x.nwk'\).*'m2/y.nwk' on line 2"),
        (TABLE + "m1/x.nwk,15\n", "'m1/x.nwk' on lines 3 and 6"),
        (TABLE + "café,8\n", "more than one row names 2 trees"),
        ("file,day\nx.nwk,1\ncafé,2\n", "'x.nwk' on line 2 is ambiguous.*'m1/x.nwk', 'm2/x.nwk'"),
        (TABLE.replace("20", " "), "'day' is blank for 'm2/x.nwk' on line 2"),
        ("Title\n" + TABLE.replace("day", "time"), "no column 'day'; choose among 'id', 'time'"),
        (TABLE.replace("day", "day,Day"), "two columns"),
        ("id,day\nq,1\n", "no column holds.*'m1/x.nwk'"),
        ("id,day\n", "no column holds"),
        ("", "empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_table_the_cause_and_a_remedy(join, table, message):
    with pytest.raises(fh.InputError, match=message) as refusal:
        join(table)
    assert str(refusal.value).startswith("table: ")
    assert "; " in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_missing_table():
    with pytest.raises(fh.InputError, match=r"nowhere\.tsv: cannot read"):
        labels_from_table(fh.read(TREE), "nowhere.tsv", ["day"])


@pytest.mark.parametrize(
    ("table", "warning", "days"),
    [
        (TABLE + "m4/x.nwk,1\n", r"1 row matched no tree \('m4/x.nwk' on line 6\)", DAYS),
        ("file,day\nm1/x,15\nm2/x,20\nD:\\old\\café.fasta.treefile,7\n", "last part of the name", DAYS),
        (TABLE.replace("20", "NA"), "'NA' in the column 'day' counts as a label", ["15", "NA", "7", "7"]),
        (TABLE.replace("20", "15.0"), "'15', '15.0'.*different labels", ["15", "15.0", "7", "7"]),
    ],
    ids=range(4),
)
def test_warnings(join, table, warning, days):
    assert join(table, warning=warning) == {"day": days}


def test_labels_from_ids():
    ids = ["D15_M1.nk", "D20_M12.nk"]
    assert labels_from_ids(ids, r"M(\d+)(\.)") == ["1", "12"]
    assert labels_from_ids(ids, r"D\d+") == ["D15", "D20"]
    for pattern, message in [("D15", r"1 id \('D20_M12.nk'\)"), ("(x)?", "2 ids"), ("(", "no regular expression")]:
        with pytest.raises(fh.InputError, match=message):
            labels_from_ids(ids, pattern)
