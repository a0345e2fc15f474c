"""What years do to a plant's files: renames, rewiring, moves, and slips of the pen."""

import httpx
import pytest

from icepoint.times import DAY_MS, format_time
from icepoint_services.config.clock import now_ms
from icepoint_services.storage import compaction
from plants import pt100_ohms, reading
from services.accidents import T0, hours
from support import wait_for

HEAD = "sensor,area,curve,tolerance,group,channel,formerly,lead_ohms,high\n"
CERTIFICATES = "sensor,valid_from,curve,r0,lead_ohms,valid_to\n"


def trio(first="A", formerly="", area="dairy", lead=""):
    others = "".join(f"{tag},dairy,pt100,e1137-a,vat,,,,90\n" for tag in "BC")
    return f"{HEAD}{first},{area},pt100,e1137-a,vat,ch1,{formerly},{lead},90\n{others}"


def check(plant, tag, day, ohms, status=0):
    time = format_time(T0 + day * DAY_MS)
    return plant.json(
        "check", "add", tag, "--reference", 0, "--ohms", ohms, "--time", time, status=status
    )


def test_with_formerly_everything_follows_a_new_tag(quick, bucket):
    quick.write(trio(), CERTIFICATES + "A,2025-12-01,cvd,100.01,,\n", bucket=bucket)
    quick.take("log.csv", hours("ABC", 0, 3))
    check(quick, "A", 3, 100.3, status=1)
    quick.run("alerts", "ack", "A", "out-of-tolerance")
    quick.run("refill")
    before, alerts = quick.rows("--sensor", "A"), quick.json("alerts", "--sensor", "A")

    quick.write(trio("TT-1", "A"), bucket=bucket)
    assert quick.rows("--sensor", "TT-1") == [row | {"sensor": "TT-1"} for row in before]
    assert len(quick.rows("--sensor", "TT-1", "--rollup", "hourly")) == 72
    states = [(each["id"], each["state"]) for each in quick.json("alerts", "--sensor", "TT-1")]
    assert states == [(each["id"], each["state"]) for each in alerts]
    assert "acknowledged" in dict(states).values()
    assert [each["verdict"] for each in quick.json("check", "list", "TT-1")] == ["fail"]
    assert quick.sensor("TT-1")["celsius"] == float(before[-1]["celsius"])
    quick.run("report", "stability", "TT-1", "--out", quick.folder / "r.html", status=(0, 1))
    assert "100.3000" in (quick.folder / "r.html").read_text()
    assert quick.json("import", quick.folder / "log.csv")["duplicate"] == 216
    assert not quick.json("status")["warnings"]
    quick.run("refill")
    for measurement in ("reading", "hourly", "daily", "check", "calibration", "alert"):
        tags = {row["sensor"] for row in bucket.query(f'SELECT * FROM "{measurement}"')}
        assert "A" not in tags
        assert "TT-1" in tags
    assert bucket.count() == 216


def test_a_renamed_sensor_returns_to_service_by_its_former_tag(quick):
    quick.write(trio()).run("alerts", "out-of-service", "A", "--reason", "Rewiring")
    assert quick.write(trio("TT-1", "A")).sensor("TT-1")["health"] == "function-check"
    quick.run("alerts", "in-service", "A")
    assert quick.sensor("TT-1")["health"] == "unknown"


def test_an_old_tag_can_be_used_again_and_gets_none_of_the_past(quick):
    quick.write(trio()).take("old.csv", hours("A", 0, 1))
    quick.write(trio("TT-1", "A")).run("status")
    quick.write(trio("TT-1", "A") + "A,,pt100,,,,,,\n")
    assert "no former tag" in quick.run("status", status=2).stderr
    quick.write(trio("TT-1") + "A,,pt100,,,,,,\n").take("new.csv", hours("A", 1, 0.5))
    assert quick.look(lambda site: compaction.compact(site.history, now_ms()))
    assert [len(quick.rows("--sensor", tag)) for tag in ("TT-1", "A")] == [24, 12]


def test_a_new_tag_on_an_old_channel_is_told_of_formerly_and_counts_nothing_twice(quick):
    quick.write(trio()).take("log.csv", hours(["ch1"], 0, 2))
    quick.write(trio("TT-1"))
    assert "`formerly`" in quick.warnings()
    assert "`formerly`" in quick.run("doctor", status=(0, 2)).stdout
    quick.take("longer.csv", hours(["ch1"], 1, 2))
    quick.write(trio("TT-1", "A"))
    assert not quick.warnings()
    assert [row["count"] for row in quick.rows("--rollup", "hourly")] == ["1"] * 72
    assert len(quick.rows()) == 72


def test_a_running_service_follows_a_rename_and_keeps_the_alarm(quick, broker):
    quick.write(trio(), broker=broker).start()
    broker.publish([reading("ch1", pt100_ohms(95), now_ms() - 9000 + n * 1000) for n in range(4)])
    wait_for(lambda: quick.open_alerts() == {("A", "high")})
    (before,) = quick.json("alerts")
    quick.write(trio("TT-1", "A"), broker=broker)
    assert [(each["id"], each["sensor"]) for each in quick.json("alerts")] == [
        (before["id"], "TT-1")
    ]
    broker.publish([reading("ch1", pt100_ohms(20), now_ms() - 4000 + n * 1000) for n in range(4)])
    wait_for(lambda: not quick.open_alerts())
    assert {row["sensor"] for row in quick.rows()} == {"TT-1"}


def test_dated_leads_leave_the_past_alone_and_the_list_says_that_it_does_not(quick):
    quick.write(trio(), CERTIFICATES).take("before.csv", hours("A", 0, 2))
    check(quick, "A", 1, 100.01)
    quick.write(trio(lead=0.4))
    assert "judges the past again" in quick.warnings()
    assert "dated row of calibrations.csv" in quick.warnings()

    quick.write(trio(), CERTIFICATES + "A,2026-01-05,,,0.4,\n")
    assert not quick.warnings()
    assert check(quick, "A", 6, 100.41)["error_kelvin"] == pytest.approx(0.01 / 0.39083, abs=1e-4)
    assert [each["verdict"] for each in quick.json("check", "list")] == ["pass", "pass"]
    (quick.folder / "after.csv").write_text("time,sensor,ohms\n2026-01-06T00:00Z,A,138.9055\n")
    quick.run("import", quick.folder / "after.csv")
    assert quick.sensor("A")["celsius"] == pytest.approx(100, abs=1e-4)
    assert not quick.json("recompute")["sensors"]
    assert not quick.alerts()


def test_a_moved_and_recomputed_sensor_has_one_of_each_point(quick, bucket):
    quick.write(trio(), CERTIFICATES, bucket=bucket).take("log.csv", hours("A", 0, 2))
    check(quick, "A", 1, 100.1, status=1)
    quick.run("refill")
    quick.write(trio(area="cellar"), CERTIFICATES + "A,2026-01-01,cvd,100.1,,\n", bucket=bucket)
    quick.run("recompute", "--yes")
    quick.start()
    means = [float(row["mean_celsius"]) for row in quick.rows("--rollup", "hourly")]

    def sent(measurement, field):
        return [(row["area"], row[field]) for row in bucket.query(f'SELECT * FROM "{measurement}"')]

    wait_for(lambda: sent("hourly", "mean_celsius") == [("cellar", mean) for mean in means])
    wait_for(lambda: sent("reading", "celsius") == [("cellar", mean) for mean in means])
    assert sent("check", "verdict") == [("cellar", "pass")]


def test_a_late_certificate_blames_nobody_and_names_recompute(quick):
    quick.write(trio(), CERTIFICATES).take("first.csv", hours("ABC", 0, 30))
    # It has been so from the first, so the readings that follow the edit are 0.64 K lower.
    quick.write(trio(), CERTIFICATES + "A,2026-01-01,cvd,100.2,,\n")
    quick.take("second.csv", hours("ABC", 30, 10))
    assert not quick.alerts("--all")
    quick.start()
    page = httpx.get(quick.url, trust_env=False).text
    for said in (quick.run("status").stdout, quick.run("doctor", status=(0, 2)).stdout, page):
        assert "predate" in said
        assert "icepoint recompute" in said
    quick.run("recompute", "--yes")
    assert not quick.warnings()
    assert not quick.alerts("--all")


def test_rollups_that_outlived_their_readings_are_corrected_too(quick, tmp_path):
    quick.write(trio(), CERTIFICATES)
    for first in (0, 30):
        quick.take(f"{first}.csv", hours("ABC", first, 30 if first == 0 else 10, step_ms=1_200_000))
    quick.look(lambda site: compaction.expire(site.history, T0 + 30 * DAY_MS, keep_unsent=False))
    certificates = CERTIFICATES + "A,2026-01-01,cvd,100.2,,\n"
    said = quick.write(trio(), certificates).run("recompute", "--yes").stdout
    assert "720 hourly rollups have outlived their raw readings" in said
    assert not quick.alerts("--all")
    assert "Every stored temperature agrees" in quick.run("recompute").stdout

    fresh = type(quick)(tmp_path / "fresh").write(trio(), certificates)
    fresh.take("all.csv", hours("ABC", 0, 40, step_ms=1_200_000))
    for ours, right in zip(*(p.rows("--rollup", "hourly") for p in (quick, fresh)), strict=True):
        for name in ("min_celsius", "mean_celsius", "max_celsius"):
            assert float(ours[name]) == pytest.approx(float(right[name]), abs=5e-6)


def test_a_list_cut_off_in_a_row_is_a_wrong_edit(quick):
    quick.write(trio()[:-12])
    assert "row 4: This last row is shorter" in quick.run("status", status=2).stderr


def test_a_sensor_that_leaves_the_list_and_still_publishes_raises_an_alert(quick, broker):
    quick.write(trio(), broker=broker).start()
    quick.write(trio().rsplit("C,", 1)[0], broker=broker).run("status")
    broker.publish([reading("C", 110.0), reading("never-listed", 110.0)])
    (alert,) = wait_for(lambda: quick.json("alerts"))
    assert alert["text"].startswith("C left the instrument list")
    quick.run("alerts", "ack", alert["id"])
    wait_for(lambda: not quick.open_alerts())


def test_every_unused_column_is_named_with_its_likely_meaning(quick):
    sensors = "sensor,curve,Alarm high,Cable resistance,P&ID\nA,pt100,90,0.4,7\n"
    quick.write(sensors, "sensor,valid_from,curve,r0,Lab\nA,2026-01-01,cvd,100.01,NPL\n").start()
    page = httpx.get(quick.url, trust_env=False).text
    for said in (quick.log(), quick.run("doctor", status=(0, 2)).stdout, page):
        for word in ("Alarm high", "`high`", "Cable resistance", "`lead_ohms`", "ID", "Lab"):
            assert word in said
    assert "`high`" in quick.write("sensor,curve,hihg\nA,pt100,90\n").warnings()


def test_microamps_are_not_read_as_milliamps(quick):
    quick.write("sensor,curve,excitation (µA)\nA,pt100,500\n")
    assert quick.look(lambda site: site.plant["A"].excitation_milliamps) == pytest.approx(0.5)


def test_lost_certificates_raise_an_alert_until_they_are_back_or_it_is_acknowledged(quick):
    certificates = CERTIFICATES + "A,2026-01-01,cvd,100.2,,\n"
    for cure in ("put back", "acknowledge"):
        quick.write(trio(), certificates).run("status")
        (quick.folder / "calibrations.csv").unlink()
        quick.start()
        assert ("icepoint", "config") in quick.open_alerts()
        quick.stop()
        (alert,) = (each for each in quick.json("alerts") if each["kind"] == "config")
        assert "calibrations.csv is gone" in alert["text"]
        if cure == "put back":
            quick.write(trio(), certificates)
        else:
            quick.run("alerts", "ack", alert["id"])
        assert ("icepoint", "config") not in quick.alerts()


@pytest.mark.parametrize(
    ("row", "word"),
    [
        ("A,2025-01-01,cvd,100.01,3.9083e-3,-5.775e-7,2026-01-01", "expired on 2026-01-01"),
        ("A,2062-01-01,cvd,100.01,3.9083e-3,-5.775e-7,", "2062-01-01, lies in the future"),
        ("A,2026-01-01,cvd,100.01,3.91e-3,-5.775e-7,", "only three digits"),
        ("A,2026-01-01,cvd,100.01,3.9083e-3,-5.8e-7,2046-01-01", None),
    ],
)
def test_a_doubtful_certificate_is_flagged(quick, row, word):
    said = quick.write(trio(), f"sensor,valid_from,curve,r0,a,b,valid_to\n{row}\n").warnings()
    assert word in said if word else not said


def test_formerly_on_another_living_sensors_row_is_refused(quick):
    quick.write(trio()).take("log.csv", hours("AB", 0, 1))
    before = quick.rows()
    quick.write(trio("TT-1").replace("B,dairy,pt100,e1137-a,vat,,", "B,dairy,pt100,e1137-a,vat,,A"))
    assert "not one sensor" in quick.run("status", status=2).stderr
    assert quick.write(trio()).rows() == before


def test_readings_keep_their_unit_when_a_transmitter_is_taken_out(quick):
    quick.write("sensor,curve,input,span_low,span_high\nA,pt100,milliamp,0,150\n")
    (quick.folder / "log.csv").write_text("time,sensor,value\n2026-01-06T00:00Z,A,12\n")
    quick.run("import", quick.folder / "log.csv")
    assert "keep the unit" in quick.write("sensor,curve\nA,pt100\n").warnings()
    quick.run("recompute", "--yes")
    assert float(quick.rows()[0]["celsius"]) == 75


def test_a_table_that_is_mended_in_place_is_a_late_certificate(quick):
    def table(factor):
        rows = "".join(f"{c},{factor * pt100_ohms(c):.4f}\n" for c in range(0, 101, 10))
        (quick.folder / "t.csv").write_text("celsius,ohms\n" + rows)

    quick.write(trio(), "sensor,valid_from,curve,file\nA,2026-01-01,table,t.csv\n")
    table(1)
    quick.take("log.csv", hours("A", 0, 1))
    table(1.002)
    assert "predate" in quick.warnings()
    quick.run("recompute", "--yes")
    assert not quick.warnings()


def test_an_edit_has_only_what_it_can_affect_assessed_again(quick):
    def stale():
        quick.look(lambda site: site.await_edits())
        return quick.look(lambda site: dict(site.db.execute("SELECT sensor, since_ms FROM stale")))

    quick.write(trio())
    quick.take("log.csv", hours("ABC", 0, 3))
    quick.write(trio(area="creamery"))
    assert stale() == {}
    quick.write(
        trio(area="creamery"), CERTIFICATES + f"A,{format_time(T0 + DAY_MS)},cvd,100.01,,\n"
    )
    assert stale() == {"A": T0 + DAY_MS}


def drifting_file(plant, tags):
    plant.take("log.csv", hours(tags, 0, 30, lambda tag, day: (tag == tags[0]) * (day > 20)))


def from_history(plant):
    return {(each["sensor"], each["imported"]) for each in plant.json("alerts")}


@pytest.mark.parametrize("older", ["", "X,dairy,pt100,,,,,,\n"])
def test_listing_sensors_does_not_make_news_of_their_imported_history(quick, older):
    if older:
        quick.write(HEAD + older).take("older.csv", hours("X", 0, 1))
    drifting_file(quick.write(trio() + older), "ABC")
    assert from_history(quick) == {("A", True)}


def test_what_an_edit_brings_to_light_in_a_judged_past_is_news(quick):
    drifting_file(quick.write(trio().replace("vat", "")), "ABC")
    assert not from_history(quick)
    quick.write(trio()).run("status")
    assert from_history(quick) == {("A", False)}
