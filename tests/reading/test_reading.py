"""Sets of trees: folders, ids, the report and the limits."""

import gc
import gzip
import io
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import fhmodels as fh
from reading_support import reported, write
from simulate_germinal_centres import main as simulate
from support import COMMAND

TREE = "((a:1,b:2):0.5,c:4,naive:3);\n"


def test_a_folder_is_searched_in_order_and_other_files_are_named(tmp_path):
    files = {
        "b/gctree.1.nk": TREE,
        "a/gctree.1.nk": TREE,
        "a/x.fasta": ">a\nAC\n",
        "mice.csv": "id;age\n1;3\n",
        "README": "# Trees\n(see the paper)\n",
        ".hidden": "(",
    }
    files |= {"c/x.treefile": TREE, "c/x.bionj": TREE, "c/outtree": TREE * 2}
    with pytest.warns(fh.InputWarning) as warnings:
        trees = fh.read(write(tmp_path, files))
    assert trees.ids == ["a/gctree.1.nk", "b/gctree.1.nk", "c/outtree:1", "c/outtree:2", "c/x.treefile"]
    repeats, alternatives = (str(warning.message) for warning in warnings)
    assert "(c/x.bionj, README, a/x.fasta and 1 more)" in str(trees.report)
    assert "same tip names" in repeats
    assert "c/outtree" in alternatives
    assert "--first-tree" in alternatives
    assert len(reported(tmp_path, first_tree=True)) == 4


def test_a_broken_tree_file_in_a_folder_is_not_passed_over(tmp_path):
    write(tmp_path, {"good.nwk": TREE, "bad.nwk": "Segmentation fault"})
    with pytest.raises(fh.InputError, match=r"bad\.nwk"):
        fh.read(tmp_path)
    assert "bad.nwk" in reported(tmp_path, skip_invalid=True).report.skipped[0]


def test_files_that_are_passed_over_are_closed_at_once(tmp_path):
    write(tmp_path, {f"{number}.log": "Done\n" for number in range(5)} | {"z.nwk": TREE})
    gc.disable()
    try:
        assert fh.read(tmp_path).ids == ["z.nwk"]
        assert not [file for file in psutil.Process().open_files() if Path(file.path).parent == tmp_path.resolve()]
    finally:
        gc.enable()


def test_ids_are_unique():
    rows = "".join(f"{name}\t{TREE}" for name in ("x", "x", "x#2", "x"))
    assert reported("clone\tnewick\n" + rows).ids == ["x", "x#3", "x#2", "x#4"]


def test_lists_streams_and_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TREE.encode()))))
    assert reported([TREE, TREE], io.StringIO(TREE), "-").ids == ["text", "text#2", "stream", "stdin"]


def test_the_report_counts_each_step():
    text = "(((a:0,b:0):0.000001,(c:1)seq9:1,d:2):1,e:1,naive:1);\n(a:1)naive;\n(a:1,b);\n(a:1,b:2);"
    report = reported(text, skip_invalid=True).report
    assert report.counts == {
        "trees": 2,
        "leaves": 7,
        "skipped": 2,
        "rerooted": 1,
        "branches": 9,
        "ancestors": 0,
        "spliced": 1,
        "collapsed": 3,
        "merged": 0,
        "polytomies": 0,
        "tied": 6,
        "single_sequence": 0,
    }
    assert [line.split(":")[0] for line in report.skipped] == ["<text>, tree 3", "<text>, tree 2"]
    for words in ("'naive' in 1 tree", "--ancestors", "rooted as written although others have a germline"):
        assert words in str(report)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("(((a:0,b:0):0.000001,c:0.000001):0.1,d:0.1);", {}, "67% of branches.*--merge-identical"),
        ("((a:1,b:2):1,c:2);", {"isochronous": True}, "different depths"),
        ("((a:1,b:2)seq1:1,c:2);", {"ancestors": "seq"}, "matches no inner label"),
        ("((a:1,b:2)naive:1,c:2);", {}, "hints at another root"),
    ],
)
def test_warnings(text, options, words):
    with pytest.warns(fh.InputWarning, match=words):
        fh.read(text, **options)


def test_a_clean_time_tree_gets_no_warning():
    assert reported("((a:1,b:1.000001):1,c:2);", isochronous=True).report.warnings == []


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": -1},
        {"ancestors": "("},
        {"rooted": True, "outgroup": "a"},
        {"min_leaves": 0},
        {"min_leaves": 4},
        {"max_leaves": 2},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(fh.InputError, match=next(iter(options)).replace("_", ".")):
        fh.read(TREE, **options)


def bomb(start, filler):
    """4 GB when unpacked."""
    return gzip.compress(start) + gzip.compress(filler * ((1 << 22) // len(filler))) * 1024


HOSTILE = {
    "brackets": (lambda: b"(" * 1_000_000, "open brackets"),
    "leaves": (lambda: b"(" + b"a:1," * 1_000_000 + b"b:1);", "10,000 leaves"),
    "zeros": (lambda: bomb(b"", b"\0"), "binary"),
    "letters": (lambda: bomb(b"", b"ACGT"), "no trees"),
    "blanks": (lambda: bomb(b"", b" \n"), "32 MiB"),
    "label": (lambda: bomb(b"(a:1,", b"b"), "32 MiB"),
    "comments": (lambda: bomb(b"(a:1,", b"[]"), "quotes and comments"),
    "lone leaves": (lambda: bomb(b"", b"a;\n"), "no tree"),
    "nexus": (lambda: bomb(b"#NEXUS\n", b"a;"), "no tree"),
    "json": (lambda: bomb(b'{"Tree":[', b"[],"), "256 MiB"),
    "yaml": (lambda: bomb(b"Repertoire: ", b"a"), "256 MiB"),
    "empty rows": (lambda: bomb(b"id,newick\n", b",\n"), "32 MiB"),
    "treeless rows": (lambda: bomb(b"id,newick\n", b"1,\n"), "no tree"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
@pytest.mark.parametrize("name", HOSTILE)
def test_huge_input_is_refused_under_a_2_gb_cap(name, tmp_path):
    content, words = HOSTILE[name]
    (tmp_path / "huge").write_bytes(content())
    command = ["bash", "-c", 'ulimit -v 2000000; exec "$@"', "-", COMMAND, "inspect", tmp_path / "huge"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert words in result.stderr


def test_the_bundled_example_is_what_the_simulator_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["simulate", "--count", "5", "-o", str(tmp_path / "trees")])
    simulate()
    assert (tmp_path / "trees").read_text().splitlines() == fh.example_path().read_text().splitlines()[:5]
