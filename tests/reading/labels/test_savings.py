"""Each kind of table, saved as people really save it, reads as the clean table does."""

import csv
import gzip
import io
import os
import random
import re
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fhmodels as fh
from fhmodels.reading.formats.tables import open_table
from reading_support import outline

TREES = "é1((a:1,b:2):0.5,c:4)naive;\nk2(a:1,d:2)naive;\n"
NUMBER = re.compile(r"\d+\.\d+")
FIVEMERS = ["".join(bases) for bases in product("ACGT", repeat=5)]


def described(trees):
    return trees.ids, outline(trees), trees.num_leaves.tolist(), trees.metadata.to_pandas().to_dict()


def simulated(folder, **options):
    options = {"germline": "gcreplay", "mutability": "uniform", "seed": 0} | options
    fh.simulate_sequences(fh.read(TREES.replace("0.5", "1")), **options).write(folder)
    return {path.name: path.read_text("utf-8") for path in folder.rglob("*.fasta")}


# Each kind has its rows, and what a user gets from the table.
KINDS = {
    "newick": (
        [["clone", "dose", "newick"], ["é1", "0.5", "((a:1,b:2):0.5,c:4)naive;"], ["k2", "2", "(a:1,d:2)naive;"]],
        lambda table, folder: described(fh.read(table)),
    ),
    "pairs": (
        [["family", "parent", "child", "branch_length"], ["é1", "r", "a", "0.5"], ["é1", "r", "b", "1.25"]],
        lambda table, folder: described(fh.read(table)),
    ),
    "nodes": (
        [
            ["tree_id", "node_id", "parent_id", "mutations_from_parent", "abundance"],
            *(["é1", *row.split()] for row in ["0 NA 0 0", "1 0 0.5 2", "2 0 1.25 1"]),
        ],
        lambda table, folder: described(fh.read(table, abundances=True)),
    ),
    "labels": (
        [["clone_id", "dose", "tissue"], ["k2", "20.5", "Peyer's patch; gut"], ["é1", "1.25", "rate, Zürich"]],
        lambda table, folder: described(fh.read(TREES, metadata=table)),
    ),
    "counts": (
        [
            ["clone_id", "sequence_id", "abundance"],
            *map(str.split, ["é1 a 2.0", "é1 b 1", "é1 c 3", "k2 a 4", "k2 d 1"]),
        ],
        lambda table, folder: described(fh.read(TREES, abundance_table=table)),
    ),
    "germlines": (
        [["clone_id", "germline_alignment"], ["k2", "GATTACACC" * 9], ["é1", "CCGAAGCTC" * 9]],
        lambda table, folder: simulated(folder, germline=table),
    ),
    "rates": (
        [
            ["fivemer", "mutability", *"ACGT"],
            *([name, f"{at % 7}.25", *["0.5", "1.5"] * 2] for at, name in enumerate(FIVEMERS)),
        ],
        lambda table, folder: simulated(folder, mutability=table),
    ),
}


def text(rows, delimiter=",", end="\n"):
    csv.writer(written := io.StringIO(), delimiter=delimiter, lineterminator=end).writerows(rows)
    return written.getvalue()


def european(rows):
    rows = [[cell.replace(".", ",") if NUMBER.fullmatch(cell) else cell for cell in row] for row in rows]
    return text(rows, ";", "\r\n").encode("cp1252")


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this study"])
    sheet = book.create_sheet()
    for row in [["Table 1"], [], *rows]:
        sheet.append([float(cell) if NUMBER.fullmatch(cell) else cell for cell in row])
    book.save(data := io.BytesIO())
    return data.getvalue()


SAVINGS = {
    "Windows line ends": lambda rows: text(rows, end="\r\n").encode(),
    "UTF-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "Windows-1252": lambda rows: text(rows).encode("cp1252"),
    "semicolons and decimal commas": european,
    "compressed, with a title": lambda rows: gzip.compress(text([["Table 1"], [], *rows]).encode()),
    "workbook": workbook,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_in_every_saving(kind, tmp_path):
    rows, use = KINDS[kind]
    results = {}
    for name, save in {"clean": lambda rows: text(rows).encode(), **SAVINGS}.items():
        (table := tmp_path / "table").write_bytes(save(rows))
        results[name] = use(table, tmp_path / name)
    assert results["clean"]
    assert [name for name, result in results.items() if result != results["clean"]] == []


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs paths for pipes")
@pytest.mark.parametrize("save", [SAVINGS["compressed, with a title"], european])
def test_a_pipe(save):
    rows, use = KINDS["labels"]
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "wb") as file:
            file.write(save(rows))
        assert use(f"/dev/fd/{reading}", None) == use(pd.DataFrame(rows[1:], columns=rows[0]), None)


def test_random_cells_come_back_from_every_saving(tmp_path):
    chance = random.Random(0)
    for save in [*SAVINGS.values()] * 5:
        cells = ["x", "NA", "007", "a,b", "a;b", 'say "no"', "café", "0.5", "#1", "(((", ""]
        rows = [[f"k{row}", *chance.choices(cells, k=2)] for row in range(chance.randrange(8))]
        (tmp_path / "table").write_bytes(save([["id", "One", "two"], *rows]))
        with open_table(tmp_path / "table", ["id", "one"]) as table:
            assert (table.header.columns, [cells for _, cells in table.rows()]) == (["id", "one", "two"], rows)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("size", range(100, 106))
def test_an_accent_may_come_late_and_at_the_end_of_a_block(encoding, size, tmp_path, monkeypatch):
    monkeypatch.setattr("fhmodels.reading.text._BLOCK", size)
    (tmp_path / "plain.gz").write_bytes(f"k(a:1,{'b' * 88}:2);\nélan(a:1,c:2);\n".encode(encoding))
    assert fh.read(tmp_path / "plain.gz").ids == ["k", "élan"]


def test_a_decimal_comma_in_a_covariate_is_a_number():
    trees = fh.Phylograms.cat([fh.Coalescent().sample(24, 8, seed=0)])
    ages = np.random.default_rng(0).uniform(20, 60, 24).round(1).astype(str)
    p_values = [
        fh.contrast(trees, ["a", "b"] * 12, adjust=pd.DataFrame({"age": cells}, trees.ids)).p_value
        for cells in (ages, np.char.replace(ages, ".", ","))
    ]
    assert p_values[0] == p_values[1]
