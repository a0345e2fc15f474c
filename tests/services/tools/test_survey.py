"""What `discover` makes of the messages that it heard."""

import csv
import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icepoint.curves import parse_curve
from icepoint.plant import Plant, Sensor
from icepoint_ingest.decoders import Decoder, Source
from icepoint_services.cli.survey_printing import print_survey
from icepoint_services.config import load_config
from icepoint_services.plant.loading import load_plant
from icepoint_services.tools.discovery import listening
from icepoint_services.tools.discovery.sensors import guess_curve
from icepoint_services.tools.discovery.starters import source_keys, source_table, write_starters
from icepoint_services.tools.discovery.survey import survey
from ingest.decoders.decoding import EdgeNode, batch


def surveyed(*messages, sources=(), sensors=()):
    return survey(batch(*messages), sources, Plant(sensors), None)


def guessed(found):
    return [source_keys(source) for source in found.guessed_sources]


@pytest.mark.parametrize("curve", ["pt100", "pt500", "pt1000", "beta r25=10000 beta=3950"])
@pytest.mark.parametrize("celsius", [-15, 25, 60])
def test_a_curve_is_guessed_from_its_own_resistances(curve, celsius):
    assert guess_curve(parse_curve(curve).to_ohms(celsius)) == curve


@pytest.mark.parametrize(
    ("document", "keys"),
    [
        (
            {"id": "k", "ts": 1767608835, "rtd": {"ohms": 108, "temp": 21}},
            {"value": "rtd.ohms", "time": "ts", "channel": "id"},
        ),
        ({"r1": 108, "r2": 109, "rssi": -60}, {"value": ["r1", "r2"]}),
        ({"time": "2026-01-05 10:27:15", "value": "108.5"}, {"value": "value"}),
        (
            {"scan": [{"tag": "a", "res": 108}]},
            {"records": "scan", "value": "res", "channel": "tag"},
        ),
        ({"ch": [{"ohms": 108}, {"ohms": 109}]}, {"value": ["ch.0.ohms", "ch.1.ohms"]}),
        ({"a.ohms": 108}, {"value": "a\\.ohms"}),
    ],
)
def test_json_paths_are_guessed(document, keys):
    found = surveyed(("box", json.dumps(document)))
    assert guessed(found) == [{"topic": "box", "format": "json", **keys}]
    assert found.unread == []


def stream(*records):
    return surveyed(*(("box", json.dumps(record)) for record in records))


@pytest.mark.parametrize("key", ["ch", "probeNo", "messstelle"])
def test_the_key_that_tells_channels_apart_is_found_under_any_name(key):
    order = [1, 2, 2, 1, 3, 1, 3, 2, 1]
    records = [
        {"id": "gw", key: n, "ohms": 100 + 10 * n + at / 100, "seq": at, "rssi": -60 - at // 2 % 3}
        for at, n in enumerate(order)
    ]
    found = stream(*records)
    assert [each.channel.removeprefix("gw/") for each in found.channels] == ["1", "2", "3"]


def test_a_key_that_only_changes_is_no_channel():
    battery = [{"ohms": 108 + at // 5, "battery": 99 - at // 5} for at in range(10)]
    found = stream(*battery)
    assert [each.channel for each in found.channels] == ["box"]
    assert list(found.guessed_sources.values()) == [["Keys left out: battery."]]


@pytest.mark.parametrize(
    ("key", "heard", "keys"),
    [
        ("quality", [0, 0, 192], {"good": 192}),
        ("status", ["OPEN", "ok"], {"good": "ok"}),
        ("errorCode", [4, 0], {"good": 0}),
        ("fault", [True, False], {"good": False}),
        ("status", [8, None], {"good": 0, "quality_if_absent": "good"}),
    ],
)
def test_a_quality_is_proposed_with_what_was_heard(key, heard, keys):
    records = [{"ohms": 430, key: each} for each in heard[:-1]] + [{"ohms": 108, key: heard[-1]}]
    found = stream(*records)
    assert guessed(found) == [
        {"topic": "box", "format": "json", "value": "ohms", "quality": key, **keys}
    ]
    assert found.channels[0].value == 108
    assert "`good` is a guess" in next(iter(found.guessed_sources.values()))[0]


@pytest.mark.parametrize(
    "record",
    [
        {"rtd1": 108, "rtd1_status": 0, "rtd2": 430, "rtd2_status": 4},
        {"rtd1": 108, "rtd_q1": 3, "rtd2": 430, "rtd_q2": 0},
        {"ch9": {"ohms": 108, "status": "ok"}, "ch10": {"ohms": 430, "status": "open"}},
        {"ch": [{"ohms": 108, "valid": True}, {"ohms": 430, "valid": False}]},
    ],
)
def test_each_probes_own_quality_is_proposed(record):
    found = stream(record)
    assert {each.value for each in found.channels} == {108, None}
    assert "left out" not in str(found.guessed_sources)


def test_no_unit_is_guessed_in_silence(tmp_path, capsys):
    found = surveyed(
        ("a", '{"tempF": 121.1}'),
        ("b", "12 mA"),
        ("c", '{"temperature": 121.1}'),
        ("d/temperature", "21.5"),
        ("e", "121.1"),
        ("f", '{"ohms": 121.1}'),
        ("g", "3.6 V"),
    )
    [sensors, _] = write_starters(found, tmp_path)
    rows = list(csv.DictReader(sensors.read_text(encoding="utf-8-sig").splitlines()))
    assert [row["input"] for row in rows] == ["fahrenheit", "milliamp", "?", "?", "ohm", "ohm"]
    assert [row["sensor"][0] for row in rows if "no unit" in row["description"]] == list("cde")
    assert rows[1]["span_low"] == ""
    print_survey(found)
    assert "No unit was sent for c, d/temperature" in capsys.readouterr().out


def test_opcua_is_recognised_and_its_writers_are_kept_apart():
    sets = [{"DataSetWriterId": n, "Payload": {"T": 108}} for n in (1, 2)]
    found = stream(*({"MessageType": "ua-data", "Messages": [each]} for each in sets))
    assert guessed(found) == [{"topic": "box", "format": "opcua", "channel": "DataSetWriterId"}]


def test_a_late_listener_knows_the_services_aliases():
    edge, sources = EdgeNode(), [Source(topic="spBv1.0/#", format="sparkplug")]
    service = Decoder(sources)
    service.decode(batch(edge.birth(edge.metric("a", 108.0, 1))).to_frame())
    edge.seq += 9
    found = survey(
        batch(edge.data(edge.metric(None, 108.0, 1))), sources, Plant([]), service.take_state()
    )
    assert [each.channel for each in found.channels] == ["dairy/edge1/a"]


def test_like_topics_share_a_wildcard_unless_it_would_catch_others():
    numbers = [("z/a/r", "108"), ("z/b/r", "109")]
    assert [keys["topic"] for keys in guessed(surveyed(*numbers))] == ["z/+/r"]
    found = surveyed(*numbers, ("z/door/r", "open"))
    assert [keys["topic"] for keys in guessed(found)] == ["z/a/r", "z/b/r"]
    assert [each.topic for each in found.unread] == ["z/door/r"]


def test_nothing_is_suggested_for_what_is_set_up_or_is_no_thermometer(tmp_path):
    found = surveyed(
        ("z/a", "108"),
        ("icepoint/raw/TT-2", "108"),
        ("icepoint/raw/battery", "3.6"),
        ("icepoint/alerts/TT-2", '{"ohms": 108}'),
        ("tele/plug/SENSOR", '{"ENERGY": {"Power": 3}}'),
        sources=[Source(topic="z/+", format="number")],
        sensors=[
            Sensor("TT-1", parse_curve("pt100"), channel="a"),
            Sensor("TT-2", parse_curve("pt100")),
        ],
    )
    assert {each.channel: each.sensor for each in found.channels} == {
        "a": "TT-1",
        "TT-2": "TT-2",
        "battery": None,
    }
    assert found.unread == []
    assert write_starters(found, tmp_path) == []


def test_a_formula_stays_text_and_no_file_is_overwritten(tmp_path):
    names = ["=SUM(A1)", "@a", "-a", 'a,"b"', "Kühler\\1"]
    found = surveyed(*((f"icepoint/raw/{name}", "108") for name in names))
    (tmp_path / "discovered-sensors.csv").write_text("edited")
    [path] = write_starters(found, tmp_path)
    assert (tmp_path / "discovered-sensors.csv").read_text() == "edited"
    assert "\n'=SUM(A1),pt100,'=SUM(A1)," in path.read_text(encoding="utf-8")

    (tmp_path / "icepoint.toml").write_text(f'sensors = "{path.name}"')
    plant = load_plant(load_config(tmp_path / "icepoint.toml"))
    assert sorted(sensor.channel for sensor in plant.sensors) == sorted(names)


def test_output_shows_control_characters_markup_and_shared_channels(capsys):
    twins = [("icepoint/raw/a/TT-1", "108"), ("icepoint/raw/b/TT-1", "109")]
    print_survey(surveyed(("junk", b"\x1b[2J[bold]"), *twins))
    shown = capsys.readouterr().out
    assert "\\x1b[2J[bold]" in shown
    assert "Heard on several topics: TT-1" in shown


def test_listening_stops_when_it_can_hold_no_more(monkeypatch):
    monkeypatch.setattr(listening, "MAX_BYTES", 100)
    heard = listening.Heard()
    heard.add(batch(("a", "1")))
    assert not heard.cut_short
    heard.add(batch(("a", "1" * 100)))
    assert "--topic" in heard.cut_short


_keys = st.sampled_from(["ohms", "n", "v", "id", "values", "time", "uplink_message", 'r."\x7f*'])
_documents = st.recursive(
    st.none() | st.just(108.5) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_keys, inner, max_size=3),
    max_leaves=6,
)
_levels = st.sampled_from(["a", "", "*", '"', "\n", "$share", "spBv1.0", "tele", "SENSOR", "up"])
_messages = st.tuples(
    st.lists(_levels, min_size=1, max_size=4).map("/".join),
    _documents.map(json.dumps) | st.binary(max_size=8) | st.just("m ohms=108"),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(_messages, max_size=4))
def test_whatever_is_heard_each_suggested_table_loads(messages):
    for source, notes in surveyed(*messages).guessed_sources.items():
        [keys] = tomllib.loads(source_table(source, notes))["source"]
        assert Source(**keys) == source
