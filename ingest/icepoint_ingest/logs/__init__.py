"""Loggers' files, as readings."""

from icepoint_ingest.logs.log import Log, LogBatch, read_log

__all__ = ["Log", "LogBatch", "read_log"]
