"""Reading the cells of a plant file while collecting every fault in it."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from icepoint.errors import Fault, InputError
from icepoint_ingest.tables import Column, Row, TableOptions, read_table

T = TypeVar("T")


class PlantFile:
    def __init__(self, path: Path, columns: Sequence[Column], options: TableOptions) -> None:
        self.name = path.name
        self.table = read_table(path, columns, options)
        self.faults = list(self.table.faults)
        # Lists have many columns that are none of our business. But a misspelt `tolerance`
        # would switch checks off without a word.
        absent = [each.name for each in columns if each.name not in self.table.present]
        for header in self.table.unknown_headers:
            if len(header) > 3 and (near := get_close_matches(header.lower(), absent, 1, 0.8)):
                message = f"There is no such column. Did you mean {near[0]!r}? If not, rename it."
                self.faults.append(Fault(self.name, message, column=header))

    def fault(self, line: int, column: str, message: str) -> None:
        self.faults.append(Fault(self.name, message, line, column))

    def parse(self, row: Row, column: str, parser: Callable[[Any], T]) -> T | None:
        """The parsed cell; None if it is empty, or wrong, which is noted."""
        if row[column] is None:
            return None
        try:
            return parser(row[column])
        except InputError as error:
            self.fault(row.line, column, str(error))
            return None

    def sorted_faults(self) -> list[Fault]:
        return sorted(self.faults, key=lambda fault: fault.row or 0)
