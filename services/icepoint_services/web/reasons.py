"""The reasons for a sensor's verdict: what each of its comparisons shows, and what it left out."""

from typing import Any

from icepoint.drift.results import Band
from icepoint.times import format_time
from icepoint_services.storage.assessment.outputs import read_reasons
from icepoint_services.storage.database import Database

_WHY_LEFT_OUT = {
    "stuck": "its reading stood still while the others moved",
    "alone": "there was nothing to compare it with",
    "when": "the group's condition did not hold",
    "no-signal": "a signal was missing or stuck",
    "no-plateau": "the group was on no steady plateau",
    "moving": "the process was moving",
    "unlearned": "the plant was in a state not yet learned",
}


def reasons(db: Database, tag: str) -> list[dict[str, Any]]:
    return [
        {
            "evidence": each.evidence,
            "group": each.group or None,
            "others": each.others,
            "bands": [_band(band) for band in each.bands],
            "smallest_drift_kelvin": each.smallest_drift_kelvin,
            "hours_from": format_time(each.hours_from_ms) if each.hours_from_ms else None,
            "hours_compared": each.hours.get("compared", 0),
            "hours_left_out": [
                {"reason": fate, "text": text, "hours": each.hours[fate]}
                for fate, text in _WHY_LEFT_OUT.items()
                if fate in each.hours
            ],
        }
        for each in read_reasons(db, tag)
    ]


def _band(band: Band) -> dict[str, Any]:
    figures = band._asdict()
    return {"time": format_time(figures.pop("time_ms"))} | figures
