"""Real trees and a simulator's in one `contrast`, with flags that name things in the real ones alone."""

import json
from pathlib import Path

import pytest

import fhmodels as fh

pytestmark = pytest.mark.filterwarnings("ignore:.*is extrapolating")

REAL = "c{0}((a{0}:1,b{0}:{1}):1,d{0}:2,anc:1);\n"
COUNTS = "clone_id,sequence_id,duplicate_count\nc0,naive,9\n" + "".join(
    f"c{clone},{name}{clone},{count}\n" for clone in range(12) for name, count in (("a", 3), ("b", 1), ("d", 2))
)
CELLS = {"seq1": 3, "seq2": 1, "seq3": 2, "seq4": 1}
FLAGS = ("--outgroup", "anc", "--abundance-table", "counts.csv", "--metadata", "mice.csv", "--block", "mouse")


@pytest.fixture
def contrast(cli):
    Path("real.nwk").write_text("".join(REAL.format(clone, 1 + clone % 3) for clone in range(12)))
    Path("counts.csv").write_text(COUNTS)
    Path("mice.csv").write_text("clone_id,mouse\n" + "".join(f"c{clone},m{clone % 4}\n" for clone in range(12)))
    fh.write(fh.load("pretrained:gcreplay").sample(15, 6, seed=0), "sampled.nwk")
    Path("counted.nwk").write_text("".join(f"(x{i}@4:1,y{i}@2:{1 + i % 2})germline;\n" for i in range(15)))
    return lambda *words: cli("contrast", *words, "--json", "-")


@pytest.mark.parametrize("order", [1, -1])
def test_each_group_is_read_as_it_would_be_alone(contrast, order):
    outcome = contrast(*["real.nwk", "sampled.nwk", "counted.nwk"][::order], "--reference", "real.nwk", *FLAGS)
    found = json.loads(outcome.out)
    assert {group["name"]: group["blocks"] for group in found["groups"]} == {
        "real.nwk": 4,
        "sampled.nwk": 15,
        "counted.nwk": 15,
    }
    assert "42 trees of 6 leaves" in outcome.err
    for flag in ("--outgroup names nothing in", "--abundance-table names nothing in"):
        (line,) = [line for line in outcome.err.splitlines() if flag in line]
        assert "sampled.nwk" in line and "counted.nwk" in line and "real.nwk" not in line
    assert "rooted as written" not in outcome.err
    assert "no counts were found" not in outcome.err


def test_a_germlines_row_does_not_tie_a_table_to_a_group(contrast):
    Path("counts.csv").write_text("".join(line.partition(",")[2] + "\n" for line in COUNTS.splitlines()))
    assert "27 trees of 6 leaves" in contrast("real.nwk", "sampled.nwk", *FLAGS).err


def test_a_simulators_trees_need_no_rows_in_the_abundance_table_of_a_folder(contrast):
    Path("real").mkdir()
    for clone in range(12):
        Path(f"real/gc{clone}.nk").write_text("((seq1:1,seq2:2)seq3:1,seq4:2)naive;")
    rows = (f"gc{clone}\t{name}\t{count}\n" for clone in range(12) for name, count in CELLS.items())
    Path("cells.tsv").write_text("centre\tname\tabundance\n" + "".join(rows))
    outcome = contrast("real/", "sampled.nwk", "--abundance-table", "cells.tsv")
    assert [group["leaves"]["median"] for group in json.loads(outcome.out)["groups"]] == [sum(CELLS.values()), 6]
    (line,) = [line for line in outcome.err.splitlines() if "--abundance-table names nothing in" in line]
    assert "sampled.nwk" in line and "real" not in line


@pytest.mark.parametrize(
    ("file", "lacking", "error"),
    [
        ("real.nwk", ",anc:1", "real.nwk, tree 1 ('c0'): the outgroup 'anc' matches no leaf"),
        ("counts.csv", "c0,a0,3\nc0,b0,1\nc0,d0,2\n", "counts.csv has no row for 3 tips"),
        ("mice.csv", "c0,m0\n", "has no row for 1 tree ('real.nwk:c0')"),
    ],
)
def test_a_flag_that_misses_only_a_groups_first_tree_is_refused(contrast, file, lacking, error):
    Path(file).write_text(Path(file).read_text().replace(lacking, "", 1))
    outcome = contrast("real.nwk", "sampled.nwk", *FLAGS)
    assert outcome.status == 1
    assert error in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("flags", "error"),
    [(FLAGS[:2], "matches no leaf"), (FLAGS[2:4], "has no row for"), (FLAGS[4:], "no column holds the trees' ids")],
)
def test_a_flag_that_fits_no_group_is_refused(contrast, flags, error):
    outcome = contrast("sampled.nwk", "counted.nwk", *flags)
    assert outcome.status == 1
    assert error in outcome.err.splitlines()[-1]


def test_groups_by_label_get_no_exemption(contrast):
    outcome = contrast("real.nwk", "sampled.nwk", "--by-pattern", "^[a-z]+", *FLAGS[:4])
    assert outcome.status == 1
    assert "has no row for" in outcome.err
