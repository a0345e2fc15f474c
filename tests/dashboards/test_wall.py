"""What the service shows on the wall, it takes back: no ghost, and no alarm without an end."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest

from dashboards.playing import COUNTS, firing, headlines, rule_query, shown, tiles, unwatched
from icepoint.readings import Finding
from icepoint_services.config.clock import now_ms
from icepoint_services.delivery.influxdb.client import InfluxClient, StoreUnavailable, open_influxdb
from icepoint_services.delivery.influxdb.writer import send_some
from icepoint_services.running.exporting import Exporting
from icepoint_services.storage.alerts.book import record
from services.accidents import QuickPlant
from services.monitoring.reviewing import certificates, check
from services.monitoring.reviewing import record as record_checks

HEAD = "sensor,area,curve,formerly\n"
BOTH = HEAD + "TT-1,north,pt100,\nTT-2,south,pt100,\n"


def export(plant, *, healthy=1, lag_s=0):
    """One round of a service that has just started."""
    figures = {"healthy": healthy, "broker_connected": healthy, "lag_s": lag_s}
    vitals = SimpleNamespace(figures=lambda: figures, influxdb_problem="", is_catching_up=False)

    async def send(site):
        async with open_influxdb(site.config.influxdb) as client:
            await Exporting(client, vitals).send_status(site, everything=True)

    plant.run("status")  # It takes in the edits.
    plant.look(lambda site: asyncio.run(send(site)))


def find(plant, tags, kind="stuck", *, is_open=True, text="It is stuck."):
    def write(site):
        with site.db.transaction():
            record(
                site.db,
                [Finding(tag, kind, is_open, now_ms(), text) for tag in tags],
                imported=False,
            )

    plant.run("status")
    plant.look(write)


def listed(bucket, title="Open alerts"):
    return [(row["sensor"], row["area"]) for row in shown(bucket, "overview", title)]


@pytest.fixture
def alarmed(quick, bucket):
    quick.write(BOTH, bucket=bucket)
    quick.take("log.csv", [(now_ms(), "TT-1", 20), (now_ms(), "TT-2", 30)])
    find(quick, ["TT-1"], text='Stuck, at "20 °C" = a\\b.\nLook.')
    export(quick)
    assert firing(bucket, "fault", "sentence") == ['Stuck, at "20 °C" = a/b._Look.']
    assert headlines(bucket) == {"north": "warning: TT-1 stuck", "south": "normal: Normal"}
    return quick


@pytest.mark.parametrize("may_read", [True, False])
@pytest.mark.parametrize(
    ("row", "left"),
    [
        ("TT-9,north,pt100,TT-1\n", [("TT-9", "north")]),
        ("TT-1,south,pt100,\n", [("TT-1", "south")]),
        ("", []),
    ],
    ids=["renamed", "moved", "removed"],
)
def test_an_edit_leaves_no_ghost(alarmed, bucket, monkeypatch, row, left, may_read):
    async def refuse(*_):
        raise StoreUnavailable("it answered 403", 403)

    if not may_read:
        monkeypatch.setattr(InfluxClient, "query", refuse)
    export(alarmed.write(HEAD + row + "TT-2,south,pt100,\n", bucket=bucket))
    assert listed(bucket) == left
    assert unwatched(bucket, area="north") == (0 if "north" in row else None)
    assert bucket.series(rule_query("fault"))  # On no data, Grafana would keep the last state.
    assert listed(bucket, "Worst sensors") == [*left, ("TT-2", "south")]
    assert list(zip(firing(bucket, "fault"), firing(bucket, "fault", "area"), strict=True)) == left
    for later_s in (0, 3600):
        assert set(headlines(bucket, later_s=later_s)) == {"south", *(area for _, area in left)}
    assert (unwatched(bucket), unwatched(bucket, later_s=3600)) == (0, 1 + len(left))
    assert tiles(bucket, "overview", COUNTS)["Faulty or silent"] == len(left)


def test_an_alarm_that_a_restored_folder_never_knew_is_ended(alarmed, bucket, tmp_path):
    shutil.copytree(alarmed.data, tmp_path / "older")
    find(alarmed, ["TT-2"], text="A b,c=d.")
    export(alarmed)
    assert firing(bucket, "fault") == ["TT-1", "TT-2"]
    shutil.rmtree(alarmed.data)
    shutil.copytree(tmp_path / "older", alarmed.data)
    export(alarmed)
    assert firing(bucket, "fault") == ["TT-1"]
    assert listed(bucket) == [("TT-1", "north")]


def test_an_instance_takes_back_its_old_name(alarmed, bucket):
    export(alarmed.write(BOTH, bucket=bucket, toml='areas = ["north", "south"]'))
    assert firing(bucket, "heartbeat", "instance", later_s=3600) == ["north+south"]
    assert [row["instance"] for row in shown(bucket, "pipeline", "Instances")] == ["north+south"]
    assert (firing(bucket, "fault"), listed(bucket)) == (["TT-1"], [("TT-1", "north")])
    assert unwatched(bucket) == 0
    assert headlines(bucket) == {"north": "warning: TT-1 stuck", "south": "normal: Normal"}


def test_each_instance_is_named_on_its_own_alerts(tmp_path, bucket):
    for area in ("north", "south"):
        plant = QuickPlant(tmp_path / area).write(BOTH, bucket=bucket, toml=f'areas = ["{area}"]')
        find(plant, ["icepoint"], "silent", text="No sensor at all has been heard.")
        export(plant)
    assert sorted(listed(bucket)) == [("icepoint", "north"), ("icepoint", "south")]
    find(plant, ["icepoint"], "silent", is_open=False)
    export(plant)
    assert firing(bucket, "silent", "area") == ["north"]
    assert [row["area"] for row in shown(bucket, "sensor", "Open alerts", sensor="TT-1")] == [
        "north"
    ]


def test_a_check_as_found_is_judged_as_the_command_does_once_it_is_left(quick, bucket):
    async def send(site):
        async with open_influxdb(site.config.influxdb) as client:
            while await send_some(site, client):
                pass

    curves = certificates(("TT-1", 10, 0, "A"), ("TT-1", 100, 0.9, "A"))
    quick.write(calibrations=curves, bucket=bucket)
    for made in (check("TT-1", 100.4, 0.9), check("TT-1", 100.5, 0.9, 0, "left")):
        record_checks(quick, made)
        quick.look(lambda site: asyncio.run(send(site)))
    rows = bucket.query('SELECT "verdict", "error_kelvin" FROM "check"')
    assert [row["verdict"] for row in rows] == ["fail", "pass"]
    assert [row["error_kelvin"] for row in rows] == pytest.approx([0.9, 0], abs=1e-4)


def test_a_new_text_does_not_fire_the_rule_again(alarmed, bucket):
    sentences = firing(bucket, "fault", "sentence")
    alarmed.look(lambda site: site.db.execute("UPDATE alert SET text = 'Still stuck.'"))
    export(alarmed)
    assert firing(bucket, "fault", "sentence") == sentences
    assert [row["text"] for row in shown(bucket, "overview", "Open alerts")] == ["Still stuck."]


def test_a_shelved_alert_is_listed_last_and_colours_nothing(alarmed, bucket):
    find(alarmed, ["TT-2"], "short")
    alarmed.run("alerts", "shelve", "TT-2", "--for", "1h")
    export(alarmed)
    assert [row["state"] for row in shown(bucket, "overview", "Open alerts")] == [
        "active",
        "shelved",
    ]
    assert (firing(bucket, "fault"), headlines(bucket)["south"]) == (["TT-1"], "normal: Normal")


def test_a_service_that_hears_nothing_is_not_live(alarmed, bucket):
    export(alarmed, healthy=0)
    assert unwatched(bucket) == 2
    assert set(headlines(bucket).values()) == {"not-watched: NOT WATCHED"}
    assert 0 < tiles(bucket, "overview", COUNTS)["Out of tolerance"] < 0.5  # It shows as "?".


def test_all_of_many_are_counted_and_a_short_list_says_so(quick, bucket):
    tags = [f"TT-{n}" for n in range(1, 301)]
    quick.write(HEAD + "".join(f"{tag},yard,pt100,\n" for tag in tags), bucket=bucket)
    export(quick)
    assert headlines(bucket) == {"yard": "warning: No reading yet"}
    assert [tag for tag, _ in listed(bucket, "Worst sensors")] == tags[:50]
    find(quick, tags[:1], "open")
    find(quick, tags[1:250])
    export(quick)
    first, *_, last = shown(bucket, "overview", "Open alerts")
    assert (first["sensor"], first["severity"]) == ("TT-1", "critical")
    assert "And 150 more" in last["text"]
    assert (
        tiles(bucket, "overview", COUNTS)["Faulty or silent"] == len(firing(bucket, "fault")) == 250
    )
    find(quick, tags[1:250], is_open=False)
    export(quick)
    assert listed(bucket) == [("TT-1", "yard")]
