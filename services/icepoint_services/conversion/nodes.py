"""Alerts about a node as a whole: its clock, its death, and messages that it lost."""

import sqlite3

import polars as pl

from icepoint.readings import Finding, Mark
from icepoint.times import HOUR_MS, MINUTE_MS
from icepoint_ingest.batches import Decoded
from icepoint_services.alerts.book import NODE_PREFIX


class NodeWatch:
    def __init__(self, db: sqlite3.Connection, now_ms: int) -> None:
        def still_open(kind: str) -> dict[str, int]:
            sql = "SELECT sensor FROM alert WHERE kind = ? AND cleared_ms IS NULL"
            return {subject: now_ms for (subject,) in db.execute(sql, (kind,))}

        # When each subject of an open alert last showed its fault.
        self._clock_faults_ms = still_open("clock")
        self._gaps_ms = still_open("gap")

    def clocks(self, batch: pl.DataFrame, now_ms: int) -> list[Finding]:
        """One alert for a node, or for a sensor whose node is not known."""
        faulty = (pl.col("quality") & Mark.CLOCK_FAULT.value) > 0
        if not self._clock_faults_ms and not batch.select(faulty.any()).item():
            return []
        subject = pl.coalesce(NODE_PREFIX + pl.col("node"), "sensor").alias("subject")
        heard = batch.group_by(subject).agg(faulty=faulty.any())
        concerned = pl.col("faulty") | pl.col("subject").is_in(list(self._clock_faults_ms))
        findings = []
        for name, is_faulty in heard.filter(concerned).iter_rows():
            if is_faulty:
                text = (
                    f"The clock of {name} is wrong: its times are before 2000, or over five minutes "
                    "ahead of this machine's. Its readings are kept, with their arrival time. "
                    "Check NTP and the time zone on both."
                )
                if name not in self._clock_faults_ms:
                    findings.append(Finding(name, "clock", True, now_ms, text))
                self._clock_faults_ms[name] = now_ms
            elif abs(now_ms - self._clock_faults_ms[name]) > MINUTE_MS:
                del self._clock_faults_ms[name]
                findings.append(Finding(name, "clock", False, now_ms))
        return findings

    def announcements(self, decoded: Decoded, now_ms: int) -> list[Finding]:
        findings = []
        for node, alive in decoded.nodes_alive.items():
            text = f"Node {node} went offline, by its last will. Check its power and its network."
            findings.append(
                Finding(NODE_PREFIX + node, "silent", not alive, now_ms, text * (not alive))
            )
        for node, count in decoded.gaps.items():
            text = (
                f"The sequence numbers of node {node} skip {count} messages, which never arrived. "
                "Check its network, and turn on its store-and-forward."
            )
            findings.append(Finding(NODE_PREFIX + node, "gap", True, now_ms, text))
            self._gaps_ms[NODE_PREFIX + node] = now_ms
        for name in [name for name, at_ms in self._gaps_ms.items() if now_ms - at_ms > HOUR_MS]:
            del self._gaps_ms[name]
            findings.append(Finding(name, "gap", False, now_ms))
        return findings
