"""From changes to errors.

    error = level + place + change

A member's place is its baseline among its peers, less what is gradient. The level is common to
all of them, and only an anchor shows it: a check, a certificate, a reference or a fixed
temperature. Without one, the members' mean error at the start is taken as zero, and is in doubt.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift import differences
from icepoint.drift.arrays import Flags, Floats, Ints, known, median, or_zero, ratio
from icepoint.drift.certificates import SAME_VISIT_MS
from icepoint.drift.comparisons import Rows
from icepoint.drift.places import NEW_PROBE, places
from icepoint.drift.state import OUT, State
from icepoint.drift.wander import LARGEST_GRADIENT_KELVIN, reach_kelvin, wander_kelvin
from icepoint.times import YEAR_MS

# Shares of the tolerance.
COMMON_DRIFT = 0.05  # What all members may drift together, unseen, in a year: one sigma.
CERTIFIED = 0.8  # How far from its peers a certificate still holds.


class Errors(NamedTuple):
    """Arrays of rows by bands, NaN where a row has no baseline."""

    tolerance_kelvin: Floats
    start_kelvin: Floats  # The error at the baseline.
    change_kelvin: Floats
    moved_kelvin: Floats  # The change, had the others not moved at all.
    discord_kelvin: Floats  # Among those others.
    wander_kelvin: Floats
    reach_kelvin: Floats  # So much of a change may be a gradient that no signal explains.
    apart_kelvin: Floats  # From the anchor, or its peers, all along. It may be a gradient.
    u_standing_kelvin: Floats  # Of the gradient that has been taken off the start.
    u_level_kelvin: Floats
    u_change_kelvin: Floats
    u_error_kelvin: Floats  # If the blame lies right.
    rival_kelvin: Floats  # What adds to the error if it does not.
    anchored: Flags
    has_majority: Flags

    @property
    def error_kelvin(self) -> Floats:
        return self.start_kelvin + self.change_kelvin

    @property
    def u_stated_kelvin(self) -> Floats:
        """Twice this admits the rival account, which lags a ramp by some days."""
        return np.hypot(self.u_error_kelvin, 0.55 * self.rival_kelvin)

    @property
    def is_contested(self) -> Flags:
        """Whether the rival account would undo much of this row's move."""
        flags: Flags = (
            -np.sign(self.moved_kelvin) * self.rival_kelvin > np.abs(self.moved_kelvin) / 2
        )
        return flags & self.blamed

    @property
    def blamed(self) -> Flags:
        """Whether the others stayed put beside this row's move, or a check has shown that."""
        flags: Flags = self.discord_kelvin < 0.4 * np.abs(self.moved_kelvin)
        return flags


def present_changes(rows: Rows, state: State) -> tuple[Floats, Floats]:
    """Each band's change and its uncertainty: the last visit's, unless the latest hours differ."""
    at = np.arange(len(rows)), differences.nearest_band(state.latest_celsius[:, None], state)[:, 0]
    tolerance = rows.tolerance(state.latest_celsius[:, None])
    latest = median(state.latest_changes_kelvin)
    u_latest = differences.hour_noise(tolerance, state)[:, 0] / 1.5
    u_latest += median(state.latest_doubts_kelvin) / 2
    differs = np.abs(latest - state.change_kelvin[at]) > 3 * u_latest + 0.1 * tolerance[:, 0]
    differs &= known(state.latest_changes_kelvin).sum(axis=1) > 1  # One hour may be a transient.
    newer = (rows.any(differs & ~rows.is_plateau) | (state.visits[at] == 0)) & known(latest)
    change, u_change = state.change_kelvin.copy(), state.u_change_kelvin.copy()
    change[at] = np.where(newer, latest + 0 * change[at], change[at])
    u_change[at] = np.where(newer, u_latest, u_change[at])
    return change, u_change


def estimate(
    change: Floats,
    u_change: Floats,
    now_ms: Ints,
    rows: Rows,
    state: State,
    *,
    strict: bool = False,
    lasted: bool = False,
) -> Errors:
    """With `strict`, less of what has stood between the members is put down to a gradient.

    With `lasted`, a step is the probe's own.
    """
    tolerance, direct = rows.tolerance(state.visit_celsius), rows.is_direct[:, None]
    last_day = state.visit_days[:, :, -1].astype(float)
    voting = differences.voters(rows, state)[:, None] & (last_day >= rows.highest(last_day) - 2)
    change, moved, discord = _against_the_rest(change, voting, tolerance, rows, state)
    start = _start(voting, tolerance, now_ms, rows, state, strict)

    wander, since_check = wander_kelvin(state), change - state.checked_kelvin
    reach = reach_kelvin(since_check, wander, rows, state)
    # A step may be the process's too, until it has lasted.
    unlasted = (state.alarm < OUT * (not lasted))[:, None]
    stepped = np.abs(since_check - state.gradual_kelvin) * unlasted
    passing = np.minimum(np.abs(since_check), np.clip(stepped, reach, LARGEST_GRADIENT_KELVIN))
    # As far as the process is seen to part the members, it may have parted them from the start.
    passing += np.minimum(np.abs(start.apart_kelvin), 2 * rows.highest(np.maximum(wander, passing)))
    no_majority, day_noise = np.isinf(discord), or_zero(state.day_noise_kelvin)[:, None]
    parted = np.where(no_majority, 0, or_zero(discord)) - 2 * day_noise
    resolution = np.minimum(rows.is_loop * differences.resolution(state), 1)
    coarse_k2 = resolution**2 / 12 + rows.deadband_kelvin**2 / 3
    pace = or_zero(state.visit_changes_kelvin[:, :, -1] - state.visit_changes_kelvin[:, :, -2])

    # The uncertainty budget, in variances.
    always_k2 = (
        start.u_level_kelvin**2  # The anchor.
        + u_change**2  # Noise, lag and the learned gradient.
        + pace**2 / 4  # Its move since the middle of the last visit.
        + np.where(rows.is_direct, rows.total(coarse_k2), coarse_k2)[:, None]
    )
    among_peers_k2 = (
        start.u_place_kelvin**2  # A standing gradient.
        + (wander / 3) ** 2  # One that comes and goes.
        + np.maximum(passing, parted) ** 2 / 4  # One that has come, and may go.
        + np.where(no_majority, moved - change, 0) ** 2 / 2  # Either of two may have moved.
        + (0.03 * change) ** 2  # Its own pull on the standard.
    )
    return Errors(
        tolerance,
        start.error_kelvin,
        change,
        moved,
        np.fmin(discord, np.abs(moved - state.checked_kelvin)),
        wander,
        reach,
        start.apart_kelvin,
        start.u_standing_kelvin,
        start.u_level_kelvin,
        u_change,
        np.sqrt(always_k2 + np.where(direct, 0, among_peers_k2)),
        _rival(change, tolerance, rows, state),
        start.anchored,
        np.isfinite(discord),
    )


def _against_the_rest(
    change: Floats, voting: Flags, tolerance: Floats, rows: Rows, state: State
) -> tuple[Floats, Floats, Floats]:
    """Each change from the standard, the same from the others alone, and their discord."""
    votes = np.where(voting, change - state.checked_kelvin, np.nan)
    width = differences.agreement(tolerance, state)
    agreed = differences.consensus(votes, width, rows)
    discord = agreed.discord(rows)
    if rows.is_plateau.any():
        # One plateau's few hours may part the others by chance, which two together do less.
        both = (votes + state.visit_changes_kelvin[:, :, -2] - state.checked_kelvin) / 2
        again = differences.consensus(both, width, rows).discord(rows)
        closer = rows.is_plateau[:, None] & (again < discord) & known(both)
        np.copyto(discord, again, where=closer & (rows.count(both) == rows.count(votes)))
    return change - or_zero(agreed.standard), change - or_zero(agreed.others), discord


class _Start(NamedTuple):
    """The error at the baseline, level + place, and its parts as `Errors` has them."""

    error_kelvin: Floats
    apart_kelvin: Floats
    u_standing_kelvin: Floats
    u_level_kelvin: Floats
    u_place_kelvin: Floats
    anchored: Flags


def _start(
    voting: Flags, tolerance: Floats, now_ms: Ints, rows: Rows, state: State, strict: bool
) -> _Start:
    place, u_standing = places(tolerance, rows, state, strict)
    age_years = (np.maximum(now_ms - state.anchor_ms, 0) / YEAR_MS)[:, None]
    u_anchor = np.hypot(state.u_anchor_kelvin, COMMON_DRIFT * tolerance * np.sqrt(age_years))
    valid, misfit = (state.lapses_ms > now_ms)[:, None], _uncertified(place, rows, state)
    observed = known(state.anchor_kelvin) & (misfit < CERTIFIED * tolerance)
    reference = rows.is_reference[:, None] & voting & known(place)
    on_reference = rows.any(reference)

    # The level is a weighted mean over the references, or else the members last seen to.
    anchor_ms = np.where(observed, state.anchor_ms[:, None], np.nan)
    recent = anchor_ms > rows.highest(anchor_ms) - SAME_VISIT_MS
    weights = np.where(on_reference, reference, np.where(recent, 1 / (u_anchor**2 + 1e-12), 0))
    weight = rows.total(weights)
    anchor_place = ratio(rows.total(weights * or_zero(place)), weight)
    anchor_error = ratio(rows.total(weights * or_zero(state.anchor_kelvin) * ~reference), weight)
    apart = place - or_zero(anchor_place)
    start = apart + or_zero(anchor_error)

    count = rows.count(place)
    scatter_k2 = rows.total(or_zero(np.minimum(place**2, tolerance**2)))
    unanchored_k2 = ratio(2 * (NEW_PROBE * tolerance) ** 2 + scatter_k2, count * (count + 1))
    u_level = np.sqrt(np.where(weight > 0, ratio(np.ones(1), weight), unanchored_k2))
    # A member that was itself seen to has its own error, wherever it sits.
    own = observed & ~rows.is_direct[:, None]
    u_own = np.where(valid, misfit, np.maximum(misfit, np.abs(state.anchor_kelvin - start))) / 2
    # The further a member has always been from the rest, the likelier that is a gradient.
    u_apart = np.maximum(0.2 * np.abs(apart), np.abs(apart) - 0.6 * tolerance)
    return _Start(
        np.where(own, state.anchor_kelvin, start),
        np.where(own | rows.is_direct[:, None], 0, apart),
        np.where(own, 0, u_standing),
        np.where(on_reference, 0, np.where(own & recent, u_anchor, u_level)),
        np.where(own, u_own, np.hypot(u_standing, u_apart)),
        on_reference | rows.any(observed & valid),
    )


def _uncertified(place: Floats, rows: Rows, state: State) -> Floats:
    """How far a row that has only a certificate is from where that would put it among its peers.

    A certificate is older than the installation, so it cannot explain a probe that reads apart.
    """
    certified = known(state.anchor_kelvin) & ~state.anchor_is_check[:, None]
    if not certified.any():
        return np.zeros_like(place)
    left = place - or_zero(state.anchor_kelvin)
    return np.where(certified, np.abs(left - rows.median(left)) * (1 + (rows.count(left) == 2)), 0)


def _rival(change: Floats, tolerance: Floats, rows: Rows, state: State) -> Floats:
    """What adds to all errors if a third or more are outvoted, and the rest have aged.

    Probes do not step together. A check cannot tell a small move from an older error.
    """
    settled = state.failed_check[:, None] | (np.abs(state.checked_kelvin) > tolerance)
    gradual = state.gradual_kelvin * ~settled
    high, low = rows.highest(gradual), -rows.highest(-gradual)
    furthest = np.where(high > -low, high, low)
    outvoted, count = rows.total(gradual * furthest > 0.7 * furthest**2), rows.count(change)
    in_doubt = (3 * outvoted >= count) & (count > 2) & ~rows.any(rows.is_reference)[:, None]
    return np.where(in_doubt, -furthest, 0)
