"""The pipeline and the local history, driven through the journal with no broker."""

import random

import polars as pl
import pytest

from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.alerts.listing import list_alerts
from icepoint_services.monitoring.conversion.imports import import_readings, reprocess, settle
from icepoint_services.monitoring.status import read_counts, read_status
from icepoint_services.plant.site import Site
from icepoint_services.storage import compaction, history, set_aside
from icepoint_services.storage.rollups import read_rollups
from plants import pt100_ohms, reading
from services.feeding import fates, receive, rows, stored

T0 = 1_767_571_200_000  # A midnight.
HOUR, DAY = 3_600_000, 86_400_000
SENSORS = "sensor,curve,high,channel\nTT-1,pt100,90,\nTT-2,pt100,90,rtd-2\n"


@pytest.fixture
def site(plant):
    with Site.open(plant.write(SENSORS).config) as opened:
        yield opened


def test_each_reading_has_one_fate_wherever_its_twin_lies(site):
    receive(site, [reading("TT-1", 101.0, T0), reading("TT-1", 102.0, T0 + DAY)])
    settle(site)  # Now they are in a segment.
    receive(site, [reading("TT-1", 103.0, T0 + 2 * DAY)] * 2 + [reading("rtd-2", 101.0, T0)])
    assert fates(site) == (4, 1, 0)
    again = [reading("TT-1", 101.0, T0), reading("TT-1", 103.0, T0 + 2 * DAY)]
    receive(site, [*again, reading("TT-1", 109.0, T0 + DAY), reading("TT-1", 104.0, T0 + 5)])
    assert fates(site) == (5, 3, 1)
    (conflict,) = set_aside.summary(site.db)["newest"]
    assert (conflict["cause"], conflict["ohms"]) == ("conflict", 109.0)
    assert stored(site, ["TT-1"])["ohms"].to_list() == [101, 104, 102, 103]
    assert read_status(site).filter(sensor="TT-1")["ohms"].item() == 103


def test_untimed_readings_that_arrive_together_are_all_kept_in_order(site):
    arrival_ms = now_ms()
    for first in (0, 50):
        receive(site, [reading("TT-1", 100 + n % 7) for n in range(first, first + 50)], arrival_ms)
    assert stored(site)["ohms"].to_list() == [100 + n % 7 for n in range(100)]


def test_a_clock_that_is_set_back_loses_no_untimed_reading(site):
    for arrival_ms in (T0, T0 + HOUR, T0):
        receive(site, [reading("TT-1", 100.0)] * 2, arrival_ms)
    assert fates(site) == (6, 0, 0)


def test_a_node_with_a_bad_clock_keeps_its_readings_and_gets_one_alert(site):
    arrival_ms = now_ms()
    wrong = [reading("rtu/TT-1", 101.0, 12), reading("rtu/rtd-2", 102.0, arrival_ms + HOUR)]
    receive(site, wrong, arrival_ms)
    assert stored(site)["time_ms"].to_list() == [arrival_ms] * 2
    assert read_status(site)["quality"].to_list() == ["good+clock-fault"] * 2
    (alert,) = list_alerts(site)
    assert (alert["sensor"], alert["kind"], alert["sensors"]) == (
        "node:rtu",
        "clock",
        ["TT-1", "TT-2"],
    )


def test_an_alarms_delay_runs_on_through_crashes(site):
    for n in range(3):
        assert list_alerts(site) == []
        receive(site, [reading("TT-1", pt100_ohms(95), T0 + n)])
    assert [alert["kind"] for alert in list_alerts(site, cleared_too=True)] == ["high"]


@pytest.mark.parametrize("order", ["forwards", "backwards", "after live readings"])
def test_an_import_gives_the_alerts_of_a_live_run_in_any_order(site, order):
    ohms = [pt100_ohms(95.0 if 20 <= n < 40 else 80.0) for n in range(60)]
    frame = rows("TT-1", range(T0, T0 + 60_000, 1000), ohms)
    if order == "after live readings":
        receive(site, [reading("TT-1", pt100_ohms(95), T0 + DAY + n) for n in range(3)])
    frames = list((frame.reverse() if order == "backwards" else frame).iter_slices(7))
    for _ in range(2):
        import_readings(site, frames, "log.csv")
    alerts = list_alerts(site, cleared_too=True)
    (past,) = (alert for alert in alerts if alert["imported"])
    assert (past["raised_at"], past["cleared_at"]) == (
        "2026-01-05T00:00:22Z",
        "2026-01-05T00:00:42Z",
    )
    assert len(list_alerts(site)) == len(alerts) - 1 == (order == "after live readings")


def test_rollups_take_late_readings_and_count_bad_ones(site):
    receive(
        site,
        [reading("TT-1", pt100_ohms(t), T0 + n * HOUR // 2) for n, t in enumerate([10, 20, 60])],
    )
    settle(site)
    receive(site, [reading("TT-1", pt100_ohms(-30), T0 + 1), reading("TT-1", 430, T0 + 2)])
    settle(site)
    assert read_rollups(site.db, "hourly", ["TT-1"]).rows() == [
        (T0, "TT-1", -30, 0, 20, 3, 1, None),
        (T0 + HOUR, "TT-1", 60, 60, 60, 1, 0, None),
    ]
    assert read_rollups(site.db, "daily").rows() == [(T0, "TT-1", -30, 15, 60, 4, 1, None)]


def test_compaction_keeps_every_reading_and_a_scan_stays_ordered_and_bounded(site, monkeypatch):
    times_ms = [T0 + n for n in range(2000)] + [T0 + n * HOUR for n in range(1, 41)]
    random.Random(1).shuffle(times_ms)
    for part in range(12):
        mine = times_ms[part::12]
        import_readings(site, [rows(tag, mine, 100.0 + part) for tag in ("TT-2", "TT-1")], "log")
    before = stored(site)
    monkeypatch.setattr(compaction, "_SAMPLE_ROWS", 50)  # So that each tag is a range.
    while compaction.compact(site.history, now_ms()):
        pass
    (merged,) = map(pl.read_parquet, site.history.folder.rglob("*.parquet"))
    assert merged.equals(merged.sort("sensor", "time_ms"))
    monkeypatch.setattr(history, "_SCAN_ROWS", 100)
    frames = list(site.history.scan())
    assert max(map(len, frames)) < 200
    assert pl.concat(frames).equals(before)
    assert before["time_ms"].to_list() == sorted(times_ms * 2)
    assert len(stored(site, ["TT-2"], T0 + 10, T0 + 20)) == 10


def test_retention_keeps_the_rollups_and_what_influxdb_lacks(site):
    for day in (0, 30):
        import_readings(site, [rows("TT-1", [T0 + day * DAY], 100.0)], "log")
    compaction.expire(site.history, T0 + DAY, keep_unsent=True)
    assert len(stored(site)) == 2
    compaction.expire(site.history, T0 + DAY, keep_unsent=False)
    assert stored(site)["time_ms"].to_list() == [T0 + 30 * DAY]
    # With nothing left to compare it with, it would be counted twice in its rollup.
    assert import_readings(site, [rows("TT-1", [T0], 100.0)], "log").set_aside == 1
    assert read_rollups(site.db, "daily")["count"].to_list() == [1, 1]


def test_a_file_that_a_crash_left_is_no_part_of_the_history(site):
    import_readings(site, [rows("TT-1", [T0], 100.0)], "log")
    site.history.write_segment(stored(site).lazy(), T0)
    assert len(stored(site)) == 1
    compaction.sweep(site.history, now_ms() + DAY)
    suffixes = sorted(path.suffix for path in site.history.folder.glob("*/*"))
    assert (suffixes, len(stored(site))) == ([".parquet", ".unlisted"], 1)


def test_reprocess_takes_in_a_new_sensor_and_a_new_source_once(site, plant):
    senml = (
        "plant/1",
        '[{"n": "TT-1", "v": 104, "u": "Ohm"}, {"n": "TT-8", "v": 105, "u": "Ohm"}]',
    )
    receive(
        site, [reading("TT-3", 103.0), reading("TT-9", 109.0), senml, reading("TT-1", "junk")], T0
    )
    assert fates(site) == (0, 0, 4)
    plant.write(SENSORS + "TT-3,pt100,,\n", toml='[[source]]\ntopic = "plant/#"\nformat = "senml"')
    with Site.open(plant.config) as mended:
        assert [reprocess(mended).stored, reprocess(mended).stored] == [2, 0]
        assert stored(mended).select("sensor", "time_ms", "ohms").rows() == [
            ("TT-1", T0, 104),
            ("TT-3", T0, 103),
        ]
        assert fates(mended) == (2, 0, 3)
        assert [each["channel"] for each in set_aside.summary(mended.db)["unknown"]] == [
            "TT-8",
            "TT-9",
        ]


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ENTRIES", 3, lambda n: reading("TT-9", 100.0, T0 + n)),
        ("MAX_UNKNOWN_CHANNELS", 3, lambda n: reading(f"XX-{n}", 100.0)),
        ("MAX_PAYLOAD_BYTES", 30, lambda n: ("icepoint/raw/TT-1", "ten bytes!")),
    ],
)
def test_a_full_set_aside_store_counts_what_it_cannot_keep(
    site, monkeypatch, limit, value, message
):
    monkeypatch.setattr(set_aside, limit, value)
    receive(site, [*map(message, range(2))])
    receive(site, [*map(message, range(2, 10)), reading("TT-1", 100.0)])
    assert (fates(site), read_counts(site)["discarded"]) == ((1, 0, 10), 7)
    assert set_aside.clear(site.db, None) == 3
    receive(site, [message(11)])
    assert read_counts(site)["discarded"] == 7
