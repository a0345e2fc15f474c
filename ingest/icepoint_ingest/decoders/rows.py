"""Where the decoders of single messages put what they find."""

from typing import Any

import polars as pl

from icepoint_ingest.batches import RAW_SCHEMA, Decoded
from icepoint_ingest.decoders.meter import Measured
from icepoint_ingest.decoders.values import check_count, to_name

# A reading is these cells. Most of its columns take few values, so one number stands for them
# all: its form. That is much quicker than to build each of those columns from Python's objects.
_CELLS = {name: RAW_SCHEMA[name] for name in ("channel", "time_ms", "value", "node", "origin")}
_WIDTH = len(_CELLS) + 1
_FORM = pl.Schema(
    {"device_fault": pl.Boolean(), "unit": pl.String(), "holds": pl.Boolean(), "age": pl.Int64()}
)


class Rows:
    """The makings of a `Decoded`. What is added belongs to the message last begun."""

    def __init__(self) -> None:
        self.unreadable: list[tuple[int, str]] = []
        self.nodes_alive: dict[str, bool] = {}
        self.heard_ms: dict[str, int] = {}
        self.unnamed: set[str] = set()
        self.gaps: dict[str, int] = {}
        self.replies: list[tuple[str, bytes]] = []
        # A flat list, unlike a tuple for each row, gives the garbage collector nothing to follow.
        self._cells: list[Any] = []
        self._forms: dict[tuple[bool, str | None, bool, int], int] = {}
        self.begin(0)

    def begin(self, origin: int) -> None:
        self._origin = origin
        self._before = len(self._cells), len(self.unreadable)
        self._parts = 0

    def add(
        self,
        channel: object,
        time_ms: int | None,
        measured: Measured,
        node: str | None,
        *,
        holds: bool = False,
        age_ms: int = 0,
    ) -> None:
        node = to_name(node) if node else None
        value, unit, fault = measured
        form = self._forms.setdefault((fault, unit, holds, age_ms), len(self._forms))
        self._cells += to_name(channel), time_ms, value, node, self._origin, form
        self._count_part()

    def refuse(self, reason: object) -> None:
        """Give up on one part of the message."""
        self.unreadable.append((self._origin, str(reason)))
        self._count_part()

    def refuse_all(self, reason: object) -> None:
        """Give up on the message, and on what it has given so far."""
        del self._cells[self._before[0] :], self.unreadable[self._before[1] :]
        self.unreadable.append((self._origin, str(reason)))

    def decoded(self, plain: pl.DataFrame) -> Decoded:
        """With the `plain` readings, which came by the short cut."""
        table = plain.with_columns(age=pl.lit(0, pl.Int64))
        if cells := self._cells:
            columns = [
                pl.Series(name, cells[place::_WIDTH], dtype)
                for place, (name, dtype) in enumerate(_CELLS.items())
            ]
            own = pl.DataFrame(columns + self._spelled_out(cells[_WIDTH - 1 :: _WIDTH]))
            table = pl.concat([table, own.select(table.columns)], rechunk=True)
        if not table["origin"].is_sorted():
            table = table.sort("origin", maintain_order=True)
        return Decoded(
            table[RAW_SCHEMA.names()],
            table["age"],
            self.unreadable,
            self.nodes_alive,
            self.heard_ms,
            self.unnamed,
            self.gaps,
            self.replies,
        )

    def _spelled_out(self, forms: list[int]) -> list[pl.Series]:
        table = pl.DataFrame(list(self._forms), _FORM, orient="row")
        if forms.count(forms[0]) == len(forms):
            return [column.new_from_index(forms[0], len(forms)) for column in table]
        return table[pl.Series(forms, dtype=pl.UInt32)].get_columns()

    def _count_part(self) -> None:
        self._parts += 1
        check_count(self._parts)
