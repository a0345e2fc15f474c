"""Alerts about a node as a whole: its death, and messages that it lost."""

import polars as pl

from icepoint.alerts import NODE_PREFIX
from icepoint.readings import Finding
from icepoint.times import HOUR_MS
from icepoint_ingest.batches import Decoded
from icepoint_services.monitoring.alerts.subjects import members
from icepoint_services.storage import liveness
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.history import History
from icepoint_services.storage.latest import read_latest


class NodeWatch:
    def __init__(self, history: History, now_ms: int) -> None:
        self._history = history
        # When each subject of an open alert last showed its fault.
        self._gaps_ms = dict.fromkeys(self._open("gap"), now_ms)
        self._news: list[liveness.News] = []

    def announcements(self, decoded: Decoded, batch: pl.DataFrame, now_ms: int) -> list[Finding]:
        """Deaths, returns and gaps, of the nodes that have sensors of ours."""
        self._news = [
            liveness.News(
                node,
                decoded.heard_ms.get(node, now_ms),
                decoded.nodes_alive.get(node),
                node in decoded.unnamed,
            )
            for node in sorted({*decoded.heard_ms, *decoded.nodes_alive, *decoded.unnamed})
        ]
        alive = {NODE_PREFIX + node: is_alive for node, is_alive in decoded.nodes_alive.items()}
        gaps = {NODE_PREFIX + node: count for node, count in decoded.gaps.items()}
        ours: set[str] = set()
        if gaps or not all(alive.values()):
            for readings in (read_latest(self._history), batch):
                ours.update(members(readings, [*alive, *gaps])["subject"])
        findings = []
        for name in self._open("silent") & alive.keys() if alive else ():
            if alive[name] and name.removeprefix(NODE_PREFIX) not in decoded.unnamed:
                findings.append(Finding(name, "silent", False, now_ms))
        for name in sorted(ours.intersection(alive)):
            if not alive[name]:
                text = f"{name} has announced that it is offline. Check its power and its network."
                findings.append(Finding(name, "silent", True, now_ms, text))
        for name in sorted(ours.intersection(gaps)):
            text = (
                f"The sequence numbers of {name} skip {gaps[name]} messages, which never arrived. "
                "Check its network, and turn on its store-and-forward. What it sends by alias is "
                "set aside until its next birth: restart it, or set `rebirth` in its [[source]]."
            )
            findings.append(Finding(name, "gap", True, now_ms, text))
            self._gaps_ms[name] = now_ms
        for name in [name for name, at_ms in self._gaps_ms.items() if now_ms - at_ms > HOUR_MS]:
            del self._gaps_ms[name]
            findings.append(Finding(name, "gap", False, now_ms))
        return findings

    def commit(self) -> None:
        """Keep what the last batch told of the nodes' lives."""
        news, self._news = self._news, []
        liveness.note(self._history.db, news)

    def _open(self, kind: str) -> set[str]:
        return {alert.sensor for alert in Choice(kind=kind).read(self._history.db)}
