"""Decoding a few messages in one line, and Sparkplug messages from an independent library."""

from datetime import datetime

from icepoint_ingest.batches import RAW_SCHEMA, Messages
from icepoint_ingest.decoders import Decoder, Source
from support import missing


def ms(iso):
    return round(datetime.fromisoformat(iso).timestamp() * 1000)


TIME_MS = ms("2026-01-05T10:27:15Z")
ARRIVAL_MS = ms("2026-01-05T10:30:00Z")


def batch(*messages, received_ms=ARRIVAL_MS):
    """Each message is a topic, a payload, and perhaps flags."""
    return Messages(
        [message[0] for message in messages],
        [p.encode() if isinstance(p := message[1], str) else p for message in messages],
        [message[2] if len(message) > 2 else 0 for message in messages],
        [0] * len(messages),
        [received_ms] * len(messages),
    )


def run(decoder, *messages, **options):
    decoded = decoder.decode(batch(*messages, **options).to_frame())
    assert decoded.readings.schema == RAW_SCHEMA
    assert not [reason for reason in reasons(decoded) if reason.startswith("a bug")]
    return decoded


def decode(source, *messages, inputs=None, **options):
    """With one `[[source]]` table, or None for the native format alone."""
    decoder = Decoder([Source(**source)] if source else [], inputs=inputs or {})
    return run(decoder, *messages, **options)


def measured(decoded):
    """Value and unit, or "fault", by channel."""
    columns = decoded.readings.select("channel", "value", "unit", "device_fault").rows()
    return {name: "fault" if fault else (value, unit) for name, value, unit, fault in columns}


def rows(decoded):
    """Channel, time, value and device fault."""
    return decoded.readings.select("channel", "time_ms", "value", "device_fault").rows()


def reasons(decoded):
    return [reason for _, reason in decoded.unreadable]


def sparkplug_library():
    try:
        import pysparkplug
    except ImportError:
        # It asks for an older paho, but only its encoder is used.
        missing("pysparkplug is absent: pip install --no-deps pysparkplug")
    return pysparkplug


class EdgeNode:
    """The messages of the Sparkplug node dairy/edge1, encoded by pysparkplug."""

    def __init__(self, time_ms=TIME_MS):
        self.spb = sparkplug_library()
        self.time_ms = time_ms
        self.seq = 0

    def metric(self, name=None, value=None, alias=None, datatype="DOUBLE", **more):
        more.setdefault("timestamp", self.time_ms)
        datatype = self.spb.DataType[datatype]
        return self.spb.Metric(name=name, value=value, alias=alias, datatype=datatype, **more)

    def birth(self, *metrics, device=None, bd_seq=0):
        if device:
            return self._message(self.spb.DBirth, "DBIRTH", device, metrics)
        self.seq = 0
        control = self.metric("Node Control/Rebirth", False, datatype="BOOLEAN")
        own = (self.metric("bdSeq", bd_seq, datatype="INT64"), control)
        return self._message(self.spb.NBirth, "NBIRTH", None, own + metrics)

    def data(self, *metrics, device=None):
        kind = (self.spb.DData, "DDATA") if device else (self.spb.NData, "NDATA")
        return self._message(*kind, device, metrics)

    def death(self, device=None, bd_seq=0):
        if device:
            payload = self.spb.DDeath(self.time_ms, self._next())
            return f"spBv1.0/dairy/DDEATH/edge1/{device}", payload.encode()
        payload = self.spb.NDeath(self.time_ms, self.metric("bdSeq", bd_seq, datatype="INT64"))
        return "spBv1.0/dairy/NDEATH/edge1", payload.encode()

    def _message(self, payload_class, kind, device, metrics):
        payload = payload_class(self.time_ms, self._next(), metrics).encode()
        return f"spBv1.0/dairy/{kind}/edge1" + (f"/{device}" if device else ""), payload

    def _next(self):
        seq, self.seq = self.seq, (self.seq + 1) % 256
        return seq
