"""A contrast as text for the terminal."""

import textwrap
from typing import Any

from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.energy import Distance
from fhmodels.evaluation.contrast.ranking import Ranking
from fhmodels.evaluation.wording import aligned, number, p_text
from fhmodels.output import one_line

_WIDTH = 100
_LONGEST_NAME = 24
_DISTANCE_NOTE = (
    "The distance from the reference is near 0 when both groups come from the same distribution. "
    "Differences are in standard deviations (SD) of the reference. Both are at equal size."
)
_EFFECTS_NOTE = "Means are as measured. Effects, intervals and p-values compare trees of equal size."
_MORE_NOTE = "The page (-o) and the numbers (--json) have every statistic of every group."


def text(verdict: list[str], analysis: Analysis) -> str:
    names, rows = analysis.design.names, analysis.statistic_rows()
    parts = [_wrapped(paragraph) for paragraph in verdict]
    if any(analysis.ranking.separations.values()):
        parts += [_groups_table(analysis), _wrapped(_DISTANCE_NOTE)]
    if rows:
        parts += [_effects_table(names, rows), _EFFECTS_NOTE] if len(names) == 2 else [_MORE_NOTE]
    return "\n\n".join(parts)


def distance_cells(distance: Distance | None) -> list[str]:
    """The distance and its interval."""
    if distance is None:
        return ["-", "-"]
    value, *ends = (f"{x:.2f}" if x < 10 else f"{x:,.1f}" for x in (distance.value, *(distance.interval or ())))
    return [value, " to ".join(ends) or "-"]


def shift_text(shift: float) -> str:
    return f"{round(shift, 1) + 0.0:+.1f}" if abs(shift) < 9.95 else f"{shift:+,.0f}"


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(one_line(paragraph), _WIDTH, break_long_words=False, break_on_hyphens=False)


def _groups_table(analysis: Analysis) -> str:
    """A line a group, nearest first."""
    ranking, names = analysis.ranking, analysis.design.names
    short = _shortened(names)
    table = [["group", "distance", "95% interval", "no lengths"], [short[names[0]], "reference", "", ""]]
    for name, own in ranking.separations.items():
        without_lengths, _ = distance_cells(own.without_lengths if own else None)
        table.append([short[name], *distance_cells(own.distance if own else None), without_lengths])
    lines = aligned(table).split("\n")
    room = _WIDTH - len(lines[0]) - 2
    ends = ["differs in (SD)", "", *(_off_text(ranking, name, room) for name in ranking.separations)]
    return "\n".join(f"{line}  {end}".rstrip() for line, end in zip(lines, ends, strict=True))


def _shortened(names: list[str]) -> dict[str, str]:
    """Long names lose their middles, as far as they stay distinct."""
    for kept in range(_LONGEST_NAME - 3, max(map(len, names))):
        head = kept // 3
        short = [name if len(name) <= kept + 3 else f"{name[:head]}...{name[head - kept :]}" for name in names]
        if len(set(short)) == len(names):
            return dict(zip(names, short, strict=True))
    return {name: name for name in names}


def _off_text(ranking: Ranking, group: str, room: int) -> str:
    if not (found := ranking.separations[group]):
        return "-"
    items = [f"{name} {shift_text(found.shifts[name])}" for name in ranking.differing[group]]
    line = ", ".join(items) or "nothing clear"
    for shown in range(len(items) - 1, 0, -1):
        if len(line) > room:
            line = f"{', '.join(items[:shown])}, {len(items) - shown} more"
    return line


def _effects_table(names: list[str], rows: list[dict[str, Any]]) -> str:
    """For two groups."""
    table = []
    for row in rows:
        (effect,) = row["effects"]
        interval = effect["interval"]
        table.append(
            [
                row["name"],
                p_text(row["corrected_p_value"]),
                p_text(row["p_value"]),
                *map(number, row["means"].values()),
                "-" if effect["effect"] is None else number(effect["effect"], signed=True),
                " to ".join(number(end, signed=True) for end in interval) if interval else "-",
            ]
        )

    def under(first: str, second: str, effect: str) -> str:
        header = ["statistic", "corrected p", "p", f"mean {first}", f"mean {second}", effect, "95% interval"]
        return aligned([header, *table])

    named = under(names[0], names[1], f"{names[1]} vs {names[0]}")
    return named if named.index("\n") <= _WIDTH else under("reference", "other", "effect")
