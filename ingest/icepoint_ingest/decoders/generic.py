"""The formats for any device: a bare number, and JSON read by paths."""

from icepoint_ingest.decoders import values
from icepoint_ingest.decoders.paths import Found, Path, absent
from icepoint_ingest.decoders.reader import Message, Reader
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import Source
from icepoint_ingest.decoders.values import Unreadable
from icepoint_ingest.limits import MAX_NAME_CHARS


class NumberReader(Reader):
    def read(self, message: Message, rows: Rows) -> None:
        channel = "/".join(self.wildcards(message.topic)) or message.topic
        if self.wants(channel):
            rows.add(channel, None, self.ohms(values.to_text(message.payload)), None)


class JsonReader(Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._records = Path(source.records) if source.records else None
        self._values = [Path(text) for text in source.value]
        self._channels = [Path(text) for text in source.channel]
        self._time = Path(source.time) if source.time else None
        self._quality = Path(source.quality) if source.quality else None
        self._good = {_folded(value) for value in source.good}

    def read(self, message: Message, rows: Rows) -> None:
        document = values.parse_json(values.to_text(message.payload))
        records = document
        if self._records:
            found = self._records.beside(Found(None), document)
            if found is None:
                raise absent("records", [self._records.text], document)
            records = found.value
        records = records if isinstance(records, list) else [records]
        values.check_count(len(records))
        levels = self.wildcards(message.topic)
        for record in records:
            for path in self._values:
                hits = path.find(record)
                if not hits:
                    rows.refuse(absent("value", [path.text], record))
                for found in hits:
                    try:
                        self._add(found, (record, document), levels, message, rows)
                    except Unreadable as reason:
                        rows.refuse(f"at {values.show('.'.join(found.keys))}: {reason}")

    def _add(
        self,
        found: Found,
        scopes: tuple[object, object],
        levels: list[str],
        message: Message,
        rows: Rows,
    ) -> None:
        names = [values.to_name(_require("channel", p, found, scopes)) for p in self._channels]
        if len(self._values) > 1:
            names.append(".".join(found.keys))
        elif not any(path.is_wild for path in self._channels):
            names.extend(found.wild_keys)
        channel = "/".join([*levels, *names]) or message.topic
        if not self.wants(channel):
            return
        time = self._time.beside(found, *scopes) if self._time else None
        time_ms = self.time_ms(time.value if time else None, message)
        good = not self._quality or self._is_good(_require("quality", self._quality, found, scopes))
        ohms = self.ohms(found.value if good else values.number_or_none(found.value))
        rows.add(channel, time_ms, ohms, message.topic, fault=not good)

    def _is_good(self, quality: object) -> bool:
        if self._good:
            return _folded(quality) in self._good
        if not isinstance(quality, bool):
            # To some devices 0 is "no error", and to others it is "bad".
            raise Unreadable(
                f"the quality is {values.show(quality)}: list the good ones in the [[source]]'s "
                "`good`"
            )
        return quality


def _require(key: str, path: Path, found: Found, scopes: tuple[object, object]) -> object:
    hit = path.beside(found, *scopes)
    if hit is None:
        raise absent(key, [path.text], scopes[0])
    return hit.value


def _folded(quality: object) -> str:
    """Make 1, 1.0 and "1" the same quality, and "Good" the same as "good"."""
    text = quality[:MAX_NAME_CHARS] if isinstance(quality, str) else values.show(quality)
    return text.lower().removesuffix(".0")
