"""One check speaks for its group."""

from dataclasses import replace

import numpy as np
import pytest

from icepoint.curves import parse_curve
from icepoint.groups import Group, parse_condition
from icepoint.plant import Calibration, Check
from icepoint.times import DAY_MS
from library.drift.scenes import (
    PT100,
    check,
    day_of,
    group,
    judge,
    kinds,
    ms,
    readings,
    scene,
    sensor,
    step,
    verdicts,
)

IN, OUT, UNVERIFIED = "in-tolerance", "out-of-tolerance", "unverified"
STEADY = scene("ABC", 12, {"A": step(0, 0.08), "C": step(0, -0.05)}, minutes=60)


def alike(days):
    return 0.54 * np.clip((days - 10) / 30, 0, 1)


TWO_ALIKE = scene("ABC", 50, {"A": alike, "B": alike}, minutes=60)


def test_peers_that_merely_agree_are_unverified_and_say_what_would_settle_it():
    found = judge(group("ABC"), STEADY)
    assert set(verdicts(found).values()) == {UNVERIFIED}
    assert "steady with its peers; a check of any one would verify all three" in found["A"].summary
    assert (found["A"].anchor, found["A"].verifies) == (None, ("B", "C"))


@pytest.mark.parametrize("day", [-30, 0.01, 6, 12])
def test_a_check_of_one_ties_every_error(day):
    found = judge(group("ABC"), STEADY, checks=[check("B", day, 50, 0.1)])
    assert set(verdicts(found).values()) == {IN}
    assert [found[tag].estimate.error_kelvin for tag in "AC"] == pytest.approx(
        [0.18, 0.05], abs=0.02
    )
    assert found["C"].anchor == ("check", "B", ms(day), ms(day + 365.25))


@pytest.mark.parametrize(
    ("day", "valid_to", "verdict"),
    [(-20, None, IN), (-400, None, UNVERIFIED), (-20, 5, UNVERIFIED)],
)
def test_a_certificate_is_an_anchor_while_it_is_recent_and_valid(day, valid_to, verdict):
    a, b, c = group("ABC")
    certificate = Calibration(ms(day), PT100, valid_to_ms=valid_to and ms(valid_to))
    found = judge([a, replace(b, calibrations=(certificate,)), c], STEADY)
    assert set(verdicts(found).values()) == {verdict}


def test_an_anchor_lapses_with_the_interval_between_checks():
    found = judge(group("ABC", check_every_ms=5 * DAY_MS), STEADY, checks=[check("B", 3, 50, 0)])
    assert set(verdicts(found).values()) == {UNVERIFIED}
    assert "The check of B is too old." in found["A"].summary


@pytest.mark.parametrize("error", [0.25, 0.35])
def test_an_indeterminate_check_verifies_nothing_and_raises_nothing(error):
    rough = replace(check("B", 6, 50, error), uncertainty_kelvin=0.1)
    found = judge(group("ABC"), STEADY, checks=[rough])
    assert (set(verdicts(found).values()), kinds(found)) == ({UNVERIFIED}, {})
    assert found["B"].anchor is None


@pytest.mark.parametrize(
    ("tag", "celsius", "error"), [("A", 50, 0.54), ("C", 50, 0), ("B", 0, 0.54)]
)
def test_a_check_of_any_one_turns_the_blame_for_two_that_drifted_alike(tag, celsius, error):
    found = judge(group("ABC"), TWO_ALIKE, checks=[check(tag, 49.5, celsius, error)])
    assert verdicts(found) == {"A": OUT, "B": OUT, "C": IN}
    errors = [found[tag].estimate.error_kelvin for tag in "ABC"]
    assert errors == pytest.approx([0.54, 0.54, 0], abs=0.03)
    assert day_of(found["A"].onset_ms) == pytest.approx(10, abs=3)
    assert (found["C"].trend.forecast, found["C"].alerts[-1].cleared_ms) == (None, ms(49.5))


def test_an_earlier_check_does_not_verify_two_that_may_have_outvoted_the_third():
    found = judge(group("ABC"), TWO_ALIKE, checks=[check("A", 2, 50, 0)])
    assert verdicts(found) == {"A": UNVERIFIED, "B": UNVERIFIED, "C": OUT}
    assert "a check of any one would show" in found["B"].summary


def test_a_good_check_of_one_of_a_pair_blames_the_other():
    data = scene("AB", 30, {"A": step(20, 0.6)}, minutes=60)
    found = judge(group("AB"), data, checks=[check("B", 27, 50, 0.01)])
    assert verdicts(found) == {"A": OUT, "B": IN}
    assert found["A"].estimate.error_kelvin == pytest.approx(0.61, abs=0.02)


@pytest.mark.parametrize("checks", [[], [check("B", 3, 50, 0)]])
def test_a_peer_that_was_out_from_its_first_day_is_never_in_tolerance(checks):
    found = judge(group("ABC"), scene("ABC", 8, {"A": step(0, 0.45)}, minutes=60), checks=checks)
    assert (found["A"].verdict, kinds(found)) == (UNVERIFIED, {})


def test_a_failure_at_the_ice_point_casts_doubt_on_peers_but_does_not_condemn_them():
    found = judge(group("ABC"), STEADY, checks=[check("B", 6, 0, 1.0)])
    assert verdicts(found) == {"A": UNVERIFIED, "B": OUT, "C": UNVERIFIED}


def test_checks_of_all_show_that_a_standing_difference_is_a_gradient():
    data = scene("ABC", 12, {"A": step(0, 1.0)}, minutes=60)
    found = judge(
        group("ABC"), data, checks=[check(tag, 6, 50, 0) for tag in "AB"] + [check("C", 7, 50, 0)]
    )
    assert (set(verdicts(found).values()), kinds(found)) == ({IN}, {})


def test_a_rewiring_starts_a_new_baseline():
    a, *others = group("ABC")
    data = scene("ABC", 20, {"A": step(10.2, 0.5)}, minutes=60)
    assert kinds(judge([replace(a, rewirings=((ms(10.2), 0.2),)), *others], data)) == {}


@pytest.mark.parametrize("shares", [(1, 0, 0), (0.5, 0, -0.5), (0, 0.3, 1)])
def test_a_check_made_during_a_passing_difference_blames_nobody_once_it_has_gone(shares):
    errors = {tag: step(6.2, share, until=8.1) for tag, share in zip("ABC", shares, strict=True)}
    checks = [check("A", 7.5, 50, 0)]
    found = judge(group("ABC"), scene("ABC", 16, errors, minutes=60), checks=checks)
    assert set(verdicts(found).values()) == {IN}
    assert not any(OUT in each for each in kinds(found).values())
    assert [found[tag].estimate.error_kelvin for tag in "ABC"] == pytest.approx([0] * 3, abs=0.1)


def process(days):
    return 100 + 3 * np.sin(2 * np.pi * days) + 4 * np.sin(2 * np.pi * days / 4.3)


def test_a_peer_that_would_be_out_if_its_slope_were_its_own_is_not_verified():
    errors = {"A": lambda days: 0.0045 * process(days)}
    frames = scene("ABC", 12, errors, process=process, minutes=60)
    found = judge(group("ABC"), frames, checks=[check("B", 6, 100, 0)])
    assert verdicts(found) == {"A": UNVERIFIED, "B": IN, "C": IN}
    assert "follows the temperature" in found["A"].summary


def test_a_peer_that_a_check_shows_to_have_been_out_all_along_has_not_stepped():
    frames = scene("ABC", 14, {"A": step(0, 0.54), "B": step(0, 0.54)}, minutes=60)
    for until in (13.2, 13.5, 14):
        part = frames.filter(frames["time_ms"] < ms(until))
        found = judge(group("ABC"), part, checks=[check("A", 6, 50, 0.54)])
        assert (found["B"].verdict, found["B"].trend.pattern) == (OUT, None)


def test_the_error_shown_is_the_present_one_once_it_has_moved_since_the_check():
    frames = scene("ABC", 40, {"A": lambda days: 0.004 * np.maximum(days - 10, 0)}, minutes=60)
    found = judge(group("ABC"), frames, checks=[check("A", 5, 50, 0)])["A"]
    assert (found.verdict, found.estimate.evidence) == (IN, "peers")
    assert found.estimate.error_kelvin == pytest.approx(0.12, abs=0.02)


@pytest.mark.parametrize("day", [10, 10.6])
def test_as_found_on_the_day_of_a_new_certificate_is_judged_on_the_old_one(day):
    new = parse_curve("cvd r0=100.2")
    certificates = Calibration(ms(-300), PT100), Calibration(ms(10), new)
    left = Check("A", ms(day), 0.0, 100.2, as_left=True)
    probe = replace(group("A")[0], calibrations=certificates)
    found = judge([probe], checks=[check("A", day, 0, 0.01), left])["A"]
    assert found.verdict == IN
    assert OUT not in [alert.kind for alert in found.alerts]


def test_an_early_check_of_two_alike_does_not_vouch_for_what_they_do_after_it():
    errors = {"A": alike, "B": alike, "C": step(0, -0.2)}
    frames = scene("ABC", 50, errors, minutes=60)
    found = judge(group("ABC"), frames, checks=[check("A", 20, 50, 0.15)])
    assert IN not in (found["A"].verdict, found["B"].verdict)


def test_a_peers_check_verifies_a_probe_whose_slope_the_ambient_mirrors():
    def ambient(days):
        return 15 + 5 * np.sin(2 * np.pi * days / 1.7)

    errors = {"A": lambda days: -0.005 * (process(days) - ambient(days))}
    frames = scene("ABC", 12, errors, process=process, minutes=60)
    found = judge(
        [*group("ABC"), sensor("AIR", None)],
        frames,
        readings("AIR", 12, process=ambient, minutes=60),
        checks=[check("B", 6, 100, 0)],
        groups=[Group("g", depends_on=("AIR",))],
    )
    assert [found[tag].verdict for tag in "ABC"] == [IN] * 3


def test_the_uncertainty_admits_that_two_have_outvoted_a_sound_third():
    found = judge(group("ABC"), TWO_ALIKE)
    for tag, truth in zip("ABC", [0.54, 0.54, 0], strict=True):
        estimate = found[tag].estimate
        assert abs(estimate.error_kelvin - truth) < estimate.uncertainty_kelvin < 0.7
    assert "its peers have aged alike" in found["C"].summary


@pytest.mark.parametrize(("tags", "error"), [("ABC", step(20, 0.54)), ("ABCD", alike)])
def test_a_step_or_a_third_witness_leaves_no_such_doubt(tags, error):
    frames = scene(tags, 45, {"C": error}, minutes=60)
    found = judge(group(tags), frames, checks=[check("A", 2, 50, 0)])
    assert (found["B"].verdict, found["C"].verdict) == (IN, OUT)
    assert found["C"].estimate.uncertainty_kelvin < 0.1


def test_a_pass_at_the_ice_point_clears_nobody_and_says_why():
    found = judge(group("ABC"), TWO_ALIKE, checks=[check("C", 49.5, 0, 0)])
    assert verdicts(found) == {"A": UNVERIFIED, "B": UNVERIFIED, "C": OUT}
    assert "passed a check at 0 °C" in found["C"].summary
    assert "check it near 50 °C" in found["C"].summary


def test_the_ambient_shows_an_immersion_error_where_the_process_hardly_moves():
    def ambient(days):
        return 15 + 5 * np.sin(2 * np.pi * days / 1.7)

    def still(days):
        return 100 + 0.3 * np.sin(2 * np.pi * days) + 0.6 * np.sin(2 * days)

    errors = {"A": lambda days: -0.007 * (still(days) - ambient(days))}
    found = judge(
        [*group("ABC"), sensor("AIR", None)],
        scene("ABC", 25, errors, process=still, minutes=60),
        readings("AIR", 25, process=ambient, minutes=60),
        checks=[check("B", 6, 100, 0)],
        groups=[Group("g", depends_on=("AIR",))],
    )
    assert found["A"].verdict == IN
    assert found["A"].estimate.error_kelvin == pytest.approx(0, abs=0.08)


def test_a_check_at_noon_that_turns_the_blame_leaves_that_day_no_less_sure():
    frames = TWO_ALIKE.filter(TWO_ALIKE["time_ms"] < ms(48.1))
    found = judge(group("ABC"), frames, checks=[check("A", 47.5, 50, 0.54)])
    assert verdicts(found) == {"A": OUT, "B": OUT, "C": IN}
    assert max(found[tag].estimate.uncertainty_kelvin for tag in "BC") < 0.06


def certified(tags, day=-1):
    return group(tags, calibrations=(Calibration(ms(day), PT100),))


@pytest.mark.parametrize(("tags", "kelvin"), [("ABC", 0.45), ("ABC", 3), ("AB", 0.45)])
def test_a_certificate_does_not_vouch_for_a_probe_that_reads_apart_as_installed(tags, kelvin):
    found = judge(certified(tags), scene(tags, 6, {"A": step(0, kelvin)}, minutes=60))
    assert (found["A"].verdict, found["B"].verdict) == (
        UNVERIFIED,
        IN if "C" in tags else UNVERIFIED,
    )


def test_a_new_certified_probe_that_sides_with_the_outvoted_turns_the_blame():
    errors = {"A": lambda days: alike(days) * (days < 48), "B": alike}
    sensors = [*certified("A", 48), *group("BC")]
    found = judge(sensors, scene("ABC", 54, errors, minutes=60))
    assert verdicts(found) == {"A": IN, "B": OUT, "C": IN}
    assert type(found["C"].alerts[-1].cleared_ms) is int


def test_a_failed_check_in_place_while_when_does_not_hold_ties_no_peer():
    off = step(7, 1.0, until=9)
    found = judge(
        [*group("ABC"), sensor("OFF", None)],
        scene("ABC", 16, {"A": lambda days: 0.5 * off(days)}, minutes=60),
        readings("OFF", 16, process=off, minutes=60, noise=0),
        checks=[check("A", 8, 50, 0.5)],
        groups=[Group("g", when=parse_condition("OFF < 0.5"))],
    )
    assert [found[tag].verdict for tag in "ABC"] == [OUT, UNVERIFIED, UNVERIFIED]


@pytest.mark.parametrize("tag", "ABC")
def test_a_good_check_in_a_group_that_has_scattered_blames_nobody(tag):
    errors = {"A": alike, "C": lambda days: -alike(days)}
    found = judge(
        group("ABC"), scene("ABC", 50, errors, minutes=60), checks=[check(tag, 42, 50, 0)]
    )
    assert {kind for each in kinds(found).values() for kind in each} == {"disagreement"}


def test_a_failed_ice_point_check_of_a_moist_probe_is_not_carried_to_its_peers():
    wet = scene("ABCD", 50, {"A": lambda days: -4 * alike(days)}, minutes=60)
    found = judge(group("ABCD"), wet, checks=[check("A", 48, 0, -0.4)])
    assert verdicts(found) == {"A": OUT} | dict.fromkeys("BCD", UNVERIFIED)
    assert set(kinds(found)) == {"A"}


def test_three_of_five_that_age_alike_are_not_verified_by_their_certificates():
    sensors = [each for tag in "ABCDE" for each in certified(tag, 0)]
    found = judge(sensors, scene("ABCDE", 50, dict.fromkeys("ABC", alike), minutes=60))
    assert [found[tag].verdict for tag in "ABC"] == [UNVERIFIED] * 3
    assert found["A"].estimate.uncertainty_kelvin > 0.5


def test_a_good_check_of_one_that_left_the_reference_with_its_peers_clears_them_all():
    sensors = [sensor("A", group="g", reference_sensor="R"), *group("BC"), sensor("R", None)]
    drifted = scene("ABCR", 60, {"R": alike}, minutes=60)
    before = judge(sensors, drifted)
    assert before["B"].verdict == OUT
    assert "the reference R, which may have moved instead" in before["B"].alerts[-1].text
    after = judge(sensors, drifted, checks=[check("B", 55, 50, 0.0)])
    assert [after[tag].verdict for tag in "ABC"] == [IN] * 3


@pytest.mark.parametrize(("replaced", "left"), [("A", IN), ("B", OUT)])
def test_replacing_one_of_a_pair_that_disagrees_shows_which_had_moved(replaced, left):
    other = "AB".replace(replaced, "")
    error = step(20, 0.7, until=32 if replaced == "A" else np.inf)
    found = judge([*certified(replaced, 32), *group(other)], scene("AB", 45, {"A": error}))
    assert verdicts(found) == {replaced: IN, other: left}


def test_a_certificate_dated_before_its_probe_was_put_in_still_anchors_the_group():
    swapped = scene("ABC", 40, {"A": step(0, 0.8, until=20)}, minutes=60)
    found = judge([*certified("A", 10), *group("BC")], swapped)
    assert set(verdicts(found).values()) == {IN}
