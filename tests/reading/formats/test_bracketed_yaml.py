"""YAML that goes on in JSON's style."""

import json

import pytest
import yaml

import fhmodels as fh

TREES = [{"clone_id": "k1", "newick": "((a:1,b:2):0.5,c:4);"}, {"clone_id": "k2", "newick": "(a:1,b:2);"}]
STARTS = ["", "# simulated (seed: 1);\n", "---\n", "--- ", "%YAML 1.1\n---\n", "# a\n\n  # b\n--- # c\n", "--- !!map\n"]
WRITERS = [
    json.dumps,
    lambda document: json.dumps(document, indent="\t"),
    lambda document: json.dumps(document, separators=",:"),
    lambda document: yaml.dump(document, default_flow_style=True),
    lambda document: repr(document),
]


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("write", WRITERS)
def test_what_may_stand_before_the_brackets(start, write):
    for document in ({"Info": {"title": "x"}, "Tree": TREES}, TREES):
        trees = fh.read(start + write(document) + "\n")
        assert (trees.ids, trees.num_leaves.tolist()) == (["k1", "k2"], [3, 2])


def test_other_documents_in_a_folder_are_still_passed_over(tmp_path):
    (tmp_path / "settings.yaml").write_text('# settings\n{"seed": 1}\n')
    (tmp_path / "script.sh").write_text('# run\n{ "$program" x; } > log\n')
    (tmp_path / "a.nwk").write_text("(a:1,b:2);")
    trees = fh.read(tmp_path)
    assert (trees.ids, trees.report.warnings) == (["a.nwk"], [])
    assert "2 files passed" in str(trees.report)
