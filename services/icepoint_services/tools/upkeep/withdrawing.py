"""Choosing the readings to withdraw, and listing the imports and withdrawals on record."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from icepoint.errors import InputError
from icepoint.times import HOUR_MS, format_time
from icepoint_services.plant.site import Site
from icepoint_services.storage import imports, withdrawals
from icepoint_services.storage.integrity import require_files
from icepoint_services.storage.rollups import count_readings
from icepoint_services.storage.spans import hour_overlaps
from icepoint_services.storage.withdrawals import Withdrawal


def list_imports(site: Site) -> list[dict[str, Any]]:
    """In the form of `icepoint imports --json`."""
    withdrawn = {each.id: each for each in withdrawals.read(site.db)}
    found = []
    for each in imports.read_imports(site.db):
        gone = withdrawn.get(each.withdrawal or 0)
        found.append(
            {
                **{
                    name: getattr(each, name)
                    for name in ("id", "file", "stored", "duplicate", "set_aside", "who")
                },
                "time": format_time(each.time_ms),
                "first": each.first_ms and format_time(each.first_ms),
                "last": each.last_ms and format_time(each.last_ms),
                "finished": each.digest is not None,
                "withdrawn_at": gone and format_time(gone.time_ms),
                "withdrawn_by": gone and gone.who,
                "withdrawn_because": gone and gone.reason,
            }
        )
    return found


def of_import(site: Site, import_id: int, who: str, reason: str) -> Withdrawal:
    found = next((each for each in imports.read_imports(site.db) if each.id == import_id), None)
    if found is None or found.withdrawal:
        state = "withdrawn already" if found else "not on record"
        raise InputError(f"Import {import_id} is {state}. See `icepoint imports`.")
    span = found.first_ms or 0, (found.last_ms or -1) + 1
    withdrawal = Withdrawal(0, 0, who, reason, import_id, None, *span)
    overlaps = any(from_ms < span[1] and to_ms > span[0] for from_ms, to_ms in site.history.lost())
    if overlaps and sum(each["readings"] for each in preview(site, withdrawal)) < found.stored:
        raise InputError(
            f"keep_raw or damage has taken raw readings from the time of import {import_id}, so "
            "its share of the rollups is not known. Withdraw each sensor's with --sensor, --from "
            "and --to."
        )
    return withdrawal


def preview(site: Site, withdrawal: Withdrawal) -> list[dict[str, Any]]:
    """How many readings of each sensor it concerns, and their span."""
    span = withdrawal.from_ms, withdrawal.to_ms
    require_files(site.history, *span, "Nothing was withdrawn.")
    parts = [
        frame.filter(withdrawal.chooses())
        .group_by("sensor")
        .agg(readings=pl.len(), first=pl.min("time_ms"), last=pl.max("time_ms"))
        for frame in site.history.scan([withdrawal.sensor] if withdrawal.sensor else None, *span)
    ]
    if not parts:
        return []
    sums = (
        pl.concat(parts).group_by("sensor").agg(pl.sum("readings"), pl.min("first"), pl.max("last"))
    )
    return [
        row | {end: format_time(row[end]) for end in ("first", "last")}
        for row in sums.sort("sensor").to_dicts()
    ]


def caveats(site: Site, withdrawal: Withdrawal, found: list[dict[str, Any]]) -> Iterator[str]:
    """What a user should know before saying yes."""
    if withdrawal.sensor is None:
        if not found:
            yield (
                "It stored no reading. Those that it found stored belong to an earlier import, or "
                "to a node."
            )
        standing = [each for each in imports.read_imports(site.db) if not each.withdrawal]
        files = {each.file for each in standing if each.id == withdrawal.import_id}
        for each in standing:
            is_other_part = each.file in files and each.id != withdrawal.import_id
            if is_other_part and each.digest is None and each.stored:
                yield (
                    f"Import {each.id} of {each.file} was not finished, and holds "
                    f"{each.stored:,} more. Withdraw it too."
                )
        return
    hours = count_readings(site.db, [withdrawal.sensor], withdrawal.from_ms, withdrawal.to_ms)
    hour_ms = pl.col("hour_ms")
    bare = hours.filter(hour_overlaps(site.history.lost()))
    if len(bare):
        whole = len(bare.filter(hour_ms.is_between(withdrawal.from_ms, withdrawal.to_ms - HOUR_MS)))
        yield (
            f"{len(bare):,} hourly rollups have outlived their raw readings. The {whole:,} that "
            "lie wholly within the span are deleted for good. The others stay, unless they lose a "
            "raw reading: then they are made anew from those that remain."
        )


def brings_back(site: Site, sensors: set[str], first_ms: int, last_ms: int) -> Iterator[str]:
    """Warnings for an import into a span that was withdrawn."""
    for each in withdrawals.read(site.db):
        if (
            each.sensor in sensors
            and not each.only_repeats
            and each.from_ms <= last_ms
            and each.to_ms > first_ms
        ):
            yield (
                f"Readings of {each.sensor} from {format_time(each.from_ms)} to "
                f"{format_time(each.to_ms)} were withdrawn ({each.reason}). If this file has "
                "brought them back, withdraw them again."
            )
