"""The recipe for benchmarking an inference program, on programs whose accuracy is known."""

import random
import re
from pathlib import Path

import dendropy
import pytest

from support import ROOT


def perfect(newick):
    """As IQ-TREE would write the true tree: binary, with tiny branches, and rooted elsewhere."""
    tree = dendropy.Tree.get(data=newick, schema="newick")
    tree.resolve_polytomies(rng=random.Random(0))
    for edge in tree.edges():
        edge.length = edge.length or 1e-6
    tree.reroot_at_node(tree.find_node_with_taxon_label("t3").parent_node)
    return tree.as_string("newick", suppress_rooting=True)


def shuffled(newick):
    names = re.findall(r"t\d+", newick)
    random.Random(0).shuffle(names)
    return re.sub(r"t\d+", lambda _: names.pop(), newick)


@pytest.mark.parametrize(("program", "least", "most"), [(perfect, 0, 0), (shuffled, 0.9, 1)])
def test_the_benchmark_measures_accuracy(cli, program, least, most):
    cli("sample", "pretrained:gcreplay", "--count", 5, "--seed", 1, "--sequence-length", 657, "-o", "true.nwk")
    Path("inferred").mkdir()
    for number, line in enumerate(Path("true.nwk").read_text().splitlines(), 1):
        Path(f"inferred/{number}.fasta.treefile").write_text(program(line))
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/recipes.md").read_text("utf-8"), re.DOTALL | re.MULTILINE
    )
    exec(next(block for block in blocks if "dendropy" in block), found := {})
    assert found["total"] > 30
    assert least <= found["missed"] / found["total"] <= most
    assert least <= found["false"] / found["total"] <= most
