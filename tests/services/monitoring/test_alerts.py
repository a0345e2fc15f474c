"""Acting on alerts, silence, and telling others."""

import json
from contextlib import closing

import pytest

from icepoint.errors import InputError
from icepoint.readings import Finding
from icepoint_ingest.batches import Messages
from icepoint_ingest.journal import Journal
from icepoint_services.config.clock import now_ms
from icepoint_services.config.model import Notify
from icepoint_services.delivery.notices import Route
from icepoint_services.monitoring.alerts.listing import each_event, list_alerts
from icepoint_services.monitoring.alerts.silence import find_silence
from icepoint_services.monitoring.conversion.imports import settle
from icepoint_services.monitoring.status import read_status
from icepoint_services.plant.site import Site
from icepoint_services.storage.alerts import actions, book
from plants import pt100_ohms, reading
from proxies import HttpStub
from support import wait_for

T0, HOUR = 1_767_608_835_000, 3_600_000
SENSORS = "sensor,area,curve,tolerance,high,interval\n" + "".join(
    f"TT-{n},{'north' if n < 6 else 'south'},pt100,e1137-a,90,10s\n" for n in range(12)
)


@pytest.fixture
def site(plant):
    with Site.open(plant.write(SENSORS).config) as opened:
        yield opened


def raise_alert(site, tag="TT-1", kind="high", active=True, **options):
    book.record(site.db, [Finding(tag, kind, active, now_ms(), f"{tag} is {kind}.")], **options)
    return list_alerts(site, cleared_too=True, sensor=tag)[0]["id"]


def sounding(site):
    return read_status(site).filter("alarm_limit")["sensor"].to_list()


def test_acknowledge_and_shelve_from_the_command_line(plant, site):
    alert_id = raise_alert(site)
    plant.run("alerts", "ack", "TT-1", "--by", "day shift", "--note", "On my way")
    (alert,) = plant.json("alerts")
    assert (alert["state"], alert["acknowledged_by"]) == ("acknowledged", "day shift")
    assert sounding(site) == ["TT-1"]
    plant.run("alerts", "shelve", alert_id, "--for", "2h", "--by", "night shift")
    assert "shelved until" in plant.run("alerts").stdout
    assert sounding(site) == []
    assert [(each["event"], each["who"]) for each in each_event(site)] == [
        ("raised", ""),
        ("acknowledged", "day shift"),
        ("shelved", "night shift"),
    ]
    assert "Did you mean 'TT-1'?" in plant.run("alerts", "ack", "TT1", status=2).stderr


def test_a_shelf_outlasts_chatter_and_ends_by_itself(site, monkeypatch):
    actions.shelve(site.db, raise_alert(site), HOUR, "day shift", "")
    raise_alert(site, active=False)
    alert_id = raise_alert(site)
    assert [alert["state"] for alert in list_alerts(site)] == ["shelved"]
    with pytest.raises(InputError, match="30 days"):
        actions.shelve(site.db, alert_id, 1000 * HOUR, "day shift", "")
    monkeypatch.setattr(actions, "now_ms", lambda: now_ms() + 2 * HOUR)
    actions.expire_shelves(site.db)
    assert sounding(site) == ["TT-1"]
    assert list(each_event(site))[-1]["event"] == "unsuppressed"


def test_out_of_service_holds_every_alert_until_it_is_lifted(site):
    actions.take_out_of_service(site.db, "TT-1", "day shift", "Turnaround")
    raise_alert(site)
    assert [alert["state"] for alert in list_alerts(site)] == ["out-of-service"]
    assert read_status(site).filter(sensor="TT-1")["health"].item() == "function-check"
    assert sounding(site) == []
    actions.return_to_service(site.db, "TT-1", "day shift")
    assert sounding(site) == ["TT-1"]


def hear(site, numbers, seconds):
    """Sensors 0 to 3 share a node. The others name none."""
    pairs = [reading(f"{'rtu/' * (n < 4)}TT-{n}", 100.0) for n in numbers]
    zeros, arrivals = [0] * len(pairs), [T0 + 1000 * seconds] * len(pairs)
    topics, payloads = [topic for topic, _ in pairs], [text.encode() for _, text in pairs]
    with closing(Journal(site.data_dir)) as journal:
        journal.append_messages(Messages(topics, payloads, zeros, zeros, arrivals))
    settle(site)


def silent_at(site, seconds, listening_since_s=0):
    book.record(site.db, find_silence(site, T0 + 1000 * listening_since_s, T0 + 1000 * seconds))
    return {alert["sensor"] for alert in list_alerts(site) if alert["kind"] == "silent"}


def test_a_dead_node_gets_one_alert_and_a_dead_sensor_its_own(site):
    hear(site, [0, 1, 4], 0)
    hear(site, [2, 3], 9)
    hear(site, range(5, 12), 25)
    assert silent_at(site, 29) == set()
    assert silent_at(site, 31) == {"node:rtu", "TT-4"}
    silent = read_status(site).filter("alarm_silent")
    assert sorted(silent["sensor"]) == ["TT-0", "TT-1", "TT-2", "TT-3", "TT-4"]
    assert set(silent["health"]) == {"failure"}

    hear(site, [0, *range(4, 12)], 100)
    assert silent_at(site, 101) == silent_at(site, 105) == set()
    hear(site, [0, 1, 2, *range(4, 12)], 130)
    assert silent_at(site, 135) == {"TT-3"}


def test_a_silent_plant_gets_one_alert_and_our_own_absence_counts_against_nobody(site):
    hear(site, range(12), 0)
    assert silent_at(site, 1000, listening_since_s=990) == set()
    assert silent_at(site, 1030, listening_since_s=990) == {"icepoint"}
    # A restart does not clear it: only a reading does.
    assert silent_at(site, 2000, listening_since_s=1999) == {"icepoint"}
    hear(site, [5], 2001)
    assert silent_at(site, 2002) == silent_at(site, 2003) == set()


def notices(hook):
    return [json.loads(body) for status, body in hook.requests if status == 200]


def route_to(hook, site, number=1, **settings):
    route = Route(number, Notify(url=hook.url.replace("http", "json") + "/hook", **settings))
    route.begin(site)
    return route


def test_routes_go_by_area_and_severity_and_skip_imported_and_shelved(site):
    raise_alert(site, "TT-0")  # From before the routes existed.
    with HttpStub() as north, HttpStub() as critical:
        routes = (
            route_to(north, site, areas=["north"]),
            route_to(critical, site, 2, severity="critical"),
        )
        raise_alert(site, "TT-1", "drift")
        raise_alert(site, "TT-7", "out-of-tolerance")
        raise_alert(site, "TT-2", "open", imported=True)
        actions.take_out_of_service(site.db, "TT-3", "day shift", "")
        raise_alert(site, "TT-3", "short")
        for route in routes * 2:
            assert route.deliver(site)
    assert [each["title"] for each in notices(north)] == ["Icepoint: TT-1 drift"]
    assert [each["title"] for each in notices(critical)] == ["Icepoint: TT-7 out-of-tolerance"]
    assert "TT-1 is drift." in notices(north)[0]["message"]


def test_a_notice_is_kept_until_it_is_delivered_and_a_flood_is_one_notice(site):
    with HttpStub() as hook:
        route = route_to(hook, site)
        hook.statuses.append(503)
        raise_alert(site, "TT-11", "drift")
        assert not route.deliver(site)
        for n in range(11):
            raise_alert(site, f"TT-{n}")
        assert route_to(hook, site).deliver(site)  # As after a restart.
    (notice,) = notices(hook)
    assert (notice["title"], notice["type"]) == ("Icepoint: TT-0 high, and 11 more", "failure")
    assert "TT-11 is drift." in notice["message"]


def test_a_live_alert_is_published_notified_and_survives_a_crash(plant, broker):
    with HttpStub() as hook:
        plant.env["HOOK"] = hook.url.replace("http", "json") + "/secret-path"
        sensors = "sensor,curve,high\nA/B+1,pt100,90\n"
        plant.write(sensors, broker=broker, toml='[[notify]]\nurl_env = "HOOK"').start()
        hook.statuses.append(500)
        hot = json.dumps({"sensor": "A/B+1", "ohms": pt100_ohms(95)})
        broker.publish([("icepoint/raw/x", hot)] * 3)
        wait_for(lambda: notices(hook))
        plant.run("alerts", "ack", "A/B+1", "high")
        plant.kill()
        plant.start()

        with broker.subscribe("icepoint/alerts/#") as heard:
            wait_for(lambda: heard and json.loads(heard[-1].payload)["state"] == "acknowledged")
            assert (heard[0].topic, heard[0].retain) == ("icepoint/alerts/A%2FB%2B1/high", True)
            broker.publish([("icepoint/raw/x", json.dumps({"sensor": "A/B+1", "ohms": 100}))] * 3)
            wait_for(lambda: json.loads(heard[-1].payload)["state"] == "cleared")
        wait_for(lambda: len(notices(hook)) == 2)
    raised, cleared = notices(hook)
    assert "95.00 °C, above its high limit of 90 °C" in raised["message"]
    assert cleared["title"] == "Icepoint: A/B+1 high cleared"
    assert "secret-path" not in plant.log()


def test_a_dead_broker_is_one_alert_and_no_sensor_is_blamed(plant, broker):
    plant.write(SENSORS.replace("10s", "2s"), broker=broker).start()
    broker.stop()
    wait_for(plant.open_alerts)
    assert (plant.open_alerts(), plant.health()) == ({("icepoint", "broker")}, 503)
    broker.start()
    wait_for(lambda: ("icepoint", "broker") not in plant.open_alerts())
