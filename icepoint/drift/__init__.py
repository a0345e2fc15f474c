"""Drift in service: what checks, references, fixed temperatures and peers say about a sensor.

Everything here is a function of the plant, its hourly rollups and its reference checks, on the
readings' own time. docs/drift.md gives the method and its measured limits.
"""

from icepoint.drift.checks import check_error
from icepoint.drift.results import Assessment, Episode, Estimate, Forecast, Rate, Trend
from icepoint.drift.verdicts import assess

__all__ = [
    "Assessment",
    "Episode",
    "Estimate",
    "Forecast",
    "Rate",
    "Trend",
    "assess",
    "check_error",
]
