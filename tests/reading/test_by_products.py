"""Files that would count a family twice."""

import json
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.reading.by_products import by_products


@pytest.mark.parametrize(
    ("kept", "spare"),
    [
        ("divergence_tree.nexus", "timetree.nexus auspice_tree.json annotated_tree.nexus"),
        ("k1_divergence_tree.nexus k2_timetree.nexus", "k1_timetree.nexus.gz"),
        ("divergence_tree_k1.nexus", "timetree_k1.nexus"),
        ("k.fa.treefile j.runtrees", "k.fa.parttrees k.fa.runtrees k.fa.timetree.nwk k.fa.cf.tree k.fa.cf.tree.nex"),
        ("x.log.treefile", "x.log.contree"),
        ("tree.a.json tree.b.json datasets.json", "clones.d.json"),
        ("x.tree y.trees x_2.trees", "x.trees"),
        ("x.mcc.tree", "x.trees.gz x.run1.trees"),
        ("x_MCC.tre", "x.trees x_run_1.trees x_run_2.trees"),
        ("x.trees.mcc", "x.trees"),
        ("mcc_x.nex", "x.trees"),
        ("x.MCC.trees", "x.trees"),
        ("x.nex.con.tre y.nex.run1.t", "x.nex.run1.t x.nex.run2.t x.nex.t x.nex.trprobs"),
    ],
)
def test_by_products_need_their_result_in_the_same_folder(kept, spare):
    kept, spare = ({Path("run", name) for name in names.split()} for names in (kept, spare))
    assert by_products(kept | spare) == spare
    assert not by_products(kept | {Path("apart", path.name) for path in spare})


def test_olmsteds_split_export_gives_each_tree_once(tmp_path):
    trees = [{"clone_id": f"c{i}", "tree_id": "t", "newick": f"(a:1,b:{i + 2});"} for i in range(2)]
    (tmp_path / "clones.d.json").write_text(json.dumps([{"clone_id": t["clone_id"], "trees": [t]} for t in trees]))
    assert len(fh.read(tmp_path)) == 2
    for i, tree in enumerate(trees):
        (tmp_path / f"tree.{i}.json").write_text(json.dumps(tree | {"nodes": {"a": {"type": "leaf"}}}))
    assert fh.read(tmp_path).ids == ["tree.0.json:c0/t", "tree.1.json:c1/t"]
