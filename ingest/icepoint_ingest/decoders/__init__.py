"""Turn MQTT messages into readings: the native format, and each format of `[[source]]`."""

from typing import TYPE_CHECKING

from icepoint_ingest.decoders.source import Source

if TYPE_CHECKING:
    from icepoint_ingest.decoders.decoder import Decoder
else:

    def __getattr__(name: str) -> type:
        # Every command reads the configuration, and so `Source`. Few need polars and protobuf.
        if name != "Decoder":
            raise AttributeError(name)
        from icepoint_ingest.decoders.decoder import Decoder

        return Decoder


__all__ = ["Decoder", "Source"]
