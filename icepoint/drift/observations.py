"""Taking in a check or a certificate: it anchors its comparison, and may turn the blame."""

import numpy as np

from icepoint.drift import baselines
from icepoint.drift.anchors import Errors
from icepoint.drift.arrays import Floats, known, or_zero
from icepoint.drift.certificates import SAME_VISIT_MS
from icepoint.drift.checks import Observation
from icepoint.drift.comparisons import Rows
from icepoint.drift.state import DISAGREES, DRIFTS, State

NEAR_KELVIN = 15.0  # A check this close to a band was made at its working temperature.
# Standard uncertainties, as shares of the tolerance.
SLOPE = 0.15  # What an error may differ by, 100 K from where it was checked.
UNSTATED = 0.04  # A check or a certificate that states none.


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
    found = seen.error_kelvin - errors.start_kelvin[row, band]
    if not near[band] and _may_be_slope(found * decisive, row, band, errors, rows, state):
        return False

    state.u_change_kelvin[peers] = errors.u_change_kelvin[peers]
    state.change_kelvin[peers] = errors.change_kelvin[peers]
    shown = checked = decisive and seen.celsius is not None
    among_peers = not rows.is_reference[peers].any()
    if among_peers and shown:
        shown = _turn_blame(seen.error_kelvin, own, band, peers, errors, state)
    elif among_peers and seen.celsius is None:
        shown = _side_with_newcomer(own, band, peers, errors, state)
    elif near[band] and checked and _belies_the_reference(found, own, band, peers, errors, rows):
        _measure_from(own, band, peers, state, shared=False)
        # It stays out of every standard until its own next check or certificate.
        state.failed_check[peers] |= rows.is_reference[peers]
    if shown:
        state.checked_kelvin[peers] = or_zero(state.change_kelvin[peers])
        state.gradual_kelvin[peers] = 0

    change = state.change_kelvin[row, band]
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
    bands &= near | (state.anchor_near_ms[row] < seen.time_ms - SAME_VISIT_MS)

    # What no gradient between them can explain has happened to the members seen to before, too.
    common = np.sign(surprise) * max(abs(gain * surprise) - abs(errors.apart_kelvin[row, band]), 0)
    if near[band] and seen.celsius is not None:
        before = state.anchor_ms[peers] < seen.time_ms - SAME_VISIT_MS
        state.anchor_kelvin[peers] += common * (before[:, None] & bands)
    state.anchor_kelvin[row, bands] = errors.start_kelvin[row, bands] + gain * surprise
    state.u_anchor_kelvin[row, bands] = np.hypot(u_band, u_then)[bands]
    state.anchor_near_ms[row, near & (seen.celsius is not None)] = seen.time_ms
    state.anchor_ms[row], state.lapses_ms[row] = seen.time_ms, seen.lapses_ms
    state.anchor_is_check[row] = seen.celsius is not None
    if cleared:
        # It has been shown to be sound, so whatever still sets it apart is where it sits.
        shift = np.where(near, or_zero(state.change_kelvin[row]), 0)
        baselines.shift_baseline(shift[None], slice(row, row + 1), state)
        state.anchor_kelvin[row] += shift
        state.history_kelvin[row] -= shift[band]
    return shown or checked


def _may_be_slope(
    found_kelvin: float, row: int, band: int, errors: Errors, rows: Rows, state: State
) -> bool:
    """Whether a check at another temperature shows only a part of a move, or none of it.

    Moisture or an error of slope would do that, so it then says nothing of the peers.
    """
    least = 0.35 * errors.tolerance_kelvin[row, band]
    if abs(found_kelvin) < least:
        return bool(abs(errors.moved_kelvin[row, band]) > least)
    # Its move, for each member that may be the one to have stayed put.
    peers = rows.beside(row)
    shifts = (state.checked_kelvin - errors.change_kelvin)[peers, band]
    moves = errors.change_kelvin[row, band] + shifts[known(shifts)]
    explained = np.abs(found_kelvin - moves) < least + 0.2 * np.abs(moves)
    return bool(moves.min() < found_kelvin < moves.max() and not explained.any())


def _turn_blame(
    error_kelvin: float, own: int, band: int, peers: slice, errors: Errors, state: State
) -> bool:
    """Find the member whose having stayed put explains a check best, and measure from it.

    Returns False where a gradient is likelier than any blame.
    """
    shifts = state.checked_kelvin[peers] - state.change_kelvin[peers]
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


def _belies_the_reference(
    found_kelvin: float, own: int, band: int, peers: slice, errors: Errors, rows: Rows
) -> bool:
    """Whether most members have left the reference together, and the one checked has not moved."""
    changes, tolerance = errors.change_kelvin[peers, band], errors.tolerance_kelvin[peers, band]
    members = known(changes) & ~rows.is_reference[peers]
    alike = members & (np.abs(changes - changes[own]) < abs(changes[own]) / 3)
    unmoved = abs(found_kelvin) < abs(changes[own]) / 3 and abs(changes[own]) > tolerance[own] / 2
    return bool(unmoved and 2 * alike.sum() > max(members.sum(), 2))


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
    if known(misfits).sum() == 2:
        return _blame_the_other(own, band, peers, errors, state)
    blamed = known(misfits) & (state.alarm[peers] >= DRIFTS) & ~state.failed_check[peers]
    rest = known(misfits) & ~blamed & (np.arange(len(misfits)) != own)
    if not (blamed.any() and rest.any()):
        return False
    still = int(np.where(blamed, misfits, np.inf).argmin())
    if not misfits[still] < min(tolerance / 2, misfits[rest].min() - tolerance / 2):
        return False
    _measure_from(still, band, peers, state, shared=False)
    return True


def _blame_the_other(own: int, band: int, peers: slice, errors: Errors, state: State) -> bool:
    """Of a pair that disagreed, the one that is left moved, if it is as far from the newcomer."""
    start = errors.start_kelvin[peers, band] + state.change_kelvin[peers, band]
    other = next(each for each in np.flatnonzero(known(start)).tolist() if each != own)
    row, new = peers.start + other, peers.start + own
    gap, moved = start[other] - start[own], state.alarm_kelvin[row]
    if state.alarm[row] != DISAGREES or not abs(gap - moved) < abs(moved) / 2:
        return False
    shift = moved - or_zero(state.change_kelvin[row])
    state.baseline_kelvin[new] += shift
    state.change_kelvin[row] += shift
    state.lasting_kelvin[row] = state.change_kelvin[row]
    state.visit_changes_kelvin[row] = state.change_kelvin[row, :, None]
    state.latest_changes_kelvin[peers] = state.last_kelvin[peers] = np.nan
    return True


def _measure_from(still: int, band: int, peers: slice, state: State, *, shared: bool) -> None:
    """With `shared`, no majority had shown who moved, and each side had the whole difference."""
    shifts = state.checked_kelvin[peers] - state.change_kelvin[peers]
    baselines.shift_changes(np.broadcast_to(or_zero(shifts[still]), shifts.shape), peers, state)
    # What the difference has done unexplained goes with the blame for it.
    for past in (state.steps, state.step_day, state.rise_kelvin, state.fall_kelvin):
        past[peers] = np.maximum(past[peers], past[peers][still])
    state.last_kelvin[peers] = np.nan
    history = state.history_kelvin[peers]
    history -= np.nan_to_num(history[still])
    history *= 0.5 if shared else 1
    history += state.checked_kelvin[peers][still, band]
