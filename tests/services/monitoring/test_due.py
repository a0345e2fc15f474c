"""The technician's list."""

from icepoint.times import DAY_MS
from icepoint_services.monitoring.checks.due import list_due
from services.accidents import T0, hours
from services.monitoring.reviewing import START_MS, TODAY, at, check, record


def kinds(items):
    return [(each["sensor"], each["kind"]) for each in items]


def until_today(tags, days, error=lambda tag, day: 0.0):
    first_day = (START_MS - T0) / DAY_MS + TODAY - days
    return hours(tags, first_day, days, lambda tag, day: error(tag, day - first_day))


def test_each_reason_is_listed_with_the_most_urgent_first(quick):
    tags = ["good", "soon", "late", "later", "failed", "unsure", "expired", "old", "new"]
    rows = "".join(f"{tag},pt100,e1137-a,{'' if tag == 'old' else '100d'}\n" for tag in tags)
    quick.write(
        f"sensor,curve,tolerance,check_every\n{rows}flow,process,,\n",
        f"sensor,valid_from,valid_to,curve\nexpired,{at(TODAY - 50)},{at(TODAY - 5)},pt100\n",
    )
    ages = {"good": 10, "soon": 90, "late": 110, "later": 300, "old": 400, "unsure": 50}
    record(
        quick,
        *(check(tag, TODAY - days, 0) for tag, days in ages.items()),
        check("failed", TODAY - 1, 0.5),
        check("unsure", TODAY - 2, 0.2, uncertainty=0.1),
    )
    items = quick.json("due")
    assert kinds(items) == [
        *[("failed", "out-of-tolerance"), ("unsure", "indeterminate")],
        *[("later", "overdue"), ("late", "overdue"), ("expired", "certificate")],
        *[("old", "unverified"), ("new", "never-read"), ("soon", "overdue")],
    ]
    assert (items[-1]["due_at"], items[-1]["overdue"]) == (at(TODAY + 10), False)
    assert len(quick.json("due", "--within", "0")) == len(items) - 1
    assert "expired on" in quick.run("due").stdout


def test_a_short_list_keeps_the_most_urgent_of_each_area(quick):
    rows = "".join(f"{tag},pt100,e1137-a,{tag[0]}\n" for tag in ("n1", "n2", "n3", "s1"))
    quick.write("sensor,curve,tolerance,area\n" + rows)
    record(quick, check("n3", TODAY - 1, 0.5))
    items = quick.look(lambda site: list_due(site, most_per_area=2))
    assert [each["sensor"] for each in items] == ["n3", "n1", "s1"]


def test_one_check_anchors_a_group(quick):
    rows = "".join(f"{tag},pt100,e1137-a,g\n" for tag in "ABC")
    quick.write("sensor,curve,tolerance,group\n" + rows)
    quick.take("log.csv", until_today("ABC", 30))
    (item,) = quick.json("due")
    assert (item["sensor"], item["kind"], item["verifies"]) == ("A", "no-anchor", [*"BC"])
    record(quick, check("A", TODAY - 0.1, 0, 60))
    assert quick.json("due") == []


def test_one_check_is_asked_for_to_settle_a_disagreement(quick):
    quick.write("sensor,curve,tolerance,group\nA,pt100,e1137-a,g\nB,pt100,e1137-a,g\n")
    quick.take("log.csv", until_today("AB", 50, lambda tag, day: 0.8 * (tag == "B" and day > 35)))
    assert kinds(quick.json("due")) == [("A", "disagreement")]


def test_a_probe_is_due_before_it_is_forecast_to_leave_tolerance(quick):
    record(quick.write(), *(check("TT-1", TODAY - 500 + 50 * n, 0.011 * n) for n in range(10)))
    (item,) = quick.json("due")
    assert item["kind"] == "forecast"
    assert at(TODAY) < item["due_at"] <= at(TODAY - 500 + 50 * 0.13 / 0.011 + 1)


def test_a_certificate_hides_no_unread_probe_and_one_to_come_no_expiry(quick):
    periods = [("unread", -9, 300), ("gap", -99, -9), ("gap", 200, 500)]
    periods += [("renewed", -99, 9), ("renewed", 10, 300)]
    quick.write(
        "sensor,curve,tolerance\nunread,pt100,0.3\ngap,pt100,0.3\nrenewed,pt100,0.3\n",
        "sensor,valid_from,valid_to,curve\n"
        + "".join(f"{tag},{at(TODAY + a)},{at(TODAY + b)},pt100\n" for tag, a, b in periods),
    )
    record(quick, check("gap", TODAY - 1, 0), check("renewed", TODAY - 1, 0))
    assert kinds(quick.json("due")) == [("gap", "certificate"), ("unread", "never-read")]
