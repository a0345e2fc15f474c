"""Each member's place among its peers: its baseline, less the gradient that stood there already.

Readings show how a gradient changes, but not where it vanishes. That is the same for all members,
so of the places that are possible, the one is taken that brings them closest together.
"""

from collections.abc import Iterator

import numpy as np

from icepoint.drift.arrays import Floats, known, or_zero, ratio
from icepoint.drift.comparisons import Rows
from icepoint.drift.state import State

NEW_PROBE = 0.25  # The standard uncertainty of a probe's error, as a share of its tolerance.
WORST_PROBE = 2.5  # In tolerances: a larger difference from the start is hardly its own.
OWN_PER_KELVIN = 7e-4  # The standard uncertainty of its slope.


def places(tolerance: Floats, rows: Rows, state: State, strict: bool) -> tuple[Floats, Floats]:
    """Each member's place, from the middle of the group, and its uncertainty: rows by bands.

    The `strict` account takes a slope with the temperature alone for an error. And it has each
    signal's part vanish at its plain end, if a single faulty probe then explains the rest.
    """
    there = known(state.baseline_kelvin)
    count = rows.count(state.baseline_kelvin)
    share = there / np.maximum(count, 1)

    def centred(values: Floats) -> Floats:
        return (values - rows.total(values * share)) * there

    # Members that began at different times are compared in the same state, and at rest.
    usual = rows.total(state.baseline_terms * share[:, :, None])
    usual[:, :, 2 * state.origins.shape[1] :] = 0
    learned = ((state.baseline_terms - usual) @ state.gradient[:, :, None])[:, :, 0]
    peers = ~rows.is_direct[:, None]
    parts = [
        [centred(each * peers) for each in part] for part in _standing(usual, rows, state, strict)
    ]
    place = centred(or_zero(state.baseline_kelvin) - learned * peers)
    plain, place = place, place - sum(least + span / 2 for least, span, _ in parts)
    prior_k2, spans_k2 = tolerance**2 / 5, np.zeros_like(place)
    for _, span, _ in parts:
        span_k2 = rows.total(span**2)
        place -= span * np.clip(rows.total(place * span) / (span_k2 + prior_k2), -0.5, 0.5)
        spans_k2 += span_k2
    place[~there] = np.nan
    if strict:
        plain = np.where(there, plain - sum(part[2] for part in parts), np.nan)
        away = np.abs(plain - rows.median(plain)) / tolerance
        one_fault = (rows.total(away > 2 * NEW_PROBE) == 1) & (rows.highest(away) < WORST_PROBE)
        place = np.where(one_fault, plain, place)
    middle = rows.median(place)
    middle += ratio(rows.total(or_zero(np.clip(place - middle, -tolerance, tolerance))), count)
    return place - middle, np.minimum(np.sqrt(ratio(spans_k2, count)) / 3, NEW_PROBE * tolerance)


def _standing(
    at: Floats, rows: Rows, state: State, strict: bool
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each input's gradient at these terms: its least, the span to its most, and its plain value.

    A signal's part vanishes at zero or within its range, and the temperature's at 0 °C or above.
    Where the two mirror each other, the signal is the ambient, and the gradient an immersion error.
    """
    origins, inputs = or_zero(state.origins), state.origins.shape[1]
    celsius = origins[:, :1] + at[:, :, 0]
    ends = sum(extreme.reduce(state.band_celsius, axis=1) for extreme in (np.fmin, np.fmax))
    slope, slope_k2 = _slope(0, or_zero(ends - 2 * origins[:, 0])[:, None], rows, state)
    slope_k2 += OWN_PER_KELVIN**2
    unmirrored = np.ones(slope.shape, bool)
    for signal in range(1, inputs):
        origin, now = origins[:, signal, None], at[:, :, signal]
        low, high = (
            or_zero(e[:, signal - 1, None]) for e in (state.signal_lows, state.signal_highs)
        )
        chord, chord_k2 = _slope(signal, low + high - 2 * origin, rows, state)
        misfit = rows.total((slope + chord) ** 2 / (slope_k2 + chord_k2 + (chord / 5) ** 2))
        mirrors = misfit < np.minimum(rows.total(slope**2 / slope_k2) - 2, 3 * rows.size[:, None])
        mirrors &= unmirrored & (rows.total(chord**2 / chord_k2) > rows.size[:, None] / 2)
        unmirrored &= ~mirrors
        both_k2 = 1 / (1 / slope_k2 + 1 / chord_k2)
        both = both_k2 * (slope / slope_k2 - chord / chord_k2)
        immersion = both * (celsius - origin - now)
        doubt = np.clip(2 * np.sqrt(ratio(rows.total(both_k2), rows.total(both**2))), 0.2, 1)

        # Within its range it follows the curve that was learned, and beyond that the chord.
        line, bend = (state.gradient[:, term, None] for term in (signal, inputs + signal))
        first, last = np.minimum(low, 0), np.maximum(high, 0)
        least = line * (now + origin - high) + bend * (
            at[:, :, inputs + signal] - (high - origin) ** 2
        )
        sure = _sure(chord, chord_k2, rows)
        # The plain end is no load, unless the signal is a switch that is nearly always on.
        switched_on = (
            rows.highest(state.signal_means)[:, signal - 1, None] > high - (high - low) / 6
        )
        yield (
            np.where(mirrors, immersion * (1 - doubt), sure * (least + chord * (high - last))),
            np.where(mirrors, immersion * 2 * doubt, sure * chord * (last - first)),
            np.where(mirrors, immersion, sure * (least + chord * (high - low) * ~switched_on)),
        )
    if not strict:
        # The lever is long, so each member's slope counts as far as it is more than noise.
        slope = slope - rows.median(slope)
        span = unmirrored * (slope**2 / (slope**2 + 4 * slope_k2)) ** 2 * slope * celsius
        yield 0 * span, span, span


def _slope(number: int, lever: Floats, rows: Rows, state: State) -> tuple[Floats, Floats]:
    """An input's chord, less the group's mean, and its variance. `lever` is the sum of its ends."""
    line, bend = number, state.origins.shape[1] + number
    gradient, covariance = state.gradient[:, None], state.covariance[:, None]
    slope = gradient[..., line] + lever * gradient[..., bend]
    slope_k2 = covariance[..., line, line] + 2 * lever * covariance[..., line, bend]
    slope_k2 += lever**2 * covariance[..., bend, bend]
    return slope - rows.total(slope) / rows.size[:, None], np.maximum(slope_k2, 1e-30)


def _sure(slope: Floats, slope_k2: Floats, rows: Rows) -> Floats:
    """From 0 to 1, as a group's slopes are more than noise."""
    evidence = rows.total(slope**2 / slope_k2)
    share: Floats = 1 - 1 / (1 + (evidence / (2 * rows.size[:, None])) ** 4)
    return share
