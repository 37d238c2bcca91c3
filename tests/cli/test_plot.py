import os
from pathlib import Path
from xml.etree import ElementTree

import pytest


def texts_of(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def stars(names, sizes):
    lines = (f"'{name}' [&R](t1:1{',t2:2' * (size - 1)});\n" for name, size in zip(names, sizes, strict=True))
    Path("t").write_text("".join(lines), "utf-8")


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_the_suffix_chooses_the_format(cli, name, start):
    stars("a", [3])
    assert cli("plot", "t", "-o", name).status == 0
    assert Path(name).read_bytes().startswith(start)


def test_the_trees_span_the_sizes_or_follow_the_ids(cli):
    names = ["=a", "b", "c", "d", "e"]
    stars(names, [2, 50, 2, 10, 3])
    assert "Drew 3 of 5 trees" in cli("plot", "t", "-o", "a.svg", "--count", 3).err
    assert [text for text in texts_of("a.svg") if text in names] == ["=a", "d", "b"]
    cli("plot", "t", "-o", "a.svg", "--id", "e", "--id", "'=a", "--id", "e")
    assert [text for text in texts_of("a.svg") if text in names] == ["e", "=a"]


def test_ids_stay_text(cli):
    stars([r"$\frac{$ <b>&", "é\t\u202e克", "start" + "W" * 5000 + "end"], [2, 3, 4])
    outcome = cli("plot", "t", "-o", "a.svg")
    texts = texts_of("a.svg")
    assert "warning" not in outcome.err
    assert {r"$\frac{$ <b>&", r"é\t\u202e\u514b"} < set(texts)
    first, _, last = (text for text in texts if "W" in text)
    assert (first[:5], first[-1], last[-3:], len(last) < 40) == ("start", "…", "end", True)


def test_refusals_leave_no_file(cli):
    stars(["x", "day/clone"], [2, 3])
    cli("plot", "t", "-o", "a.png", "--id", "clon").assert_refused("--id 'clon'", "'day/clone'")
    cli("plot", "t", "-o", "a.jpg").assert_refused("a.jpg", ".svg")
    cli("plot", "t", "-o", "a.png", "--count", 101).assert_refused("--count", "100")
    Path("many.nwk").write_text("(t1:1,t2:2);" * 101)
    cli("plot", "many.nwk", "-o", "a.png", "--id", "many").assert_refused("--id names 101 trees", "100")
    Path("many.nwk").unlink()
    cli("plot", "t", "-o", "a.png", "--count", 12, "--id", "x").assert_refused("--count", "--id")
    os.rename("t", "t.svg")
    cli("plot", "t.svg", "-o", "t.svg").assert_refused("also an input")
    assert os.listdir() == ["t.svg"]
