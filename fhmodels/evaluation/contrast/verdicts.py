"""A contrast in words: its findings, the notes on what they rest on, and the tables for the terminal."""

from collections.abc import Iterator
from typing import Any

from fhmodels.errors import counted, excerpt, option, some
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design, Term
from fhmodels.evaluation.contrast.energy import MIN_UNITS, Distance, Separation
from fhmodels.evaluation.contrast.regression import CONFOUNDED, ONE_SUBJECT
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL, WIDTH, aligned, listed, number, p_text, where_to_look, wrapped

_FEW = 20  # trees of the reference
_LEAST_FREEDOM = 2.5  # Two subjects a group give at most 2 degrees of freedom, and hardly any power.
_SMALLEST_SHOWN = 0.0001  # Smaller p-values owe too much to the assumed shape of the tails.
_STATISTICS_SHOWN = 5


def p_cell(p_value: float | None) -> str:
    if p_value is None:
        return "-"
    return f"<{_SMALLEST_SHOWN}" if p_value < _SMALLEST_SHOWN else p_text(p_value)


def p_phrase(p_value: float) -> str:
    return f"p < {_SMALLEST_SHOWN}" if p_value < _SMALLEST_SHOWN else f"p = {p_text(p_value)}"


def described(design: Design) -> str:
    """Return the design that was recognised, and what its units are."""
    question = f"comparison of {len(design.labels)} groups"
    if design.trend:
        question = f"test for a trend in {excerpt(design.trend)}"
    if design.has_arms:
        change = f"slope in {excerpt(design.trend)}" if design.trend else f"change from {excerpt(design.labels[0])}"
        question = f"comparison of {len(design.arm_names)} arms in their {change}"
    if design.is_within:
        question += " within subjects"
    elif design.num_paired:
        question += f", with {counted(design.num_paired, 'paired subject')}"
    allowing = listed(["tree size", *map(str, design.covariates)])
    return f"This is a {question}; it allows for {allowing}. {design.subjects.sentence}"


def verdict(analysis: Analysis) -> list[str]:
    """Return the findings, in paragraphs."""
    paragraphs = [" ".join([*_finding(analysis), *_obstacles(analysis)]), " ".join(_on_the_lengths(analysis))]
    return [paragraph for paragraph in paragraphs if paragraph]


def _finding(analysis: Analysis) -> Iterator[str]:
    design, overall = analysis.design, f"(overall {p_phrase(analysis.p_value)})"
    tested = [name for name, found in analysis.effects.items() if not found.obstacle]
    if not analysis.tested:
        yield "There is nothing to test: no statistic varies, once size and any covariates are allowed for."
    elif analysis.p_value < LEVEL:
        claim = f"The trees change with {excerpt(design.trend)}" if design.trend else "The groups differ"
        condition = "" if design.subjects.source else ", if the trees are independent"
        yield f"{'The arms change differently' if design.has_arms else claim}{condition} {overall}."
        yield _direction(analysis, design.terms[0]) if len(design.terms) == 1 else _which_differ(analysis, tested)
    elif tested:
        yield _nothing_found(analysis, tested, overall)
        yield from _still_allowed(analysis)


def _direction(analysis: Analysis, term: Term) -> str:
    design, effects = analysis.design, dict(zip(TIED, analysis.effects[term.name].estimates, strict=True))
    sides = {
        side: [name for name in analysis.differing[term.name] if sign * effects[name] > 0]
        for side, sign in (("higher", 1), ("lower", -1))
    }
    found = ", and ".join(f"{side} in {_titles(names)}" for side, names in sides.items() if names)
    first, label = excerpt(design.labels[0], 80), _named([term.label])
    if design.has_arms:
        change = "the slope" if design.trend else f"the change from {first} to {label}"
        return f"At equal size, {change} is {found}, for arm {term.arm!r} against arm {design.arm_names[0]!r}."
    if design.trend:
        return f"At equal size, trees with a higher {label} are {found}."
    return f"Compared with group {first} at equal size, group {label} is {found}."


def _which_differ(analysis: Analysis, tested: list[str]) -> str:
    design = analysis.design
    where = _titles([row["name"] for row in analysis.statistic_rows() if row["corrected_p_value"] < LEVEL])
    names = [name for name in tested if analysis.differing[name]]
    reference = _named((design.arm_names if design.has_arms else design.names)[:1])
    sentence = f"{_named(names)} {'differs' if len(names) == 1 else 'differ'} from {reference}"
    if rest := [name for name in tested if name not in names]:
        sentence += f"; that is not shown for {_named(rest)}"
    return f"At equal size, they differ in {where}. {sentence}."


def _named(groups: list[str], limit: int = 8) -> str:
    return listed((excerpt(name, 80) for name in groups), limit)


def _titles(statistics: list[str]) -> str:
    return listed([TIED[name].title for name in statistics], limit=5)


def _nothing_found(analysis: Analysis, tested: list[str], overall: str) -> str:
    design = analysis.design
    what = f"difference between {excerpt(design.names[0], 80)} and {_named(tested)}"
    if design.has_arms:
        what = "difference between the arms' changes"
    elif design.trend:
        what = f"trend in {excerpt(design.trend)}"
    if all(analysis.effects[name].freedom < _LEAST_FREEDOM for name in tested):
        return f"There are too few {design.subjects.unit}s to show any but a huge {what} {overall}."
    if apart := [name for name, found in analysis.measured.items() if found.distance.is_above_zero]:
        return (
            f"The distance from {excerpt(design.names[0], 80)} is above 0 for {_named(apart)}, but no one "
            f"statistic's mean clearly differs {overall}, so look at the spreads."
        )
    return f"No {what} was found {overall}. That does not show that there is none."


def _still_allowed(analysis: Analysis) -> Iterator[str]:
    """Yield a sentence on the end of an interval that is farthest from 0, in standard deviations between trees."""
    design = analysis.design
    ends = [
        (abs(end) * design.span / effect["sd"], end * design.span, TIED[row["name"]].title)
        for row in analysis.statistic_rows()
        for effect in row["effects"]
        for end in effect["interval"] or ()
    ]
    if ends:
        deviations, end, title = max(ends)
        where = f" over the range of {excerpt(design.trend)}" if design.trend else ""
        yield (
            f"The 95% intervals still allow a difference as large as {number(end, signed=True)} in {title}{where}, "
            f"which is {deviations:,.{1 if deviations >= 1 else 2}f} times the standard deviation between trees."
        )


def _obstacles(analysis: Analysis) -> Iterator[str]:
    """Yield a sentence on each kind of term that could not be tested."""
    design = analysis.design
    alone = f"it rests on one {design.subjects.unit}, and so cannot be told from chance; collect more"
    if design.trend:
        alone += ", or use logarithms if one number dwarfs the rest"
    elif design.subjects.source:
        alone += f", or compare these very subjects with {option('blocks', 'none', flag='--block')}"
    for obstacle, cause in (
        (ONE_SUBJECT, alone),
        (CONFOUNDED, "it cannot be separated from tree size; add trees whose sizes overlap, or subsample the leaves"),
    ):
        if names := [name for name, found in analysis.effects.items() if found.obstacle == obstacle]:
            yield f"No verdict can be given on the effect of {_named(names)}, because {cause}."


def _on_the_lengths(analysis: Analysis) -> Iterator[str]:
    """Yield the doubts about the unit of length, and the groups' order by distance with and without lengths."""
    if names := list(analysis.other_units):
        yield (
            f"The lengths of {_named(names)} may be in another unit than the reference's (mean branch "
            f"{number(analysis.other_units[names[0]])} times as long); if so, go by what does not depend on lengths."
        )
    if len(measured := analysis.measured) > 1:
        given = ranked({name: found.distance for name, found in measured.items()})
        free = ranked({name: found.without_lengths for name, found in measured.items()})
        yield f"By distance, {given}. Without branch lengths, {'the same holds' if given == free else free}."


def ranked(distances: dict[str, Distance]) -> str:
    """Return the groups in tiers. Every interval of a tier lies below every interval of the next."""
    intervals = {name: distance.interval for name, distance in distances.items() if distance.interval}
    tiers: list[list[str]] = []
    highest = -1.0  # No distance is negative.
    for name, (low, high) in sorted(intervals.items(), key=lambda item: item[1]):
        if low > highest:
            tiers.append([])
        tiers[-1].append(name)
        highest = max(highest, high)
    if len(tiers) < 2:
        return "the intervals do not rank the groups"
    first, *later = (_named(sorted(tier, key=lambda name: distances[name].value)) for tier in tiers)
    text = f"{first} {'is' if len(tiers[0]) == 1 else 'are'} nearest; then {'; then '.join(later)}"
    if any(len(tier) > 1 for tier in tiers):
        text += " (groups named together are not ranked)"
    if unranked := [name for name in distances if name not in intervals]:
        text += f"; {_named(unranked)} cannot be placed"
    return text


def notes_on_distances(analysis: Analysis) -> Iterator[str]:
    """Yield the sentences that stand beside the distances, on what those lack."""
    design, measured = analysis.design, analysis.measured
    units = f"{design.subjects.unit}s of similar tree sizes in each group"
    if names := [name for name in analysis.separations if name not in measured]:
        yield f"No distance is given for {_named(names, 2)}, as that needs 2 {units}."
    if names := [name for name, found in measured.items() if found.distance.interval is None]:
        yield f"The distance of {_named(names, 2)} has no interval, as that needs {MIN_UNITS} {units}."
    if measured and (count := int((design.groups == 0).sum())) < _FEW:
        yield f"The reference has only {count} trees to set the scale, so distances run high."
    if names := [name for name, found in measured.items() if found.compared_share < 0.75]:
        yield (
            f"The distance of {_named(names, 2)} rests on as few as "
            f"{min(measured[name].compared_share for name in names):.0%} of a group's trees, as the rest have "
            "no match in size."
        )


def text(analysis: Analysis, verbose: bool) -> str:
    """Return the design and the verdict, and then the main effects, or the distances of more than two groups."""
    design, rows, notes = analysis.design, analysis.statistic_rows(), list(notes_on_distances(analysis))
    parts = [wrapped(paragraph) for paragraph in (described(design), *verdict(analysis))]
    is_ranked = len(design.terms) > 1 and bool(analysis.measured)
    if rows and (verbose or not is_ranked):
        shown = rows if verbose else rows[:_STATISTICS_SHOWN]
        tables = (_effects_table(design, index, shown) for index in range(len(design.terms)))
        parts.append("\n\n".join(tables) + "\n" + wrapped(_note_on_effects(design, len(shown), len(rows))))
    if analysis.measured and (verbose or is_ranked):
        note = (
            "The distance is near 0 when a group and the reference come from the same distribution. "
            "Differences are in standard deviations (SD) of the reference."
        )
        parts.append(_groups_table(analysis) + "\n" + wrapped(" ".join([note, *notes])))
    elif analysis.separations:
        parts.append(wrapped(" ".join([*map(_on_one_distance, analysis.measured.values()), *notes])))
    if not verbose:
        parts.append(where_to_look("every statistic"))
    return "\n\n".join(parts)


def _note_on_effects(design: Design, shown: int, total: int) -> str:
    which = "all the statistics that vary" if shown == total else f"the {shown} clearest of {total} statistics"
    meaning = "The means are raw. The differences are"
    if design.has_arms:
        meaning = "An effect is one arm's change, or slope, minus that of the other arm. The effects are"
    elif design.trend:
        trend = excerpt(design.trend)
        meaning = (
            f"The means are raw, for the trees with {trend} up to {design.middle:g} (low) and above it (high). "
            f"A slope is the change when {trend} rises by 1. The slopes are"
        )
    return (
        f"These are {which}. {meaning} adjusted for {'size and the covariates' if design.covariates else 'size'}. "
        "The intervals are not corrected for the number of statistics."
    )


def _on_one_distance(found: Separation) -> str:
    (distance, interval), (free, _) = distance_cells(found.distance), distance_cells(found.without_lengths)
    interval = f" (95% interval {interval})" if found.distance.interval else ""
    return (
        f"The overall distance between the groups is {distance}{interval}, or {free} without branch lengths. "
        "It would be 0 for equal groups."
    )


def distance_cells(distance: Distance | None) -> list[str]:
    """Return the distance and its interval."""
    if distance is None:
        return ["-", "-"]
    value, *ends = (f"{x:.2f}" if x < 10 else f"{x:,.1f}" for x in (distance.value, *(distance.interval or ())))
    return [value, " to ".join(ends) or "-"]


def shift_text(shift: float) -> str:
    return f"{round(shift, 1) + 0.0:+.1f}" if abs(shift) < 9.95 else f"{shift:+,.0f}"


def _groups_table(analysis: Analysis) -> str:
    """Return a line for each group, nearest first."""
    table = [["group", "distance", "95% interval", "no lengths"], [analysis.design.names[0], "reference", "", ""]]
    ends = ["differs in (SD)", ""]
    for name, found in analysis.separations.items():
        without_lengths, _ = distance_cells(found.without_lengths if found else None)
        table.append([name, *distance_cells(found.distance if found else None), without_lengths])
        items = [f"{key} {shift_text(found.shifts[key])}" if found else key for key in analysis.differing[name]]
        ends.append(some(items, 2) or ("not tested" if analysis.effects[name].obstacle else "nothing clear"))
    return "\n".join(f"{line}  {end}".rstrip() for line, end in zip(aligned(table).split("\n"), ends, strict=True))


def _effects_table(design: Design, index: int, rows: list[dict[str, Any]]) -> str:
    """Return the table of one term."""
    term, effects = design.terms[index], [row["effects"][index] for row in rows]
    pair = [] if design.has_arms else [design.names[0], design.names[index + 1]]
    table = [
        [
            row["name"],
            p_cell(effect["corrected_p_value"]),
            p_cell(effect["p_value"]),
            *(number(row["means"][name]) for name in pair),
            "-" if effect["effect"] is None else number(effect["effect"], signed=True),
            " to ".join(number(end, signed=True) for end in effect["interval"] or ()) or "-",
        ]
        for row, effect in zip(rows, effects, strict=True)
    ]
    means = [f"mean {name}" for name in pair]
    named = aligned([["statistic", "corrected p", "p", *means, design.title_of(term), "95% interval"], *table])
    if named.index("\n") <= WIDTH:
        return named
    headings = ["statistic", "corrected p", "p", *["mean reference", "mean other"][: len(pair)], "effect"]
    return wrapped(f"{design.title_of(term)}:") + "\n" + aligned([[*headings, "95% interval"], *table])
