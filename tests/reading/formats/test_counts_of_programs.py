"""Where programs keep their counts and lengths."""

import io
import json
import re
import zipfile

import openpyxl
import pytest

import fhmodels as fh

TREE = "((a:1,b:2)n:1,c:4)naive;"
MIXCR = """treeId,nodeId,isObserved,parentId,DistanceFromGermline,DistanceFromParent,readCount
7,0,false,,0,,
7,1,true,0,4,4,310
7,1,true,0,4,4,20
7,2,true,1,3,1,95
7,3,true,1,5,3,12
"""


def assert_reads_as(text, expected, **options):
    trees = fh.read(text, **options)
    assert trees.tied() == fh.read(expected).tied()
    return " ".join(trees.report.warnings)


def document(nodes, clone_ids=("k",)):
    return json.dumps({"clones": [{"clone_id": name, "tree": TREE, "nodes": nodes} for name in clone_ids]}) + "\n"


def test_dowsers_merged_sequences_win_over_their_reads():
    tips = [
        {"node_id": name, "info": {"tipdata": {"collapse_count": count, "duplicate_count": 5 * count}}}
        for name, count in zip("abc", (2, 1, 1), strict=True)
    ]
    text = document([*tips, {"node_id": "n", "info": []}])
    assert not assert_reads_as(text, "(((a:0,x:0):1,b:2):1,c:4)naive;", abundances=True)
    assert fh.read(text, abundance_column="duplicate_count").num_leaves.tolist() == [20]


@pytest.mark.parametrize(("kind", "count", "leaves"), [("internal", 1, 3), ("internal", 2, 5), ("node", 1, 4)])
def test_olmsteds_inferred_ancestors_are_no_cells(kind, count, leaves):
    nodes = [{"sequence_id": "n", "type": kind, "multiplicity": count}, {"sequence_id": "a", "multiplicity": 1}]
    assert fh.read(document(nodes), abundances=True).num_leaves.tolist() == [leaves]


def test_olmsteds_paired_lineage_is_read_once():
    trees = fh.read(document([], ["k-heavy", "k-light"]))
    assert trees.ids == ["k-heavy"]


def test_bcr_phylos_frequency():
    text = "(a:1[&&NHX:frequency=2],b:2[&&NHX:frequency=1])naive:0[&&NHX:frequency=0];"
    assert not assert_reads_as(text, "((a:0,x:0):1,b:2)naive;", abundances=True)


def test_simbles_root_is_the_germline():
    tips = ",".join(f"1_{tip}[&cell_id=1_{tip},generation=9,antigen={tip}]:{tip}" for tip in (1, 2, 3))
    text = f"#NEXUS\nBEGIN TREES;\nTree 1 = ({tips})1_7[&cell_id=1_7,generation=0,antigen=1000]:0;\nEND;"
    assert not assert_reads_as(text, "(a:1,b:2,c:3)naive;")


@pytest.mark.parametrize("name", ["G.L.", "G.L"])
def test_igtrees_germline(name):
    assert not assert_reads_as(f"({name}:3,(a:1,b:2):2);", "((a:1,b:2):5)naive;")


@pytest.mark.filterwarnings("ignore:.*like reads")
def test_mixcr_gives_each_observed_node_one_leaf():
    assert not assert_reads_as(MIXCR, "((x:0,a:1,b:3):4)naive;", abundance_column="isObserved")
    assert "like reads" in assert_reads_as(MIXCR, "((a:1,b:3):4)naive;")


@pytest.mark.filterwarnings("ignore:.*may be too short")
def test_mixcr_without_the_distance_from_the_parent():
    text = MIXCR.replace("DistanceFromParent", "other")
    assert "too short" in assert_reads_as(text, "((x:0,a:1,b:1):4)naive;", abundance_column="isObserved")


def test_pairs_whose_parents_pandas_wrote_with_a_point():
    assert_reads_as("parent,child,branch_length\n,1,\n1.0,2,1\n2.0,3,1\n2.0,4,2\n1.0,5,4\n", "((a:1,b:2):1,c:4);")


def test_edges_without_a_header_are_named():
    with pytest.raises(fh.InputError, match="list of edges without a header"):
        fh.read("naive,n1\nn1,a\nn1,b\n")
    with pytest.raises(fh.InputError, match="no trees were recognised"):
        fh.read("seq1,3\nseq2,1\nseq3,2\n")


@pytest.mark.filterwarnings("ignore:.*matches no inner label", "ignore:.*got no leaf")
def test_an_observed_root_with_one_child_keeps_its_cells(tmp_path):
    text = "(((a:1,b:2,naive:1):1)seq1:2)top;"
    (table := tmp_path / "t.csv").write_text("name,abundance\na,1\nb,1\nseq1,2\n")
    assert_reads_as(text, "((a:1,b:2,(x:0,y:0):1):1)naive;", abundance_table=table)
    assert_reads_as(text, "((a:1,b:2,x:1):1)naive;", ancestors="seq1")
    assert_reads_as(text, "((a:1,b:2):1)naive;")


def test_ete4():
    ete4 = pytest.importorskip("ete4")
    text = "((a:1[&&NHX:abundance=3],b:2)x:1[&&NHX:abundance=2],c:4)naive;"
    assert fh.read(ete4.Tree(text, parser=1), abundances=True).tied() == fh.read(text, abundances=True).tied()
    with pytest.raises(fh.InputError, match="length is missing"):
        fh.read(ete4.Tree("(a:1,b);"))


def test_a_stand_in_for_ete4_which_is_slow_to_build():
    def node(name, dist, *children, **props):
        fields = {"name": name, "dist": dist, "support": None, "children": children, "props": props}
        return type("Tree", (), {"__module__": "ete4.core.tree"} | fields)()

    tree = node("naive", None, node(None, 1.0, node("a", 1.0, abundance="2"), node("b", 2.0)))
    assert_reads_as(tree, "(((a:0,x:0):1,b:2):1)naive;", abundances=True)


def test_an_unknown_object_is_named_with_its_package():
    frame = type("DataFrame", (), {"__module__": "polars.dataframe.frame"})()
    with pytest.raises(fh.InputError, match=r"polars\.DataFrame; .* pandas Series or DataFrame"):
        fh.read(frame)


def days(path, cells, merged=(), saved=None):
    book = openpyxl.Workbook()
    for row in [["clone_id", "Day"], *zip("xyz", cells, strict=True)]:
        book.active.append(row)
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as written, zipfile.ZipFile(path, "w") as copy:
        for name in written.namelist():
            content = written.read(name)
            copy.writestr(name, re.sub(rb"<v ?/>|<v></v>", saved, content) if saved else content)
    trees = fh.read("x(t1:1,t2:2);y(t1:1,t2:2);z(t1:1,t2:2);", metadata=path)
    assert list(trees.metadata) == ["clone_id", "Day"]
    return trees.metadata["Day"].tolist()


def test_merged_cells_and_formulas_of_a_workbook(tmp_path):
    path = tmp_path / "m.xlsx"
    assert days(path, [15, None, 20], merged=["B2:B3"]) == ["15", "15", "20"]
    assert days(path, [15, "=B2+5", 20], saved=b"<v>20</v>") == ["15", "20", "20"]
    assert days(path, [15, "=B2+5", 20]) == ["15", "", "20"]  # A blank group or block is refused later.


@pytest.mark.parametrize("header", ["node_id,parent_id,mutations_from_parent", "Cell ID,Parent,Branch Length"])
def test_a_simulators_unsampled_cells_are_left_out(header):
    rows = ["0,NA,0,0", "1,0,2,0", "2,1,1,2", "3,1,3,1", "4,0,4,1", "5,0,1,0", "6,5,1,0", "7,4,1,0"]
    text = "\n".join([f"{header},abundance", *rows])
    assert not assert_reads_as(text, "(((a:0,x:0):1,b:3):2,c:4);", abundances=True)
    assert "were not sampled" in str(fh.read(text, abundances=True).report)


def test_rearrangements_are_pointed_to_infer():
    with pytest.raises(fh.InputError, match=r"table of rearrangements.*fhmodels infer"):
        fh.read("sequence_id;sequence_alignment;clone_id\nr1;ACGT;4\n")


def test_a_document_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("fhmodels.reading.formats.documents.MAX_CHARACTERS", 50)
    with pytest.raises(fh.InputError, match=r"document may have .* split it"):
        fh.read(document([]))
