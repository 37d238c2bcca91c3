"""A contrast as text for the terminal."""

from typing import Any

from fhmodels.errors import excerpt, some
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import Distance, Separation
from fhmodels.evaluation.contrast.verdicts import described, notes_on_distances, p_cell, verdict
from fhmodels.evaluation.wording import WIDTH, aligned, number, where_to_look, wrapped

_STATISTICS_SHOWN = 5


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
    return f"These are {which}. {meaning} adjusted for {'size and the covariates' if design.covariates else 'size'}."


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
    term = design.terms[index]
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
        for row in rows
        for effect in [row["effects"][index]]
    ]
    means = [f"mean {name}" for name in pair]
    named = aligned([["statistic", "corrected p", "p", *means, design.title_of(term), "95% interval"], *table])
    if named.index("\n") <= WIDTH:
        return named
    headings = ["statistic", "corrected p", "p", *["mean reference", "mean other"][: len(pair)], "effect"]
    return wrapped(f"{design.title_of(term)}:") + "\n" + aligned([[*headings, "95% interval"], *table])
