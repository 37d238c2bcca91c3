"""The recipes that need more than the examples' trees: a table of rearrangements, or an inference program."""

import random
import re
from pathlib import Path

import dendropy
import pandas as pd
import pytest

from sequence_support import germline, needs_iqtree, row
from support import ROOT


def perfect(newick):
    """As IQ-TREE would write the true tree: binary, with tiny branches, and rooted elsewhere."""
    tree = dendropy.Tree.get(data=newick, schema="newick")
    tree.resolve_polytomies(rng=random.Random(0))
    for node in tree:
        node.label, node.edge.length = None, (node.edge.length or 0) / 657 or 1e-6
    tree.reroot_at_node(tree.leaf_nodes()[3].parent_node)
    return tree.as_string("newick", suppress_rooting=True)


def shuffled(newick):
    names = re.findall(r"-t\d+", newick)
    random.Random(0).shuffle(names)
    return perfect(re.sub(r"-t\d+", lambda _: names.pop(), newick))


@pytest.mark.parametrize(("program", "least", "most"), [(perfect, 0, 0), (shuffled, 0.9, 1)])
def test_the_benchmark_measures_accuracy(cli, program, least, most):
    cli("sample", "pretrained:gcreplay", "--count", 5, "--seed", 1, "-o", "true.nwk")
    cli("sequences", "true.nwk", "--germline", "gcreplay", "-o", "simulated")
    for number, line in enumerate(Path("simulated/trees.nwk").read_text().splitlines(), 1):
        Path(f"simulated/clones/true.nwk_{number}.fasta.treefile").write_text(program(line))
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/recipes.md").read_text("utf-8"), re.DOTALL | re.MULTILINE
    )
    exec(next(block for block in blocks if "dendropy" in block), found := {})
    assert found["total"] > 30
    assert least <= found["missed"] / found["total"] <= most
    assert least <= found["false"] / found["total"] <= most


@needs_iqtree
def test_a_table_becomes_a_synthetic_table(cli):
    draw, clones = random.Random(0).sample, [f"c{number}" for number in range(20)]
    rows = [row(f"{clone}.{tip}", clone, *draw(range(20), 3), v_call=clone) for clone in clones for tip in range(5)]
    pd.DataFrame(rows).to_csv("airr.tsv", sep="\t", index=False)
    recipe = re.search(r"```text\n(fhmodels infer.*?)```", (ROOT / "docs/recipes.md").read_text("utf-8"), re.DOTALL)[1]
    for line in recipe.replace("1000", "10").replace("-o run", "-o run trainer.max_epochs=1").splitlines():
        outcome = cli(*line.split()[1:])
        assert outcome.status == 0, outcome.err
    twin = pd.read_table("twin/airr.tsv").drop_duplicates("clone_id")
    assert twin.v_call.tolist() == clones[:10]
    assert twin.germline_alignment.tolist() == list(map(germline, clones[:10]))
