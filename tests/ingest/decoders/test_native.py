import json
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icepoint.times import format_time
from icepoint_ingest import journal
from icepoint_ingest.batches import RAW_SCHEMA, REDELIVERED
from icepoint_ingest.decoders import Decoder, native_fast
from ingest.decoders.decoding import TIME_MS, batch, decode, ms, reasons, rows, run

TOPIC = "icepoint/raw/dairy/rack1/TT-101"


@pytest.mark.parametrize(
    "payload",
    [
        "109.5",
        " 109.5\r\n",
        "+1.095e2",
        '"109.5"',
        b"109.5\0",
        b'\xef\xbb\xbf{"ohms": 109.5}',
        '{"ohms": "109.5", "time": null, "battery": {"volts": 3.6}}',
        '[{"ohms": 109.5}]',
    ],
)
def test_spellings_of_one_reading(payload):
    readings = decode(None, (TOPIC, payload)).readings
    unit = "ohm" if "ohms" in str(payload) else None
    assert readings.rows() == [("TT-101", None, 109.5, False, "dairy/rack1", 0, unit, False)]


def test_a_whole_number_of_ohms_is_a_float():
    # InfluxDB refuses an integer in a field that has held floats.
    decoded = decode(None, (TOPIC, "100"), (TOPIC, '{"ohms": 100}'))
    assert [repr(ohms) for ohms in decoded.readings["value"]] == ["100.0", "100.0"]


@pytest.mark.parametrize(
    ("time", "offset_ms"),
    [
        (1767608835, 0),
        (1767608835.123, 123),
        (1767608835123, 123),
        (1767608835123.9, 123),
        (1767608835123999, 123),
        (1767608835123999999, 123),
        ("1767608835123999999", 123),
        ("2026-01-05T10:27:15Z", 0),
        ("2026-01-05T10:27:15.123999999Z", 123),
        ("2026-01-05T05:27:15-05:00", 0),
        ("2026-01-05T11:27:15+0100", 0),
        ("2026-01-05t10:27:15z", 0),
        ("2026-01-05 10:27:15", 0),
        ("20260105T102715Z", 0),
    ],
)
def test_every_spelling_of_a_time_gives_the_same_instant(time, offset_ms):
    decoded = decode(None, (TOPIC, json.dumps({"time": time, "ohms": 1.5})))
    assert rows(decoded) == [("TT-101", TIME_MS + offset_ms, 1.5, False)]


@pytest.mark.parametrize(
    ("time", "expected_ms"),
    [(0, 0), (42, 42_000), (-1, -1000), ("1970-01-01T00:00:09", 9000), (4e9, 4 * 10**12)],
)
def test_a_wrong_clock_is_passed_on_as_it_is(time, expected_ms):
    decoded = decode(None, (TOPIC, json.dumps({"time": time, "ohms": 1.5})))
    assert decoded.readings["time_ms"].to_list() == [expected_ms]


@pytest.mark.parametrize("time", [1e308, 10**400, "9999-12-31T23:59:59-23:00"])
def test_an_absurd_time_stays_printable(time):
    decoded = decode(None, (TOPIC, json.dumps({"time": time, "ohms": 1.5})))
    assert format_time(decoded.readings["time_ms"].item()).startswith("9999")


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ("", "empty"),
        (b"\xff\xfe", "not UTF-8"),
        ("NaN", "not a number"),
        ("1e999", "not a finite number"),
        ("109,735", "decimal mark of '109,735' is unclear"),
        ("1_0", "not a number"),
        ("109.5 110.5", "not a number"),
        ('{"ohms": true}', "true is not a number"),
        ('{"ohms": NaN}', "not a finite number"),
        ('{"ohms": -Infinity}', "not a finite number"),
        ('{"temp": 21.5}', 'no "ohms" and no "value"'),
        ('{"ohms": "21.5 °C"}', "not a number"),
        ('{"celsius": true}', "true is not a number"),
        ('{"ohms": 1.5', "not JSON"),
        ('{"ohms": 1.5, "time": "2026-01-05"}', "the time '2026-01-05'"),
        ('{"ohms": 1.5, "time": "2026-02-30T10:00:00Z"}', "not valid ISO 8601"),
        ('{"ohms": 1.5, "time": true}', "the time true"),
        ('{"ohms": 1.5, "sensor": ""}', "not a name"),
        ('{"ohms": 1.5, "sensor": "a\\nb"}', "control character"),
    ],
)
def test_an_unreadable_message_has_a_reason_and_spares_its_neighbours(payload, reason):
    decoded = decode(None, (TOPIC, "1.5"), (TOPIC, payload), (TOPIC, "2.5"))
    assert decoded.readings.select("value", "origin").rows() == [(1.5, 0), (2.5, 2)]
    [(origin, text)] = decoded.unreadable
    assert origin == 1
    assert reason in text


def test_a_bad_element_spares_the_rest_of_its_array_and_order_is_kept():
    array = '[{"ohms": 2}, 7, {"ohms": "x"}, {"ohms": null, "sensor": "TT-102"}]'
    decoded = decode(None, (TOPIC, "1.5"), (TOPIC, array), (TOPIC, "3.5", REDELIVERED))
    assert rows(decoded) == [
        ("TT-101", None, 1.5, False),
        ("TT-101", None, 2.0, False),
        ("TT-102", None, None, True),
        ("TT-101", None, 3.5, False),
    ]
    assert [reason[:10] for reason in reasons(decoded)] == ["element 2:", "element 3:"]


def test_messages_cannot_reach_into_one_another():
    halves = ['[{"ohms": 1.5}', '{"ohms": 2.5}]', '{"ohms": 1.5}\n{"ohms": 2.5}', "1.5,2.5"]
    decoded = decode(None, *((TOPIC, half) for half in halves))
    assert rows(decoded) == []
    assert [origin for origin, _ in decoded.unreadable] == [0, 1, 2, 3]


def test_the_node_is_the_levels_before_the_sensor():
    named = '{"ohms": 1.5, "sensor": "TT-9"}'
    decoded = decode(
        None,
        ("icepoint/raw/TT-1", "1.5"),
        ("icepoint/raw/dairy/scanner", named),
        ("icepoint/raw", named),
        ("icepoint/raw/dairy/", "1.5"),
    )
    assert decoded.readings.select("channel", "node").rows() == [
        ("TT-1", None),
        ("TT-9", "dairy"),
        ("TT-9", None),
    ]
    assert "ends in no sensor" in reasons(decoded)[0]


def test_bytes_that_are_no_text_spoil_only_their_own_messages():
    # Side by side in the journal, the two halves would make one character.
    messages = batch(*((TOPIC, each) for each in ("1.5", b"100.25" * 3 + b"\xc2", b"\xb0", "2.5")))
    entry = journal.Entry(1, journal.MESSAGES, 4, "", journal._pack(messages))
    decoded = Decoder([]).decode(journal.unpack([entry]))
    assert decoded.readings.select("value", "origin").rows() == [(1.5, 0), (2.5, 3)]
    assert ["not UTF-8" in reason for reason in reasons(decoded)] == [True, True]


_digits = st.from_regex(r"-?[0-9]{1,21}(\.[0-9]{0,10})?([eE]-?[0-9]{1,3})?", fullmatch=True)
_odd = st.sampled_from(["null", "true", "NaN", "-0", '""', '"7"', "[]", "[" * 40 + "]" * 40])
_iso = st.from_regex(
    r'"(19|20|20|21)[0-9]{2}-[01][0-9]-[0-3][0-9][TT t][0-2][0-9]:[0-5][0-9]:[0-6][0-9]'
    r'([.,][0-9]{1,10})?(|Z|Z|z|[+-][0-2][0-9](:?[0-5][0-9])?| )"',
    fullmatch=True,
)
_moments = st.integers(ms("1999-01-01T00:00Z"), ms("2101-01-01T00:00Z"))
_times = st.one_of(
    _digits,
    _iso,
    _moments.map(lambda time_ms: json.dumps(format_time(time_ms))),
    _moments.map(lambda time_ms: str(time_ms / 1000)),
    _moments.map(str),
)
_ohms = st.one_of(st.floats(1, 1e5).map(repr), _digits)
_objects = (
    st.fixed_dictionaries(
        {"value": _ohms | _ohms | _odd},
        optional={
            "ohms": _ohms | _ohms | _odd,
            "kelvin": _ohms | _odd,
            "unit": st.just('"kΩ"') | _odd,
            "time": _times | _odd,
            "sensor": st.text().map(json.dumps) | _odd,
        },
    )
    .flatmap(lambda members: st.permutations([f'"{k}": {v}' for k, v in members.items()]))
    .map(lambda members: "{" + ",\t".join(members) + " }")
)
_singles = st.builds(
    '{{"{}":{}{}}}'.format,
    st.sampled_from(["ohms", "celsius", "value"]),
    _ohms,
    st.just("") | _times.map(', "time": '.__add__),
)
_payloads = st.one_of(
    _singles,
    _singles,
    _objects,
    _ohms,
    _odd,
    st.lists(_objects | _odd, max_size=3).map(lambda x: f"[{','.join(x)}]"),
)
_topics = st.just(TOPIC) | st.text("ab/\n é\x85\xa0", max_size=4).map("icepoint/raw/".__add__)


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(st.lists(st.tuples(_topics, _payloads), min_size=1, max_size=6))
def test_the_short_cut_agrees_with_the_full_decoder(messages):
    quick = run(Decoder([]), *messages)
    nothing_taken = RAW_SCHEMA.to_frame()
    with patch("icepoint_ingest.decoders.decoder.decode_plain", return_value=nothing_taken):
        full = run(Decoder([]), *messages)
    assert repr(quick.readings.rows()) == repr(full.readings.rows())
    assert quick.unreadable == full.unreadable


def test_the_short_cut_takes_the_usual_messages():
    usual = [
        "109.735",
        "110",
        '{"value":12.5,"time":1767608835123}',
        '{"celsius":-4}',
        '{"ohms":109.735,"time":1767608835123}',
        '{ "time" : 1767608835.5 , "ohms" : 110 }',
        '[{"sensor": "a", "ohms": 109.735, "time": "2026-01-05T10:27:15Z"}]',
    ]
    messages = batch(*((TOPIC, payload) for payload in usual)).to_frame()
    taken = native_fast.decode_plain(messages.with_columns(origin=pl.int_range(pl.len())))
    assert sorted(taken["origin"]) == list(range(len(usual)))
