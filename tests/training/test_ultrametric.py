"""The warning that a model will not keep its trees' tips at one depth."""

import random
import warnings

import pytest

import fhmodels as fh
from fhmodels.training.ultrametric import is_ultrametric


def time_trees(count, leaves=12, *, dates=0.0, seed=0):
    """Simulated, about 20 high, and with lengths to three decimals. The tips' dates spread over `dates`."""
    chance, lines = random.Random(seed), []
    for _ in range(count):
        parts = [(f"t{number}", chance.uniform(0, dates)) for number in range(leaves)]
        for height in [*sorted(chance.uniform(2, 19) for _ in range(leaves - 2)), chance.uniform(20, 20.2)]:
            pair = [parts.pop(chance.randrange(len(parts))) for _ in range(2)]
            parts.append(("(" + ",".join(f"{text}:{height - own:.3f}" for text, own in pair) + ")", height))
        lines.append(f"[&R] {parts[0][0]};")
    return "".join(lines)


STAR, EVEN, UNEVEN = "[&R] (a:1,b:1,c:1,d:1);", "((a:1,b:1):1,c:2);", "((a:1,b:2):1,c:1);"
CASES = {
    "rounded time trees": (time_trees(20), True),
    "two large ones": (time_trees(2, 50), True),
    "all but one": (time_trees(19) + UNEVEN, True),
    "tips of several dates": (time_trees(20, dates=1), False),
    "half of them": (time_trees(10) + time_trees(10, dates=1), False),
    "stars and pairs": (STAR * 50 + "(a:1,b:1);" * 50, False),
    "a few tiny trees": (EVEN * 5, False),
    "a repertoire of mostly stars": (STAR * 300 + EVEN * 12 + UNEVEN * 12, False),
    "a leaf on an inner node": ("((a:1,b:1,d:0):1,c:2);" * 20, False),
}


@pytest.mark.parametrize("name", CASES)
def test_which_sets_are_ultrametric(name):
    text, expected = CASES[name]
    assert is_ultrametric(fh.read(text)) is expected


def test_fit_warns_only_if_the_model_cannot_keep_it(example):
    def cautions(model, trees):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fh.fit(model, trees, max_epochs=1, trainer={"accelerator": "cpu"}, progress=False)
        return [str(one.message) for one in caught if "ultrametric" in str(one.message)]

    text = time_trees(5)
    (tied,), (ranked,) = (cautions(model, fh.read(text)) for model in (fh.PhylogramModel(), fh.BetaBernoulli()))
    assert ("--isochronous" in tied, "a ranked model" in tied) == (True, True)
    assert ("--isochronous" in ranked, "a ranked model" in ranked) == (True, False)
    assert cautions(fh.BetaBernoulli(isochronous=True), fh.read(text, isochronous=True)) == []
    assert cautions(fh.BetaBernoulli(), example[:5]) == []
