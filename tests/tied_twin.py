"""The process on tied trees, one choice at a time and in plain Python. Nothing here uses the package.

A tree is a list of nodes, each (parent, level, abundance).
"""

import itertools
import math


def children(nodes, node):
    return [place for place, (parent, *_) in enumerate(nodes) if parent == node]


def f_matrix(nodes):
    size = len(nodes) - 1
    edges = [(parent, place) for place, (parent, *_) in enumerate(nodes) if parent >= 0]
    return [[sum(top <= j and end > i for top, end in edges) * (j <= i) for j in range(size)] for i in range(size)]


def facts(nodes, i, level, candidate):
    """What is known when node i is due on this level. The candidate -1 is the germline."""
    done = range(i)
    k = {node: len(children(nodes, node)) for node in range(-1, len(nodes))}
    levels = {-1: -1} | {node: own for node, (_, own, _) in enumerate(nodes)}

    def waiting(node, due=i):
        return sum(child >= due for child in children(nodes, node))

    def pending(due):
        return sum(waiting(node, due) for node in range(-1, due))

    def span(node):
        return levels[node] - levels[nodes[node][0]] if node >= 0 else 0

    def steps(node):
        return 1 + steps(nodes[node][0]) if node >= 0 else 0

    later = [node for node in range(candidate + 1, i) if levels[node] < level]
    born = [child for child in children(nodes, candidate) if child < i]
    return {
        "num_leaves": sum(abundance for *_, abundance in nodes),
        "sites": i,
        "placed": sum(nodes[node][2] for node in done),
        "pending": pending(i),
        "forks": sum(k[node] > 0 for node in done),
        "crowded": sum(nodes[node][2] > (k[node] < 2) for node in done),
        "spanned": sum(map(span, done)),
        "level": level,
        "width": sum(levels[node] == level for node in done),
        "level_forks": sum(levels[node] == level and k[node] > 0 for node in done),
        "last_width": sum(levels[node] == level - 1 for node in range(-1, i)),
        "children": k[candidate],
        "abundance": nodes[candidate][2] if candidate >= 0 else 0,
        "span": span(candidate),
        "steps": steps(candidate),
        "age": level - levels[candidate],
        "time": sum(1 / pending(due) for due in range(candidate + 1, i)),
        "waiting": waiting(candidate),
        "taken": sum(levels[child] == level for child in born),
        "forked": sum(k[child] > 0 for child in born),
        "later": sum(map(waiting, later)),
        "later_young": sum(waiting(node) for node in later if levels[node] == level - 1),
    }


def free_choices(nodes):
    """(kind, facts, count, room, children, is yes) for each choice that had two answers."""
    n = sum(abundance for *_, abundance in nodes)
    for i, (parent, level, abundance) in enumerate(nodes):
        pending = {node: sum(child >= i for child in children(nodes, node)) for node in range(i)}
        if i:
            last_parent, last_level, _ = nodes[i - 1]
            candidates = [node for node in range(i) if pending[node]]
            tying = [node for node in candidates if nodes[node][1] < last_level and node >= last_parent]
            if tying:
                yield "tie", facts(nodes, i, last_level, last_parent), 0, 0, 0, level == last_level
            candidates = tying if level == last_level else candidates
            assert parent in candidates and level - last_level in (0, 1)
            for candidate in candidates[:-1]:
                if candidate <= parent:
                    yield "parent", facts(nodes, i, level, candidate), 0, 0, 0, candidate == parent

        known, k = facts(nodes, i, level, parent), len(children(nodes, i))
        others = sum(pending.values()) - (i > 0)
        room = n - sum(node[2] for node in nodes[:i]) - others
        if room > 1:
            for count in range(min(k + 1, room)):
                yield "children", known, count, room - count, 0, count < k
        if k or others:
            for count in range(k < 2, min(abundance + 1, room - k)):
                yield "abundance", known, count, room - k - count, k, count < abundance
        else:
            assert abundance == room


def log_prob(nodes, logit):
    return -sum(
        math.log1p(math.exp(-logit(*choice) if is_yes else logit(*choice))) for *choice, is_yes in free_choices(nodes)
    )


def orders(nodes):
    """Every ordered tied tree that has the shape of this one."""
    found = set()

    def extend(old_places, level):
        if len(old_places) == len(nodes):
            new = {-1: -1} | {old: place for place, old in enumerate(old_places)}
            found.add(tuple((new[nodes[old][0]], *nodes[old][1:]) for old in old_places))
            return
        groups = [[child for child in children(nodes, old) if nodes[child][1] == level] for old in old_places]
        for picks in itertools.product(*map(itertools.permutations, groups)):
            extend([*old_places, *itertools.chain(*picks)], level + 1)

    extend([0], 1)
    return found
