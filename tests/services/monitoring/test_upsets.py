"""Backlogs, clock steps and edits of the plant, which must leave no stall and no stale answer."""

import time
from types import SimpleNamespace

import polars as pl
import pytest

from icepoint.readings import Finding
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.alerts.listing import list_alerts
from icepoint_services.monitoring.alerts.silence import find_silence
from icepoint_services.monitoring.conversion.imports import import_readings, settle
from icepoint_services.monitoring.status import read_status
from icepoint_services.monitoring.vitals import Vitals
from icepoint_services.plant.changes import PlantWatcher
from icepoint_services.plant.site import Site
from icepoint_services.running import watchdog
from icepoint_services.running.converting import Converting
from icepoint_services.storage.alerts import book
from icepoint_services.storage.disk import Disk
from icepoint_services.storage.history import History
from plants import pt100_ohms, reading
from services.feeding import fates, receive, rows, stored

HOUR, DAY = 3_600_000, 86_400_000
SENSORS = "sensor,curve,high,interval\nTT-1,pt100,90,1s\nTT-2,pt100,90,1s\n"


@pytest.fixture
def site(plant):
    with Site.open(plant.write(SENSORS).config) as opened:
        yield opened


@pytest.fixture
def service(site):
    """The conversion and the watchdog of a subscribed service, to be stepped by hand."""
    collector = SimpleNamespace(subscribed=True, is_holding_off=False, lost_sessions=0)
    vitals, watcher = (
        Vitals(collector, Disk(site.data_dir, 0)),
        PlantWatcher(site.config, site.plant),
    )
    converting = Converting(site.config, watcher, vitals)
    yield SimpleNamespace(
        watcher=watcher, step=converting.step, tick=watchdog.Watchdog(vitals, watcher).tick
    )
    converting.finish()


def open_alerts(site):
    return {(alert["sensor"], alert["kind"]) for alert in list_alerts(site)}


def silence(site, listening_since_ms, at_ms):
    book.record(site.db, find_silence(site, listening_since_ms, at_ms))
    return open_alerts(site)


def test_a_long_backlog_of_untimed_readings_is_stored_in_order_with_few_reads(site, monkeypatch):
    reads, read = [], History.read

    def counted(*arguments, **options):
        reads.append(1)
        assert len(reads) < 20
        return read(*arguments, **options)

    arrival_ms = now_ms()
    ohms = [100 + n / 10_000 for n in range(70_000)]
    with monkeypatch.context() as patch:
        patch.setattr(History, "read", counted)
        # The first part takes up more than a minute of milliseconds.
        for part in (ohms[:65_000], ohms[65_000:]):
            receive(site, [reading("TT-1", each) for each in part], arrival_ms)
    assert stored(site)["ohms"].to_list() == ohms


def test_untimed_readings_fill_the_gaps_between_stored_ones(site):
    at_ms = now_ms()
    receive(site, [reading("TT-1", 101.0, at_ms + n) for n in (0, 1, 3, 6, 200_000)])
    untimed = [reading("TT-1", 110.0 + n) for n in range(4)]
    receive(site, [*untimed, reading("TT-1", 102.0, at_ms + 4), reading("TT-2", 120.0)], at_ms)
    found = stored(site).filter(pl.col("ohms") >= 110).sort("ohms")
    assert (found["time_ms"] - at_ms).to_list() == [2, 5, 7, 8, 0]
    assert fates(site) == (11, 0, 0)


def test_status_follows_the_readings_after_the_clock_was_set_back(site):
    ahead_ms = now_ms() + DAY
    receive(site, [reading("TT-1", 101.0), reading("TT-2", 101.0)], ahead_ms)
    for ohms in (102.0, 103.0):
        receive(site, [reading("TT-1", ohms)])
        assert read_status(site).sort("sensor")["ohms"].to_list() == [ohms, 101]
        settle(site)
    # When the clock gets there again, the earlier reading is still known.
    receive(site, [reading("TT-1", 101.0, ahead_ms)], ahead_ms)
    assert fates(site) == (4, 1, 0)


def test_silence_is_raised_and_cleared_after_the_clock_was_set_back(site):
    at_ms = now_ms()
    receive(site, [reading("TT-1", 101.0)], at_ms + HOUR)
    assert silence(site, at_ms, at_ms + HOUR) == {("TT-2", "silent")}
    receive(site, [reading("TT-2", 101.0)], at_ms + 9000)
    assert silence(site, at_ms, at_ms + 10_000) == {("TT-1", "silent")}


def test_silence_after_an_import_names_the_last_reading(site):
    import_readings(site, [rows("TT-1", [1_767_571_200_000], 101.0)], "log.csv")
    silence(site, now_ms() - 6000, now_ms())
    (alert,) = list_alerts(site, sensor="TT-1")
    assert "since the last stored reading, of 2026-01-05T00:00:00" in alert["text"]


@pytest.mark.parametrize(("before", "after"), [(90, 99), (99, 90)])
def test_a_limit_that_is_edited_after_a_crash_takes_effect(plant, before, after):
    for limit in (before, after):
        with Site.open(plant.write(SENSORS.replace("90", str(limit))).config) as site:
            receive(site, [reading("TT-1", pt100_ohms(95))] * 4)
            assert open_alerts(site) == ({("TT-1", "high")} if limit == 90 else set())


def test_a_removed_sensor_keeps_no_alert_when_a_command_sees_the_edit_first(plant, site, service):
    service.step()
    with Site.open(plant.write(SENSORS.replace("TT-2", "TT-3")).config):
        pass
    book.record(site.db, [Finding("TT-2", "silent", True, now_ms(), "By the old list.")])
    service.watcher.poll(at_once=True)
    service.step()
    assert open_alerts(site) == set()


def test_a_node_with_no_sensors_left_keeps_no_alert(site):
    at_ms = now_ms()
    receive(site, [reading(f"old/TT-{n}", 101.0, 5) for n in (1, 2)], at_ms)
    assert silence(site, at_ms, at_ms + 6000) == {("node:old", "silent"), ("node:old", "clock")}
    receive(site, [reading(f"new/TT-{n}", 101.0) for n in (1, 2)], at_ms + 7000)
    assert silence(site, at_ms, at_ms + 8000) == set()


def let_six_seconds_pass(monkeypatch):
    for name, six_s in (("monotonic", 6), ("time", 6), ("time_ns", 6 * 10**9)):
        clock = getattr(time, name)
        monkeypatch.setattr(time, name, lambda clock=clock, six_s=six_s: clock() + six_s)


def test_a_new_sensor_gets_its_full_time_to_be_heard(plant, site, service, monkeypatch):
    plant.write(SENSORS + "TT-3,pt100,90,1s\n")
    service.watcher.poll(at_once=True)
    for silent in (["TT-1", "TT-2"], ["TT-1", "TT-2", "TT-3"]):
        let_six_seconds_pass(monkeypatch)
        service.step()
        service.tick(Site(site.config, service.watcher.plant, site.db))
        assert open_alerts(site) == {(tag, "silent") for tag in silent}


def test_a_busy_pipeline_puts_silence_off_and_does_not_start_it_anew(site, service, monkeypatch):
    service.step()
    let_six_seconds_pass(monkeypatch)  # In one step, as at the end of a large import.
    service.tick(site)
    assert open_alerts(site) == set()
    service.step()
    service.tick(site)
    assert open_alerts(site) == {("TT-1", "silent"), ("TT-2", "silent")}


def test_a_running_service_takes_up_an_edit_of_a_curves_table(plant):
    def write_table(ohms_at_0, name="probe.csv"):
        points = "".join(f"{t},{ohms_at_0 + 0.4 * t}\n" for t in range(0, 101, 10))
        (plant.folder / name).write_text(f"celsius,ohms\n{points}")

    plant.write("sensor,curve\nTT-1,table file=probe.csv\n")
    write_table(100)
    with Site.open(plant.config) as site:
        watcher = PlantWatcher(site.config, site.plant)
    write_table(96.25)
    watcher.poll(at_once=True)
    assert watcher.loaded["TT-1"].curve.to_celsius(116.25) == pytest.approx(50)
    loaded = watcher.loaded
    watcher.poll(at_once=True)
    assert watcher.loaded is loaded

    plant.write("sensor,curve\nTT-1,table file=late.csv\n")
    watcher.poll(at_once=True)
    assert "late.csv" in watcher.problem
    write_table(104.25, "late.csv")
    watcher.poll(at_once=True)
    assert not watcher.problem
    assert watcher.loaded["TT-1"].curve.to_celsius(116.25) == pytest.approx(30)

    loaded = watcher.loaded
    write_table(90)  # Nothing names this one any more.
    watcher.poll(at_once=True)
    assert watcher.loaded is loaded
