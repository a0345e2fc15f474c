"""Route each message of a batch to its format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np
import polars as pl

from icepoint_ingest.batches import Decoded
from icepoint_ingest.decoders import topics
from icepoint_ingest.decoders.generic import JsonReader, NumberReader
from icepoint_ingest.decoders.line_protocol import LineProtocolReader
from icepoint_ingest.decoders.native import decode_native
from icepoint_ingest.decoders.native_fast import decode_plain
from icepoint_ingest.decoders.opcua import OpcUaReader
from icepoint_ingest.decoders.presets import (
    EsphomeReader,
    KepwareReader,
    TasmotaReader,
    ThingsStackReader,
)
from icepoint_ingest.decoders.reader import Inputs, Message, Reader
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.senml import SenmlReader
from icepoint_ingest.decoders.source import Source
from icepoint_ingest.decoders.sparkplug.sessions import Sessions
from icepoint_ingest.decoders.values import TooMany, Unreadable
from icepoint_ingest.limits import MAX_MESSAGE_BYTES

_READERS: dict[str, Callable[[Source, Inputs], Reader]] = {
    "json": JsonReader,
    "number": NumberReader,
    "senml": SenmlReader,
    "opcua": OpcUaReader,
    "line-protocol": LineProtocolReader,
    "tasmota": TasmotaReader,
    "esphome": EsphomeReader,
    "kepware": KepwareReader,
    "things-stack": ThingsStackReader,
}

NO_SOURCE = "no [[source]] has this topic"

_Read = Callable[[Message, Rows], None]


@dataclass(frozen=True)
class _Route:
    topic: str
    pattern: re.Pattern[str]
    reads: list[_Read]  # None of them, for the native format.


class Decoder:
    """Turns batches of messages into readings. It has no clock, and does no input or output."""

    def __init__(
        self,
        sources: Sequence[Source],
        state: bytes | None = None,
        *,
        sequences: bytes | None = None,
        native_topics: Sequence[str] = (topics.NATIVE_FILTER,),
        inputs: Inputs = None,
    ) -> None:
        """`inputs` is each listed channel's `input`, or "process". Without it, all is read."""
        self._sessions = Sessions(state, sequences)
        self._inputs = inputs or {}
        readers = [self._reader(source, inputs) for source in sources]
        self._routes = _routes(native_topics, readers)
        self.subscriptions = topics.disjoint(route.topic for route in self._routes)
        self._subscribed = re.compile("|".join(map(topics.pattern, self.subscriptions)))
        self._is_native = _is_native(self._routes)

    def decode(self, messages: pl.DataFrame) -> Decoded:
        """Of MESSAGES_SCHEMA. Never raises: what cannot be read is listed, with the reason."""
        messages = messages.with_columns(origin=np.arange(len(messages), dtype=np.int64))
        plain = decode_plain(messages.filter(self._is_native))
        is_left = np.ones(len(messages), np.bool_)
        is_left[plain["origin"].to_numpy()] = False
        left = messages.filter(is_left)
        columns = (left[name].to_list() for name in ("topic", "payload", "flags", "received_ms"))
        rows = Rows()
        for origin, message in zip(left["origin"].to_list(), map(Message, *columns), strict=True):
            rows.begin(origin)
            try:
                self._read(message, rows)
            except (Unreadable, TooMany) as reason:
                rows.refuse_all(reason)
            except Exception as error:
                # The journal replays a message until it is decoded, so a bug that escaped here
                # would stop every node for good. The message is kept, to be read once it is mended.
                rows.refuse_all(f"a bug in Icepoint: {type(error).__name__} while decoding")
        return rows.decoded(plain)

    def take_state(self) -> bytes | None:
        """What a `Decoder` needs to go on from here, or None if that is as when last taken."""
        return self._sessions.take_state()

    def take_sequences(self) -> bytes | None:
        """Likewise, the small part that changes with every Sparkplug message."""
        return self._sessions.take_sequences()

    def trust_aliases(self) -> None:
        """For a listener that joins late, and stores nothing."""
        self._sessions.take_on_trust()

    def reads(self, topic: str) -> bool:
        return self._route(topic) is not None

    def _reader(self, source: Source, inputs: Inputs) -> Reader:
        if source.format != "sparkplug":
            return _READERS[source.format](source, inputs)
        # Only these plants pay for loading protobuf.
        from icepoint_ingest.decoders.sparkplug.reader import SparkplugReader

        return SparkplugReader(source, inputs, self._sessions)

    def _route(self, topic: str) -> _Route | None:
        for route in self._routes:
            if route.pattern.fullmatch(topic):
                return route
        return None

    def _read(self, message: Message, rows: Rows) -> None:
        route = self._route(message.topic)
        if route is None and self._subscribed.fullmatch(message.topic):
            return  # It came only because two filters were joined into one subscription.
        if len(message.payload) > MAX_MESSAGE_BYTES:
            raise Unreadable(f"the message is larger than {MAX_MESSAGE_BYTES:,} bytes: split it")
        if route is None:
            raise Unreadable(NO_SOURCE)
        if not route.reads:
            decode_native(message, rows, self._inputs)
        # A source as wide as # also hears the alerts that Icepoint itself publishes.
        elif message.topic.startswith(topics.OWN_PREFIX) and route.topic[0] in "+#":
            return
        for read in route.reads:
            try:
                read(message, rows)
            except Unreadable as reason:
                rows.refuse(reason)


def _is_native(routes: Sequence[_Route]) -> pl.Expr:
    """Whether the first route that has a message's topic is a native one."""
    found = pl.lit(False)
    for route in dropwhile(lambda route: route.reads, reversed(routes)):
        matches = pl.col("topic").str.contains(f"^{route.pattern.pattern}$")
        found = found & ~matches if route.reads else found | matches
    return found


def _routes(native_topics: Sequence[str], readers: Sequence[Reader]) -> list[_Route]:
    """In the order to try them: a filter before any that covers it, and status topics last."""
    reads: dict[str, list[_Read]] = {topic: [] for topic in native_topics}
    for reader in readers:
        reads.setdefault(reader.topic, []).append(reader.read)
    ordered: list[str] = []
    for topic in reads:
        wider = (place for place, other in enumerate(ordered) if topics.covers(other, topic))
        ordered.insert(next(wider, len(ordered)), topic)
    for reader in readers:
        if reader.status_topic and reader.status_topic not in reads:
            reads[reader.status_topic] = [reader.read]
            ordered.append(reader.status_topic)
    return [_Route(t, re.compile(topics.pattern(t)), reads[t]) for t in ordered]
