"""The recipe for the number of animals, against direct simulation."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import fhmodels as fh
from support import ROOT, generator


@pytest.fixture
def animals_needed():
    text = (ROOT / "docs/recipes.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    exec(next(block for block in blocks if "animals_needed" in block), found := {})
    return found["animals_needed"]


def test_the_number_of_animals_gives_the_promised_power(animals_needed):
    random, model = np.random.default_rng(0), fh.load("pretrained:gcreplay")
    pool = model.sample(2000, random.integers(25, 40, 2000), generator=generator())

    def study(differences):
        """Simulate three trees for each mouse. A longer stem adds to the mean depth."""
        mice = np.arange(len(differences)).repeat(3)
        trees = pool[random.choice(len(pool), len(mice), replace=False)]
        added = 5 + random.normal(size=len(differences)) + differences
        return replace(trees, stems=trees.stems + torch.tensor(added[mice], dtype=trees.stems.dtype)), mice

    def power(count):
        groups, found = np.arange(2 * count) % 2, 0
        for _ in range(40):
            trees, mice = study(3.0 * groups)
            rows = fh.contrast(trees, groups[mice], blocks=mice).to_dict()["statistics"]
            found += next(row["corrected_p_value"] for row in rows if row["name"] == "mean_depth") < 0.05
        return found / 40

    needed = animals_needed(*study(np.zeros(300)), "mean_depth", 3.0)
    assert power(needed) >= 0.7
    assert power(needed // 2) < 0.5


@pytest.mark.slow
def test_the_number_of_animals_holds_for_resampled_real_mice(animals_needed, real_data):
    trees, random = fh.read(*sorted(real_data.glob("gcreplay/t*/D15_*"))), np.random.default_rng(0)
    mice, pilot = np.array([re.search(r"_M(\d+)", name)[1] for name in trees.ids]), trees.tied()
    members = [np.flatnonzero(mice == mouse) for mouse in np.unique(mice)]

    def power(count, difference):
        found = 0
        for _ in range(50):
            chosen = [members[mouse] for mouse in random.integers(len(members), size=2 * count)]
            blocks, study = np.arange(2 * count).repeat(list(map(len, chosen))), pilot[np.concatenate(chosen)]
            study = replace(study, stems=study.stems + 1 + difference * torch.tensor(blocks % 2))
            table = fh.contrast(study, blocks % 2, blocks=blocks).to_pandas()
            found += table.set_index("name").corrected_p_value["mean_depth"] < 0.05
        return found / 50

    needed = animals_needed(trees, mice, "mean_depth", 2)
    assert power(needed, 2) >= 0.75
    assert power(needed // 2, 2) < 0.5
    assert power(needed, 0) <= 0.1
