"""InfluxDB line protocol."""

import re

from icepoint_ingest.decoders import values
from icepoint_ingest.decoders.paths import absent, glob, is_glob
from icepoint_ingest.decoders.reader import Message, Reader
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import Source
from icepoint_ingest.decoders.values import Unreadable
from icepoint_ingest.limits import MAX_NAME_CHARS

# Possessive throughout, so that no line takes more than linear time.
_NAME = r"(?:[^\\,= ]++|\\.)++"
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf'({_NAME})=("(?:[^\\"]++|\\.)*+"|[^," ]++)')
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\, ]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*+)(?: ++(?P<time>-?[0-9]++))?"
)
_ESCAPE = re.compile(r"\\([,= ])")
_WHOLE = re.compile(r"(-?[0-9]+)[iu]")


def _plain(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def parse_line(line: str) -> tuple[str, dict[str, str], dict[str, str], str | None]:
    """A line's measurement, tags, fields as they are written, and time."""
    match = _LINE.fullmatch(line)
    if match is None:
        raise Unreadable(f"{values.show(line)} is not line protocol")
    values.check_count(line.count("="))
    tags = {_plain(key): _plain(value) for key, value in _TAG.findall(match["tags"])}
    fields = {_plain(key): value for key, value in _FIELD.findall(match["fields"])}
    return _plain(match["measurement"]), tags, fields, match["time"]


class LineProtocolReader(Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._wanted = source.value or ("ohms",)
        self._field = re.compile("|".join(glob(text).pattern for text in self._wanted))
        self._name_fields = len(self._wanted) > 1 or is_glob(self._wanted[0])

    def read(self, message: Message, rows: Rows) -> None:
        text = values.to_text(message.payload)
        values.check_count(text.count("\n") + 1)
        others: dict[str, str] = {}
        found = False
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if not line or line.startswith("#"):
                continue
            try:
                measurement, tags, fields, time = parse_line(line)
                keys = [k for k in fields if len(k) <= MAX_NAME_CHARS and self._field.fullmatch(k)]
                if not keys:
                    others = fields
                    continue
                found = True
                series = self._series(measurement, tags)
                time_ms = self.time_ms(time, message)
            except Unreadable as reason:
                rows.refuse(f"line {number}: {reason}")
                continue
            for key in keys:
                try:
                    channel = f"{series}/{key}" if self._name_fields else series
                    if self.wants(channel):
                        rows.add(channel, time_ms, self._ohms(fields[key]), message.topic)
                except Unreadable as reason:
                    rows.refuse(f"line {number}: {reason}")
        # Other measurements may travel with the resistances, but none at all is a wrong name.
        if others and not found:
            rows.refuse(absent("value", self._wanted, others))

    def _series(self, measurement: str, tags: dict[str, str]) -> str:
        if missing := [key for key in self.source.channel if key not in tags]:
            raise absent("channel", missing, tags)
        if self.source.channel:
            return values.to_name("/".join(tags[key] for key in self.source.channel))
        whole = "/".join([measurement, *(tags[key] for key in sorted(tags))])
        return values.to_name(tags.get("sensor", whole))

    def _ohms(self, field: str) -> float | None:
        whole = _WHOLE.fullmatch(field)
        return self.ohms(whole[1] if whole else field.strip('"'))
