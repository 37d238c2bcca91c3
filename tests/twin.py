"""Slow, literal versions of the definitions, in plain Python. Nothing here uses the package."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction


def children_of(parents):
    return [[node for node, parent in enumerate(parents) if parent == own] for own in range(len(parents))]


def edges_and_size(parents, isochronous):
    size = len(parents) // 2 if isochronous else len(parents) - 1
    return [(parent, min(node, size)) for node, parent in enumerate(parents) if parent >= 0], size


def matrix(parents, letter="F", isochronous=False):
    edges, size = edges_and_size(parents, isochronous)
    counts = {
        "F": lambda i, j: sum(top <= j and bottom > i for top, bottom in edges),
        "D": lambda i, j: sum(top == j and bottom > i for top, bottom in edges),
        "E": lambda i, j: sum(top == j and bottom == i + 1 for top, bottom in edges),
    }[letter]
    return [[counts(i, j) if j <= i else 0 for j in range(size)] for i in range(size)]


def free_entries(parents, isochronous=False):
    """(i, j, left, upper left, up, previous diagonal, is lower) for each entry with two valid values."""
    f = matrix(parents, "F", isochronous)
    n = len(parents) // 2 + 1
    for i in range(1, len(f)):
        d = f[i - 1][i - 1]
        for j in range(i + 1):
            left, upper_left, up = f[i][j - 1] if j else 0, f[i - 1][j - 1] if j else 0, f[i - 1][j]
            if j == i:
                values = [d + 1] if isochronous else [d - 1] * (d > 1) + [d + 1] * (d < 2 * n - i - 1)
            elif up == d:
                values = [d - 1]
            else:
                values = list(range(max(left, up - 1, left + up - upper_left - 1), min(up, left + up - upper_left) + 1))
            assert f[i][j] in values
            if len(values) == 2:
                yield i, j, left, upper_left, up, d, f[i][j] == values[0]


def bernoulli_log_prob(parents, logit, isochronous=False):
    return -sum(
        math.log1p(math.exp(-logit(*context) if is_lower else logit(*context)))
        for *context, is_lower in free_entries(parents, isochronous)
    )


def diagonal(parents):
    return [row[k] for k, row in enumerate(matrix(parents))]


def coalescent(parents):
    f = diagonal(parents)
    above = math.prod(math.comb(k + 2 - f[k], 2) for k in range(1, len(f)) if f[k] == f[k - 1] - 1)
    return Fraction(above, math.prod(math.comb(k + 2 - f[k], 2) + math.comb(f[k], 2) for k in range(len(f))))


def top_down(parents):
    steps = len(parents) // 2
    return Fraction(2**steps * (steps + 1), math.comb(2 * steps, steps) * math.prod(diagonal(parents)))


def yule(parents):
    steps = len(parents) // 2
    return Fraction(2 ** (steps - statistics(parents, True)["cherries"]), math.factorial(steps))


def statistics(parents, isochronous=False):
    children = children_of(parents)
    edges, size = edges_and_size(parents, isochronous)

    def leaves(node):
        return sum(map(leaves, children[node])) or 1

    def depth(node):
        return depth(parents[node]) + 1 if node else 0

    tips = [node for node, group in enumerate(children) if not group]
    return {
        "cherries": sum(leaves(node) == 2 for node in range(len(parents))),
        "internal_length": sum(node - parents[node] for node in range(1, len(parents)) if children[node]),
        "total_length": sum(bottom - top for top, bottom in edges),
        "sackin": sum(map(depth, tips)),
        "colless": sum(abs(leaves(group[0]) - leaves(group[1])) for group in children if group),
        "height": max(map(depth, tips)),
        "max_lineages": max((sum(top <= k < bottom for top, bottom in edges) for k in range(size)), default=1),
    }


def resolution_law(tree):
    """The exact law of tie-breaking, for a tree given as nested (level, child, child, ...) tuples."""

    def joins(level, parts):
        if len(parts) == 2:
            yield (level, *parts), Fraction(1)
            return
        pairs = list(itertools.combinations(range(len(parts)), 2))
        for a, b in pairs:
            rest = [part for index, part in enumerate(parts) if index not in (a, b)]
            for joined, chance in joins(level, [*rest, (level, parts[a], parts[b])]):
                yield joined, chance / len(pairs)

    def binary(node):
        if len(node) == 1:
            yield node, Fraction(1)
            return
        for choice in itertools.product(*(list(binary(child)) for child in node[1:])):
            for joined, chance in joins(node[0], [part for part, _ in choice]):
                yield joined, chance * math.prod(own for _, own in choice)

    def orders(waiting, parents):
        if not waiting:
            yield tuple(parents)
        for index, (node, parent) in enumerate(waiting):
            if node[0] == min(other[0] for other, _ in waiting):
                rest = waiting[:index] + waiting[index + 1 :] + [(child, len(parents)) for child in node[1:]]
                yield from orders(rest, [*parents, parent])

    law = defaultdict(Fraction)
    for resolved, chance in binary(tree):
        found = list(orders([(resolved, -1)], []))
        for parents in found:
            law[parents] += chance / len(found)
    return dict(law)
