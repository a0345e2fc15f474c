"""What was heard, read as the service would read it with the guessed sources added."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache

import polars as pl

from icepoint.errors import InputError
from icepoint.plant import Plant
from icepoint_ingest.batches import Messages
from icepoint_ingest.decoders import Decoder, Source, topics
from icepoint_ingest.decoders.decoder import NO_SOURCE
from icepoint_ingest.limits import MAX_MESSAGE_BYTES
from icepoint_services.config import Config
from icepoint_services.plant.loading import load_plant
from icepoint_services.storage.database import connect
from icepoint_services.tools.discovery.guessing import guess_sources
from icepoint_services.tools.discovery.sensors import guess_sensor

# Enough for the channels of one topic to come round twice.
_SAMPLES_PER_TOPIC = 64


@dataclass(frozen=True)
class Channel:
    channel: str
    topics: list[str]
    readings: int
    value: float | None  # The median of those that the device did not mark bad.
    unit: str | None  # As the messages state it.
    ohms: float | None  # The value, unless they state another unit.
    sensor: str | None  # Its tag, if the instrument list has it.
    guessed_curve: str | None
    guessed_input: str | None
    basis: str  # Of the guesses.


@dataclass(frozen=True)
class UnreadTopic:
    topic: str
    messages: int
    reason: str
    example: str


@dataclass(frozen=True)
class Survey:
    channels: list[Channel]
    unread: list[UnreadTopic]
    guessed_sources: dict[Source, list[str]]  # Each with notes on what it guesses or leaves out.


def known_already(config: Config, say: Callable[[str], None]) -> tuple[Plant, bytes | None]:
    """The instrument list and the service's Sparkplug aliases, as far as there are any yet."""
    plant, state = Plant([]), None
    if config.sensors.exists():
        try:
            plant = load_plant(config)
        except InputError as error:
            say(f"The instrument list is left out, so every channel will seem new:\n{error}")
    if config.data_dir.exists():
        with closing(connect(config.data_dir)) as db:
            state = db.load_state("decoder")
    return plant, state


def survey(
    messages: Messages, configured: Sequence[Source], plant: Plant, state: bytes | None
) -> Survey:
    guessed = guess_sources(_samples(messages, Decoder(configured)))
    decoder = Decoder([*configured, *guessed], state)
    decoder.trust_aliases()
    decoded = decoder.decode(messages.to_frame())
    # All of a Sparkplug node's topics are one sender.
    senders = pl.Series(messages.topics, dtype=pl.String).str.replace(
        r"^(spBv1\.0/[^/]+)/[^/]+", "${1}/+"
    )
    readings = decoded.readings.with_columns(topic=senders.gather(decoded.readings["origin"]))
    summary = readings.group_by("channel").agg(
        pl.col("topic").unique().sort(),
        pl.len(),
        pl.col("value").filter(~pl.col("device_fault")).quantile(0.5, "lower").alias("value"),
        pl.col("unit").drop_nulls().first(),
    )
    tags = {sensor.tag: sensor.tag for sensor in plant.sensors}
    tags |= {sensor.channel: sensor.tag for sensor in plant.sensors if sensor.channel}
    channels = [
        _channel(name, heard_on, count, value, unit, tags.get(name))
        for name, heard_on, count, value, unit in summary.sort("channel").iter_rows()
    ]
    # A guess is worth passing on if it read a thermometer, or may with the node's births.
    hopeful = (c for c in channels if c.guessed_curve or c.sensor or c.value is None)
    fruitful = {topic for each in hopeful for topic in each.topics}
    useful = {
        source: notes
        for source, notes in guessed.items()
        if source.format in ("sparkplug", "opcua", "kepware")
        or source.topic in fruitful
        or any(map(re.compile(topics.pattern(source.topic)).fullmatch, fruitful))
    }
    reads = cache(Decoder([*configured, *useful]).reads)
    channels = [each for each in channels if any(map(reads, each.topics))]
    strays = {topic for topic in set(messages.topics) if not decoder.reads(topic)}
    unread = [(i, NO_SOURCE) for i, topic in enumerate(messages.topics) if topic in strays]
    return Survey(channels, _unread(messages, unread + decoded.unreadable), useful)


def _channel(
    name: str,
    heard_on: list[str],
    count: int,
    value: float | None,
    unit: str | None,
    tag: str | None,
) -> Channel:
    # A channel that is only a topic's wildcard has the rest of its name in the topic.
    guess = None if value is None else guess_sensor(f"{heard_on[0]} {name}", value, unit)
    ohms = value if unit in (None, "ohm") else None
    guessed = (guess.curve, guess.input, guess.basis) if guess else (None, None, "")
    return Channel(name, heard_on, count, value, unit, ohms, tag, *guessed)


def _samples(messages: Messages, configured: Decoder) -> dict[str, deque[bytes]]:
    """The last few payloads of each topic that the service would not read."""
    new = {t for t in set(messages.topics) if not configured.reads(t)}
    samples: dict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=_SAMPLES_PER_TOPIC))
    for topic, payload in zip(messages.topics, messages.payloads, strict=True):
        if topic in new and not topic.startswith(topics.OWN_PREFIX):
            samples[topic].append(payload[:MAX_MESSAGE_BYTES])
    return samples


def _unread(messages: Messages, unreadable: Sequence[tuple[int, str]]) -> list[UnreadTopic]:
    reasons: dict[str, dict[int, str]] = defaultdict(dict)
    for index, reason in unreadable:
        topic = messages.topics[index]
        if topic.startswith(topics.NATIVE_PREFIX) or not topic.startswith(topics.OWN_PREFIX):
            reasons[topic].setdefault(index, reason)
    unread = []
    for topic, by_index in sorted(reasons.items()):
        last = max(by_index)
        example = messages.payloads[last][:100].decode(errors="backslashreplace")
        reason = by_index[last].replace(NO_SOURCE, "no thermometer could be made out")
        unread.append(UnreadTopic(topic, len(by_index), reason, example))
    return unread
