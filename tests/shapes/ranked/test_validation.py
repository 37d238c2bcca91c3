import itertools

import numpy as np
import pytest
import torch

import fhmodels as fh
from support import all_trees

SIZES = [(n, False) for n in (2, 3, 4)] + [(n, True) for n in (2, 3, 4, 5, 6)]


def is_accepted(build, values, isochronous):
    try:
        build(values, isochronous=isochronous)
    except fh.InputError:
        return False
    return True


@pytest.mark.parametrize(("num_leaves", "isochronous"), SIZES)
def test_the_validator_agrees_with_enumeration_on_every_one_entry_change(num_leaves, isochronous):
    matrices = all_trees(num_leaves, isochronous).f_matrices().numpy()
    valid = {f.tobytes() for f in matrices}
    for f, (i, j), value in itertools.product(matrices, np.ndindex(matrices.shape[1:]), range(-1, num_leaves + 2)):
        changed = f.copy()
        changed[i, j] = value
        assert is_accepted(fh.RankedTrees.from_f_matrices, changed, isochronous) == (changed.tobytes() in valid)


def test_parent_vectors_are_accepted_exactly_when_enumerated():
    candidates = ([-1, *rest] for rest in itertools.product(range(5), repeat=4))
    accepted = [parents for parents in candidates if is_accepted(fh.RankedTrees.from_parents, parents, False)]
    assert accepted == sorted(all_trees(3).parents.tolist())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[2], [1, 3], [0, 2, 2], [0, 2, 1, 1]], r"F\[3, 2\] = 1 .*rows never decrease"),
        ([[2, 1], [1, 1]], r"F\[0, 1\] = 1 .*lower triangular"),
        ([[3, 0], [1, 1]], r"F\[0, 0\] = 3 .*starts at 2"),
        ([[2, 0], [1, 3]], r"F\[1, 1\] = 3 .*isochronous"),
        ([[2, 0], [0, 1]], r"F\[1, 0\] = 0 .*subdiagonal"),
        ([[2, 0], [1, 1.5]], "no integer"),
        ([[2, 0], [1, float("nan")]], "no integer"),
        ([[2, 0, 0], [1, 1, 0]], "square"),
        ([["2", "0"], ["1", "1"]], "numbers"),
        ([2, 1, 1], "dimensions"),
    ],
)
def test_a_refusal_names_the_entry_and_the_constraint(matrix, message):
    with pytest.raises(fh.InputError, match=message):
        fh.RankedTrees.from_f_matrices(matrix)


def test_matrices_come_in_any_container():
    small, large = [[2, 0], [1, 1]], all_trees(3).f_matrices()[1]
    expected = fh.RankedTrees.from_parents([[-1, 0, 0], [-1, 0, 0, 1, 1]])
    padded = expected.f_matrices()
    for given in (
        [small, large],
        [np.array(small), large.tolist()],
        padded.float(),
        padded.numpy().astype(np.uint8),
    ):
        assert fh.RankedTrees.from_f_matrices(given) == expected


def test_a_faulty_e_matrix_is_named_in_its_batch():
    e = all_trees(3).e_matrices()
    e[2, 3] = torch.tensor([0, 0, 1, 0])
    with pytest.raises(fh.InputError, match=r"matrix 3: E\["):
        fh.RankedTrees.from_e_matrices(e)


@pytest.mark.parametrize(("num_leaves", "isochronous"), [*SIZES, (5, False)])
def test_the_construction_reaches_exactly_the_enumerated_matrices(num_leaves, isochronous):
    def completions(rows):
        values = fh.next_entry_values(rows, num_leaves=num_leaves, isochronous=isochronous)
        if not values:
            yield rows[:-1]
        for value in values:
            last = [*rows[-1], value]
            yield from completions([*rows[:-1], last, []] if len(last) == len(rows) else [*rows[:-1], last])

    matrices = all_trees(num_leaves, isochronous).f_matrices().tolist()
    assert list(completions([[]])) == [[row[: i + 1] for i, row in enumerate(f)] for f in matrices]


def test_the_construction_takes_arrays_and_checks_what_is_filled():
    assert fh.next_entry_values(torch.tensor([[2, 0, 0], [1, 3, 0], [0, -1, -1]]), num_leaves=3) == (2,)
    with pytest.raises(fh.InputError, match=r"F\[2, 1\] = 3 .*use 2"):
        fh.next_entry_values([[2], [1, 3], [1, 3]], num_leaves=3)
    with pytest.raises(fh.InputError, match="out of turn"):
        fh.next_entry_values([[2], [1], [0]], num_leaves=3)
