"""What one sensor's own readings show: process limits, and faults of the signal."""

from icepoint.signals.monitor import SIGNAL_KINDS, AlarmSettings, SignalMonitor

__all__ = ["SIGNAL_KINDS", "AlarmSettings", "SignalMonitor"]
