"""Labels for trees from a table or from their ids."""

import datetime
import gzip
import io
import os
import random
import re
import warnings
from pathlib import Path

import openpyxl
import pytest

import fhmodels as fh
from fhmodels.evaluation.labels import labels_from_ids, labels_of
from fhmodels.output import tsv_row
from fhmodels.phylograms.labels.naming import TreeNames, tree_keys

pytestmark = pytest.mark.filterwarnings("ignore:all the trees of .* have the same leaf names")

TREE = "(a:1,b:2);\n"
FILES = {"m1/x.nwk": TREE, "m2/x.nwk": TREE, "m3/café.fasta.treefile": TREE * 2}
TABLE = "id,day\nm2/x.nwk,20\nm1/x.nwk,15\nm3/café.fasta.treefile:2,7\nm3/café.fasta.treefile:1,7\n"
DAYS = ["15", "20", "7", "7"]


@pytest.fixture
def join(tmp_path, monkeypatch):
    """Joins a table to the trees of FILES, or to others. An unexpected warning fails the test."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (path := tmp_path / "trees" / os.fsdecode(name.encode())).parent.mkdir(parents=True)
        path.write_text(text)

    def run(table, trees="trees", columns=("day",), warning=None, key=None):
        (tmp_path / "table").write_bytes(table.encode() if isinstance(table, str) else table)
        with warnings.catch_warnings(record=True, action="always") as caught:
            trees = fh.read(trees, metadata="table", key=key)
            labels = {column: labels_of("labels", column, trees) for column in columns}
        said = [str(item.message) for item in caught if str(item.message).startswith("table")]
        assert [bool(re.search(warning or "^$", message)) for message in said] == [True] * bool(warning), said
        return labels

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
        '"path" "day"\n"1" "m1/x" 15\n"2" "m2/x" 20\n"3" "café" 7\n',
        "id,day,file\n1,15,./trees/m1/x.nwk\n2,20,trees\\m2\\x.nwk\n3,7,café.fasta.treefile\n",
        TABLE.replace("m3/", ""),
        "day,lineage\n15,m1\n20,m2\n7,m3\n",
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
        written = "".join(f"tree '{names[i].replace(chr(39), 2 * chr(39))}' = {TREE}" for i in chosen)
        assert join(Path("table").read_text(), "#NEXUS\nbegin trees;\n" + written) == {"day": list(map(str, chosen))}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("m2/x.nwk", "m2/y.nwk"), r"no row for 1 tree \('m2/x.nwk'\).*'m2/y.nwk' on line 2"),
        (TABLE + "m1/x.nwk,16\n", "on lines 3 and 6, with '15' and '16'"),
        (TABLE + "café,8\n", "the rows of one tree disagree.*with '7' and '8'"),
        ("file,day\nx.nwk,1\ncafé,2\n", "'x.nwk' is ambiguous.*'m1/x.nwk', 'm2/x.nwk'"),
        (TABLE.replace("20", " "), "'day' is blank for 'm2/x.nwk'"),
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
        fh.read(TREE, metadata="nowhere.tsv")


@pytest.mark.parametrize(
    ("table", "warning", "days"),
    [
        (TABLE + "m4/x.nwk,1\n", None, DAYS),
        ("file,day\nm1/x,15\nm2/x,20\nD:\\old\\café.fasta.treefile,7\n", "last part of the name", DAYS),
        (TABLE.replace("20", "none"), "'day' has 'none', which is taken as a label", ["15", "none", "7", "7"]),
        (TABLE.replace("20", "NA").replace("15", "HA"), None, ["HA", "NA", "7", "7"]),
        (TABLE + "m1/x.nwk,15\n", None, DAYS),
    ],
    ids=range(5),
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


def files(tmp_path, names):
    for name in names:
        (tmp_path / "own" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "own" / name).write_text(TREE)
    return "own"


@pytest.mark.parametrize("counter", ["", "X", "...1", "Unnamed: 0", "rank", "size", "id"])
@pytest.mark.parametrize("key", ["clone_id", "cloneId", "lineage", "tree"])
@pytest.mark.parametrize("clones", [[4, 3, 1, 2, 9], [9, 8, 7, 6, 1]])
def test_a_count_of_rows_never_stands_in_for_a_key(join, tmp_path, counter, key, clones):
    rows = "".join(f"{row},{clone},d{row}\n" for row, clone in enumerate(clones, 1))
    with pytest.raises(fh.InputError, match="disagree" if counter == "id" else f"'{key.lower()}' has no row"):
        join(f"{counter},{key},day\n{rows}", files(tmp_path, [f"{number}.tree" for number in range(1, 6)]))


def test_row_numbers_do_not_stand_in_for_a_key_that_matches_nothing(join, tmp_path):
    with pytest.raises(fh.InputError, match="no column holds"):
        join(",clone_id,day\n1,c2,20\n2,c1,15\n", files(tmp_path, ["1.tree", "2.tree"]))


def test_numbered_mice_do_not_displace_numbered_trees(join, tmp_path):
    rows = "".join(f"{7 - row},{1 + row // 4},{15 + row // 4}\n" for row in range(1, 7))
    labels = join(
        "gc,mouse,day\n" + rows,
        files(tmp_path, [f"{number}.tree" for number in range(1, 7)]),
        warning="'gc'.*values alone",
    )
    assert labels == {"day": ["16"] * 3 + ["15"] * 3}


@pytest.mark.parametrize(
    ("table", "days"),
    [
        ("donor,day\nB,2\nA,1\n", "1112"),
        ("where,day\nown/B/,2\n./own/A,1\n", "1112"),
        ("uid,donor,project,day\ng1,A,own,1\ng2,A,own,2\ng3,B,own,3\n", "1123"),
        ("centre,donor,day\ng1,A,1\ng2,A,2\ng3,B,3\n", "1123"),
        ("donor,clone_id,day\nB,1,4\nA,2,2\nA,1,1\nA,3,3\n", None),
    ],
    ids=range(5),
)
def test_keys_that_name_folders_further_up(join, tmp_path, table, days):
    names = ["A/g1/best/1.nk", "A/g1/best/2.nk", "A/g2/best/3.nk", "B/g3/best/1.nk"]
    if days is None:
        names, days = ["A/1.nk", "A/2.nk", "A/3.nk", "B/1.nk"], "1234"
    warning = None if table.startswith(("uid", "donor,clone_id")) else "by its values alone"
    assert join(table, files(tmp_path, names), warning=warning) == {"day": list(days)}


def test_a_name_of_several_folders_is_ambiguous(join, tmp_path):
    with pytest.raises(fh.InputError, match="'m1' is ambiguous"):
        join("mouse,day\nm1,1\n", files(tmp_path, ["a/m1/x.nk", "b/m1/y.nk"]))


@pytest.mark.parametrize("key", ["clone_id", "Clone"])
def test_a_row_for_each_sequence(join, monkeypatch, key):
    monkeypatch.setattr("fhmodels.reading.labels.joins._ROWS_OF_A_TRIAL", 7)
    chance = random.Random(0)
    trees = "clone,tree_id,newick\n" + "".join(f'c{clone},t,"{TREE.strip()}"\n' for clone in range(9))
    clones = ["other"] * 20 + [f"c{clone}" for clone in chance.sample(list(range(9)) * 5, 45)]
    table = f"sequence_id,{key},day\n" + "".join(f"s{row},{clone},{clone[1]}\n" for row, clone in enumerate(clones))
    assert join(table, trees) == {"day": list("012345678")}
    assert re.search(
        "Note: .*20 rows matched no tree, such as 'other' on line 2", str(fh.read(trees, metadata="table").report)
    )
    with pytest.raises(fh.InputError, match=f"on lines {clones.index('c3') + 2} and 67, with '3' and 'x'"):
        join(table + "s,c3,x\n", trees)


@pytest.mark.parametrize("label", ["NA", "n/a", "NaN", "#DIV/0!", "#N/A", "#NAME?", "#REF!", "Err:502", "?"])
def test_a_missing_value_is_no_group(join, label):
    with pytest.raises(fh.InputError, match="stands for a missing value"):
        join(TABLE.replace("20", label))


@pytest.mark.parametrize(
    ("one", "other"), [("WT", "wt"), ("15", "15.0"), ("15", "15."), ("1", "\uff11"), ("a b", "a  b")]
)
def test_two_spellings_are_not_two_groups(join, one, other):
    with pytest.raises(fh.InputError, match="differ only in spelling"):
        join(TABLE.replace("15", one).replace("20", other))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def sheet_of(*days):
    return [["Days, by file"], [], [None, "File", "Day"], *zip("xyz", ["m1/x", " m2/x", "café"], days, strict=True)]


def test_a_workbook(join):
    book = workbook(hidden=sheet_of(1, 2, 3), notes=[["day", "of sacrifice"]], empty=[], mice=sheet_of(15.0, "20", 7))
    assert join(book) == {"day": DAYS}
    dated = workbook(a=sheet_of(datetime.date(2024, 2, 1), 0.1 + 0.2, True), b=sheet_of(1, 2, 3))
    assert join(dated, warning="only the sheet 'a' is read.*'b'") == {"day": ["2024-02-01", "0.3", "True", "True"]}
    with pytest.raises(fh.InputError, match="blank for 'm2/x"):
        join(workbook(a=sheet_of(1, None, 3)))


def test_workbooks_that_are_refused(join, monkeypatch):
    book = workbook(a=sheet_of(15, 20, 7))
    for data in (book[:-100], b"\xd0\xcf\x11\xe0" + bytes(99)):
        with pytest.raises(fh.InputError, match=r"^table: .*damaged"):
            join(data)
    monkeypatch.setattr("fhmodels.reading.text.MAX_WORKBOOK_BYTES", len(book) + 1)
    with pytest.raises(fh.InputError, match=r"once unpacked.*save the sheet as CSV"):
        join(book)


def test_a_tree_is_found_by_each_of_its_keys(join):
    accounts = fh.read("trees/m3").report.accounts
    names = TreeNames(accounts, Path())
    for index, tree in enumerate(accounts):
        found = [*map(names.find, tree_keys(tree))]
        assert found[0] == [[index]]
        assert all(matches == [[0, 1]] for matches in found[1:])
