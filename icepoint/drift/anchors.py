"""From changes to errors.

    error = level + place + change

A member's place is its baseline among its peers, less what is gradient. The level is common to
all of them, and only an anchor shows it: a check, a certificate, a reference or a fixed
temperature. Without one, the members' mean error at the start is taken as zero, and is in doubt.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift import baselines, differences
from icepoint.drift.arrays import Flags, Floats, Ints, known, median, or_zero, ratio
from icepoint.drift.certificates import SAME_VISIT_MS
from icepoint.drift.checks import Observation
from icepoint.drift.comparisons import Rows
from icepoint.drift.places import NEW_PROBE, places
from icepoint.drift.state import DISAGREES, DRIFTS, OUT, State
from icepoint.drift.wander import LARGEST_GRADIENT_KELVIN, reach_kelvin, wander_kelvin
from icepoint.times import YEAR_MS

NEAR_KELVIN = 15.0  # A check this close to a band was made at its working temperature.
# Standard uncertainties, as shares of the tolerance.
COMMON_DRIFT = 0.05  # What all members may drift together, unseen, in a year.
SLOPE = 0.15  # What an error may differ by, 100 K from where it was checked.
UNSTATED = 0.04  # A check or a certificate that states none.
CERTIFIED = 0.8  # Of the tolerance: how far from its peers a certificate still holds.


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
    tolerance = rows.tolerance(state.visit_celsius)
    trusted = differences.witnesses(rows, state)[:, None]
    last_day = state.visit_days[:, :, -1].astype(float)
    current = last_day >= rows.highest(last_day) - 2
    votes = np.where(trusted & current, change - state.proven_kelvin, np.nan)
    agreed = differences.consensus(votes, differences.agreement(tolerance, state), rows)
    discord = agreed.discord(rows)
    if rows.is_plateau.any():
        # One plateau's few hours may part the others by chance, which two together do less.
        both = (votes + state.visit_changes_kelvin[:, :, -2] - state.proven_kelvin) / 2
        again = differences.consensus(both, differences.agreement(tolerance, state), rows).discord(
            rows
        )
        closer = rows.is_plateau[:, None] & (again < discord) & known(both)
        closer &= rows.count(both) == rows.count(votes)
        np.copyto(discord, again, where=closer)
    moved = change - or_zero(agreed.others)
    change = change - or_zero(agreed.standard)

    place, u_standing = places(tolerance, rows, state, strict)
    age_years = (np.maximum(now_ms - state.tied_ms, 0) / YEAR_MS)[:, None]
    u_tied = np.hypot(state.u_tied_kelvin, COMMON_DRIFT * tolerance * np.sqrt(age_years))
    valid, misfit = (state.lapses_ms > now_ms)[:, None], _uncertified(place, rows, state)
    tied = known(state.tied_kelvin) & (misfit < CERTIFIED * tolerance)
    reference = rows.is_reference[:, None] & trusted & current & known(place)
    on_reference = rows.any(reference)
    # The anchors are the references, or else the members that were last seen to.
    tied_ms = np.where(tied, state.tied_ms[:, None], np.nan)
    recent = tied_ms > rows.highest(tied_ms) - SAME_VISIT_MS
    weights = np.where(on_reference, reference, np.where(recent, 1 / (u_tied**2 + 1e-12), 0))
    weight = rows.total(weights)
    anchor_place = ratio(rows.total(weights * or_zero(place)), weight)
    anchor_start = ratio(rows.total(weights * or_zero(state.tied_kelvin) * ~reference), weight)
    apart = place - or_zero(anchor_place)
    start = apart + or_zero(anchor_start)

    count = rows.count(place)
    scatter_k2 = rows.total(or_zero(np.minimum(place**2, tolerance**2)))
    u_unanchored = np.sqrt(
        ratio(2 * (NEW_PROBE * tolerance) ** 2 + scatter_k2, count * (count + 1))
    )
    u_level = np.where(weight > 0, np.sqrt(ratio(np.ones(1), weight)), u_unanchored)
    u_level = np.where(on_reference, 0, u_level)
    wander, unproven = wander_kelvin(state), change - state.proven_kelvin
    reach = reach_kelvin(unproven, wander, rows, state)
    # A step may be the process's too, until it has lasted.
    stepped = np.abs(unproven - state.crept_kelvin) * (state.alarm < OUT * (not lasted))[:, None]
    passing = np.minimum(np.abs(unproven), np.clip(stepped, reach, LARGEST_GRADIENT_KELVIN))
    own = tied & ~rows.is_direct[:, None]
    # As far as the process is seen to part the members, it may have parted them from the start.
    passing += np.minimum(np.abs(apart), 2 * rows.highest(np.maximum(wander, passing))) * ~own
    # The further a member has always been from the rest, the likelier that is a gradient.
    u_apart = np.maximum(0.2 * np.abs(apart), np.abs(apart) - 0.6 * tolerance)
    u_own = np.where(valid, misfit, np.maximum(misfit, np.abs(state.tied_kelvin - start))) / 2
    u_place = np.where(own, u_own, np.hypot(u_standing, u_apart))
    u_level = np.where(own & recent & ~on_reference, u_tied, u_level)

    resolution = rows.is_loop * differences.resolution(state)
    coarse_k2 = np.minimum(resolution, 1) ** 2 / 12 + rows.deadband_kelvin**2 / 3
    # What two that disagree have between them may be all the one's, or all the other's.
    unshared = np.where(np.isinf(discord), moved - change, 0)
    parted = np.where(np.isinf(discord), 0, or_zero(discord))
    unsettled = np.maximum(passing, parted - 2 * or_zero(state.day_noise_kelvin)[:, None])
    among_peers_k2 = u_place**2 + (wander / 3) ** 2 + unshared**2 / 2 + unsettled**2 / 4
    # The error has gone on moving since the middle of its last visit.
    pace = or_zero(state.visit_changes_kelvin[:, :, -1] - state.visit_changes_kelvin[:, :, -2])
    u_error = np.sqrt(
        u_level**2
        + u_change**2
        + pace**2 / 4
        + np.where(rows.is_direct, rows.total(coarse_k2), coarse_k2)[:, None]
        + np.where(rows.is_direct[:, None], 0, among_peers_k2 + (0.03 * change) ** 2)
    )
    return Errors(
        tolerance,
        np.where(own, state.tied_kelvin, start),
        change,
        moved,
        np.fmin(discord, np.abs(moved - state.proven_kelvin)),
        wander,
        reach,
        np.where(own | rows.is_direct[:, None], 0, apart),
        np.where(own, 0, u_standing),
        u_level,
        u_change,
        u_error,
        _rival(change, tolerance, rows, state),
        on_reference | rows.any(tied & valid),
        np.isfinite(discord),
    )


def _uncertified(place: Floats, rows: Rows, state: State) -> Floats:
    """How far a row that has only a certificate is from where that would put it among its peers.

    A certificate is older than the installation, so it cannot explain a probe that reads apart.
    """
    certified = known(state.tied_kelvin) & ~state.tied_by_check[:, None]
    if not certified.any():
        return np.zeros_like(place)
    left = place - or_zero(state.tied_kelvin)
    return np.where(certified, np.abs(left - rows.median(left)) * (1 + (rows.count(left) == 2)), 0)


def _rival(change: Floats, tolerance: Floats, rows: Rows, state: State) -> Floats:
    """Where two outvote a third, what adds to all errors if it is the two that have aged.

    Two do not step together. A check cannot tell a small move from an error that was there before.
    """
    settled = state.failed_check[:, None] | (np.abs(state.proven_kelvin) > tolerance)
    crept = state.crept_kelvin * ~settled
    high, low = rows.highest(crept), -rows.highest(-crept)
    three = (rows.count(change) == 3) & ~rows.any(rows.is_reference)[:, None]
    return np.where(three, np.where(high > -low, -high, -low), 0)


def observe(seen: Observation, row: int, errors: Errors, rows: Rows, state: State) -> bool:
    """Tie a comparison to what a check or a certificate says of one member's error.

    Returns whether it bears on who has moved. That takes a check at a working temperature, or
    one that shows a large error, or a new certificate that sides with one who was outvoted.
    """
    peers, bands = rows.beside(row), known(errors.change_kelvin[row])
    own = row - peers.start
    distance = np.abs(state.visit_celsius[row] - (seen.celsius or 0)) * (seen.celsius is not None)
    band = int(np.nanargmin(distance - 1e-6 * state.visits[row]))
    tolerance, near = errors.tolerance_kelvin[row], distance <= NEAR_KELVIN
    decisive = bool(near[band] or abs(seen.error_kelvin) > tolerance[band] / 2)
    if not decisive and abs(errors.moved_kelvin[row, band]) > 0.35 * tolerance[band]:
        return False  # An error of slope does not show at the ice point.

    state.u_change_kelvin[peers] = errors.u_change_kelvin[peers]
    state.change_kelvin[peers] = errors.change_kelvin[peers]
    shown = checked = decisive and seen.celsius is not None
    among_peers = not rows.is_reference[peers].any()
    if among_peers and shown:
        shown = _turn_blame(seen.error_kelvin, own, band, peers, errors, state)
    elif among_peers and seen.celsius is None:
        shown = _side_with_newcomer(own, band, peers, errors, state)
    if shown:
        state.proven_kelvin[peers] = or_zero(state.change_kelvin[peers])
        state.crept_kelvin[peers] = 0

    found, change = (
        seen.error_kelvin - errors.start_kelvin[row, band],
        state.change_kelvin[row, band],
    )
    alarmed = state.alarm[row] >= (DISAGREES if shown else DRIFTS) or (shown and not checked)
    cleared = alarmed and near[band] and abs(seen.error_kelvin) < tolerance[band] / 2
    if checked and not (shown or cleared):
        change = np.clip(found, min(change, 0), max(change, 0))  # The rest of it is gradient.
    surprise = found - change
    u_seen = seen.u_kelvin or UNSTATED * tolerance[band]
    # A rough check moves a level that is well known by little, unless it plainly contradicts it.
    prior_k2 = max(errors.u_error_kelvin[row, band] ** 2, surprise**2 - u_seen**2, 1e-12)
    gain = prior_k2 / (prior_k2 + u_seen**2)
    u_band = np.hypot(u_seen * np.sqrt(gain), SLOPE * tolerance * distance / 100)
    u_band = np.where(near, u_band, np.hypot(u_band, surprise / 2))
    u_then = errors.u_change_kelvin[row] * (state.visits[row] > 0)  # The first day is the baseline.
    # One point of a visit does not undo what another showed at its own temperature.
    bands &= near | (state.tied_near_ms[row] < seen.time_ms - SAME_VISIT_MS)

    # What no gradient between them can explain has happened to the members seen to before, too.
    common = np.sign(surprise) * max(abs(gain * surprise) - abs(errors.apart_kelvin[row, band]), 0)
    if near[band] and seen.celsius is not None:
        before = state.tied_ms[peers] < seen.time_ms - SAME_VISIT_MS
        state.tied_kelvin[peers] += common * (before[:, None] & bands)
    state.tied_kelvin[row, bands] = errors.start_kelvin[row, bands] + gain * surprise
    state.u_tied_kelvin[row, bands] = np.hypot(u_band, u_then)[bands]
    state.tied_near_ms[row, near & (seen.celsius is not None)] = seen.time_ms
    state.tied_ms[row], state.lapses_ms[row] = seen.time_ms, seen.lapses_ms
    state.tied_by_check[row] = seen.celsius is not None
    if cleared:
        # It has been shown to be sound, so whatever still sets it apart is where it sits.
        shift = np.where(near, or_zero(state.change_kelvin[row]), 0)
        baselines.shift_baseline(shift[None], slice(row, row + 1), state)
        state.history_kelvin[row] -= shift[band]
    return shown or checked


def _turn_blame(
    error_kelvin: float, own: int, band: int, peers: slice, errors: Errors, state: State
) -> bool:
    """Find the member whose having stayed put explains a check best, and measure from it.

    Returns False where a gradient is likelier than any blame.
    """
    shifts = state.proven_kelvin[peers] - state.change_kelvin[peers]
    tolerance, start = (
        errors.tolerance_kelvin[peers][own, band],
        errors.start_kelvin[peers][own, band],
    )
    # A member that has always been far from the rest may well have been sound there.
    unexplained = abs(errors.apart_kelvin[peers][own, band]) > tolerance
    starts = np.array([start, 0.0] if unexplained else [start])
    surprises = error_kelvin - starts - state.change_kelvin[peers][own, band]
    misfits = np.abs(surprises[:, None] - shifts[:, band]).min(axis=0)
    still = int(np.nanargmin(misfits))
    discord = errors.discord_kelvin[peers, band]
    has_majority = (errors.has_majority[peers, band] & (discord < 0.3 * tolerance)).any()
    turns = not has_majority or misfits[still] < np.abs(surprises).min() - 0.3 * tolerance
    if _like_a_gradient(shifts[still, band] * turns - shifts[:, band], peers, band, errors):
        return False
    if turns:
        _measure_from(still, band, peers, state, shared=not has_majority)
    return True


def _like_a_gradient(moves: Floats, peers: slice, band: int, errors: Errors) -> bool:
    """Whether such moves have come and gone before, or most members have each made their own."""
    moves = moves[known(moves)]
    largest = np.abs(moves).max(initial=0)
    if largest < np.nanmax(errors.tolerance_kelvin[peers, band]) / 4:
        return False
    moved = moves[np.abs(moves) > largest / 5]
    scattered = 2 * len(moved) >= len(moves) and np.ptp(moved) > 0.35 * largest
    return bool(scattered or errors.wander_kelvin[peers, band].max() > largest / 2)


def _side_with_newcomer(own: int, band: int, peers: slice, errors: Errors, state: State) -> bool:
    """Turn the blame if a newly certified probe reads as a blamed one does, and not as the rest."""
    start, tolerance = errors.start_kelvin[peers, band], errors.tolerance_kelvin[peers][own, band]
    misfits = np.abs(start + state.change_kelvin[peers, band] - start[own])
    blamed = known(misfits) & (state.alarm[peers] >= DRIFTS) & ~state.failed_check[peers]
    rest = known(misfits) & ~blamed & (np.arange(len(misfits)) != own)
    if not (blamed.any() and rest.any()):
        return False
    still = int(np.where(blamed, misfits, np.inf).argmin())
    if not misfits[still] < min(tolerance / 2, misfits[rest].min() - tolerance / 2):
        return False
    _measure_from(still, band, peers, state, shared=False)
    return True


def _measure_from(still: int, band: int, peers: slice, state: State, *, shared: bool) -> None:
    """With `shared`, no majority had shown who moved, and each side had the whole difference."""
    shifts = state.proven_kelvin[peers] - state.change_kelvin[peers]
    baselines.shift_changes(np.broadcast_to(or_zero(shifts[still]), shifts.shape), peers, state)
    # What the difference has done unexplained goes with the blame for it.
    for past in (state.steps, state.step_day, state.rise_kelvin, state.fall_kelvin):
        past[peers] = np.maximum(past[peers], past[peers][still])
    state.last_kelvin[peers] = np.nan
    history = state.history_kelvin[peers]
    history -= np.nan_to_num(history[still])
    history *= 0.5 if shared else 1
    history += state.proven_kelvin[peers][still, band]
