"""Faults that show only over many readings: stuck, noisy, spikes, dropouts, coarse resolution.

Each sensor's readings are cut into windows by count, so batches make no difference.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from icepoint.signals.runs import Ints, first_rows, last_rows, latest_row

WINDOW = 32
KINDS = ("stuck", "noisy", "spikes", "intermittent", "coarse")

WINDOWS = np.dtype(
    [
        ("celsius", "<f4", WINDOW),  # The window so far; NaN for a bad reading.
        ("filled", "u1"),
        ("active", "?", len(KINDS)),
        ("lively", "<i4"),  # Windows in a row in which most readings differed from the last.
        ("was_lively", "?"),  # ... until the window before this one.
        ("learned", "<i4"),  # Windows behind usual_noise_kelvin.
        ("usual_noise_kelvin", "<f8"),
        ("loud", "<i4"),  # Noisy windows in a row; negative for quiet ones.
        ("spikes", "<f8"),  # A count that fades with each window.
        ("dropouts", "<f8"),  # Likewise.
        ("stepped", "<i4"),  # Windows that moved in steps of step_kelvin, since any that did not.
        ("step_kelvin", "<f8"),
    ]
)

Floats = NDArray[np.float64]

_FADE = 0.75
_IN_A_ROW = 3
_NOISE_LEARNING_WINDOWS = 4
_NOISE_RISE = 4
_FINE_KELVIN = 0.01
_COARSEST_KELVIN = 3.0  # A Pt100 in whole ohms has 2.6 K. Larger steps are the process's own.


@dataclass(frozen=True)
class Change:
    row: int  # The reading that completed the window.
    kind: str
    active: bool
    figure: float  # The noise, the count or the step that shows it.
    usual: float


@dataclass(frozen=True)
class _Measures:
    """Of each full window."""

    complete: NDArray[np.bool_]
    moving: Floats  # The share of readings that differ from the one before.
    turning: Floats  # The share that reverse the direction.
    fine: NDArray[np.bool_]  # The node resolves a hundredth of a kelvin, or better.
    noise_kelvin: Floats
    step_kelvin: Floats  # The smallest change; infinite if there is none.
    stepped: NDArray[np.bool_]  # Every change is a multiple of that.
    spikes: Floats
    dropouts: Floats
    tolerance_kelvin: Floats


def advance(
    state: np.ndarray, sensor: Ints, celsius: Floats, base_kelvin: Floats, per_kelvin: Floats
) -> Iterator[Change]:
    """Add readings that are sorted by sensor, and judge each window that they complete."""
    place = np.arange(len(sensor)) - latest_row(first_rows(sensor)) + state["filled"][sensor]
    ends = np.flatnonzero(place % WINDOW == WINDOW - 1)
    rank = place[ends] // WINDOW
    # A sensor's first window begins with what earlier batches left.
    rows = ends[:, None] + np.arange(1 - WINDOW, 1)
    held = (rank == 0)[:, None] & (np.arange(WINDOW) < state["filled"][sensor[ends]][:, None])
    values = celsius.astype(np.float32)
    windows = np.where(held, state["celsius"][sensor[ends]], values[rows.clip(0)])

    last = last_rows(sensor)
    open_window = (place[last] + 1) // WINDOW
    left = place // WINDOW == np.repeat(open_window, np.diff(np.flatnonzero(last), prepend=-1))
    state["celsius"][sensor[left], place[left] % WINDOW] = values[left]
    state["filled"][sensor[last]] = (place[last] + 1) % WINDOW
    if not len(ends):
        return

    owners = sensor[ends]
    measures = _measure(windows.astype(np.float64), base_kelvin[owners], per_kelvin[owners])
    by_rank = np.argsort(rank, kind="stable")
    for each in np.split(by_rank, np.flatnonzero(np.diff(rank[by_rank])) + 1):
        yield from _judge(state, owners[each], ends[each], measures, each)


def _measure(windows: Floats, base_kelvin: Floats, per_kelvin: Floats) -> _Measures:
    bad = np.isnan(windows)
    complete = bad.sum(axis=1) == 0
    steps = np.nan_to_num(np.diff(windows))
    sizes = np.abs(steps)
    turns = steps[:, 1:] * steps[:, :-1] < 0
    # Second differences ignore a ramp, and their median ignores a step or a spike.
    # For white noise it is 0.6745·√6 standard deviations.
    noise_kelvin = np.median(np.abs(np.diff(steps)), axis=1) / 1.652
    step_kelvin = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    # On a ramp every step is large, but the steps still differ by single digits.
    apart = np.diff(np.sort(steps))
    fine_digits = (apart > _FINE_KELVIN / 10) & (apart < _FINE_KELVIN)
    multiples = sizes / step_kelvin[:, None]
    moving = (sizes > 0).mean(axis=1)
    tolerance_kelvin = base_kelvin + per_kelvin * np.abs(np.nan_to_num(windows)).max(axis=1)

    # A spike goes out and comes straight back, further than noise or one digit could take it.
    out, back = sizes[:, :-1], sizes[:, 1:]
    least = np.maximum(10 * noise_kelvin, np.maximum(3 * tolerance_kelvin, 1.0))[:, None]
    spikes = turns & (np.minimum(out, back) > least) & (np.abs(out - back) < out / 2)
    return _Measures(
        complete=complete,
        moving=moving,
        turning=turns.mean(axis=1),
        fine=(step_kelvin < _FINE_KELVIN) | (fine_digits.mean(axis=1) >= 0.2),
        noise_kelvin=noise_kelvin,
        step_kelvin=step_kelvin,
        stepped=(np.abs(multiples - multiples.round()) < 0.05).all(axis=1) & (moving < 0.9),
        spikes=spikes.sum(axis=1),
        dropouts=(bad[:, 1:] & ~bad[:, :-1]).sum(axis=1),
        tolerance_kelvin=tolerance_kelvin,
    )


def _judge(
    state: np.ndarray, sensor: Ints, rows: Ints, measures: _Measures, which: Ints
) -> Iterator[Change]:
    """Take one window of each of these sensors."""
    now = state[sensor]
    window = _Measures(*(column[which] for column in vars(measures).values()))
    was = now["active"].copy()
    now["spikes"] = _FADE * now["spikes"] + window.spikes
    now["dropouts"] = _FADE * now["dropouts"] + window.dropouts
    now["active"][:, 0] = _stuck(now, window, was[:, 0])
    now["active"][:, 1] = _noisy(now, window, was[:, 1])
    now["active"][:, 2] = now["spikes"] >= np.where(was[:, 2], 0.3, 3)
    now["active"][:, 3] = now["dropouts"] >= np.where(was[:, 3], 0.3, 2.5)
    now["active"][:, 4] = _coarse(now, window)
    state[sensor] = now
    figures = (
        now["lively"],
        window.noise_kelvin,
        now["spikes"],
        now["dropouts"],
        now["step_kelvin"],
    )
    for each, kind in zip(*np.nonzero(now["active"] != was), strict=True):
        active, figure = bool(now["active"][each, kind]), float(figures[kind][each])
        yield Change(int(rows[each]), KINDS[kind], active, figure, now["usual_noise_kelvin"][each])


def _stuck(now: np.ndarray, window: _Measures, was: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A flat window is a fault only in a signal that never stood still before.

    A coarse node on a steady process is flat by rights, and one on a ramp moves without turning.
    """
    flat = window.complete & (window.moving == 0)
    dithers = (window.turning >= 0.25) | window.fine
    lively = window.complete & (window.moving >= 0.6) & dithers
    established = now["lively"] >= _IN_A_ROW
    stuck = flat & (was | established | now["was_lively"])
    # The window in which it froze is neither lively nor flat.
    now["was_lively"] = established & ~lively
    now["lively"] = np.where(lively, np.minimum(now["lively"] + 1, _IN_A_ROW), 0)
    return np.asarray(stuck)


def _noisy(now: np.ndarray, window: _Measures, was: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Noise that has risen, that matters against the tolerance, and that is no smooth swing."""
    usual = now["usual_noise_kelvin"]
    limit = np.maximum(_NOISE_RISE * usual, window.tolerance_kelvin / 3)
    learned = now["learned"] >= _NOISE_LEARNING_WINDOWS
    # White noise turns two times in three; a random walk, one time in two.
    white = window.turning >= 0.5
    risen = learned & (window.noise_kelvin > limit) & (window.noise_kelvin > window.step_kelvin)
    loud, quiet = risen & white, window.complete & (window.noise_kelvin < 0.7 * limit)
    run = now["loud"]
    run = np.where(loud, run.clip(0) + 1, np.where(quiet, run.clip(None, 0) - 1, run))
    now["loud"] = run.clip(-_IN_A_ROW, _IN_A_ROW + 1)
    # The usual level follows slowly, and never follows a suspect or a frozen window.
    teaches = window.complete & (window.moving > 0) & ~loud & ~was
    now["learned"] = np.minimum(now["learned"] + teaches, 1000)
    now["usual_noise_kelvin"] += teaches * (window.noise_kelvin - usual) / now["learned"].clip(1)
    return np.where(was, now["loud"] > -_IN_A_ROW, now["loud"] > _IN_A_ROW)


def _coarse(now: np.ndarray, window: _Measures) -> NDArray[np.bool_]:
    """One digit is more than the tolerance, so rounding alone can use half of it."""
    fine = window.step_kelvin <= window.tolerance_kelvin
    stepped = window.stepped & ~fine & (window.step_kelvin < _COARSEST_KELVIN)
    same = np.abs(window.step_kelvin - now["step_kelvin"]) < 0.1 * now["step_kelvin"]
    finer = stepped & ~same & ((window.step_kelvin < now["step_kelvin"]) | (now["stepped"] == 0))
    now["step_kelvin"] = np.where(finer, window.step_kelvin, now["step_kelvin"])
    count = np.minimum(now["stepped"] + (stepped & (same | finer)), _IN_A_ROW)
    now["stepped"] = np.where(fine, 0, count)
    return np.asarray(now["stepped"] >= _IN_A_ROW)
