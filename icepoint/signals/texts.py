"""What each signal alert says: what happened, the evidence, and what to do."""

from icepoint.plant import Sensor
from icepoint.signals.windows import WINDOW, Change


def reading_text(kind: str, sensor: Sensor, time_ms: int, ohms: float, celsius: float) -> str:
    tag = sensor.tag
    if kind in ("high", "low"):
        side, limit = (
            ("above", sensor.high_celsius) if kind == "high" else ("below", sensor.low_celsius)
        )
        return (
            f"{tag} reads {celsius:.2f} °C, {side} its {kind} limit of {limit:g} °C. "
            "Check the process, and compare with a sensor nearby."
        )
    if kind == "open":
        return (
            f"{tag} is open circuit: it reads {ohms:.6g} Ω, and gives no temperature. "
            "Check the terminals and the cable, then the element."
        )
    if kind == "short":
        return (
            f"{tag} is shorted: it reads {ohms:.6g} Ω, and gives no temperature. "
            "Look for water in the head, crushed cable or crossed leads."
        )
    if kind == "out-of-range":
        curve = sensor.curve_at(time_ms)
        return (
            f"{tag} reads {ohms:.6g} Ω, outside the {curve.min_celsius:g} to "
            f"{curve.max_celsius:g} °C of its curve, and gives no temperature. Check that the "
            "curve and the unit are right for this probe, then the wiring."
        )
    return (
        f"The node of {tag} marks its value as bad, or sends none, so there is no temperature. "
        "Look at the node's own diagnostics, and at the probe's wiring."
    )


def window_text(change: Change, sensor: Sensor, ohms: float) -> str:
    tag = sensor.tag
    return {
        "stuck": f"{tag} is stuck: {WINDOW} readings in a row are {ohms:.7g} Ω, from a signal that "
        "never stood still before. Restart the node, and check that it is not repeating a value.",
        "noisy": f"{tag} has become noisy: {change.figure:.2g} K from reading to reading, against "
        f"its usual {change.usual:.2g} K. Check for loose terminals, moisture and a broken shield.",
        "spikes": f"{tag} has spikes: about {change.figure:.0f} recent readings jumped by over "
        "1 K and straight back. Check for loose terminals, and for drives that switch nearby.",
        "intermittent": f"{tag} keeps dropping out: about {change.figure:.0f} times lately it gave "
        "no temperature and came back. Look for a loose terminal or a cracked lead.",
        "coarse": f"{tag} moves in steps of {change.figure:.2g} K, more than its tolerance. Set "
        "the node to send more decimals, or rounding will hide its error.",
    }[change.kind]
