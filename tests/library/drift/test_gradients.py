"""What makes healthy probes differ raises nothing, and hides no drift."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

from icepoint.groups import Group, parse_condition
from icepoint.plant import PROCESS, Sensor
from icepoint.times import DAY_MS
from library.drift.scenes import (
    check,
    daily_cycle,
    group,
    judge,
    kinds,
    ms,
    ramp,
    readings,
    scene,
    step,
    timeline,
)

OUT = "out-of-tolerance"
SIGNAL = Sensor("S", PROCESS)


def load(days):
    return np.array([20, 90, 50, 10, 70, 100, 30, 80, 40, 60])[(days // 9).astype(int)] * 1.0


def agitator(days):
    return 1.0 * (days % 20 < 18.5)


def signal(values, until):
    return readings("S", until, process=values, minutes=60, noise=0)


def under_load(fault=lambda days: 0):
    errors = {"A": lambda days: fault(days) - load(days) / 500, "C": lambda days: load(days) / 120}
    return scene("ABC", 80, errors, minutes=60), signal(load, 80)


def test_a_gradient_that_follows_a_signal_is_learned_and_a_ramp_shows_through_it():
    groups = [Group("g", depends_on=("S",))]
    assert kinds(judge([*group("ABC"), SIGNAL], *under_load(), groups=groups)) == {}
    found = judge([*group("ABC"), SIGNAL], *under_load(ramp(30, 0.005)), groups=groups)
    assert kinds(found) == {"A": ["drift"]}
    assert found["A"].estimate.error_kelvin == pytest.approx(0.005 * 48.5, abs=0.04)
    (band,) = found["C"].reasons[0].bands
    assert band.raw_kelvin > 0.1 > 0.03 > abs(band.change_kelvin)


def test_with_no_signal_a_gradient_is_never_critical():
    found = judge(group("ABC"), under_load()[0])
    assert kinds(found)
    assert OUT not in {kind for each in kinds(found).values() for kind in each}


@pytest.mark.parametrize(
    ("settings", "alerts"),
    [({"when": parse_condition("S > 0.5")}, 0), ({"depends_on": ("S",)}, 0), ({}, 1)],
)
def test_stratification_is_left_out_or_learned_or_else_warned_of_once(settings, alerts):
    layers = scene("ABC", 65, {"C": lambda days: 1 - agitator(days)}, minutes=60)
    groups = [Group("g", **settings)]
    found = judge([*group("ABC"), SIGNAL], layers, signal(agitator, 65), groups=groups)
    assert kinds(found) == {"C": ["drift"]} if alerts else kinds(found) == {}
    assert ("when" in found["C"].reasons[0].hours) == ("when" in settings)


def batches(days):
    return np.interp(24 * days % 8, [0, 3.2, 3.8, 7.2, 7.8], [20, 20, 150, 150, 20])


@pytest.mark.parametrize("minutes", [60, 10])
def test_an_offset_is_judged_at_the_cold_end_of_a_batch(minutes):
    errors = {
        "A": lambda days: np.clip(days - 20, 0, 30) / 120,
        "B": lambda days: (
            batches(days - 240 / 86400) - batches(days) - 0.008 * (batches(days) - 20)
        ),
    }
    data = scene("ABC", 60, errors, process=batches, minutes=minutes)
    found = judge(group("ABC", tolerance="e1137-a"), data)
    assert kinds(found) == {"A": ["drift", OUT]}
    # Grade A allows 0.164 K at 20 °C, which it passes on day 39.7, and 0.385 K at 150 °C.
    assert timeline(found["A"], "drift")[0][0] <= 39.7 - 3
    assert found["A"].estimate.at_celsius == pytest.approx(20, abs=1)


@pytest.mark.parametrize("from_day", [0, 12.3])
@pytest.mark.parametrize("hours", [1, -1])
def test_a_clock_that_is_an_hour_out_gets_no_blame(from_day, hours):
    def swing(days):
        return 50 + 4 * np.sin(2 * np.pi * days) + 3 * np.sin(days)

    def late(days):
        return (swing(days + hours / 24) - swing(days)) * (days >= from_day)

    assert (
        kinds(judge(group("ABC"), scene("ABC", 25, {"A": late}, process=swing, minutes=60))) == {}
    )


@pytest.mark.parametrize("minutes", [60, 10])
def test_weekly_plateaus_cross_calibrate_probes_that_are_otherwise_apart(minutes):
    def apart(kelvin, fault):
        return lambda days: kelvin * (days % 7 > 4 / 24) * (1 + np.sin(days) / 4) + fault(days)

    errors = {
        "A": apart(-30, step(30, 0.3)),
        "B": apart(25, step(0, 0)),
        "C": apart(60, step(0, 0)),
    }
    data = scene("ABC", 58, errors, process=lambda days: 85 + 0 * days, minutes=minutes)
    found = judge(group("ABC"), data, groups=[Group("g", "plateau")])
    assert kinds(found) == {"A": ["drift"]}
    assert timeline(found["A"], "drift") == [(43, None)]
    assert found["A"].estimate.evidence == "plateau"
    assert found["A"].estimate.error_kelvin == pytest.approx(0.3, abs=0.03)


def test_a_probe_that_fails_on_and_off_has_few_alerts():
    def failing(days):
        return (days > 25) * (np.sin(days / 2) > -0.3) * (1 + np.sin(3 * days) / 3)

    found = judge(group("ABC"), scene("ABC", 130, {"A": failing}, minutes=60))
    assert kinds(found).keys() == {"A"}
    assert len(found["A"].alerts) <= 4
    assert found["A"].alerts[-1].cleared_ms is None


def test_resolution_and_deadband_join_a_loops_uncertainty():
    data = scene("AR", 5, process=daily_cycle, minutes=60)
    coarse = data.with_columns(pl.col("microcelsius").truediv(200_000).round().cast(int) * 200_000)

    def doubt(frame, **settings):
        probes = [*group("A", reference_sensor="R", **settings), *group("R", tolerance=None)]
        return judge(probes, frame)["A"]

    loop = doubt(coarse, input="celsius")
    assert loop.estimate.uncertainty_kelvin == pytest.approx(2 * 0.2 / 12**0.5, rel=0.15)
    assert "about the whole loop" in loop.summary
    held = doubt(data, deadband_kelvin=0.1).estimate
    assert held.uncertainty_kelvin == pytest.approx(2 * 0.1 / 3**0.5, rel=0.05)


def test_a_gradient_that_lags_its_signal_by_days_is_learned():
    def ambient(days):
        waves = [(3, 1), (2, 4.3), (2, 11), (10, 200)]
        return sum(kelvin * np.sin(2 * np.pi * days / period) for kelvin, period in waves)

    def gradient(days):
        return 0.04 * lfilter([1 / 48], [1, 1 / 48 - 1], ambient(days))  # Two days, in hours.

    data = scene("ABC", 50, {"A": gradient}, minutes=60)
    groups = [Group("g", depends_on=("S",))]
    found = judge([*group("ABC"), SIGNAL], data, signal(ambient, 50), groups=groups)
    assert kinds(found) == {}
    assert abs(found["A"].reasons[0].bands[0].change_kelvin) < 0.1


def season(days):
    return 0.25 * (1 - np.cos(np.pi * days / 50))


@pytest.mark.parametrize(
    ("errors", "critical"),
    [
        ({"A": season}, True),
        ({"A": season, "B": lambda days: season(days) / 6}, False),
        ({"A": lambda days: season(days) + 0.1 * np.sin(2 * np.pi * days / 12)}, False),
        ({"A": lambda days: season(days) + 0.04 * np.sin(2 * np.pi * days)}, False),
    ],
    ids=["alone", "parting the others", "with the weather", "with the time of day"],
)
def test_a_slow_difference_with_the_signs_of_a_gradient_is_not_critical(errors, critical):
    data = scene("ABC", 55, errors, process=lambda days: 50 + np.sin(days), minutes=60)
    found = judge(group("ABC"), data)["A"]
    assert found.verdict == (OUT if critical else "drifting")


def test_what_has_once_gone_by_itself_is_not_critical_again():
    error = {"A": lambda days: step(20, 0.6, until=28)(days) + step(40, 0.6)(days)}
    assert kinds(judge(group("ABC"), scene("ABC", 80, error, minutes=60))) == {
        "A": ["drift", OUT, "drift"]
    }


def test_coarse_readings_show_a_drift_of_less_than_a_digit():
    data = scene("ABC", 12, {"A": step(8, 0.03)}, minutes=60, noise=0.003)
    data = data.with_columns((pl.col("microcelsius") + 50_000) // 100_000 * 100_000)
    (band,) = judge(group("ABC"), data)["A"].reasons[0].bands
    assert band.change_kelvin == pytest.approx(0.03, abs=0.015)


def cleaning(days):
    return days % 7 < 4 / 24


def test_three_that_meet_by_chance_are_no_plateau_while_the_fourth_is_far_off():
    def at_work(kelvin, drift=0.0):
        return lambda days: (kelvin + drift * days) * ~cleaning(days)

    errors = {"A": at_work(-40), "B": at_work(50), "C": at_work(50.2), "D": at_work(50, 0.02)}
    data = scene("ABCD", 30, errors, process=lambda days: 85 + 0 * days, minutes=60)
    found = judge(group("ABCD"), data, groups=[Group("g", "plateau")])
    assert kinds(found) == {}
    assert [round(band.at_celsius) for band in found["D"].reasons[0].bands] == [85]


def test_a_probe_that_fails_grossly_is_still_found_on_a_known_plateau():
    errors = {
        tag: lambda days, kelvin=kelvin, tag=tag: (
            kelvin * ~cleaning(days) + 20 * (tag == "A") * (days > 17)
        )
        for tag, kelvin in zip("ABCD", [-40, 20, 40, 60], strict=True)
    }
    data = scene("ABCD", 30, errors, process=lambda days: 85 + 0 * days, minutes=60)
    assert kinds(judge(group("ABCD"), data, groups=[Group("g", "plateau")])) == {"A": ["drift"]}


def test_a_day_without_the_third_member_does_not_halve_a_change():
    data = scene("AB", 30, {"A": step(10, 0.2)}, minutes=60)
    third = readings("C", 30, minutes=60)
    third = third.filter((pl.col("time_ms") - ms(0)) // DAY_MS % 3 > 0)
    found = judge(group("ABC"), data, third)
    assert kinds(found) == {"A": ["drift"]}
    assert timeline(found["A"], "drift")[0][0] <= 15


def test_an_error_from_the_start_is_not_verified_as_part_of_a_gradient():
    errors = {"A": lambda days: 0.45 - load(days) / 100}
    data = scene("ABC", 60, errors, start=9, minutes=60), signal(load, 60)
    groups, checks = [Group("g", depends_on=("S",))], [check("B", 12, 50, 0)]
    found = judge([*group("ABC"), SIGNAL], *data, groups=groups, checks=checks)
    assert [found[tag].verdict for tag in "AC"] == ["unverified", "in-tolerance"]


def noisy(days):
    return load(days) + np.random.default_rng(0).normal(0, 0.5, len(days))


def test_a_member_that_misses_the_first_change_of_load_is_not_given_a_wild_gradient():
    errors = {tag: lambda days, n=n: (n - 2) * load(days) / 500 for n, tag in enumerate("ABCDE")}
    data = scene("ABCDE", 60, errors, minutes=60)
    data = data.filter(
        ~(pl.col("sensor").is_in(["B", "E"]) & pl.col("time_ms").is_between(ms(7), ms(15)))
    )
    groups = [Group("g", depends_on=("S",))]
    found = judge([*group("ABCDE"), SIGNAL], data, signal(noisy, 60), groups=groups)
    assert kinds(found) == {}
    assert max(abs(found[tag].reasons[0].bands[0].change_kelvin) for tag in "ABCDE") < 0.05


def test_a_stuck_signal_stops_the_comparison_and_a_checked_probe_says_so():
    def stuck(days):
        return np.where(days < 40, noisy(days), 70.0)

    data = scene("ABC", 60, {"C": lambda days: load(days) / 120}, minutes=60), signal(stuck, 60)
    groups, checks = [Group("g", depends_on=("S",))], [check("A", 30, 50, 0)]
    found = judge([*group("ABC"), SIGNAL], *data, groups=groups, checks=checks)
    assert kinds(found) == {}
    assert (found["A"].estimate.evidence, found["C"].verdict) == ("check", "unverified")
    assert all("S has no readings, or is stuck" in found[tag].summary for tag in "AC")


def test_a_daily_cycle_of_its_own_is_not_taken_for_a_slope_with_the_process():
    """The sun warms A by 0.05 K as the process rises by 1 K, which is then raised by 8 K."""

    def process(days):
        return daily_cycle(days) + 8 * (days > 30)

    sun = {"A": lambda days: 0.05 * np.sin(2 * np.pi * days)}
    found = judge(group("ABC"), scene("ABC", 70, sun, process=process, minutes=60))
    assert kinds(found) == {}
    assert found["A"].estimate.error_kelvin == pytest.approx(0, abs=0.05)


def test_a_step_that_comes_with_a_new_set_point_is_not_taken_into_the_new_baseline():
    def process(days):
        return daily_cycle(days) + 40 * (days > 35)

    found = judge(group("ABC"), scene("ABC", 50, {"A": step(35, 2)}, process=process, minutes=60))
    assert kinds(found) == {"A": ["drift", OUT]}


def test_one_excursion_does_not_hide_a_ramp_for_good():
    def error(days):
        return step(20, 3, until=23)(days) + ramp(100, 0.006)(days)

    assert judge(group("ABC"), scene("ABC", 190, {"A": error}, minutes=60))["A"].verdict in (
        "drifting",
        OUT,
    )


def test_most_that_run_close_together_at_work_do_not_spoil_the_plateau_that_all_reach():
    def at_work(kelvin, hours, fault=0.0):
        return lambda days: (
            (kelvin + 0.6 * np.sin(48 * np.pi * days / hours)) * ~cleaning(days)
            + fault * (days > 30)
        )

    errors = {
        "A": at_work(-40, 5, 0.3),
        "B": at_work(50, 5),
        "C": at_work(50, 7),
        "D": at_work(50, 11),
    }
    data = scene("ABCD", 58, errors, process=lambda days: 85 + 0 * days, minutes=60)
    assert kinds(judge(group("ABCD"), data, groups=[Group("g", "plateau")])) == {"A": ["drift"]}
