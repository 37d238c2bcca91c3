"""Opening a user's table, which may be text, a workbook or a `DataFrame`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.formats import tables


@dataclass
class Sheet:
    name: str
    header: tables.Header
    rows: Iterator[tables.Row]
    folder: Path = field(default_factory=Path)

    def key_places(self, key: str) -> list[int]:
        return self.places([key] if column_name(key) in self.header.named else key.split(","))

    def places(self, columns: list[str]) -> list[int]:
        return self.header.places(columns)


@contextmanager
def open_sheet(table: Any, preference: Any, *, amend: Any = lambda header: header, name: str = "") -> Iterator[Sheet]:
    with tables.open_table(table, score=preference, name=name) as opened:
        opened.header = amend(opened.header)
        yield Sheet(opened.name, opened.header, opened.rows(), opened.folder)
