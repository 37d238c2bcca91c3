"""Which germline each tree gets."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fhmodels as fh
from sequence_support import JUNCTION, changed, changes, germline, row

CLONES = ["c7", "c9", "c11"]
TREES = {clone: f"((a:1,b:2):1,c:{size})naive;" for size, clone in enumerate(CLONES, 3)}


def simulated(rows, trees=TREES):
    source = pd.DataFrame(rows) if isinstance(rows, list) else rows
    return fh.simulate_sequences(trees, source, mutability="uniform")


def naives(rows, trees=TREES):
    """Each tree's chains."""
    table = simulated(rows, trees).to_pandas()
    firsts = table[table.cell_id == table.groupby("tree_id").cell_id.transform("first")]
    return firsts.groupby("tree_id", sort=False).germline_alignment.agg(list).tolist()


@settings(max_examples=10)
@given(st.permutations([row(f"{clone}{at}", clone, at) for clone in [*CLONES, "other"] for at in (4, 70)]))
def test_a_tree_gets_the_germline_of_its_clone_in_any_order_of_rows(rows):
    assert naives(rows) == [[germline(clone)] for clone in CLONES]


def test_it_stops_if_only_some_trees_are_named():
    with pytest.raises(fh.InputError, match=r"names 2 trees.*'c9'"):
        naives([row("x", clone) for clone in ("c7", "c8", "c11")])


def test_a_clone_belongs_to_its_subject():
    rows = [row("x", "7", seed=subject, subject_id=subject) for subject in ("NA", "m2")]
    assert naives(rows, {"m2/7": TREES["c7"], "NA/7": TREES["c9"]}) == [[germline("m2")], [germline("NA")]]
    with pytest.raises(fh.InputError, match="'m2/8'"):
        naives([rows[1], rows[0] | {"clone_id": "8"}], {"m2/7": TREES["c7"], "m2/8": TREES["c9"]})
    with pytest.raises(fh.InputError, match="lines 2 and 3 name it"):
        naives(rows, {"7": TREES["c7"]})
    with pytest.raises(fh.InputError, match="unrelated germlines"):
        naives([each | {"subject_id": ""} for each in rows], {"7": TREES["c7"]})


def test_trees_without_ids_are_known_by_their_tips():
    rows = [row(f"{clone}{tip}", clone) for clone in CLONES for tip in "ab"]
    trees = "(c11a:1,c11b:2)naive;(c7b:1,c7a:3)naive;"
    assert naives(rows, trees) == [[germline("c11")], [germline("c7")]]
    numbered = "(c11a:1,c11b:2)naive;(c11a:1,c11b:3,c11c:1)naive;"
    assert naives(rows, numbered) == [[germline("c7")], [germline("c9")]]


def test_several_trees_of_one_clone_are_known_by_their_tips():
    rows = [row(f"{clone}{tip}", clone) for clone in CLONES for tip in "abcd"]
    trees = "(c11a:1,c11b:2)naive;(c7b:1,c7a:3)naive;(c11c:1,c11d:4)naive;"
    assert naives(rows, trees) == [[germline("c11")], [germline("c7")], [germline("c11")]]


def test_tips_whose_names_recur_between_clones_are_not_guessed():
    rows = [row(tip, clone) for clone in CLONES for tip in "ab"]
    assert naives([*rows, row("c", "c7")], "(a:1,b:2,c:4)naive;") == [[germline("c7")]]
    with pytest.raises(fh.InputError, match="different clones"):
        naives(rows, "(a:1,b:2)naive;")


def test_sampled_trees_get_different_clones_whatever_their_numbers(tmp_path):
    sampled = fh.load("pretrained:g001").sample(2, seed=0)
    fh.write(sampled, tmp_path / "2.nwk")
    rows = [row("x", "2"), row("y", "2", 3), row("bad", "5", junction="ACGTTT"), row("z", "8")]
    assert naives(rows, sampled) == naives(rows, tmp_path / "2.nwk") == [[germline("2")], [germline("8")]]
    assert "passing over 1" in simulated(rows, sampled).summary


def test_a_masked_junction_and_a_stop_are_filled_from_the_clones_sequences():
    masked = changed(germline("c7"), *range(66, 75), to="N")
    masked = masked[:75] + "TAG" + masked[78:]
    cells = {"germline_alignment": "", "germline_alignment_d_mask": masked, "v_call": "IGHV1*01", "j_call": "IGHJ4*02"}
    rows = [row("x", "c7", 67, 5, **cells), row("y", "c7", 67, 5, 70, **cells), row("z", "c7", 5, **cells)]
    trees = {"c7": "(a:0,b:1)naive;"}
    first = simulated(rows, trees).to_pandas().set_index("cell_id").loc["c7-a"]
    assert first.sequence == first.germline_alignment == changed(germline("c7"), 67)
    assert (first.junction, first.v_call, first.locus) == (first.sequence[JUNCTION], "IGHV1*01", "IGH")


def test_a_clone_gets_its_heavy_chain_and_its_commonest_light_chain():
    light = [row("k", "c7", seed=seed, v_call=f"IGKV{seed}*01") for seed in (1, 2, 2)]
    unproductive = [row("u", "c7", seed=3, v_call="IGLV3", productive="FALSE")] * 3
    rows = [*light, *unproductive, row("h", "c7", v_call="IGHV1")]
    assert naives(rows, {"c7": TREES["c7"]}) == [[germline("c7"), germline(2)]]


def test_a_length_per_site_holds_for_each_chain_of_a_table():
    rows = [row("h", "c7", locus="IGH"), row("k", "c7", seed=1, locus="IGK")]
    table = simulated(rows, {"c7": "(" + "a:0.001," * 20 + "b:0.025," * 20 + "naive:0);"}).to_pandas()
    table["changes"] = [len(changes(*pair)) for pair in zip(table.sequence, table.germline_alignment, strict=True)]
    found = set(zip(table.cell_id.str[3], table.locus, table.changes, strict=True))
    assert found == {("a", "IGH", 1), ("a", "IGK", 0), ("b", "IGH", 3), ("b", "IGK", 3)}


def test_whole_contigs_are_cut_and_barcodes_belong_to_their_samples():
    cells = {"cell_id": "AC-1", "v_sequence_start": 8, "j_sequence_end": 127, "locus": "IGH"}
    rows = [{"sample_id": clone, "sequence": f"TAATAGC{germline(clone)}TGA", **cells} for clone in CLONES]
    assert naives(rows) == [[germline(clone)] for clone in CLONES]
    with pytest.raises(fh.InputError, match="cell_id 'AC-1'"):
        naives([each | {"sample_id": ""} for each in rows])


def test_change_os_older_headings_are_read():
    older = {"clone_id": "CLONE", "sequence_alignment": "SEQUENCE_IMGT", "germline_alignment": "GERMLINE_IMGT_D_MASK"}
    rows = pd.DataFrame([row("x", clone, 3) for clone in CLONES[::-1]]).rename(columns=older)
    assert naives(rows) == [[germline(clone)] for clone in CLONES]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["c11", "c7 from a mouse", "c9_GERM"], [[1], [2], [0]]),
        (["c9|H", "c9|L", "c7_heavy", "c7_light", "c11_IGH"], [[2, 3], [0, 1], [4]]),
        (["x", "y", "z"], [[0], [1], [2]]),
        (["heavy", "light"], [[0, 1]] * 3),
    ],
)
def test_fasta_has_germlines_by_name_or_in_order_or_the_chains_of_one_cell(tmp_path, names, expected):
    text = "".join(f">{name}\n{germline(at)[:50]}\n{germline(at)[50:].lower()}\n" for at, name in enumerate(names))
    (path := tmp_path / "naive.fa").write_text(text)
    assert naives(path) == [list(map(germline, chains)) for chains in expected]
    path.write_text(re.sub(">.*", ">c7", text, count=1).replace("c9", "c8"))
    with pytest.raises(fh.InputError, match="'c9'"):
        naives(path)


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs a path for a pipe")
def test_fasta_may_be_a_pipe_and_hold_ambiguous_bases():
    reader, writer = os.pipe()
    with open(reader), open(writer, "w") as file:
        file.write(">x\nGCRGCCGCUGCC\n")
        file.close()
        assert naives(f"/dev/fd/{reader}") == [["GCNGCCGCTGCC"]] * 3


def test_two_nameless_records_for_two_trees_are_not_joined(tmp_path):
    trees, path = fh.read({"x": "(a:1,b:2)naive;", "y": "(c:1,d:3)naive;"}), tmp_path / "germlines.fasta"

    def simulated(first, second):
        path.write_text(f">{first}\n{'CAGGTG' * 5}\n>{second}\n{'GACATC' * 5}\n")
        return fh.simulate_sequences(trees, path, mutability="uniform").summary

    with pytest.raises(fh.InputError, match="call them heavy and light"):
        simulated("clone1", "clone2")
    assert "the same 2 chains" in simulated("heavy", "light")
    assert "by name" in simulated("x", "y")
