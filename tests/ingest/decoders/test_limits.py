"""The stated limits, and what holds for every decoder whatever it is sent."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icepoint.times import format_time
from icepoint_ingest import limits
from icepoint_ingest.decoders import Decoder, Source, decoder
from icepoint_ingest.decoders.source import FORMATS
from ingest.decoders.decoding import EdgeNode, batch, decode, reasons, rows, run
from support import ROOT

TIME = "2026-01-05T10:27:15Z"
JSON_KEYS = {"records": "r", "value": "v*", "time": "t", "channel": "id", "quality": "q"}
# Each format's topic, further keys, and a good message.
CASES = {
    "native": ("icepoint/raw/n/a", {}, [{"ohms": 100.5, "time": TIME, "sensor": "b"}]),
    "number": ("n/a", {"unit": "kohm"}, 100.5),
    "json": ("n/a", JSON_KEYS, {"t": TIME, "r": [{"id": "a", "v1": 100.5, "q": True}]}),
    "senml": (
        "n/a",
        {},
        [{"bn": "n", "bt": 2e9, "bv": 1, "bver": 9, "n": "a", "u": "Ohm", "v": 1}],
    ),
    "opcua": (
        "n/a",
        {"channel": "DataSetWriterId"},
        {
            "PublisherId": "p",
            "Messages": [
                {
                    "DataSetWriterId": 1,
                    "Payload": {"a": {"Value": 1, "Status": {"Code": 0}, "SourceTimestamp": TIME}},
                }
            ],
        },
    ),
    "line-protocol": ("n/a", {}, b'rtd,sensor=a\\ b ohms=100.5,note="x" 1767608835\nm ohms=1i'),
    "tasmota": (
        "tele/n/SENSOR",
        {"timezone": "Asia/Tokyo"},
        {"Time": TIME[:-1], "MAX31865-0": {"Resistance": 100.5, "Error": 0}},
    ),
    "esphome": ("n/sensor/a/state", {}, 100.5),
    "kepware": (
        "n/a",
        {},
        {"timestamp": 1, "values": [{"id": "a.b.c", "v": 1, "q": True, "t": 2}]},
    ),
    "things-stack": (
        "v3/app/devices/n/up",
        {},
        {"received_at": TIME, "uplink_message": {"decoded_payload": {"Res_Channel1": 100.5}}},
    ),
    "sparkplug": ("spBv1.0/dairy/NBIRTH/edge1", {"rebirth": True}, None),
}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def case(name):
    """A decoder, a topic that it reads, and a good payload."""
    topic, keys, good = CASES[name]
    if name == "sparkplug":
        edge = EdgeNode()
        _, good = edge.birth(edge.metric("a", 100.5, 1), edge.metric("b", -3, 2, "INT16"))
    sources = [] if name == "native" else [Source(topic=topic, format=name, **keys)]
    return Decoder(sources), topic, good if isinstance(good, bytes) else json.dumps(good).encode()


def check_between_good_neighbours(name, payload):
    reader, topic, good = case(name)
    alone = rows(run(reader, (topic, good)))
    decoded = run(reader, (topic, good), (topic, payload), (topic, good))
    assert alone
    assert rows(decoded)[: len(alone)] == rows(decoded)[-len(alone) :] == alone
    assert decoded.readings["origin"].is_sorted()
    for channel, time_ms, ohms, fault in rows(decoded):
        assert 0 < len(channel) <= limits.MAX_NAME_CHARS
        assert len(channel.splitlines()) == 1
        assert time_ms is None or format_time(time_ms)
        assert fault if ohms is None else math.isfinite(ohms)
    for origin, reason in decoded.unreadable:
        assert origin == 1
        assert reason.isprintable()
        assert len(reason) < 1000
    assert Decoder([], reader.take_state()).take_state() is None


def test_every_format_has_a_case():
    assert CASES.keys() == {"native", *FORMATS}


@pytest.mark.parametrize("name", CASES)
@seeded
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=6)), max_size=4))
def test_damaged_bytes_harm_nothing_else(name, edits):
    payload = case(name)[2]
    for place, cut, inserted in edits:
        start = int(place * len(payload))
        payload = payload[:start] + inserted + payload[start + cut :]
    check_between_good_neighbours(name, payload)


_json = st.recursive(
    st.one_of(
        st.none(),
        st.booleans(),
        st.integers(),
        st.floats(),
        st.text(max_size=5),
        st.sampled_from([10**400, 1e308, -1e308, "x" * 300, "0001-01-01T00:00:00", "1e999", "\n"]),
    ),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


def _with_a_part_replaced(document, data):
    if not isinstance(document, dict | list) or data.draw(st.integers(0, 5)) == 5:
        return data.draw(_json)
    copy = document.copy()
    key = data.draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = _with_a_part_replaced(copy[key], data)
    return copy


@pytest.mark.parametrize("name", [n for n in CASES if isinstance(CASES[n][2], dict | list)])
@seeded
@given(st.data())
def test_json_of_the_wrong_shape_harms_nothing_else(name, data):
    check_between_good_neighbours(name, json.dumps(_with_a_part_replaced(CASES[name][2], data)))


@pytest.mark.parametrize("name", CASES)
def test_message_size(name):
    reader, topic, good = case(name)
    decoded = run(reader, (topic, good.ljust(limits.MAX_MESSAGE_BYTES + 1)))
    assert reasons(decoded) == ["the message is larger than 4,194,304 bytes: split it"]


def test_a_message_of_the_largest_size_is_read():
    payload = b'{"ohms": 1.5}'.ljust(limits.MAX_MESSAGE_BYTES)
    assert len(rows(decode(None, ("icepoint/raw/a", payload)))) == 1


@pytest.mark.parametrize(("depth", "readable"), [(32, True), (33, False), (100_000, False)])
def test_nesting(depth, readable):
    payload = '{"ohms": 1.5, "text": "[[[", "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"
    decoded = decode(None, ("icepoint/raw/a", payload))
    assert reasons(decoded) == ([] if readable else ["the JSON is nested more than 32 deep"])


def _many(name, count):
    if name == "sparkplug":
        edge = EdgeNode()
        # Protocol buffers that are laid end to end are one message.
        return edge.data(edge.metric("a", 1.5))[1] * count
    start, part, end = {
        "native": ("[", '{"ohms":1}', "]"),
        "json": ('{"r":[', '{"id":"a","v1":1,"q":true}', "]}"),
        "senml": ("[", '{"n":"a","v":1}', "]"),
        "kepware": ('{"values":[', '{"id":"a","v":1}', "]}"),
        "line-protocol": ("", "m ohms=1", ""),
    }[name]
    return start + ("," if start else "\n").join([part] * count) + end


@pytest.mark.parametrize(
    "name", ["native", "json", "senml", "kepware", "line-protocol", "sparkplug"]
)
def test_readings_per_message(name):
    reader, topic, _ = case(name)
    most = limits.MAX_READINGS_PER_MESSAGE
    decoded = run(reader, (topic, _many(name, most + 1)), (topic, _many(name, most)))
    assert decoded.unreadable == [(0, "the message holds more than 50,000 readings: split it")]
    assert decoded.readings["origin"].to_list() == [1] * most


def test_readings_are_counted_over_all_of_a_messages_records():
    record = {f"v{n}": 1 for n in range(300)}
    source = {"topic": "n", "format": "json", "value": "v*"}
    decoded = decode(source, ("n", json.dumps([record] * 200)))
    assert (rows(decoded), len(decoded.unreadable)) == ([], 1)


def test_name_length():
    longest = "x" * limits.MAX_NAME_CHARS
    decoded = decode(
        None,
        (f"icepoint/raw/{longest}/{longest}", "1.5"),
        (f"icepoint/raw/{longest}x", "1.5"),
        (f"icepoint/raw/{longest}x/a", "1.5"),
        ("icepoint/raw/a", json.dumps({"ohms": 1.5, "sensor": longest + "x"})),
    )
    assert decoded.readings["origin"].to_list() == [0]
    assert ["longer than 256" in reason for reason in reasons(decoded)] == [True] * 3


def test_a_bug_in_a_decoder_costs_only_its_message(monkeypatch):
    monkeypatch.setattr(decoder.NumberReader, "read", lambda *_: 1 / 0)
    reader, topic, good = case("number")
    decoded = reader.decode(batch((topic, good), ("icepoint/raw/a", "+1.5")).to_frame())
    assert decoded.unreadable == [(0, "a bug in Icepoint: ZeroDivisionError while decoding")]
    assert rows(decoded) == [("a", None, 1.5, False)]


def test_the_manual_states_the_limits():
    table = (ROOT / "docs/nodes.md").read_text(encoding="utf-8").partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert (f"| {value >> 20} MiB |" if "BYTES" in name else f"| {value:,} |") in table


def test_a_huge_value_that_every_record_shares_is_not_read_for_each():
    pack = [{"bn": "a", "bv": "1" * 1000}, {"v": 1}]
    reader, topic, _ = case("senml")
    assert "too long for a number" in reasons(run(reader, (topic, json.dumps(pack))))[0]
