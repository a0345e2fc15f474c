"""A survey, as a person reads it."""

from icepoint_ingest.decoders.units import DEGREES
from icepoint_services.cli.common import number, print_table, printable
from icepoint_services.plant.rows import some_of
from icepoint_services.tools.discovery.starters import source_table
from icepoint_services.tools.discovery.survey import Channel, Survey

_MOST_ROWS = 200


def print_survey(found: Survey) -> None:
    shown = found.channels[:_MOST_ROWS]
    columns = {
        "channel": [each.channel for each in shown],
        "readings": [f"{each.readings:,}" for each in shown],
        "value": [number(each.value, ".3f") for each in shown],
        "unit": [each.unit or "not sent" for each in shown],
        "sensor": [_standing(each) for each in shown],
        "topic": [some_of(each.topics)[:100] for each in shown],
    }
    if shown:
        print_table(columns, words=("channel", "unit", "sensor", "topic"))
        _print_remainder(len(found.channels))
    new = (each for each in found.channels if each.guessed_curve and not each.sensor)
    if unstated := [each.channel for each in new if each.unit in (None, DEGREES)]:
        print(
            f"No unit was sent for {printable(some_of(unstated))}. 110 could be ohms, °C or °F: "
            "settle each one's `input` before you copy its row.\n"
        )
    if shared := [each.channel for each in found.channels if len(each.topics) > 1]:
        print(
            f"Heard on several topics: {printable(some_of(shared))}. If those are different "
            "probes, their readings would mix. Give each a name of its own.\n"
        )
    if found.unread:
        print("Topics not read:\n")
        for each in found.unread[:_MOST_ROWS]:
            print(printable(f"{each.topic[:200]} ({each.messages:,}): {each.reason}"))
            print(f"    {printable(each.example)}")
        _print_remainder(len(found.unread))
    if found.guessed_sources:
        print("Sources to add. Their formats are guesses:\n")
        tables = [source_table(*each) for each in found.guessed_sources.items()]
        print("\n".join(tables[:_MOST_ROWS]), end="")
        _print_remainder(len(found.guessed_sources))


def _standing(channel: Channel) -> str:
    if channel.sensor:
        return channel.sensor
    if channel.guessed_curve:
        return f"new; guess: {channel.guessed_curve}, input {channel.guessed_input}"
    return "new; only faults" if channel.value is None else "new; perhaps a process signal"


def _print_remainder(count: int) -> None:
    more = count - _MOST_ROWS
    print(f"… and {more:,} more. --json has them all.\n" if more > 0 else "")
