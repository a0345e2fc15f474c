"""Edited plant files in a running service, and late certificates."""

from contextlib import closing

import pytest

from icepoint_services.monitoring.conversion.imports import settle
from icepoint_services.storage.database import connect
from icepoint_services.tools.upkeep.recompute import Recomputation
from plants import pt100_ohms, reading
from support import wait_for

pytestmark = pytest.mark.slow

T0, HOUR = 1_767_571_200_000, 3_600_000  # 2026-01-05, at midnight.
SENSORS = "sensor,curve\nTT-1,pt100\nTT-2,pt100\n"
HEADER = "sensor,valid_from,curve,r0\n"
AT_50 = pt100_ohms(50)


def certificate(tag, celsius, valid_from="2026-01-05T01:00Z"):
    """One under which AT_50 is `celsius`."""
    return f"{tag},{valid_from},cvd,{100 * AT_50 / pt100_ohms(celsius)}\n"


def temperatures(plant, *flags, column="celsius"):
    return [float(row[column]) for row in plant.export("--sensor", "TT-1", *flags)]


def test_edits_are_picked_up_logged_and_a_wrong_one_changes_nothing(plant, broker):
    plant.write(SENSORS, HEADER, broker=broker).start()
    calibrations = plant.folder / "calibrations.csv"

    calibrations.write_text(HEADER + certificate("TT-1", 49.5))
    (plant.folder / "sensors.csv").write_text("sensor,curve,high\nTT-1,pt100,99\nTT-3,pt100,\n")
    wait_for(lambda: "calibration from" in plant.log() and "high_celsius" in plant.log())
    broker.publish(
        [reading("TT-1", AT_50, T0), reading("TT-1", AT_50, T0 + HOUR), reading("TT-3", 100)]
    )
    plant.wait_for_counts(stored=3)

    calibrations.write_text(HEADER + "TT-1,2026-01-05,cvd,1000\n")
    wait_for(lambda: ("icepoint", "config") in alerts_of(plant))
    broker.publish([reading("TT-1", AT_50, T0 + 2 * HOUR)])
    assert plant.health() == 200
    calibrations.write_text(HEADER + certificate("TT-1", 49.5))
    wait_for(lambda: not alerts_of(plant))

    assert temperatures(plant) == [50, 49.5, 49.5]
    changes = {(each["sensor"], each["field"]): each for each in plant.json("changes")[2:]}
    assert set(changes) == {
        ("TT-1", "calibration from 2026-01-05T01:00:00Z"),
        ("TT-1", "high_celsius"),
        ("TT-2", "sensor"),
        ("TT-3", "sensor"),
    }
    assert [changes["TT-1", "high_celsius"][key] for key in ("before", "after")] == [None, "99.0"]


def alerts_of(plant):
    """Straight from the records, since no command runs while the files are wrong."""
    with closing(connect(plant.data)) as db:
        return {
            row[:] for row in db.execute("SELECT sensor, kind FROM alert WHERE cleared_ms IS NULL")
        }


def test_recompute_previews_applies_and_keeps_what_was_found(plant, broker, bucket):
    plant.write(SENSORS, HEADER, broker=broker, bucket=bucket).start()
    broker.publish(reading(tag, AT_50, T0 + n * HOUR) for tag in ("TT-1", "TT-2") for n in range(3))
    plant.wait_for_counts(stored=6, influxdb_pending=0)
    calibrations = plant.folder / "calibrations.csv"
    calibrations.write_text(HEADER + certificate("TT-1", 49.9) + certificate("TT-2", 50.3))

    preview = plant.json("recompute")
    changes = [
        (each["sensor"], each["largest_kelvin"], each["readings"]) for each in preview["sensors"]
    ]
    assert changes == [("TT-2", 0.3, 2), ("TT-1", -0.1, 2)]
    assert (preview["applied"], temperatures(plant)) == (False, [50, 50, 50])

    flags = ["--yes"]
    if bucket.major_version == 3:
        assert "--fresh-bucket" in plant.run("recompute", "--yes", status=2).stderr
        assert temperatures(plant) == [50, 50, 50]
        flags.append("--fresh-bucket")
    plant.run("recompute", *flags)
    calibrations.write_text(HEADER + certificate("TT-1", 49.8) + certificate("TT-2", 50.3))
    plant.run("recompute", "--sensor", "TT-1", *flags)

    assert temperatures(plant) == [50, 49.8, 49.8]
    assert temperatures(plant, "--as-found", column="as_found_celsius") == [50, 50, 50]
    assert temperatures(plant, "--rollup", "hourly", column="mean_celsius") == [50, 49.8, 49.8]
    assert {each["celsius"] for each in plant.json("status")["sensors"]} == {49.8, 50.3}
    assert "agrees" in plant.run("recompute").stdout
    plant.wait_for_counts(stored=6, influxdb_pending=0)
    rows = bucket.query("SELECT celsius FROM reading WHERE sensor = 'TT-1'")
    overwritten = [50, 50, 50] if bucket.major_version == 3 else [50, 49.8, 49.8]
    assert [row["celsius"] for row in rows] == overwritten


def test_a_temperature_that_goes_away_needs_a_fresh_bucket(plant, broker, bucket, new_bucket):
    plant.write(SENSORS, broker=broker, bucket=bucket).start()
    broker.publish([reading("TT-1", AT_50, T0), reading("TT-1", pt100_ohms(10), T0 + 1)])
    plant.wait_for_counts(stored=2, influxdb_pending=0)
    plant.stop()
    narrow = "sensor,valid_from,curve,r0,min,max\nTT-1,2026-01-01,cvd,100,0,40\n"
    (plant.folder / "calibrations.csv").write_text(narrow)

    assert "--fresh-bucket" in plant.run("recompute", "--yes", status=2).stderr
    plant.run("recompute", "--yes", "--fresh-bucket")
    fresh = new_bucket()
    try:
        plant.write(SENSORS, broker=broker, bucket=fresh).start()
        wait_for(lambda: fresh.count() == 2)
        rows = fresh.query("SELECT celsius, quality FROM reading")
        assert [(row["celsius"], row["quality"]) for row in rows] == [
            (None, "out-of-range"),
            (10, "good"),
        ]
    finally:
        plant.kill()
        fresh.drop()


def test_an_interrupted_recomputation_is_finished_by_the_next(plant, monkeypatch):
    (plant.write(SENSORS).folder / "log.csv").write_text(
        f"time,sensor,ohms\n{T0 + HOUR},TT-1,{AT_50}\n"
    )
    plant.run("import", "log.csv")
    plant.write(SENSORS, HEADER + certificate("TT-1", 49.9))

    def interrupted(site):
        settle(site)
        job = Recomputation(site, None, 0, 1 << 60)
        job.apply(job.preview(), "", resend=True)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Recomputation, "_rebuild_rollups", interrupt)
    with pytest.raises(KeyboardInterrupt):
        plant.look(interrupted)
    plant.run("recompute")
    assert temperatures(plant, "--rollup", "hourly", column="mean_celsius") == [49.9]


def test_recomputing_a_part_does_not_speak_for_the_whole(quick):
    narrow = "sensor,curve\nTT-1,pt100 max=40\n"
    quick.write(narrow).take("log.csv", [(T0, "TT-1", 30), (T0 + 2 * HOUR, "TT-1", 50)])
    quick.write("sensor,curve\nTT-1,pt100\n")
    backwards = "--from", "2026-01-06", "--to", "2026-01-05"
    assert "later than --from" in quick.run("recompute", *backwards, status=2).stderr
    assert "Every chosen" in quick.run("recompute", "--to", "2026-01-05T01:00Z").stdout
    assert "reaches further" in quick.warnings()
    quick.run("recompute", "--yes")
    assert "reaches further" not in quick.warnings()
