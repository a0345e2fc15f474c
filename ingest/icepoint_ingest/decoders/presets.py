"""Firmware and gateways whose messages need no paths."""

import re

from icepoint_ingest.batches import REDELIVERED, RETAINED
from icepoint_ingest.decoders import topics, values
from icepoint_ingest.decoders.paths import Path, absent
from icepoint_ingest.decoders.reader import Message, NoTimezone, Reader
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import Source
from icepoint_ingest.decoders.values import Unreadable

ESPHOME_STATE = re.compile(r"(.+)/sensor/([^/]+)/state")


def _note_status(node: str, message: Message, rows: Rows) -> None:
    """Read a node's greeting or last will."""
    word = message.payload.strip().lower()
    if word == b"online":
        _note_life(node, message, rows)
    elif word == b"offline" and not message.flags & REDELIVERED:
        rows.nodes_alive[values.to_name(node)] = False


def _note_life(node: str, message: Message, rows: Rows) -> None:
    """Any fresh message counts, as the greeting can be missed. A retained one does not."""
    if not message.flags & (RETAINED | REDELIVERED):
        rows.nodes_alive[values.to_name(node)] = True


class TasmotaReader(Reader):
    @property
    def status_topic(self) -> str | None:
        return self.topic.removesuffix("SENSOR") + "LWT" if self.topic.endswith("SENSOR") else None

    def read(self, message: Message, rows: Rows) -> None:
        *levels, leaf = message.topic.split("/")
        # FullTopic may put the prefix before the node's name, or after it.
        node = "/".join(level for level in levels if level != "tele")
        if leaf == "LWT":
            _note_status(node, message, rows)
        if leaf != "SENSOR":
            return
        _note_life(node, message, rows)
        report = values.to_object(values.parse_json(values.to_text(message.payload)))
        for key, chip in report.items():
            if isinstance(chip, dict) and ("Resistance" in chip or key.startswith("MAX31865")):
                try:
                    self._add(node, key, chip, self._time_ms(report, message), rows)
                except Unreadable as reason:
                    rows.refuse(f"at {values.show(key)}: {reason}")

    def _add(
        self, node: str, key: str, chip: dict[str, object], time_ms: int | None, rows: Rows
    ) -> None:
        # An option turns the hyphen before the index into an underscore. It is the same probe.
        channel = f"{node}/{key.replace('_', '-')}"
        if self.wants(channel):
            if "Resistance" not in chip:
                raise Unreadable('there is no "Resistance": the firmware may be too old')
            fault = chip.get("Error", 0) != 0
            rows.add(channel, time_ms, self.ohms(chip["Resistance"]), node, fault=fault)

    def _time_ms(self, report: dict[str, object], message: Message) -> int | None:
        try:
            return self.time_ms(report.get("Epoch", report.get("Time")), message)
        except NoTimezone:
            # Tasmota keeps no backlog, so the time of arrival beats a guess at its zone.
            return None


class EsphomeReader(Reader):
    @property
    def status_topic(self) -> str | None:
        levels = self.topic.split("/")
        if levels[-1] != "#":
            return "/".join([*levels[:-3], "status"])
        if "sensor" in topics.levels(self.topic)[1:]:
            return self.topic.rpartition("/sensor/")[0] + "/status"
        return None

    def read(self, message: Message, rows: Rows) -> None:
        if state := ESPHOME_STATE.fullmatch(message.topic):
            node, name = state.groups()
            _note_life(node, message, rows)
            if self.wants(channel := f"{node}/{name}"):
                ohms = self.ohms(values.to_text(message.payload))
                # A divider's formula goes negative when the voltage passes its reference.
                rows.add(channel, None, ohms, node, fault=ohms is not None and ohms < 0)
        elif message.topic.endswith("/status"):
            _note_status(message.topic.removesuffix("/status"), message, rows)


class KepwareReader(Reader):
    def read(self, message: Message, rows: Rows) -> None:
        report = values.to_object(values.parse_json(values.to_text(message.payload)))
        tags = report.get("values")
        if not isinstance(tags, list):
            raise absent("format", ["values"], report)
        values.check_count(len(tags))
        for position, tag in enumerate(tags, 1):
            try:
                self._add(values.to_object(tag), report.get("timestamp"), message, rows)
            except Unreadable as reason:
                rows.refuse(f"element {position}: {reason}")

    def _add(self, tag: dict[str, object], sent: object, message: Message, rows: Rows) -> None:
        if "id" not in tag or "v" not in tag:
            raise Unreadable('it needs both "id" and "v"')
        channel = values.to_name(tag["id"])
        if not self.wants(channel) or isinstance(tag["v"], bool):
            return
        # A custom template can put the quality in quotes.
        good = tag.get("q", True) in (True, "true", "True")
        ohms = self.ohms(tag["v"] if good else values.number_or_none(tag["v"]))
        time_ms = self.time_ms(tag.get("t", sent), message)
        # An id is <channel>.<device>.<tag>, and it is the device that falls silent.
        node = ".".join(channel.split(".")[:2]) if channel.count(".") > 1 else message.topic
        rows.add(channel, time_ms, ohms, node, fault=not good)


class ThingsStackReader(Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._paths = [Path(text) for text in source.value or ["Res_Channel?"]]

    def read(self, message: Message, rows: Rows) -> None:
        if not message.topic.endswith("/up"):
            return
        event = values.to_object(values.parse_json(values.to_text(message.payload)))
        if "uplink_message" not in event:
            raise absent("format", ["uplink_message"], event)
        uplink = values.to_object(event["uplink_message"])
        if "decoded_payload" not in uplink:
            if uplink.get("frm_payload") and uplink.get("f_port"):
                raise Unreadable("the uplink is not decoded: give its device a payload formatter")
            return  # Only the network's own commands.
        device = message.topic.split("/")[-2]
        time_ms = self.time_ms(event.get("received_at", uplink.get("received_at")), message)
        hits = [found for path in self._paths for found in path.find(uplink["decoded_payload"])]
        if not hits:
            raise absent("value", [path.text for path in self._paths], uplink["decoded_payload"])
        for found in hits:
            name = ".".join(found.keys)
            try:
                if self.wants(channel := f"{device}/{name}"):
                    rows.add(channel, time_ms, self.ohms(found.value), device)
            except Unreadable as reason:
                rows.refuse(f"at {values.show(name)}: {reason}")
