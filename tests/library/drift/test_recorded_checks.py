from dataclasses import replace

import numpy as np
import pytest

from icepoint.curves import parse_curve
from icepoint.drift import check_error
from icepoint.plant import Calibration, Check
from icepoint.stability import judge_stability
from icepoint.times import DAY_MS
from library.drift.scenes import check, day_of, frame, judge, kinds, ms, readings, sensor, timeline

GRADE_A = sensor("T", "e1137-a")


def checked(*checks, probe=GRADE_A, until=0):
    frames = [readings("T", until, minutes=360)] if until else []
    return judge([probe], *frames, checks=[check("T", *each) for each in checks])["T"]


def test_a_check_is_judged_on_the_calibration_in_force_less_the_leads():
    certificate = Calibration(ms(10), parse_curve("cvd r0=100.1"))
    probe = sensor("T", lead_ohms=0.5, calibrations=(certificate,))
    # 0.1 Ω at the ice point, where a Pt100 has 0.39083 Ω/K.
    assert check_error(probe, Check("T", ms(9), 0.0, 100.6)) == pytest.approx(0.2559, abs=1e-4)
    assert check_error(probe, Check("T", ms(10), 0.0, 100.6)) == pytest.approx(0, abs=1e-6)


def test_without_evidence_a_sensor_is_unverified():
    found = checked(until=3)
    assert (found.verdict, found.estimate, found.alerts) == ("unverified", None, ())


def test_a_check_raises_and_clears_at_its_own_time():
    found = checked((1, 100, 0.1), (5, 100, 0.31), (6, 100, 0.32), (9, 100, 0.29))
    assert timeline(found, "out-of-tolerance") == [(5, 9)]  # Grade A allows 0.30 K at 100 °C.
    assert found.verdict == "in-tolerance"
    assert "0.310 K high at 100.0 °C in the check of 2025-01-06" in found.alerts[0].text


def test_a_good_ice_point_does_not_clear_an_error_at_50():
    found = checked((1, 50, -0.4), (2, 0, -0.02))
    assert (found.verdict, found.cause) == ("out-of-tolerance", "slope")
    assert found.estimate.at_celsius == 50


def test_an_error_alike_at_all_temperatures_is_an_offset():
    assert checked((1, 0, 0.2), (1.1, 100, 0.28)).cause == "offset"
    assert checked((1, 0, 0.2)).cause is None


def test_the_worse_of_two_checks_at_one_instant_stands():
    both = [(1, 0, 0.2), (1, 0, 0.01)]
    assert checked(*both).verdict == checked(*both[::-1]).verdict == "out-of-tolerance"


def test_a_recalibration_starts_afresh():
    probe = replace(GRADE_A, calibrations=(Calibration(ms(4), parse_curve("cvd r0=100.1")),))
    found = checked((1, 50, 0.3), probe=probe, until=6)
    assert timeline(found, "out-of-tolerance") == [(1, 4)]
    assert found.verdict == "unverified"


def test_leaving_the_grade_fails_the_four_week_test_until_the_probe_is_replaced():
    checks = [(3.5 * n, 0, 0.2 if n == 6 else 0.05) for n in range(9)]
    found = checked(*checks)
    assert found.stability == {"e1137": "fail"}
    assert timeline(found, "stability") == [(21, None)]
    assert timeline(found, "out-of-tolerance") == [(21, 24.5)]
    serials = [Calibration(ms(day), GRADE_A.curve, serial) for day, serial in ((0, "1"), (30, "2"))]
    renewed = checked(*checks, probe=replace(GRADE_A, calibrations=tuple(serials)), until=31)
    assert timeline(renewed, "stability") == [(21, 30)]


def test_a_sensor_with_no_tolerance_is_neither_in_nor_out():
    found = checked((1, 50, 5.0), probe=sensor("T", None))
    assert (found.verdict, found.alerts) == ("unverified", ())
    assert found.estimate.error_kelvin == pytest.approx(5)


def test_an_overdue_check_is_raised_and_verifies_nothing():
    probe = replace(GRADE_A, check_every_ms=30 * DAY_MS)
    found = checked((35, 0, 0.01), (60, 0, 0.01), probe=probe, until=100)
    assert timeline(found, "check-due") == [(30, 35), (90, None)]
    assert found.verdict == "unverified"
    assert checked((1, 0, 0.01), probe=probe, until=30).verdict == "in-tolerance"


def test_without_an_interval_a_pass_lasts_a_year_and_a_failure_until_it_is_mended():
    assert checked((1, 0, 0.01), until=360).verdict == "in-tolerance"
    assert checked((1, 0, 0.01), until=370).verdict == "unverified"
    assert checked((1, 0, 0.2), until=370).verdict == "out-of-tolerance"


def test_a_few_scattered_checks_that_rise_are_drift_and_one_stray_check_is_not():
    found = checked(*[(30 * n, 0, each) for n, each in enumerate([0.01, 0.04, 0.06, 0.1])])
    assert found.verdict == "drifting"
    assert "Its error on 2025-01-01 was +0.010 K" in found.alerts[0].text
    stray = checked(*[(30 * n, 0, each) for n, each in enumerate([0.0, 0.01, -0.01, 0.0, 0.1])])
    assert (stray.verdict, stray.alerts) == ("in-tolerance", ())


def test_checks_that_creep_give_a_rate_a_date_and_a_shorter_interval():
    scatter = [0.001, -0.002, 0.0, 0.002, -0.001, 0.001, -0.002, 0.0, 0.001, -0.001]
    found = checked(*[(30 * n, 0, 0.01 * n + each) for n, each in enumerate(scatter)])
    assert (found.verdict, found.trend.pattern) == ("drifting", "ramp")
    assert found.trend.rate.low_kelvin_per_year < 0.1218 < found.trend.rate.high_kelvin_per_year
    assert day_of(found.trend.forecast.early_ms) < 390 < day_of(found.trend.forecast.late_ms)
    steady = checked(*[(30 * n, 0, each) for n, each in enumerate(scatter)])
    assert kinds({"T": steady}) == {}
    assert steady.trend.forecast is None
    assert found.next_check_days <= 60 < 365 <= steady.next_check_days


def recertified(shifts, *, found=True, serials=None):
    """Each year the probe has shifted by so much at the ice point, and gets a new certificate."""
    r0s = 100 * (1 + 0.0039083 * np.cumsum([0, *shifts]))
    certificates = [
        Calibration(ms(365 * year + 1), parse_curve(f"cvd r0={r0:.6f}"), (serials or "S" * 9)[year])
        for year, r0 in enumerate(r0s)
    ]
    checks = [Check("T", ms(365 * year), 0.0, r0) for year, r0 in enumerate(r0s) if year and found]
    last = frame("T", [ms(365 * len(shifts) + 2)], [20.0])
    return judge([replace(GRADE_A, calibrations=tuple(certificates))], last, checks=checks)["T"]


@pytest.mark.parametrize("found", [True, False])
def test_drift_carries_across_the_certificates_of_one_serial(found):
    probe = recertified([0.06] * 6, found=found)
    assert probe.trend.rate.kelvin_per_year == pytest.approx(0.06, abs=0.001)
    # Half of the 2.2 years for which Grade A's 0.13 K lasts.
    assert probe.next_check_days == pytest.approx(395, abs=3)
    assert recertified([0.06] * 6, found=found, serials="AAAAAAB").trend.rate is None


def test_shifts_that_are_only_the_calibrations_noise_seldom_get_a_rate():
    random = np.random.default_rng(3)
    histories = [np.diff(random.normal(0, 0.03, random.integers(3, 8))) for _ in range(60)]
    assert sum(recertified(each).trend.rate is not None for each in histories) <= 6


def test_an_adjustment_clears_a_failure_and_drift_carries_across_it():
    checks = [
        replace(check("T", 365 * year, 0, error), as_left=as_left)
        for year in range(5)
        for error, as_left in ((0.01, True), (0.16, False))
    ]
    found = judge([GRADE_A], checks=checks)["T"]
    assert found.verdict == "in-tolerance"
    assert [a.cleared_ms - a.raised_ms for a in found.alerts if a.kind == "out-of-tolerance"] == [
        1
    ] * 5
    assert found.trend.rate.kelvin_per_year == pytest.approx(0.15, abs=0.001)


def test_a_loop_gets_no_grade():
    found = checked((1, 0, 0.2), probe=replace(GRADE_A, input="celsius"))
    assert (found.verdict, found.stability) == ("out-of-tolerance", {})


def test_an_adjustment_ends_a_drift_warning():
    checks = [check("T", 30 * n, 0, each) for n, each in enumerate([0.01, 0.04, 0.06, 0.1])]
    left = replace(check("T", 90.25, 0, 0.05), as_left=True)
    found = judge([GRADE_A], checks=[*checks, left])["T"]
    assert (found.verdict, timeline(found, "drift")) == ("in-tolerance", [(90, 90.25)])


def test_a_loop_is_given_no_grade_for_stability():
    checks = [check("A", day, 0, 0.02 * day) for day in range(0, 30, 3)]
    assert judge_stability(sensor("A", "e1137-a"), checks)["e1137"].verdict == "fail"
    judged = judge_stability(sensor("A", "e1137-a", input="celsius"), checks)
    assert {each.verdict for each in judged.values()} == {"not-applicable"}


def test_checks_that_have_used_half_the_margin_warn_though_no_rate_is_proven():
    errors = [0.0, 0.035, 0.04, 0.045, 0.08, 0.082]
    found = checked(*((30 * month, 0, error) for month, error in enumerate(errors)))
    assert (found.verdict, found.trend.rate) == ("drifting", None)
