"""Loggers' files, as readings."""

from icepoint_ingest.logs.log import Log, LogBatch

__all__ = ["Log", "LogBatch"]
