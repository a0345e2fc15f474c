"""The sentences of alerts and verdicts: what happened, the evidence, and what to do."""

from collections.abc import Iterable

from icepoint.drift.results import Anchor, Estimate, Rate, Trend
from icepoint.plant import Sensor
from icepoint.times import format_duration, format_time

NO_TOLERANCE = "It has no tolerance to be judged by."
LOOP = " This is about the whole loop: probe, leads, transmitter and card."
SLOPE_OR_GRADIENT = (
    "Its difference from its peers follows the temperature or a signal. That is taken for a "
    "gradient, but if part of it is the probe's own, it is out of tolerance: check it."
)
PEERS_ALIKE = " The uncertainty allows that its peers have aged alike instead."
_COUNTS = {2: "both", 3: "all three", 4: "all four", 5: "all five"}


def date(time_ms: int) -> str:
    return format_time(time_ms)[:10]


def evidence(sensor: Sensor, estimate: Estimate) -> str:
    """Such as "reads 0.310 ± 0.020 K high at 80.0 °C against its peers in group 'r1' (…)"."""
    group = estimate.group
    peers = f"its peers in group {group!r}" if group else f"its peer {sensor.reference_sensor}"
    source = {
        "check": f"in the check of {date(estimate.time_ms)}",
        "reference": f"against its reference {sensor.reference_sensor}",
        "fixed": "against its fixed temperature",
        "peers": f"against {peers}",
        "plateau": f"on the plateaus of group {group!r}",
        "machine": f"against the model of group {group!r}",
    }[estimate.evidence]
    doubt = f" ± {estimate.uncertainty_kelvin:.3f}" if estimate.uncertainty_kelvin else ""
    side = "low" if estimate.error_kelvin < 0 else "high"
    text = f"reads {abs(estimate.error_kelvin):.3f}{doubt} K {side} "
    text += f"at {round(estimate.at_celsius, 1) + 0.0:.1f} °C {source}"
    if estimate.tolerance_used is None:
        return text
    used = f"{100 * estimate.tolerance_used:.0f} %"
    return f"{text}, {used} of its {estimate.tolerance_kelvin:.3f} K tolerance"


def outlook(trend: Trend) -> str:
    """A sentence or two on the trend, each after a space; nothing where there is no pattern."""
    if trend.onset_ms is None:
        return ""
    if trend.rate is None:
        return f" It stepped on about {date(trend.onset_ms)}."
    text = f" It has moved by {trend.rate.kelvin_per_year:+.2f} K a year"
    text += f" since about {date(trend.onset_ms)}."
    if trend.forecast:
        likely, early, late = map(date, trend.forecast)
        text += f" Expect it to leave tolerance on {likely} (90 %: {early} to {late})."
    return text


def record_rate(rate: Rate) -> str:
    return f" Its checks and certificates show a drift of {rate.kelvin_per_year:+.3f} K a year."


def since(first: Estimate) -> str:
    return f" Its error on {date(first.time_ms)} was {first.error_kelvin:+.3f} K."


def cause(name: str | None) -> str:
    return {
        None: "",
        "offset": " The cause is an offset, alike at all the temperatures seen.",
        "slope": " The cause is its slope, so an ice-point check alone will not show it.",
    }[name]


def alert(kind: str, sensor: Sensor, estimate: Estimate, more: str = "") -> str:
    """The text of an out-of-tolerance, drift or disagreement alert."""
    near = f"near {round(estimate.at_celsius)} °C"
    if kind == "disagreement":
        return (
            f"{sensor.tag} disagrees with its peers: it {evidence(sensor, estimate)}. "
            f"No majority shows which probe moved. A check of any one {near} would show it."
        )
    advice = {
        "check": f"Recalibrate or replace it. If the check is in doubt, repeat it {near}.",
        "reference": f"Check it and its reference {near}; recalibrate or replace the one at fault.",
        "fixed": "Make sure that the temperature still holds, then recalibrate or replace it.",
        "machine": f"Either it or the machine has changed. Check it {near}.",
    }.get(estimate.evidence, f"Look at its wiring and seating, and check it {near}.")
    if (kind, estimate.evidence) == ("drift", "check"):
        advice = "Check it more often, and plan to recalibrate or replace it."
    state = "drifting" if kind == "drift" else "out of tolerance"
    return f"{sensor.tag} is {state}: it {evidence(sensor, estimate)}.{more} {advice}"


def check_due(sensor: Sensor, every_ms: int, since_ms: int, since: str) -> str:
    return (
        f"{sensor.tag} is due for a check: it needs one every {format_duration(every_ms)}, and "
        f"has had none since {since} on {date(since_ms)}. Check it against a reference, and "
        "record that with `icepoint check add` or `icepoint check capture`."
    )


def stability(sensor: Sensor, reasons: dict[str, str]) -> str:
    return (
        f"{sensor.tag} failed the {' and '.join(map(str.capitalize, reasons))} stability test. "
        f"{' '.join(reasons.values())} Replace the probe, or repeat the test. "
        f"`icepoint stability {sensor.tag}` shows the checks."
    )


def unanchored(count: int, unused: Anchor | None, now_ms: int) -> str:
    text = "It is steady with its peers; a check of any one would verify "
    text += f"{_COUNTS.get(count, f'all {count}')}."
    if unused is None:
        return text
    why = "is too old" if unused.lapses_ms <= now_ms else "does not fit how the group reads"
    return f"{text} The {unused.kind} of {unused.sensor} {why}."


def against(references: Iterable[Sensor]) -> str:
    tags = " and ".join(each.tag for each in references)
    return f" That rests on the reference {tags}, which may have moved instead."


def anchored(sensor: Sensor, anchor: Anchor | None) -> str:
    if anchor is None or anchor.kind == "fixed" or anchor.sensor == sensor.reference_sensor:
        return ""
    if anchor.kind == "reference":
        return f" That rests on the reference {anchor.sensor}."
    return f" That rests on the {anchor.kind} of {anchor.sensor} on {date(anchor.time_ms)}."


def apart(kelvin: float) -> str:
    return (
        f"It has been {abs(kelvin):.2f} K from its peers from the start of their comparison at "
        "this temperature, which may be an error or a gradient: check it."
    )


def no_signal(group: str, tags: Iterable[str]) -> str:
    return (
        f" Group {group!r} is not compared while {' or '.join(tags)} has no readings, or is stuck."
    )


def never_when(group: str, tags: Iterable[str]) -> str:
    return f" The `when` of group {group!r} has not held of late: look at {' and '.join(tags)}."


def outvoted(tag: str, celsius: float) -> str:
    return (
        f"{tag} has parted from it, and probes that age alike would outvote a sound one: "
        f"a check of any one would show which it is, if made near {round(celsius)} °C."
    )


def passed_elsewhere(check: Estimate, celsius: float) -> str:
    return (
        f" It passed a check at {round(check.at_celsius)} °C on {date(check.time_ms)}, but an "
        f"error of slope, or moisture, would not show there: check it near {round(celsius)} °C."
    )


def no_evidence(sensor: Sensor, compared: str = "") -> str:
    """`compared` is the kind of comparison that it is in, if any."""
    if compared == "machine":
        return "Unverified: it has no check, and the model of its machine is still being learned."
    if compared == "plateau":
        return "Unverified: it has no check, and its group has shown no steady, isothermal hour."
    if compared:
        return (
            "Unverified: it has no check on its present calibration, and no comparison yet. "
            "That takes three steady hours beside sound peers, or a few steady minutes "
            "against a reference."
        )
    if sensor.group:
        return (
            "Unverified: it has no check on its present calibration, and its group cannot judge "
            "it: it is the group's reference, or its only probe. Record a check."
        )
    return (
        "Unverified: it has no check on its present calibration. Record one, or give it a "
        "group or a reference in the instrument list."
    )
