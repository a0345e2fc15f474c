"""SenML (RFC 8428) in JSON."""

from icepoint.times import SECOND_MS
from icepoint_ingest.batches import RETAINED
from icepoint_ingest.decoders import values
from icepoint_ingest.decoders.reader import Message, Reader
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import OHMS_PER_UNIT
from icepoint_ingest.decoders.values import Unreadable
from icepoint_ingest.limits import MAX_NAME_CHARS

_RELATIVE_BELOW_S = 2**28
_VERSION = 10
_VERSION_WITH_SECONDARY_UNITS = 26  # RFC 9100
_BASE_LABELS = ("bn", "bt", "bu", "bv")
_OTHER_VALUE_LABELS = ("vs", "vb", "vd", "s")
# The RFC's symbols, and spellings that are not registered but can mean nothing else.
_UNITS = {
    **dict.fromkeys(("Ohm", "ohm", "Ohms", "ohms", "\u03a9", "\u2126"), "ohm"),
    **dict.fromkeys(("kOhm", "kohm", "k\u03a9", "k\u2126"), "kohm"),
    "V": "volt",
    "mV": "millivolt",
    "count": "code",
}


class SenmlReader(Reader):
    def read(self, message: Message, rows: Rows) -> None:
        pack = values.parse_json(values.to_text(message.payload))
        if not isinstance(pack, list):
            raise Unreadable(f"a SenML pack is an array, not {values.show(pack)}")
        values.check_count(len(pack))
        for record in pack:
            if isinstance(record, dict):
                _check_understood(record)
        # A base is checked where it is used, so a bad one costs just the records that rest on it.
        base: dict[str, object] = {}
        for position, element in enumerate(pack, 1):
            try:
                record = values.to_object(element)
                base.update((label, record[label]) for label in _BASE_LABELS if label in record)
                self._add(record, base, message, rows)
            except Unreadable as reason:
                rows.refuse(f"record {position}: {reason}")

    def _add(
        self, record: dict[str, object], base: dict[str, object], message: Message, rows: Rows
    ) -> None:
        if "v" not in record:
            only_bases = "n" not in record and record.keys() & {*_BASE_LABELS, "bver", "bs"}
            if only_bases or record.keys() & _OTHER_VALUE_LABELS:
                return
            raise Unreadable('it has no value, "v"')
        ohms_per_value = self._ohms_per_value(record.get("u", base.get("bu")))
        if ohms_per_value is None:
            return
        base_name, name = base.get("bn", ""), record.get("n", "")
        if not (isinstance(base_name, str) and isinstance(name, str) and (base_name or name)):
            raise Unreadable('it has no name, as text in "bn" or "n"')
        # A long base name is refused without being copied for every record.
        channel = base_name[: MAX_NAME_CHARS + 1] + name
        if not self.wants(channel):
            return
        value = values.to_measurement(record["v"])
        if value is not None:
            value += values.to_number(base.get("bv", 0))
        seconds = values.to_number(base.get("bt", 0)) + values.to_number(record.get("t", 0))
        ohms = self.ohms(value, ohms_per_value)
        rows.add(channel, _time_ms(seconds, message), ohms, message.topic)

    def _ohms_per_value(self, symbol: object) -> float | None:
        """None for a record of some other quantity."""
        if not isinstance(symbol, str | None):
            raise Unreadable(f"{values.show(symbol)} is not a unit")
        unit = self.source.unit if symbol is None else _UNITS.get(symbol)
        if unit == self.source.unit:
            return self.ohms_per_value
        return OHMS_PER_UNIT[unit] * self.source.scale if unit in OHMS_PER_UNIT else None


def _check_understood(record: dict[str, object]) -> None:
    """Such a label or version may change what any record means, so the RFC refuses the pack."""
    for label in record:
        if label.endswith("_"):
            raise Unreadable(f"the SenML label {values.show(label)} must be understood, and is not")
    version = record.get("bver", _VERSION)
    if version not in range(_VERSION + 1) and version != _VERSION_WITH_SECONDARY_UNITS:
        raise Unreadable(f"SenML version {values.show(version)} is not known")


def _time_ms(seconds: float, message: Message) -> int | None:
    if seconds >= _RELATIVE_BELOW_S:
        return values.epoch_ms(seconds, 1)
    # "Five seconds ago" says nothing once the broker has kept it for an unknown while.
    if seconds == 0 or message.flags & RETAINED:
        return None
    return values.epoch_ms(message.received_ms + values.epoch_ms(seconds, 1), SECOND_MS)
