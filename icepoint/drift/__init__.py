"""Drift in service: each probe's error, with its uncertainty, and the verdict that follows.

    reading = true temperature + gradient(state of the plant) + error(temperature, time) + noise

Comparing readings takes the true temperature out (`screening`, `differences`). The gradient follows
the temperature and the signals, so it shows in quick changes and is learned from them
(`gradients`). What is left moves slowly, and is the change of the error. Peers show only that
change; a check, a certificate, a reference or a fixed temperature observes an error itself, and
so ties all of them (`observations`). One estimator gives each error and its uncertainty budget
(`anchors`), and one rule weighs them against the tolerance (`decisions`). Alarms follow from that
over hours (`steps`) and days (`lasting`), and verdicts from all the evidence (`verdicts`).
Probes that never share a temperature have a model of their own (`machines`).

Everything here is a function of the plant, its hourly rollups and its reference checks, on the
readings' own time. docs/drift.md gives the method and its measured limits.
"""

from icepoint.drift.checks import check_error
from icepoint.drift.results import Anchor, Assessment, Episode, Estimate, Forecast, Rate, Trend
from icepoint.drift.verdicts import assess

__all__ = [
    "Anchor",
    "Assessment",
    "Episode",
    "Estimate",
    "Forecast",
    "Rate",
    "Trend",
    "assess",
    "check_error",
]
