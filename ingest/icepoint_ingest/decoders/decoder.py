"""Route each message of a batch to its format."""

import re
from collections.abc import Sequence

from icepoint_ingest.batches import Decoded, Messages
from icepoint_ingest.decoders import topics
from icepoint_ingest.decoders.native import decode_native
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import Source
from icepoint_ingest.decoders.values import Unreadable
from icepoint_ingest.limits import MAX_MESSAGE_BYTES


class Decoder:
    def __init__(
        self,
        sources: Sequence[Source],
        state: bytes | None = None,
        *,
        native_topics: Sequence[str] = (topics.NATIVE_FILTER,),
    ) -> None:
        self.subscriptions = topics.widest([*native_topics, *(s.topic for s in sources)])
        self._native = re.compile("|".join(map(topics.pattern, native_topics)))

    def decode(self, messages: Messages) -> Decoded:
        rows = Rows()
        for index, (topic, payload) in enumerate(
            zip(messages.topics, messages.payloads, strict=True)
        ):
            rows.origin = index
            try:
                if len(payload) > MAX_MESSAGE_BYTES:
                    raise Unreadable(f"the message is over {MAX_MESSAGE_BYTES:,} bytes")
                if not self._native.fullmatch(topic):
                    raise Unreadable("no [[source]] has this topic")
                decode_native(topic, payload, rows)
            except Unreadable as reason:
                rows.refuse(reason)
        return Decoded(rows.frame(), rows.unreadable, rows.nodes_alive, rows.gaps, rows.replies)

    def take_state(self) -> bytes | None:
        return None
