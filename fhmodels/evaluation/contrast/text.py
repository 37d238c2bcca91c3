"""A contrast as text for the terminal."""

from typing import Any

from fhmodels.errors import excerpt
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import Distance
from fhmodels.evaluation.contrast.verdicts import described, verdict
from fhmodels.evaluation.wording import WIDTH, aligned, number, p_text, where_to_look, wrapped

_STATISTICS_SHOWN = 5


def text(analysis: Analysis, verbose: bool) -> str:
    """The design and the verdict, and then the main effects, or the distances of more than two groups."""
    design, rows = analysis.design, analysis.statistic_rows()
    is_pair, parts = (
        len(design.names) == 2,
        [wrapped(paragraph) for paragraph in (described(design), *verdict(analysis))],
    )
    if rows and (is_pair or design.covariates):
        shown = rows if verbose else rows[:_STATISTICS_SHOWN]
        which = (
            "all the statistics that vary" if shown == rows else f"the {len(shown)} clearest of {len(rows)} statistics"
        )
        means, effects = "The means are raw.", "The differences are"
        if design.trend:
            trend = excerpt(design.trend)
            means = f"The means are raw, for the trees with {trend} up to {design.middle:g} (low) and above it (high)."
            effects = f"A slope is the change when {trend} rises by 1. The slopes are"
        blocks = ", with blocks weighted equally" * (design.scheme in ("whole blocks", "paired blocks"))
        covariates = " and the covariates" * bool(design.covariates)
        note = f"These are {which}. {means} {effects} adjusted for tree size{covariates}{blocks}."
        note += " The p-values are for all groups together." * (not is_pair)
        tables = (_effects_table(design, group, shown) for group in range(1, len(design.names)))
        parts += ["\n\n".join(tables) + "\n" + wrapped(note)]
    if analysis.ranking.measured and (verbose or not is_pair):
        note = (
            "The distance is near 0 when a group and the reference come from the same distribution. "
            "Differences are in standard deviations (SD) of the reference."
        )
        parts += [_groups_table(analysis) + "\n" + wrapped(note)]
    elif analysis.ranking.measured:
        (found,) = analysis.ranking.measured.values()
        (distance, interval), (free, _) = distance_cells(found.distance), distance_cells(found.without_lengths)
        interval = "" if found.distance.interval is None else f" (95% interval {interval})"
        parts += [
            wrapped(
                f"The overall distance between the groups is {distance}{interval}, or {free} without branch lengths. "
                "It would be 0 for equal groups."
            )
        ]
    return "\n\n".join(parts + [where_to_look("every statistic")] * (not verbose))


def distance_cells(distance: Distance | None) -> list[str]:
    """The distance and its interval."""
    if distance is None:
        return ["-", "-"]
    value, *ends = (f"{x:.2f}" if x < 10 else f"{x:,.1f}" for x in (distance.value, *(distance.interval or ())))
    return [value, " to ".join(ends) or "-"]


def shift_text(shift: float) -> str:
    return f"{round(shift, 1) + 0.0:+.1f}" if abs(shift) < 9.95 else f"{shift:+,.0f}"


def _groups_table(analysis: Analysis) -> str:
    """A line a group, nearest first."""
    ranking, short = analysis.ranking, analysis.design.short_names
    table = [
        ["group", "distance", "95% interval", "no lengths"],
        [short[analysis.design.names[0]], "reference", "", ""],
    ]
    for name, found in ranking.separations.items():
        without_lengths, _ = distance_cells(found.without_lengths if found else None)
        table.append([short[name], *distance_cells(found.distance if found else None), without_lengths])
    lines = aligned(table).split("\n")
    ends = ["differs in (SD)", ""]
    for name, found in ranking.separations.items():
        items = [f"{key} {shift_text(found.shifts[key])}" for key in ranking.differing[name]] if found else ["-"]
        ends.append(_as_many_as_fit(items, WIDTH - len(lines[0]) - 2) or "nothing clear")
    return "\n".join(f"{line}  {end}".rstrip() for line, end in zip(lines, ends, strict=True))


def _as_many_as_fit(items: list[str], room: int) -> str:
    line = ", ".join(items)
    for shown in range(len(items) - 1, 0, -1):
        if len(line) > room:
            line = f"{', '.join(items[:shown])}, {len(items) - shown} more"
    return line


def _effects_table(design: Design, group: int, rows: list[dict[str, Any]]) -> str:
    """Return the table of one group against the reference, or that of a trend."""
    pair = design.names[0], design.names[group]
    table = [
        [
            row["name"],
            p_text(row["corrected_p_value"]),
            p_text(row["p_value"]),
            *(number(row["means"][name]) for name in pair),
            "-" if effect["effect"] is None else number(effect["effect"], signed=True),
            " to ".join(number(end, signed=True) for end in effect["interval"] or ()) or "-",
        ]
        for row in rows
        for effect in [row["effects"][group - 1]]
    ]
    names = [design.short_names[name] for name in pair]
    title = "slope" if design.trend else f"{names[1]} vs {names[0]}"
    named, unnamed = (
        aligned([["statistic", "corrected p", "p", f"mean {first}", f"mean {second}", effect, "95% interval"], *table])
        for first, second, effect in ((*names, title), ("reference", "other", "effect"))
    )
    return named if named.index("\n") <= WIDTH or len(design.names) > 2 or design.trend else unnamed
