"""Each row's one alarm: when it is raised, made graver and cleared, and the findings it makes."""

from collections import defaultdict

import numpy as np

from icepoint.drift import baselines, differences, wording
from icepoint.drift.anchors import Errors, estimate
from icepoint.drift.arrays import Flags, Floats, Ints, known, or_zero, ratio, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.differences import Compared
from icepoint.drift.estimates import row_estimate, row_trend
from icepoint.drift.gradients import LEAST_NOISE_KELVIN, daily_cycle_kelvin
from icepoint.drift.screening import Screened
from icepoint.drift.state import DISAGREES, DRIFTS, OUT, SOUND, State
from icepoint.drift.wander import LARGEST_GRADIENT_KELVIN, wander_kelvin
from icepoint.readings import Finding
from icepoint.times import DAY_MS

KINDS = {DISAGREES: "disagreement", DRIFTS: "drift", OUT: "out-of-tolerance"}

# Shares of the tolerance.
LEAST_DRIFT, MOST_DRIFT = 0.3, 0.65  # The move that counts as drift lies between these.
GROSS = 1.5  # One hour's readings against a reference raise an alarm beyond this.
BACK = 0.8  # Out of tolerance ends below this.

RAISE_HOURS, CLEAR_HOURS, GLANCE_HOURS = 3, 6, 6
# The days that evidence must span. Stratification passes within three.
DRIFT_DAYS = OUT_DAYS = 4
# A load may stay put for weeks. Unless a group has been quiet for long enough to show that it
# has no such load, an error on peers alone must outlast one.
QUIET_DAYS, OUTLAST_DAYS, LONGEST_WAIT_DAYS = 17, 30, 90
# The usual stay. One change of load may be too small to count as a step, but seldom two.
LOAD_DAYS = 15
NO_GRADIENT_KELVIN = 3.0  # No load moves members at one spot this far apart.
NOISE_DAYS = 30  # It takes so many to tell the noise of hours from that of days.
WARNING_DAYS = 21  # A ramp this close to the tolerance is warned of, short of the usual line.
# How long an alarm must be without cause: the first time, and after each relapse.
CALM_DAYS, RELAPSE_DAYS = (3, 14, 30, 60), 365
BAND_HOLDS_DAYS = 90  # A band that is not visited again keeps an alarm up for no longer.
QUIET_REFERENCE_MS = 2 * DAY_MS


def drift_line(errors: Errors, rows: Rows, state: State) -> Floats:
    """The move that counts as drift: half the margin that it began with, and more than wander."""
    tolerance, start = errors.tolerance_kelvin, errors.start_kelvin
    used = np.where(np.abs(start) <= tolerance, np.sign(errors.moved_kelvin) * start, 0)
    used = np.where(errors.anchored, used, np.maximum(used, 0))  # It may be a gradient instead.
    # An offset that is small here may be large at the coldest temperature that the process visits.
    margin = np.fmin.reduce(tolerance, axis=1, keepdims=True) - used - 2 * errors.u_standing_kelvin
    # What follows the time of day will follow the season too, and further.
    season = 4 * daily_cycle_kelvin(rows, state)[:, None] * ~errors.blamed
    line = np.clip(np.maximum(margin / 2, season), LEAST_DRIFT * tolerance, MOST_DRIFT * tolerance)
    kelvin: Floats = np.maximum(line, _noise_line(errors, rows, state))
    return kelvin


def _noise_line(errors: Errors, rows: Rows, state: State) -> Floats:
    # Noise lasts from one day to the next, but not that of single hours, nor between plateaus.
    # Where no early warning is to be had anyway, it is all taken to last.
    noise = state.day_noise_kelvin[:, None]
    lasting = noise - errors.u_change_kelvin * (state.days > NOISE_DAYS)[:, None]
    lasting = np.maximum(lasting, 0) * ~rows.is_plateau[:, None]
    lasting = np.where(3 * noise > errors.tolerance_kelvin, noise, lasting)
    unrest = 2 * (state.unrest_kelvin + daily_cycle_kelvin(rows, state))
    noise = np.fmax(3 * noise + 2 * lasting, unrest[:, None])
    kelvin: Floats = np.maximum(1.25 * errors.wander_kelvin, noise)
    return kelvin


class Alarms:
    """Moves the alarms in `state`, and keeps the findings by sensor."""

    def __init__(self, rows: Rows, state: State) -> None:
        self.rows, self.state = rows, state
        self.findings: dict[str, list[Finding]] = defaultdict(list)

    @property
    def judged(self) -> Flags:
        flags: Flags = ~self.rows.is_reference & ~self.state.outranked
        return flags

    def watch_hours(self, hours: Screened, compared: Compared, ends_ms: Ints) -> None:
        """Steps: beyond the tolerance by more than noise, lag and the gradient can explain."""
        rows, state, direct = self.rows, self.state, self.rows.is_direct[:, None]
        at = np.arange(len(rows))[:, None], differences.nearest_band(hours.process_celsius, state)
        tolerance = rows.tolerance(hours.process_celsius)
        noise = differences.hour_noise(tolerance, state)
        moved = np.where(direct, compared.raw_kelvin, compared.moved_kelvin)
        stirring = state.alarm | state.hour_run | state.hours_back
        glancing = known(hours.glance_kelvin[state.hours <= GLANCE_HOURS])
        if not (stirring.any() or glancing.any() or (np.abs(moved) > tolerance).any()):
            return
        # A gradient that is right over a day may take hours to build up.
        unsure = 2 * compared.u_gradient_kelvin + np.abs(compared.gradient_kelvin) / 2
        unsure += np.where(state.visits[at] == 0, state.u_change_kelvin[at], 0)
        # Until its lag is learned, a member's clock may be an hour out.
        unsure += np.abs(or_zero(hours.own_rise_kelvin)) * (state.days < 3)[:, None]
        doubt = 3 * noise + hours.lag_kelvin + np.where(direct, 0, unsure)
        size, error = np.abs(moved), moved + np.where(direct, 0, state.start_kelvin[at])
        # Among peers it must be more than has come and gone before, and not towards the others.
        usual = np.maximum(1.5 * state.excursions_kelvin[:, :1], 1.25 * wander_kelvin(state)[at])
        sudden = np.abs(moved - or_zero(state.lasting_kelvin[at]))
        lasting = state.drift_visits[at] >= DRIFT_DAYS - 1
        unusual = ((sudden > usual) | lasting) & (np.abs(error) > np.minimum(tolerance, size / 2))
        unusual &= state.confirmed[at] | (state.visits[at] == 0)
        watched = (self.judged & ~rows.is_plateau)[:, None]
        outside = (size > tolerance + doubt) & watched
        beyond = outside & (direct | unusual)
        blamed = compared.discord_kelvin < 0.4 * size
        # Where the others have parted as well, it is likely a gradient, and days must tell.
        parted = compared.discord_kelvin > 0.05 * size + 2 * noise + hours.lag_kelvin
        beyond &= ~parted | np.isinf(compared.discord_kelvin)
        new = state.hours[:, None] + np.cumsum(known(moved), axis=1) <= GLANCE_HOURS
        limit = GROSS * rows.tolerance(hours.glance_celsius) + hours.glance_doubt_kelvin
        gross = new & (np.abs(hours.glance_kelvin) > limit) & rows.has_tolerance[:, None]
        gross &= ~rows.any(rows.is_reference & state.barred)[:, None]
        if beyond.any():
            # A reference that is itself found wrong in this hour shows nothing.
            beyond &= ~rows.any(rows.by_sensor(beyond & blamed) & rows.is_reference[:, None])
        peak = np.abs(state.alarm_kelvin)[:, None]
        back = size + noise < np.minimum(BACK * tolerance, peak - BACK * tolerance)
        back &= (peak > tolerance) & (state.alarm > SOUND)[:, None]
        quiet = ~some(beyond | gross | back) & (state.hour_run == 0) & (state.hours_back == 0)
        quiet &= ~some(outside) | (state.alarm == SOUND)
        if quiet.all():
            return

        shifted = _an_hour_out(moved, hours, noise, rows)
        gravest = np.where(rows.is_direct & rows.has_tolerance, OUT, DRIFTS)
        for row in np.flatnonzero(~quiet).tolist():
            for hour in np.flatnonzero(known(moved[row]) | gross[row]).tolist():
                here, time_ms = (row, hour), int(ends_ms[row, hour])
                side, celsius = int(np.sign(or_zero(moved[here]))), hours.process_celsius[here]
                run = abs(state.hour_run[row]) * (side * state.hour_run[row] > 0)
                counts = beyond[here] or (outside[here] and state.alarm[row])
                if counts and not (shifted[here] and run):
                    run += 1
                elif not size[here] > tolerance[here]:
                    run = 0  # An hour that is outside, but not surely so, does not end a run.
                state.hour_run[row] = side * run
                level = gravest[row] if blamed[here] or rows.is_direct[row] else DISAGREES
                if gross[here] and state.alarm[row] < OUT:
                    seen = hours.glance_kelvin[here], hours.glance_doubt_kelvin[here] / 2
                    self._raise(row, OUT, time_ms, hours.glance_celsius[here], *seen)
                elif run >= RAISE_HOURS and beyond[here] and level > state.alarm[row]:
                    u_kelvin = (doubt[here] - noise[here]) / 2
                    self._raise(row, level, time_ms, celsius, error[here], u_kelvin)
                    state.alarm_kelvin[row] = moved[here]
                if run >= RAISE_HOURS and state.alarm[row]:
                    state.astray_ms[row] = time_ms
                self._count_back(row, time_ms, size[here] + noise[here], celsius)

    def _count_back(self, row: int, time_ms: int, size_kelvin: float, celsius: float) -> None:
        """A large error that has plainly gone is cleared in hours, unless it has relapsed."""
        state, tolerance = self.state, self.rows.tolerance_at(row, celsius)
        peak = abs(state.alarm_kelvin[row]) * (state.alarm[row] > SOUND)
        if abs(celsius - state.alarm_celsius[row]) > baselines.BAND_KELVIN:
            return
        back = peak > tolerance and size_kelvin < min(BACK * tolerance, peak - tolerance * BACK)
        state.hours_back[row] = (state.hours_back[row] + 1) * back
        if state.hours_back[row] >= CLEAR_HOURS and not state.relapses[row]:
            self._end(row, time_ms)
            state.mended_day[row] = (time_ms - 1) // DAY_MS

    def watch_day(self, day: int, errors: Errors, seen: Flags, closed: Flags) -> None:
        """Slow errors, which the mean of a day shows long before any one hour does."""
        rows, state, end_ms = self.rows, self.state, (day + 1) * DAY_MS
        seen = seen & self.judged[:, None] & (state.mended_day < day)[:, None]
        size, doubt = np.abs(errors.moved_kelvin), 2 * errors.u_change_kelvin
        stirring = state.alarm.any() or state.drift_visits.any() or state.out_visits.any()
        furthest = np.maximum(size / LEAST_DRIFT, np.abs(errors.error_kelvin))
        if not (stirring or (furthest > errors.tolerance_kelvin).any()):
            return
        line = drift_line(errors, rows, state)
        lowest = np.maximum(LEAST_DRIFT * errors.tolerance_kelvin, _noise_line(errors, rows, state))
        climbs = _climbs(errors, state)
        line = np.where(climbs, lowest, line)
        moved = size > line + 0.7 * doubt  # Several visits on end must show it.
        # Probes that meet by chance look like a plateau, but do not differ alike twice.
        before, now = state.visit_changes_kelvin[:, :, -2:].transpose(2, 0, 1)
        erratic = rows.is_plateau[:, None] & (np.abs(now - before) > 0.6 * np.abs(now))
        out, maybe_out = self._out(errors, doubt), self._out(errors, -doubt)
        for since, visits, sure, maybe in (
            (
                state.drift_since,
                state.drift_visits,
                moved,
                size > np.maximum(line - doubt, line / 2),
            ),
            (state.out_since, state.out_visits, out, maybe_out),
        ):
            # A visit that cannot tell neither counts nor ends a run.
            visits[seen & erratic] = 0
            visits += seen & sure
            visits[(seen & ~maybe) | (state.mended_day == day)[:, None]] = 0
            np.copyto(since, day, where=seen & sure & (visits == 1))

        direct, plateau = rows.is_direct[:, None], rows.is_plateau[:, None]
        # A group that could name the drifter is given longer to do so.
        unsettled = ~errors.blamed & (errors.has_majority | ~climbs)
        drifts = seen & moved & (day - state.drift_since + 1 >= DRIFT_DAYS * (1 + unsettled))
        drifts &= state.drift_visits >= np.where(plateau, 2 + unsettled, DRIFT_DAYS)
        out &= seen & (state.out_visits >= np.where(direct, 2, 3))
        if out.any():
            out &= direct | (day - state.out_since + 1 >= self._days_to_last(errors))
        self._raise_where(self._unless_in_line(drifts, errors), out, errors, end_ms)

        holds = self._holds(errors, line) & (state.visit_days[:, :, -1] > day - BAND_HOLDS_DAYS)
        holds &= state.visit_days[:, :, -1] > state.mended_day[:, None]
        alarmed = closed & (state.alarm > SOUND)
        row = np.flatnonzero(alarmed & some(holds & seen))
        sizes = np.where(direct, errors.error_kelvin, errors.moved_kelvin)
        at = row, np.where(holds & seen, np.abs(sizes) - doubt, -np.inf)[row].argmax(axis=1)
        state.astray_ms[row], state.alarm_celsius[row] = end_ms, state.visit_celsius[at]
        # The day of a step mixes its two sides.
        state.alarm_kelvin[row] = np.where(
            state.raised_ms[row] > end_ms - DAY_MS, state.alarm_kelvin[row], sizes[at]
        )
        calm_ms = DAY_MS * np.array(CALM_DAYS)[np.minimum(state.relapses, len(CALM_DAYS) - 1)]
        calm_ms = np.maximum(
            calm_ms, np.minimum((state.astray_ms - state.raised_ms) // 3, 30 * DAY_MS)
        )
        calm = (
            alarmed
            & some(seen & (doubt < errors.tolerance_kelvin / 2))
            & ~some(holds)
            & (end_ms - state.astray_ms >= calm_ms)
        )
        for each in np.flatnonzero(calm).tolist():
            self.clear(each, end_ms)

    def weigh_check(self, row: int, errors: Errors, time_ms: int) -> None:
        """A check settles at once what has lasted long enough to be no passing difference."""
        rows, state = self.rows, self.state
        among = (rows.comparison == rows.comparison[row]) & self.judged
        lasted = (state.drift_visits > 1) & (
            state.drift_since <= time_ms // DAY_MS - DRIFT_DAYS + 1
        )
        lasted = rows.any(lasted | ((state.alarm == OUT)[:, None] & known(errors.moved_kelvin)))
        size, doubt = np.abs(errors.moved_kelvin), 2 * errors.u_change_kelvin
        line = drift_line(errors, rows, state)
        holds = self._holds(errors, line).any(axis=1)
        unblamed = ~some(errors.blamed & (size > line / 2)) & (state.alarm == DRIFTS)
        for each in np.flatnonzero(among & (state.alarm > SOUND) & (~holds | unblamed)).tolist():
            self.clear(each, time_ms, withdrawn=True)
        drifts = among[:, None] & (size > line + doubt) & errors.blamed
        drifts &= lasted | rows.any(state.hour_run != 0)[:, None]
        # A step of the last two days has not been counted yet.
        stepping = np.abs(errors.change_kelvin - state.lasting_kelvin) > errors.tolerance_kelvin / 2
        steps = state.steps[:, None] + rows.any(stepping)
        settled = (lasted & (steps < 2)) | (size < errors.tolerance_kelvin / 4)
        out = among[:, None] & self._out(errors, doubt) & settled
        # Its own failed check has raised an alert already, which a warning would only repeat.
        drifts[row] &= not state.failed_check[row]
        self._raise_where(drifts, out, errors, time_ms)
        for each in np.flatnonzero(among & state.failed_check & (state.alarm < OUT)).tolist():
            self.clear(each, time_ms, withdrawn=True)

    def bar_witnesses(self, among: Flags, time_ms: int) -> Flags:
        """Keep blamed sensors out of every standard. Returns the rows whose witnesses changed."""
        rows, state = self.rows, self.state
        barred = rows.by_sensor((state.alarm >= DRIFTS) | state.failed_check)
        changed = among & (barred != state.barred)
        state.barred[among] = barred[among]
        heard = rows.is_direct & ~rows.is_reference & (state.last_ms > time_ms - QUIET_REFERENCE_MS)
        state.outranked[among] = (rows.by_sensor(heard) & ~rows.is_direct)[among]
        # What rested on a reference that is now blamed itself is withdrawn.
        misled = rows.any(changed & barred & rows.is_reference)
        misled &= ~rows.any(~barred & rows.is_reference)
        for row in np.flatnonzero(among & (state.alarm > SOUND) & (misled | ~self.judged)).tolist():
            self.clear(row, time_ms, withdrawn=True)
        return rows.any(changed)

    def end_disagreements(self, among: Flags, errors: Errors, time_ms: int) -> None:
        """Clear those that were only with a member that has been blamed since."""
        holds = self._holds(errors, drift_line(errors, self.rows, self.state)).any(axis=1)
        for row in np.flatnonzero(among & (self.state.alarm == DISAGREES) & ~holds).tolist():
            self.clear(row, time_ms, withdrawn=True)

    def clear(self, row: int, time_ms: int, *, withdrawn: bool = False) -> None:
        self._end(row, time_ms)
        self.state.drift_visits[row] = self.state.out_visits[row] = 0
        if withdrawn:
            self.state.astray_ms[row] = 0  # So that the next alarm is no relapse.

    def _end(self, row: int, time_ms: int) -> None:
        state, tag = self.state, self.rows.sensors[row].tag
        if state.alarm[row]:
            self.findings[tag].append(Finding(tag, KINDS[state.alarm[row]], False, time_ms))
        if state.alarm[row] == OUT:
            state.out_day[row] = time_ms // DAY_MS
        state.alarm[row], state.hours_back[row], state.hour_run[row] = SOUND, 0, 0

    def _out(self, errors: Errors, doubt: Floats) -> Flags:
        """Beyond the tolerance, by its own move or by what an anchor shows."""
        state, direct = self.state, self.rows.is_direct
        tolerance, wander = errors.tolerance_kelvin, errors.wander_kelvin
        side = np.sign(errors.error_kelvin)
        moved, excess = side * errors.moved_kelvin, np.abs(errors.error_kelvin) - doubt - tolerance
        by_move = (moved - doubt > np.maximum(tolerance, 1.5 * wander)) & errors.blamed
        by_move &= excess > wander / 2 + errors.u_level_kelvin
        unsure = np.maximum(side * errors.apart_kelvin, 0) + 2 * errors.u_level_kelvin
        unsure += np.where(direct[:, None], or_zero(state.day_noise_kelvin)[:, None], wander)
        by_anchor = errors.anchored & (excess > unsure) & (errors.blamed | (moved < tolerance / 4))
        # What a gradient could have done since the last check is no proof.
        unproven = moved - side * state.proven_kelvin
        # Nor is doing again what has once gone by itself.
        again = (
            ~direct
            & (state.out_day > state.last_ms // DAY_MS - RELAPSE_DAYS)
            & (state.relapses > 0)
        )
        reach = np.where(again[:, None], LARGEST_GRADIENT_KELVIN, errors.reach_kelvin)
        proof = (unproven > reach) | (excess > unproven)
        flags: Flags = (by_move | by_anchor) & proof & self.rows.has_tolerance[:, None]
        return flags

    def _days_to_last(self, errors: Errors) -> Floats:
        """For how long an error among peers must have lasted, to be the probe's beyond doubt."""
        state, size = self.state, np.abs(errors.moved_kelvin)
        stepped = (state.steps > 0) & (state.step_day > state.out_since.max(axis=1) - 30)
        began = np.minimum(state.out_since, np.where(stepped, state.step_day - 2, 2**31)[:, None])
        quiet_days = began - state.first_day[:, None]
        unproven = quiet_days < QUIET_DAYS
        unproven |= (stepped & (state.steps > 1))[:, None]
        unproven |= errors.discord_kelvin > 0.1 * size + 4 * state.day_noise_kelvin[:, None]
        # The wait begins again with each further step. Under a proven load, some go unseen.
        wait = OUTLAST_DAYS + np.maximum(state.step_day[:, None] - 2 - state.out_since, 0)
        wait = np.where((stepped & (state.steps > 2))[:, None], LONGEST_WAIT_DAYS, wait)
        young = (quiet_days < 2 * LOAD_DAYS) & (state.out_visits > 0)
        at = np.flatnonzero(some(young))
        before = state.history_days[at] < began[at].max(axis=1, keepdims=True) - 1
        stirred = np.abs(or_zero(state.history_kelvin[at] * before)).max(axis=1, keepdims=True)
        young[at] &= stirred > 4 * state.day_noise_kelvin[at, None] + LEAST_NOISE_KELVIN
        usual = np.where(young, LOAD_DAYS, OUT_DAYS)
        wait = np.where(unproven, np.minimum(wait, LONGEST_WAIT_DAYS), usual)
        could_be_load = size < np.maximum(NO_GRADIENT_KELVIN, 5 * errors.tolerance_kelvin)
        return np.where(could_be_load, wait, OUT_DAYS)

    def _holds(self, errors: Errors, line: Floats) -> Flags:
        """The bands that keep each row's alarm up."""
        tolerance, size = errors.tolerance_kelvin, np.abs(errors.moved_kelvin)
        error = np.abs(errors.error_kelvin)
        shown = error - np.maximum(np.sign(errors.error_kelvin) * errors.apart_kelvin, 0)
        out = (error > BACK * tolerance) & (size > line / 2)
        out |= errors.anchored & (shown > BACK * tolerance)
        out &= error > 2 * errors.u_change_kelvin
        drifts = size > np.maximum(
            0.6 * np.minimum(line, tolerance / 2), 0.8 * errors.wander_kelvin
        )
        drifts &= size > 2 * errors.u_change_kelvin
        return np.where((self.state.alarm == OUT)[:, None], out, drifts)

    def _unless_in_line(self, drifts: Flags, errors: Errors) -> Flags:
        """A member that was far from its peers and has stepped into line begins again there."""
        state, start = self.state, np.abs(errors.start_kelvin)
        stepped = ~(np.abs(state.visit_changes_kelvin[:, :, 0]) > np.abs(state.change_kelvin) / 2)
        in_line = drifts & stepped & (start > 0.6 * errors.tolerance_kelvin)
        in_line &= (np.abs(errors.error_kelvin) < start / 2) & (state.alarm == SOUND)[:, None]
        if in_line.any():
            baselines.shift_baseline(np.where(in_line, errors.change_kelvin, 0), np.s_[:], state)
            state.drift_visits[in_line] = 0
        return drifts & ~in_line

    def _raise_where(self, drifts: Flags, out: Flags, errors: Errors, time_ms: int) -> None:
        levels = np.where(out, OUT, np.where(errors.blamed, DRIFTS, DISAGREES) * drifts)
        raised, u_stated = (
            np.flatnonzero(levels.max(axis=1) > self.state.alarm),
            errors.u_stated_kelvin,
        )
        if out[raised].any():
            changes, now_ms = (
                (errors.change_kelvin, errors.u_change_kelvin),
                np.full(len(out), time_ms),
            )
            lasted = estimate(*changes, now_ms, self.rows, self.state, lasted=True)
            u_stated = np.where(out, lasted.u_stated_kelvin, u_stated)
        for row in raised.tolist():
            used = or_zero(np.abs(errors.error_kelvin[row]) / errors.tolerance_kelvin[row])
            at = row, np.lexsort([used, levels[row]])[-1]
            level, celsius = levels[at], self.state.visit_celsius[at]
            error = errors.error_kelvin[at] if level > DISAGREES else errors.moved_kelvin[at]
            u_kelvin = (u_stated if level > DISAGREES else errors.u_change_kelvin)[at]
            more = ""
            if level == DRIFTS:
                more = wording.outlook(row_trend(*at, errors, self.rows, self.state))
            more += wording.TWO_WITNESSES * bool(errors.is_contested[at])
            self._raise(row, level, time_ms, celsius, error, u_kelvin, more)
            direct = self.rows.is_direct[row]
            self.state.alarm_kelvin[row] = error if direct else errors.moved_kelvin[at]

    def _raise(
        self,
        row: int,
        level: int,
        time_ms: int,
        celsius: float,
        error_kelvin: float,
        u_kelvin: float,
        more: str = "",
    ) -> None:
        """A graver alarm takes the place of the one before, so that one fault is one alert."""
        state, sensor = self.state, self.rows.sensors[row]
        if state.alarm[row]:
            kind = KINDS[state.alarm[row]]
            self.findings[sensor.tag].append(Finding(sensor.tag, kind, False, time_ms))
        else:
            relapsed = time_ms - state.astray_ms[row] < RELAPSE_DAYS * DAY_MS
            state.relapses[row], state.raised_ms[row] = (
                (state.relapses[row] + 1) * relapsed,
                time_ms,
            )
        state.alarm[row], state.astray_ms[row], state.hours_back[row] = level, time_ms, 0
        state.alarm_kelvin[row], state.alarm_celsius[row] = error_kelvin, celsius
        why = row_estimate(self.rows, row, time_ms, celsius, error_kelvin, u_kelvin)
        text = wording.alert(KINDS[level], sensor, why, more)
        self.findings[sensor.tag].append(Finding(sensor.tag, KINDS[level], True, time_ms, text))


def _climbs(errors: Errors, state: State) -> Flags:
    """Bands in which the latest visits have moved steadily, at a pace that will soon be out."""
    side = np.sign(errors.moved_kelvin)
    path = side[:, :, None] * state.visit_changes_kelvin
    first, second = path[:, :, 2] - path[:, :, 0], path[:, :, -1] - path[:, :, 2]
    days = (state.visit_days[:, :, -1] - state.visit_days[:, :, 0]).astype(float)
    pace = ratio(2 * np.minimum(first, second), days)
    margin = errors.tolerance_kelvin - side * errors.error_kelvin - errors.u_standing_kelvin
    flags: Flags = (WARNING_DAYS * pace > margin) & (pace > 0)
    return flags


def _an_hour_out(moved: Floats, hours: Screened, noise: Floats, rows: Rows) -> Flags:
    """Hours in which a member reads what the others did an hour before, or they what it did."""
    own = hours.own_rise_kelvin
    others = ratio(rows.total(or_zero(own)) - or_zero(own), rows.count(own) - 1.0)
    left = np.fmin(np.abs(moved - own), np.abs(moved + others))
    flags: Flags = left < 0.3 * np.abs(moved) + 2 * noise
    return flags
