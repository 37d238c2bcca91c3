"""The same trees in every format, saved in every ordinary way."""

import bz2
import gzip
import json
import lzma
import random

import pytest

import fhmodels as fh
from fhmodels.reading.text import Text

pytestmark = pytest.mark.filterwarnings("ignore:.*rooted as written although")

ONE, TWO = "((a:1,b:2):0.5,c:4,naïve:3);", "(a:1,b:2);"
PAIR_ROWS = ["007,naïve,x,3", "007,x,y,0.5", "007,y,a,1", "007,y,b,2", "007,x,c,4", "NA,r,a,1", "NA,r,NA,2"]
PAIR_HEADER = "family,parent_name,child_name,branch_length"
PAIRS = "\n".join([PAIR_HEADER, *PAIR_ROWS, ""])
SAMPLES = {
    "newick": f"{ONE}\n{TWO}\n",
    "nexus": "#NEXUS\nbegin trees;\ntranslate 1 a, 2 b, 3 c, 4 'naïve';\n"
    "tree 007 = [&U] ((1:1,2:2):0.5,3:4,4:3);\ntree * 'NA' [&p=1] = (1:1,2:2);\nend;\n",
    "table": f'family,newick\n007,"{ONE}"\nNA,"{TWO}"\n',
    "pairs": PAIRS,
    "airr": json.dumps(
        {"Tree": [{"clone_id": "007", "newick": ONE}, {"clone_id": "NA", "newick": TWO}]},
        indent=1,
        ensure_ascii=False,
    ),
    "yaml": f"Tree:\n- clone_id: 007\n  newick: {ONE}\n- clone_id: NA\n  newick: '{TWO}'\n",
    "olmsted": json.dumps(
        {
            "clones": [
                {"clone_id": "007", "trees": [{"newick": ONE}]},
                {"clone_id": "NA", "trees": [{"newick": TWO}]},
            ]
        }
    ),
}
SAVINGS = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode("utf-16")),
    "xz": lambda text: lzma.compress(text.encode()),
}
SPREADSHEETS = {
    "semicolons and decimal commas": PAIRS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": PAIRS.replace("0.5", '"0,5"'),
    "tabs": PAIRS.replace(",", "\t"),
    "spaces": PAIRS.replace(",", ", "),
    "header case": PAIRS.replace(PAIR_HEADER, "Family ID,Parent Name,CHILD_NAME,Edge_Length"),
    "title": "(Table 1) Trees, by parent,,\n,,,\n" + PAIRS.replace("\nNA", "\n,,,\nNA"),
    "index": "".join(f"{number or ''},{line}\n" for number, line in enumerate(PAIRS.splitlines())),
    "R row names": "".join(
        f"{number or ''},{line}\n".lstrip(",") for number, line in enumerate(PAIRS.splitlines())
    ).replace(",", "\t"),
    "any order": "\n".join([PAIR_HEADER, *(PAIR_ROWS[i] for i in (3, 6, 0, 4, 5, 2, 1))]),
    "joined files": PAIRS.replace("\nNA,r,a", f"\n{PAIR_HEADER}\nNA,r,a"),
    "root row": PAIRS + "NA,,r,\n",
    "long cells": f'family,sequence,newick\n007,{"A" * 3_000_000},"{ONE}"\nNA,"two\nlines","{TWO}"',
    "tree as an id": f"Tree;Newick_Tree\n007;{ONE[:-1]}\nNA;{TWO}\n",
}


def shapes(phylograms):
    return [phylograms.rank(seed=seed).parents.tolist() for seed in range(12)]


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_every_format_in_every_saving(sample, saving, tmp_path):
    (tmp_path / "trees").write_bytes(SAVINGS[saving](SAMPLES[sample]))
    trees = fh.read(tmp_path / "trees")
    assert trees.rank().parents.tolist() == [[-1, 0, 1, 1, 0], [-1, 0, 0, -1, -1]]
    assert trees.ids == (["trees:1", "trees:2"] if sample == "newick" else ["007", "NA"])


@pytest.mark.parametrize("name", SPREADSHEETS)
def test_tables_as_spreadsheets_save_them(name):
    trees = fh.read(SPREADSHEETS[name])
    assert (trees.ids, shapes(trees)) == (["007", "NA"], shapes(fh.read(ONE + TWO)))


@pytest.mark.parametrize("sample", ["newick", "nexus", "table", "pairs"])
@pytest.mark.parametrize("size", [1, 3, 7])
def test_blocks_may_end_anywhere(sample, size, monkeypatch):
    content = SAMPLES[sample].replace("a:1", "'a;''b'[c;[d]]:1")

    def cut_up(self):
        start = content.index("\n") + 1
        return iter([content[:start], *(content[at : at + size] for at in range(start, len(content), size))])

    expected = shapes(fh.read(ONE + TWO))
    monkeypatch.setattr(Text, "blocks", cut_up)
    assert shapes(fh.read(content)) == expected


@pytest.mark.parametrize(
    "text",
    [
        '# made by a pipeline\n((5\'utr:1,b c:2):.5,c:+4,"naive":3);;',
        "#NEXUS\nbegin taxa; taxlabels a b c naive; end;\nbegin trees; tree t=((1:1,2:2):0.5,3:4,4:3); end;",
        json.dumps({"Clone": [{"clone_id": 5, "inferred_ancestor": "u[1]", "tree": "(a:1,b:2,(c:4,'u[1]':3):0.5);"}]})
        + "\n",
        json.dumps(
            {
                "clones": {"set": [{"clone_id": "c", "trees": [{"newick": ONE}]}]},
                "trees": [{"clone_id": "c", "newick": ONE}],
            }
        )
        + "\n",
        json.dumps([{"clone_id": "c", "newick": ONE}]) + "\n",
    ],
)
def test_other_spellings_of_one_tree(text):
    assert fh.read(text).rank().parents.tolist() == [[-1, 0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a:1,b:2);\n(a:1,\n  b:x);", "tree 2: .*'x'.*line 3, column 3"),
        ("(a:1,b:2)\n(a:1,b:2);", "missing comma or semicolon"),
        ("(a:1,b:2));", "outside all brackets"),
        ("(a:1,b:2),c:3;", "outside all brackets"),
        ("(a:1,5,b:2,5);", "decimal comma"),
        ("(a:1 b:2,c:1);", "unreadable"),
        ("(a:1_0,b:2);", "unreadable"),
        ("(a:inf,b:2);", "unreadable"),
        ("(a:nan,b:2);", "unreadable"),
        ("((a:1e308,b:1):1e308,c:1);", "infinity"),
        ("('a:1,b:2);", "quote is never closed"),
        ("(a[x:1,b:2);", "comment is never closed"),
        ("(a:1,b:2);\nDone\n", "tree 2: 'Done' is not a Newick tree"),
        ("(naive:1,germline:2,c:1);", "both 'naive' and 'germline'"),
        (PAIRS + "007,x,a,1\n", "'007'.*'a' is a child on both lines 4 and 9"),
        (PAIRS + "NA,p,q,1\nNA,q,p,1\n", "cycle"),
        (PAIRS.replace("0.5", "0,5"), "line 3 has 5 cells"),
        (PAIRS.replace(",4", ',"1,234"'), "thousands"),
        (PAIRS.replace(",4", ","), "line 6, a branch length is missing"),
        (PAIRS.replace("branch_length", "distance"), "branch_length"),
        ("parent_name,child_name,branch_length,child_is_leaf\nr,a,1,True\nr,x,1,False\n", "not a leaf"),
        (f"family,newick\n1,{ONE}\n", "double quotes"),
        (f'family,newick\n1,"{ONE}"\n2,"(a:1,b:2)', "cut short"),
        (f"family\tnewick\n1\t{ONE}\n2\tfailed\n", r"tree 2 \('2', line 3\)"),
        (f"newick\tNewick\n{ONE}\t{TWO}\n", "two columns"),
        (SAMPLES["airr"][:-9], "JSON is malformed at line"),
        ('{"newick": "(a:1,b:2);", "x": ' + "[" * 100_000 + "\n", "nested too deeply"),
        ("Tree:\n- newick: (a:1,b:2);\n  x: " + "[\n " * 100_000, "nested too deeply"),
        ("#NEXUS\nbegin data; matrix a ACGT; end;", "no trees"),
        ("#NEXUS\nbegin trees; translate 1 a 2 b; tree t=(1:1,2:1); end;", "Translate"),
        ("3 4\na ACGT\n", "PHYLIP"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_is_one_line_with_the_cause_and_a_remedy(text, message):
    with pytest.raises(fh.InputError, match=message) as refusal:
        fh.read(text)
    assert "\n" not in str(refusal.value)
    assert "; " in str(refusal.value)


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.filterwarnings("ignore::fhmodels.errors.InputWarning")
def test_mutated_files_give_trees_or_an_input_error(sample, tmp_path):
    chance = random.Random(sample)
    outcomes = set()
    for _ in range(500):
        data = bytearray(SAVINGS[chance.choice(["utf-8"] * 6 + ["utf-16", "gzip", "xz"])](SAMPLES[sample]))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 5, 500])] = chance.choice(
                [b"", *(bytes([byte]) for byte in b"(),:;[]{}'\"\n\t\0-e9#=\\\xff")]
            )
        (tmp_path / "mutant").write_bytes(data)
        try:
            trees = fh.read(tmp_path / "mutant", skip_invalid=chance.random() < 0.3).rank()
            outcomes.add(fh.RankedTrees.from_parents(trees.parents) == trees)
        except fh.InputError as error:
            outcomes.add("refused" if "\n" not in str(error) else error)
    assert outcomes == {True, "refused"}
