"""A survey, as a person reads it."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from icepoint_services.discovery.starters import source_table
from icepoint_services.discovery.survey import Channel, Survey

_MOST_ROWS = 200


def print_survey(found: Survey) -> None:
    rows = [
        (
            each.channel,
            ", ".join(each.topics[:3]),
            f"{each.readings:,}",
            "" if each.ohms is None else f"{each.ohms:.7g}",
            _standing(each),
        )
        for each in found.channels
    ]
    _print_table("Channels heard", ("channel", "topic", "readings", "ohms", "sensor"), rows)
    if shared := [each.channel for each in found.channels if len(each.topics) > 1]:
        print(
            f"Heard on several topics: {_printable(', '.join(shared[:5]))}. If those are different "
            "probes, their readings would mix. Give each a name of its own.\n"
        )
    unread = [
        (each.topic, f"{each.messages:,}", each.reason, each.example) for each in found.unread
    ]
    _print_table("Topics not read", ("topic", "messages", "reason", "example"), unread)
    if found.guessed_sources:
        print("Sources to add. Their formats are guesses:\n")
        print("\n".join(map(source_table, found.guessed_sources[:_MOST_ROWS])))


def _standing(channel: Channel) -> str:
    if channel.sensor:
        return channel.sensor
    if channel.guessed_curve:
        return f"new; guess: {channel.guessed_curve}"
    return "new; only faults" if channel.ohms is None else "new; not like a thermometer"


def _print_table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not rows:
        return
    print(f"{title}:\n")
    table = Table(box=None, pad_edge=False)
    for header in headers:
        is_number = header in ("readings", "ohms", "messages")
        table.add_column(header, justify="right" if is_number else "left", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console().print(table)
    more = len(rows) - _MOST_ROWS
    print(f"… and {more:,} more. --json has them all.\n" if more > 0 else "")


def _printable(text: str) -> str:
    """What nodes send must not steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:300])
