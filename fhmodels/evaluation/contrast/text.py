"""A contrast as a table for the terminal."""

from typing import Any

from fhmodels.evaluation.wording import aligned, number, p_text

_NOTE = "Means are as measured. Effects, intervals and p-values compare trees of equal size."


def statistics_table(names: list[str], rows: list[dict[str, Any]]) -> str:
    first, *others = names
    header = ["statistic", "corrected p", "p", *(f"mean {name}" for name in names)]
    header += [cell for name in others for cell in (f"{name} vs {first}", "95% interval")]
    table = [header]
    for row in rows:
        cells = [
            row["name"],
            p_text(row["corrected_p_value"]),
            p_text(row["p_value"]),
            *map(number, row["means"].values()),
        ]
        for effect in row["effects"]:
            interval = effect["interval"]
            cells.append("-" if effect["effect"] is None else number(effect["effect"], signed=True))
            cells.append(" to ".join(number(end, signed=True) for end in interval) if interval else "-")
        table.append(cells)
    return f"{aligned(table)}\n\n{_NOTE}"
