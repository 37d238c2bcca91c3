"""Small imitations of what each of the field's programs writes."""

import json
import random

import pytest
import yaml

import fhmodels as fh
from fhmodels.reading import text as text_module
from reading_support import outline, reported, shapes_of, write

ONE, TWO = "((a:1,b:2):0.5,c:4,naive:3);", "(a:1,d:2,naive:7);"
BOTH = outline(reported("((a:1,b:2):0.5,c:4);(a:1,d:2);"))
NUMBERED = ["text:1", "text:2"]
EDGES = ["k1,germline,u1,3", "k1,u1,u2,0.5", "k1,u2,a,1", "k1,u2,b,2", "k1,u1,c,4"]
EDGES += ["k2,germline,u3,7", "k2,u3,d,1", "k2,u3,e,2"]
TAXA = "#NEXUS\nbegin taxa; dimensions ntax=4; taxlabels a b c naive; end;\n"
MATRIX = "#NEXUS\nbegin data; dimensions ntax=4 nchar=1; matrix\na A\nb C\nc G\nnaive T\n; end;\n"


def table(header, rows=EDGES):
    return "\n".join([header, *rows, ""])


def as_r_writes(text, delimiter):
    rows = (delimiter.join(f'"{cell}"' for cell in line.split(",")) for line in text.splitlines())
    return "".join(f'"{number}"{delimiter}' * bool(number) + row + "\n" for number, row in enumerate(rows))


PARTIS = {
    "version-info": {"partis-yaml": 0.1},
    "partitions": [{"partition": [["a", "b", "c"], ["a", "d"]]}],
    "events": [{"unique_ids": ["a"], "tree": f"[&R] {ONE}\n"}, {"tree": None, "tree-info": {"lb": {"tree": TWO}}}],
}
METRICS = [{"unique_ids": ["a"], "lb": {"lbi": {"a": 1}, "tree": tree}} for tree in (ONE, TWO)]
TWO_TREES = {
    "ape": (f"k1{ONE}\nk2{TWO}\n", ["k1", "k2"]),
    "names and colons": (f"S1 k:1: {ONE}\nS1_k2:{TWO}\n", ["S1 k:1", "S1_k2"]),
    "names and tabs": (f"1\t{ONE}\n2\t[&R] {TWO}\n", ["1", "2"]),
    "quoted names": (f"'k(1)' ('a':1,b:2,(c:4,'naive':3):0.5);\n{TWO}\n", ["k(1)", "text:2"]),
    "RevBayes": (f"Iteration\tPosterior\tpsi\n0\t-9.5\t{ONE}\n10\t-8\t[&R]{TWO}\n", ["0", "10"]),
    "any column": (f'Trees (all),,\nphylo,size,Lineage\n"{ONE}",3,k1\n"{TWO}",2,k2\n', ["k1", "k2"]),
    "beside ids called tree": (f"tree\tphylo\nk1\t{ONE}\nk2\t{TWO}\n", ["k1", "k2"]),
    "notes of two lines": (f'note,phylo\n"a\nb","{ONE}"\n,"{TWO}"\n', NUMBERED),
    "one column": (f"phylo\n{ONE}\n{TWO}\n", NUMBERED),
    "an R vector": (f'"","x"\n"1","{ONE}"\n"2","{TWO}"\n', NUMBERED),
    "Newick beside dates": (f"from\tto\tlength\tnewick\n1\t2\t1\t{ONE}\n2\t3\t1\t{TWO}\n", NUMBERED),
    "partis": (json.dumps(PARTIS) + "\n", NUMBERED),
    "partis's full YAML": (yaml.dump(PARTIS), NUMBERED),
    "partis's metrics": (json.dumps(METRICS) + "\n", NUMBERED),
    "partis's metrics as YAML": (yaml.dump(METRICS), NUMBERED),
    "YAML from Python 2": (f"events:\n- tree: !!python/unicode '{ONE}'\n- tree: !!python/unicode '{TWO}'\n", NUMBERED),
    "YAML with nulls and anchors": (
        f"Node:\n- &x {{newick: '{TWO}'}}\nTree:\n- {{clone_id: 'null', inferred_ancestor: null, newick: '{ONE}'}}\n"
        "- <<: *x\n  clone_id: k2\n  tree_id: ~\n  inferred_ancestor:\n",
        ["null", "k2"],
    ),
    "igraph": (table("clone,from,to,edge.length"), ["k1", "k2"]),
    "networkx": (table("graph,source,target,weight"), ["k1", "k2"]),
    "write.table": (as_r_writes(table("clone,from,to,weight"), " "), ["k1", "k2"]),
    "write.table with commas": (as_r_writes(table("clone,from,to,weight"), ","), ["k1", "k2"]),
    "tidytree": (
        "tree,parent,node,branch.length,label\n1,5,1,1,a\n1,5,2,2,b\n1,6,3,4,c\n1,6,4,3,naive\n1,5,5,NA,NA\n"
        "1,5,6,0.5,NA\n2,4,1,1,a\n2,4,2,2,d\n2,4,3,7,naive\n2,4,4,NA,NA\n",
        ["1", "2"],
    ),
    **{
        name: (table(f"{name},parent_name,child_name,branch_length"), ["k1", "k2"])
        for name in ("clonotype_id", "Lineage", "mouse", "Subject ID", "cloneID", "ig_clonal_family")
    },
    "clones that share inner names": (table("lineage,from,to,weight").replace("u3", "u1"), ["k1", "k2"]),
    "clones in a sample": (table("sample,lineage,from,to,weight", [f"s,{row}" for row in EDGES]), ["s/k1", "s/k2"]),
    "clones that span donors": (
        table("donor,lineage,from,to,weight", [f"{i % 2},{row}" for i, row in enumerate(EDGES)]).replace("u3", "u1"),
        ["k1", "k2"],
    ),
}


@pytest.mark.parametrize("name", TWO_TREES)
def test_two_trees_with_their_ids_and_stems(name):
    text, ids = TWO_TREES[name]
    trees = reported(text)
    assert (outline(trees), trees.ids, trees.report.warnings) == (BOTH, ids, [])
    assert [shape.stem for shape in shapes_of(trees.nodes)] == [3, 7]


def test_clones_come_apart_in_any_order_of_rows():
    chance = random.Random(0)
    for _ in range(30):
        rows = [f"m{mouse},{row}" for mouse in (1, 2) for row in EDGES]
        trees = reported(table("mouse,lineage,from,to,weight", chance.sample(rows, len(rows))))
        found = dict(zip(trees.ids, outline(trees), strict=True))
        assert found == {f"m{mouse}/k{clone}": BOTH[clone - 1] for mouse in (1, 2) for clone in (1, 2)}


def test_a_column_that_describes_nodes_divides_nothing():
    rows = [f"m{number % 2},{row[3:]}" for number, row in enumerate(EDGES)]
    trees = reported(table("mouse,from,to,weight", rows))
    assert (trees.num_leaves.tolist(), trees.report.warnings) == ([5], [])


def test_another_column_that_divides_the_tree_gets_a_warning():
    with pytest.warns(fh.InputWarning, match="'batch' differs only between the root's subtrees"):
        assert fh.read(table("batch,from,to,weight")).num_leaves.tolist() == [5]
    with pytest.warns(fh.InputWarning, match="'batch' differs"):
        fh.read("batch,from,to,weight\n1,naive,a,1\n1,naive,b,2\n2,naive,c,1\n2,naive,d,2\n")
    assert reported("isotype,from,to,weight\nM,naive,a,1\nG,naive,b,2\n").report.warnings == []


def test_apes_numbered_edges_may_be_unrooted():
    with pytest.warns(fh.InputWarning, match="hints at another root"):
        fh.read("from,to,edge.length\n4,1,1\n4,2,2\n4,3,3\n")


@pytest.mark.parametrize(
    "text",
    [
        TAXA + "begin trees; translate x a, y b; tree t = ((X:1,y:2):0.5,C:4,4:3); end;",
        TAXA + "begin trees; translate 1 naive, 4 a; tree t = ((4:1,2:2):0.5,c:4,1:3); end;",
        TAXA.replace("a b c", "4 1 2") + "begin trees; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
        TAXA.replace("a b c", "4 1 2") + "begin trees; tree t = ((4:1,1:2):0.5,2:4,naive:3); end;",
        "#NEXUS\nbegin trees; translate 1 a, 2 a, 3 a, 4 naive; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
        "#NEXUS\nbegin trees; translate 'the g' naive; tree t = ((a:1,b:2):0.5,c:4,The_G:3); end;",
        "#NEXUS\nbegin trees; translate 1 a, 2 b, 3 c, 4 naive; tree t = (((1:1,2:2)1:0.5,3:4):3)4; end;",
        f"{MATRIX} begin trees; tree t = {ONE} end;",
        "#NEXUS\nbegin data; dimensions ntax=4 nchar=2; matrix\n"
        "'a a' A\nb C\nc G\nnaive T\n\n'a a' A\nb C\nc G\nnaive T\n;"
        "end; begin trees; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
        TAXA.replace("taxa;", "taxa; title A;")
        + "begin taxa; title B; taxlabels naive x y z; end;"
        + "begin trees; link taxa = a; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
        TAXA + "begin trees; link taxa = a; translate 1 a, 2 b, 3 c, 4 naive; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
        TAXA + f"begin sets; charpartition p (standard) = 1: 1-3; end; begin trees; tree t = {ONE} end;"
        "begin paup; constraints c = ((a,b)); lset rmat=(1 2):3; end;",
    ],
    ids=range(12),
)
def test_nexus_finds_the_germline(text):
    trees = reported(text)
    assert (outline(trees), shapes_of(trees.nodes)[0].stem, trees.report.warnings) == (BOTH[:1], 3, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?>\n<nex:nexml version="0.9"/>', "NeXML.*Newick"),
        ("<!-- a tree (x:1); -->\n<phyloxml/>", "phyloXML.*Newick"),
        ("<graphml>\n", "GraphML"),
        (json.dumps({"version": "v2", "tree": {"node_attrs": {"div": 0}, "children": []}}) + "\n", "Auspice.*Newick"),
        ('{"tree": ' + '{"node_attrs": {}, "children": [' * 5000 + "\n", "Auspice"),
        ('{"events": [{"unique_ids": ["a"]}]}\n', "partis"),
        (table("family,parent_name,child,branch_length"), "no child_name"),
        (table("family,mother,child_name,x"), "no parent_name"),
        (table("family,from,into,weight"), "no to"),
        (table("family,from,to,x"), "no branch lengths.*weight"),
        (table("x,from,to,weight").replace("u3", "u1"), "child on both lines.*family"),
        (f"id\tml\tmp\n1\t{ONE}\t{TWO}\n", r"several columns hold trees \(ml, mp\)"),
        (f"a:1,b:2):1,c:2);\n{ONE}\n", "not a whole tree"),
        (f'k1,"{ONE}"\nk2,"{TWO}"\n', "add a header"),
        (f"k1{ONE}\nfailed\n{TWO}\n", "tree 2.*bracket opens"),
        (TAXA + "begin trees; tree t = ((1:1,b:2):0.5,a:4,4:3); end;", "both '1' and 'a'"),
        (TAXA + "begin trees; translate 1 a, 1 naive; tree t = (1:1,2:2); end;", "key twice"),
        (TAXA + f"begin trees; tree t = {ONE} {TWO} end;", "outside a Tree command"),
        (
            MATRIX.replace("ntax=4", "ntax=5") + "begin trees; tree t = ((1:1,2:2):0.5,3:4,4:3); end;",
            "numbers.*add a Translate list",
        ),
    ],
    ids=range(19),
)
def test_what_is_not_read_is_named(text, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read(text)


def test_a_folder_names_the_formats_that_it_passes_over(tmp_path):
    write(tmp_path, {"a.xml": "<phyloxml/>", "b.xml": "<phyloxml/>"})
    with pytest.raises(fh.InputError, match=r"2 files passed over \(a.xml, b.xml\): this is phyloXML"):
        fh.read(tmp_path)
    others = {
        "regions.csv": "from,to,length\n1,5,4\n7,9,2\n",
        "broken.json": '{"settings": [',
        "settings.json": '{"tree": "iqtree"}',
        "plot.R": "plot(x[1:3], y);\n",
        "run.log": f"Started (pid: 12)\nBest tree:\n\n{ONE}\nDone; took 3 s\n",
    }
    trees = reported(write(tmp_path, others | {"c.nwk": ONE}))
    assert trees.ids == ["c.nwk"]
    assert [line.split(" passed")[0] for line in trees.report.warnings] == ["2 files", "1 file"]
    assert "4 files passed over" in str(trees.report)


@pytest.mark.parametrize(
    ("best", "others"),
    [
        ("x.inference.1.nk", ["x.inference.2.nk", "x.inference.11.nk.gz", "x.inference.1.isotype.nk", "outtree"]),
        ("RAxML_bestTree.x", ["RAxML_result.x.RUN.0", "RAxML_parsimonyTree.x", "RAxML_bipartitions.x"]),
        ("x.raxml.bestTree", ["x.raxml.supportFBP", "x.raxml.mlTrees"]),
        ("x.treefile", ["x.contree", "x.ckp.gz"]),
        ("x_phyml_tree.txt", ["x_phyml_ancestral_tree.txt", "x_phyml_boot_trees.txt"]),
    ],
)
def test_by_products_are_passed_over_only_beside_their_result(best, others, tmp_path):
    write(tmp_path, {f"run/{name}": ONE for name in [best, *others]} | {f"apart/{others[0]}": ONE})
    trees = reported(tmp_path)
    assert trees.ids == [f"apart/{others[0]}", f"run/{best}"]
    assert f"Note:      {len(others)} file" in str(trees.report)
    files = list(tmp_path.glob("run/*"))
    assert reported(files).ids == [best]
    assert f"left out {len(others)} files of runners-up" in reported(files).report.summary()
    assert len(reported(files, keep_copies=True)) == len(files)


@pytest.mark.parametrize("dump", [json.dumps, yaml.dump])
@pytest.mark.parametrize("first", ["Repertoire", "Rearrangement", "Clone"])
def test_any_amount_may_come_before_the_trees(dump, first, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK", 500)
    monkeypatch.setattr(text_module, "MAX_CHARACTERS_WITHOUT_A_TREE", 5000)
    trees = [{"clone_id": "k1", "newick": ONE}, {"clone_id": "k2", "newick": TWO}]
    filler = [{"clone_id": "k1", "germline_alignment": "ACGT" * 50} for _ in range(200)]
    assert outline(reported(dump({first: filler, "Tree": trees}) + "\n")) == BOTH


def test_skipped_trees_are_summed_up_by_cause_and_listed_per_tree(cli, tmp_path):
    faulty = "".join(f"(a:-{number}.5,b:1);\n(a:x{number},b:1);\n(a:1,b);\n" for number in range(400))
    write(tmp_path, {"many.nwk": ONE + faulty})
    summary = [line for line in cli("inspect", "many.nwk", "--skip-invalid").out.splitlines() if "skipped many" in line]
    assert ["399 more like it" in line for line in summary] == [True] * 3
    lines = cli("inspect", "many.nwk", "--skip-invalid", "--per-tree").err.splitlines()
    assert [int(line.split("tree ")[1].split(":")[0]) for line in lines[-1200:]] == list(range(2, 1202))


@pytest.mark.parametrize(("name", "encoding"), [("Мышь", "cp1251"), ("Conceição", "cp1252")])
def test_ids_in_another_code_page_get_a_warning(name, encoding, tmp_path):
    (tmp_path / "trees").write_bytes(f"{name}{ONE}".encode(encoding))
    trees = reported(tmp_path / "trees")
    assert outline(trees) == BOTH[:1]
    assert ("look garbled" in str(trees.report)) == (trees.ids != [name]) == (encoding != "cp1252")


def test_tidytrees_other_columns_label_the_leaves():
    rows = ["4,1,1,a,IgM", "4,2,2,b,IgG", "4,3,7,naive,", "4,4,NA,NA,"]
    trees = reported(table("parent,node,branch.length,label,isotype", rows))
    assert sorted(trees.leaf_metadata["isotype"]) == ["IgG", "IgM"]
