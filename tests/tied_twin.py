"""The process on tied trees, one choice at a time and in plain Python. Nothing here uses the package.

A tree is a list of sites, each (parent, level, abundance).
"""

import itertools
import math


def children(sites, site):
    return [place for place, (parent, *_) in enumerate(sites) if parent == site]


def f_matrix(sites):
    size = len(sites) - 1
    edges = [(parent, place) for place, (parent, *_) in enumerate(sites) if parent >= 0]
    return [[sum(top <= j and end > i for top, end in edges) * (j <= i) for j in range(size)] for i in range(size)]


def facts(sites, i, level, candidate):
    """What is known when site i is due on this level. The candidate -1 is the germline."""
    done = range(i)
    k = {site: len(children(sites, site)) for site in range(-1, len(sites))}
    levels = {-1: -1} | {site: own for site, (_, own, _) in enumerate(sites)}

    def waiting(site, due=i):
        return sum(child >= due for child in children(sites, site))

    def pending(due):
        return sum(waiting(site, due) for site in range(-1, due))

    def span(site):
        return levels[site] - levels[sites[site][0]] if site >= 0 else 0

    def steps(site):
        return 1 + steps(sites[site][0]) if site >= 0 else 0

    later = [site for site in range(candidate + 1, i) if levels[site] < level]
    born = [child for child in children(sites, candidate) if child < i]
    return {
        "num_leaves": sum(abundance for *_, abundance in sites),
        "sites": i,
        "placed": sum(sites[site][2] for site in done),
        "pending": pending(i),
        "forks": sum(k[site] > 0 for site in done),
        "crowded": sum(sites[site][2] > (k[site] < 2) for site in done),
        "spanned": sum(map(span, done)),
        "level": level,
        "width": sum(levels[site] == level for site in done),
        "level_forks": sum(levels[site] == level and k[site] > 0 for site in done),
        "last_width": sum(levels[site] == level - 1 for site in range(-1, i)),
        "children": k[candidate],
        "abundance": sites[candidate][2] if candidate >= 0 else 0,
        "span": span(candidate),
        "steps": steps(candidate),
        "age": level - levels[candidate],
        "time": sum(1 / pending(due) for due in range(candidate + 1, i)),
        "waiting": waiting(candidate),
        "taken": sum(levels[child] == level for child in born),
        "forked": sum(k[child] > 0 for child in born),
        "later": sum(map(waiting, later)),
        "later_young": sum(waiting(site) for site in later if levels[site] == level - 1),
    }


def free_choices(sites):
    """(kind, facts, count, room, children, is yes) for each choice that had two answers."""
    n = sum(abundance for *_, abundance in sites)
    for i, (parent, level, abundance) in enumerate(sites):
        pending = {site: sum(child >= i for child in children(sites, site)) for site in range(i)}
        if i:
            last_parent, last_level, _ = sites[i - 1]
            candidates = [site for site in range(i) if pending[site]]
            tying = [site for site in candidates if sites[site][1] < last_level and site >= last_parent]
            if tying:
                yield "tie", facts(sites, i, last_level, last_parent), 0, 0, 0, level == last_level
            candidates = tying if level == last_level else candidates
            assert parent in candidates and level - last_level in (0, 1)
            for candidate in candidates[:-1]:
                if candidate <= parent:
                    yield "parent", facts(sites, i, level, candidate), 0, 0, 0, candidate == parent

        known, k = facts(sites, i, level, parent), len(children(sites, i))
        others = sum(pending.values()) - (i > 0)
        room = n - sum(site[2] for site in sites[:i]) - others
        if room > 1:
            for count in range(min(k + 1, room)):
                yield "children", known, count, room - count, 0, count < k
        if k or others:
            for count in range(k < 2, min(abundance + 1, room - k)):
                yield "abundance", known, count, room - k - count, k, count < abundance
        else:
            assert abundance == room


def log_prob(sites, logit):
    return -sum(
        math.log1p(math.exp(-logit(*choice) if is_yes else logit(*choice))) for *choice, is_yes in free_choices(sites)
    )


def orders(sites):
    """Every ordered tied tree that has the shape of this one."""
    found = set()

    def extend(old_places, level):
        if len(old_places) == len(sites):
            new = {-1: -1} | {old: place for place, old in enumerate(old_places)}
            found.add(tuple((new[sites[old][0]], *sites[old][1:]) for old in old_places))
            return
        groups = [[child for child in children(sites, old) if sites[child][1] == level] for old in old_places]
        for picks in itertools.product(*map(itertools.permutations, groups)):
            extend([*old_places, *itertools.chain(*picks)], level + 1)

    extend([0], 1)
    return found
