"""Where the decoders of single messages put what they find."""

from dataclasses import dataclass, field

import polars as pl

from icepoint_ingest.batches import RAW_SCHEMA
from icepoint_ingest.decoders.values import to_name


@dataclass
class Rows:
    """The makings of a `Decoded`. What is added belongs to the message with index `origin`."""

    origin: int = 0
    readings: list[tuple[str, int | None, float | None, bool, str | None, int]] = field(
        default_factory=list
    )
    unreadable: list[tuple[int, str]] = field(default_factory=list)
    nodes_alive: dict[str, bool] = field(default_factory=dict)
    gaps: dict[str, int] = field(default_factory=dict)
    replies: list[tuple[str, bytes]] = field(default_factory=list)

    def add(
        self,
        channel: object,
        time_ms: int | None,
        ohms: float | None,
        node: str | None,
        *,
        fault: bool = False,
    ) -> None:
        node = to_name(node) if node else None
        fault = fault or ohms is None
        self.readings.append((to_name(channel), time_ms, ohms, fault, node, self.origin))

    def refuse(self, reason: object) -> None:
        self.unreadable.append((self.origin, str(reason)))

    def frame(self) -> pl.DataFrame:
        if not self.readings:
            return pl.DataFrame(schema=RAW_SCHEMA)
        columns = zip(*self.readings, strict=True)
        return pl.DataFrame(dict(zip(RAW_SCHEMA, columns, strict=True)), schema=RAW_SCHEMA)
