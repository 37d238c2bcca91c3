"""A contrast's findings in sentences, and notes on what they rest on."""

from collections.abc import Iterator

from fhmodels.errors import counted, excerpt, option
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design, Term
from fhmodels.evaluation.contrast.energy import MIN_UNITS, Distance
from fhmodels.evaluation.contrast.regression import CONFOUNDED, ONE_SUBJECT
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL, listed, number, p_text

_MAX_NAMED = 5  # statistics
_FEW = 20  # trees of the reference
_LEAST_FREEDOM = 2.5  # Two subjects a group give at most 2 degrees of freedom, and hardly any power.
_SMALLEST_SHOWN = 0.0001  # Smaller p-values owe too much to the assumed shape of the tails.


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
    return listed([TIED[name].title for name in statistics], _MAX_NAMED)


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
        yield f"The reference has only {count} trees to set the scale, so distances run high; go by the intervals."
    if names := [name for name, found in measured.items() if found.compared_share < 0.75]:
        yield (
            f"The distance of {_named(names, 2)} rests on as few as "
            f"{min(measured[name].compared_share for name in names):.0%} of a group's trees, as the rest have "
            "no match in size."
        )
