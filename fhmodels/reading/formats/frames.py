"""Reading a `Series` or `DataFrame` of pandas, without importing pandas."""

from typing import Any

from fhmodels.errors import InputError, some
from fhmodels.phylograms.labels.series import id_of
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.formats import objects
from fhmodels.reading.formats.headings import ID_COLUMNS, OTHER_ID_COLUMNS


def entries(series: Any) -> list[tuple[Any, Any]]:
    """Return keys and values, with None for any kind of missing value."""
    return [(key, None if gap else value) for (key, value), gap in zip(series.items(), series.isna(), strict=True)]


def contents(frame: Any) -> bytes | list[tuple[Any, Any]]:
    """Return the bytes of a TSV file or, if a column holds a library's trees, pairs of id and tree."""
    frame = _with_index_as_columns(frame)
    columns = [column for _, column in frame.items()]
    held = [column for column in columns if any(map(objects.is_tree, column.dropna().head(1)))]
    if not held:
        return frame.to_csv(sep="\t", index=False, lineterminator="\n").encode(errors="replace")
    if len(held) > 1:
        names = some([str(column.name) for column in held])
        raise InputError(f"<DataFrame>: several columns hold trees ({names}); give the one to read")
    others = {column_name(str(column.name)): column for column in columns if column is not held[0]}
    ids = [name for name in ID_COLUMNS if name in others] or [name for name in OTHER_ID_COLUMNS if name in others]
    keys = zip(*(others[name] for name in ids), strict=True) if ids else frame.index
    return [(key, tree) for key, (_, tree) in zip(keys, entries(held[0]), strict=True)]


def _with_index_as_columns(frame: Any) -> Any:
    """Copy an index that is more than row numbers into columns. It gives the ids, unless a column does."""
    index = frame.index
    if index.names == [None] and index.dtype.kind in "iu":
        return frame
    frame = frame.copy(deep=False)
    for level, name in enumerate(index.names):
        if name is not None and name not in frame.columns:
            frame[name] = index.get_level_values(level)
    if {column_name(str(name)) for name in frame.columns}.isdisjoint(OTHER_ID_COLUMNS):
        frame["id"] = [*map(id_of, index)]
    return frame
