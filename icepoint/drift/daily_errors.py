"""The table of each sensor's error on each day, which charts and reviews read."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from icepoint.drift.anchors import Errors
from icepoint.drift.arrays import Flags, Floats, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.estimates import u_references
from icepoint.drift.results import DAILY_ERRORS, Estimate
from icepoint.drift.state import State
from icepoint.times import DAY_MS
from icepoint.uncertainty import COVERAGE_FACTOR

_MACHINE_RANK = 3  # A day is that of the best evidence: direct, peers, plateau, machine.


class DailyErrors:
    """A sensor is given by its channel, which is its place in `tags`."""

    def __init__(self, tags: Sequence[str]) -> None:
        self._tags = pl.Series(tags, dtype=pl.String)
        self._tag_order = np.argsort(np.argsort(tags))
        self._lines: list[Floats] = []  # The columns of `DAILY_ERRORS`, and then the rank.

    def add(self, day: int, errors: Errors, seen: Flags, rows: Rows, state: State) -> None:
        """Of the bands `seen`, each row gives the one that surely uses most of its tolerance."""
        error = errors.error_kelvin
        used = (np.abs(error) - 2 * errors.u_change_kelvin) / errors.tolerance_kelvin
        row = np.flatnonzero(some(seen))
        at = row, np.where(seen, used, -np.inf)[row].argmax(axis=1)
        u_error, celsius = errors.u_stated_kelvin[at], state.visit_celsius[at]
        for place in np.flatnonzero(rows.has_reference[row]).tolist():
            doubt = u_references(row[place], (day + 1) * DAY_MS, celsius[place], rows, state)
            u_error[place] = np.hypot(u_error[place], doubt)
        columns = (
            rows.channel[row],
            np.full(len(row), day),
            error[at],
            COVERAGE_FACTOR * u_error,
            np.where(rows.has_tolerance[row], errors.tolerance_kelvin[at], np.nan),
            celsius,
            state.raw_kelvin[at],
            errors.change_kelvin[at],
            errors.anchored[at],
            (~rows.is_direct * 1 + rows.is_plateau)[row],
        )
        self._lines.append(np.column_stack(columns))

    def add_modelled(self, day: int, channel: int, found: Estimate) -> None:
        error = found.error_kelvin, found.uncertainty_kelvin, found.tolerance_kelvin
        rest = found.at_celsius, None, found.error_kelvin, False, _MACHINE_RANK
        self._lines.append(np.array([[channel, day, *error, *rest]], float))

    def take(self) -> pl.DataFrame:
        """The days added since the last call, by tag and day."""
        table = np.vstack([np.empty((0, len(DAILY_ERRORS) + 1)), *self._lines]).round(6) + 0.0
        self._lines = []
        by_tag = self._tag_order[table[:, 0].astype(int)]
        table = table[np.lexsort([table[:, -1], table[:, 1], by_tag])]
        table = table[np.diff(table[:, :2], axis=0, prepend=-1).any(axis=1)]
        tags = self._tags.gather(table[:, 0].astype(np.int64))
        days_ms = table[:, 1].astype(np.int64) * DAY_MS
        columns = tags, days_ms, *table[:, 2:-2].T.copy(), table[:, -2] > 0
        return pl.DataFrame(dict(zip(DAILY_ERRORS, columns, strict=True)), nan_to_null=True)
