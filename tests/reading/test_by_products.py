"""Files that would count a family twice."""

import json
from pathlib import Path

import pytest

from fhmodels.reading.by_products import by_products
from reading_support import reported


@pytest.mark.parametrize(
    ("kept", "spare"),
    [
        ("divergence_tree.nexus", "timetree.nexus auspice_tree.json annotated_tree.nexus"),
        ("k1_divergence_tree.nexus k2_timetree.nexus", "k1_timetree.nexus.gz"),
        ("divergence_tree_k1.nexus", "timetree_k1.nexus"),
        (
            "k.fa.treefile j.runtrees",
            "k.fa.tbe.tree k.fa.parttrees k.fa.runtrees k.fa.timetree.nwk k.fa.cf.tree k.fa.cf.tree.nex",
        ),
        ("x.log.treefile", "x.log.contree"),
        ("tree.a.json tree.b.json datasets.json", "clones.d.json"),
        ("x.tree y.trees x_2.trees", "x.trees"),
        ("x.mcc.tree", "x.trees.gz x.run1.trees"),
        ("x_MCC.tre", "x.trees x_run_1.trees x_run_2.trees"),
        ("x.trees.mcc", "x.trees"),
        ("mcc_x.nex", "x.trees"),
        ("x.MCC.trees", "x.trees"),
        ("x.nex.con.tre y.nex.run1.t", "x.nex.run1.t x.nex.run2.t x.nex.t x.nex.trprobs"),
        ("s_1_tree_with_trait.tree s_2.trees", "s_1.trees s_1_tree_with_trait.trees s_1_asr.trees"),
        ("s_1.tree", "s_1.trees s_1_asr.trees s_1.(time).trees"),
        ("f.phy_phyml_tree.txt g_phyml_ancestral_tree.txt", "f.phy_phyml_ancestral_tree.txt"),
        ("s_5.raxml.bestTree s_6_rerooted.tree", "s_5_rerooted.tree s_5_asr.raxml.ancestralTree"),
        ("4.fa_igphyml_tree_hlp.txt 5.fa_igphyml_tree_gy.txt", "4.fa_igphyml_tree_gy.txt"),
        ("infile_igphyml_tree.txt_hlp17", "infile_igphyml_tree.txt_gy94"),
        ("tree_k1.nwk tree_raw_k2.nwk", "tree_raw_k1.nwk"),
        ("all_simplified_trees.nex", "all_pruned_trees.nex all_pruned_time_trees.nex all_simplified_time_trees.nex"),
        ("input-pcp.csv other-trees.csv", "input-trees.csv"),
    ],
)
def test_by_products_need_their_result_in_the_same_folder(kept, spare):
    kept, spare = ({Path("run", name) for name in names.split()} for names in (kept, spare))
    assert by_products(kept | spare) == spare
    assert not by_products(kept | {Path("apart", path.name) for path in spare})


def test_starting_trees_bootstraps_and_checkpoints_need_no_result():
    spare = "f.raxml.startTree f.raxml.bootstraps f.raxml.lastTree.TMP f.nex.ckp~ f.ufboot.gz RAxML_checkpoint.f.0"
    kept = "f.raxml.support startTree.nwk tmp.nwk ckp.tree RAxML_result.f"
    assert by_products(map(Path, f"{spare} {kept}".split())) == set(map(Path, spare.split()))


def test_by_products_are_a_note_in_a_folder_and_are_read_if_given_alone(tmp_path):
    for name in ("f.treefile", "f.bionj"):
        (tmp_path / name).write_text("(s1:1,s2:2);")
    report = reported(tmp_path).report
    assert not report.warnings
    assert "Note:      1 file passed over" in str(report)
    assert reported(tmp_path / "f.bionj").ids == ["f.bionj"]


def test_olmsteds_split_export_gives_each_tree_once(tmp_path):
    trees = [{"clone_id": f"c{i}", "tree_id": "t", "newick": f"(a:1,b:{i + 2});"} for i in range(2)]
    (tmp_path / "clones.d.json").write_text(json.dumps([{"clone_id": t["clone_id"], "trees": [t]} for t in trees]))
    assert len(reported(tmp_path)) == 2
    for i, tree in enumerate(trees):
        (tmp_path / f"tree.{i}.json").write_text(json.dumps(tree | {"nodes": {"a": {"type": "leaf"}}}))
    assert reported(tmp_path).ids == ["tree.0.json:c0/t", "tree.1.json:c1/t"]
