import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metercast.stream._codecs.decode import Decoder
from metercast.stream._codecs.messages import RejectedMessage
from metercast.stream._settings import Settings
from support import ROOT
from support.engine import HOUR, MONDAY, Stream, of_type, reading, readings, stamp, warmed

NOON = b'"timestamp": "2025-01-08T12:00:00Z"'


@pytest.mark.parametrize(
    ("record", "reason", "detail"),
    [
        (b'{"meter": "m", %b, "value": NaN}' % NOON, "bad_value", "NaN"),
        (b'{"meter": "m", %b, "value": "nan"}' % NOON, "bad_value", "NaN"),
        (b'{"meter": "m", %b, "value": 1e999}' % NOON, "bad_value", "infinite"),
        (b'{"meter": "m", %b, "value": 1e300}' % NOON, "bad_value", "beyond"),
        (b'{"meter": "m", %b, "value": true}' % NOON, "bad_value", "not a number"),
        (b'{"meter": "m", %b, "value": "many"}' % NOON, "bad_value", "not a number"),
        (b'{"meter": "m", %b, "value": null}' % NOON, "bad_value", "null"),
        (b'{"meter": "m", %b}' % NOON, "bad_value", "absent"),
        (b'{"meter": "m", "value": 1}', "bad_timestamp", "no timestamp"),
        (b'{"meter": "m", "timestamp": "soon", "value": 1}', "bad_timestamp", "timestamp"),
        (b'{"meter": "m", "timestamp": true, "value": 1}', "bad_timestamp", "timestamp"),
        (b'{"meter": "m", "timestamp": 0, "value": 1}', "bad_timestamp", "1970"),
        (b'{"meter": "m", "timestamp": "9999-01-01T00:00Z", "value": 1}', "bad_timestamp", "9999"),
        (b'{"meter": "m", %b, "value": 1, "quality": "so-so"}' % NOON, "bad_record", "quality"),
        (b'{%b, "value": 1}' % NOON, "bad_meter", "no key"),
        (b'{"meter": ["m"], %b, "value": 1}' % NOON, "bad_meter", "string"),
        (b'{"meter": "a\\nb", %b, "value": 1}' % NOON, "bad_meter", "control"),
        (b'{"meter": "%b", %b, "value": 1}' % (b"m" * 257, NOON), "bad_meter", "id_length"),
        (b'{"meter": "m\xff"}', "bad_encoding", "UTF-8"),
        (b'{"meter": "m", ', "bad_json", "JSON"),
        (b"", "bad_json", "JSON"),
        (b"17", "bad_record", "object"),
        (b"[]", "bad_record", "object"),
        (None, "tombstone", "no value"),
        (b"[" * 33 + b"]" * 33, "too_deep", "limits.nesting"),
        (b"[" * 100_000, "too_deep", "recursion"),
        (b" " * 5_000_000, "too_large", "limits.record_bytes"),
        (b'{"type": "weather", "meter": "m", "start": 1736337600}', "bad_weather", "interval_seconds"),
        (
            b'{"type": "maintenance", "meter": "m", "start": 1736337600, "end": 1736330000}',
            "bad_maintenance",
            "precede",
        ),
    ],
    ids=lambda value: str(value[:60] if value else value),
)
def test_a_bad_record_is_rejected_and_changes_nothing(record, reason, detail):
    stream, _ = warmed(2)
    before = stream.state()

    [message] = stream.send(record)

    RejectedMessage.model_validate(message)
    assert message["reason"] == reason
    assert detail in message["detail"]
    assert message["payload"] == (None if record is None else record[:4096].decode(errors="backslashreplace"))
    assert stream.state() == before
    assert list(stream.engine.meters) == ["m"]
    assert stream.tally.rejections == {reason: 1}
    assert stream.tally.readings["rejected"] == (reason not in ("bad_weather", "bad_maintenance"))


@pytest.mark.parametrize(
    "spelling",
    [
        {"value": "412.5"},
        {"timestamp": MONDAY},
        {"timestamp": str(MONDAY)},
        {"timestamp": MONDAY * 1000},
        {"timestamp": MONDAY + 0.25},
        {"timestamp": MONDAY * 10**9},
        {"timestamp": "2025-01-06 02:00:00+02"},
        {"timestamp": "20250106T000000Z"},
        {"timestamp": "2025-01-05T24:00:00Z"},
        {"timestamp": "2025-01-06T05:45:00+05:45"},
        {"timestamp": "2025-01-05 16:00:00-0800"},
        {"timestamp": "2025-01-06T00:00:04.317Z"},
        {"timestamp": "2025-01-05T23:59:53Z"},
        {"timestamp": "2025-01-06T01:00:00"},
        {"type": "reading", "colour": "blue", "quality": None, "temperature": None},
    ],
    ids=str,
)
def test_every_usual_spelling_is_the_same_reading(spelling):
    stream = Stream(interval="30m", timezone="Europe/Berlin")
    [forecast] = stream.send(reading(MONDAY, 412.5) | spelling)
    assert (forecast["origin"], forecast["actual"]) == ("2025-01-06T00:00:00Z", 412.5)


def test_the_key_or_a_number_can_name_the_meter():
    stream = Stream(interval="30m")
    [by_key] = stream.send({"timestamp": MONDAY, "value": 1}, key="zähler".encode())
    [by_number] = stream.send({"meter": 4711, "timestamp": MONDAY, "value": 1})
    assert (by_key["meter"], by_number["meter"]) == ("zähler", "4711")


def test_a_broken_thermometer_does_not_cost_the_load():
    rejected, forecast = Stream(interval="30m").send(reading(MONDAY, 5, temperature=-999))
    assert (rejected["reason"], forecast["actual"]) == ("bad_temperature", 5)


def test_an_array_gives_one_forecast_a_meter_and_rejects_only_its_bad_objects():
    a, b = readings(1, meter="a"), readings(0.5, meter="b")
    one_by_one = Stream().forecasts(*a)[-1]
    bad = {"meter": "b", "timestamp": "never", "value": 1}

    rejected, _energy, first, second = Stream().send([*reversed(a), bad, *b])

    assert (rejected["meter"], json.loads(rejected["payload"])) == ("b", bad)
    assert first == one_by_one
    assert (second["meter"], second["origin"]) == ("b", b[-1]["timestamp"])


def test_an_array_of_rubbish_cannot_flood_the_rejected_topic():
    messages = Stream().send([1] * 5000)
    assert len(messages) == 101
    assert "4900 more" in messages[-1]["detail"]


def test_meters_past_the_limit_are_refused_and_the_others_go_on():
    stream = Stream(interval="30m", limits={"meters": 2})
    assert stream.reasons(*(reading(MONDAY, meter=name) for name in "abc")) == ["too_many_meters"]
    assert len(stream.forecasts(reading(MONDAY + HOUR, meter="a"))) == 1


def examples():
    """The settings and the record of each example under "Other layouts" in the manual."""
    text = (ROOT / "docs/messages.md").read_text().partition("## Other layouts")[2].partition("\n## ")[0]
    for section in text.split("\n### ")[1:]:
        toml, record = (section.partition(f"```{kind}\n")[2].partition("```")[0] for kind in ("toml", "json"))
        yield pytest.param(tomllib.loads(toml), record.encode(), id=section.partition("\n")[0])


@pytest.mark.parametrize(("config", "record"), list(examples()))
def test_the_manuals_other_layouts_need_no_glue(config, record):
    stream = Stream(**{"interval": "15m"} | config)
    [forecast] = stream.send(record)
    assert (forecast["meter"], forecast["origin"], forecast["actual"]) == (
        "feeder-7",
        "2026-01-05T08:00:00Z",
        412.5,
    )

    own_layout = {"meter": "feeder-7", "timestamp": "2026-01-05T08:15:00Z", "value": 1, "normalised": True}
    assert stream.send(own_layout)[0]["origin"] == "2026-01-05T08:15:00Z"


def test_the_manual_has_an_example_of_each_layout():
    assert len(list(examples())) == 4


def test_a_mapping_of_some_fields_leaves_the_own_layout_readable():
    stream = Stream(interval="30m", mapping={"timestamp": "time", "meter": "id"})
    forecasts = stream.send(reading(MONDAY), {"id": "n", "time": MONDAY, "value": 1})
    assert [(forecast["type"], forecast["meter"]) for forecast in forecasts] == [
        ("forecast", "m"),
        ("forecast", "n"),
    ]


def test_a_mapping_reaches_into_arrays_and_dotted_keys():
    stream = Stream(interval="30m", mapping={"value": "values.1", "meter": "tags.meter.id"})
    [forecast] = stream.send({"tags": {"meter.id": "m"}, "timestamp": stamp(MONDAY), "values": [1, 2]})
    assert (forecast["meter"], forecast["actual"]) == ("m", 2)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=4,
)
times = st.integers(-(10**13), 10**19) | st.datetimes().map(str) | st.just(MONDAY) | anything
near_misses = st.fixed_dictionaries(
    {},
    optional={
        "type": st.sampled_from(["weather", "maintenance"]) | anything,
        "meter": st.just("m") | anything,
        "timestamp": times,
        "start": times,
        "end": times,
        "value": st.just(10**400) | anything,
        "interval_seconds": st.just(3600) | anything,
        "temperature": st.just([1.0]) | st.just(10**400) | anything,
        "quality": st.just("missing") | anything,
        "history": anything,
        "data": anything,
    },
)
encoded = (near_misses | st.lists(near_misses, max_size=3) | anything).map(
    lambda found: json.dumps(found).encode()
)


@settings(derandomize=True, database=None, deadline=None, max_examples=600)
@given(st.none() | st.binary(max_size=8), st.binary(max_size=60) | encoded, st.booleans())
def test_no_byte_string_crashes_the_decoder(key, value, mapped):
    stream = Stream(
        timezone="Europe/Berlin", **{"mapping": {"root": "data", "value": "a.0"}} if mapped else {}
    )
    messages = stream.send(value, key=key)
    assert of_type("rejected", messages) or stream.engine.meters


@settings(derandomize=True, database=None, deadline=None, max_examples=600)
@given(
    st.just("m") | st.text(max_size=4) | st.just("m" * 257) | anything,
    st.sampled_from(["2025-01-08T12:00:00Z", "2025-01-08 12:00", 1736337600, 1736337600000]) | times,
    st.floats() | st.integers() | anything,
)
def test_the_short_way_agrees_with_the_message_models(meter, timestamp, value):
    def outcome(**more):
        record = json.dumps({"meter": meter, "timestamp": timestamp, "value": value} | more)
        items, faults, _ = Decoder(Settings()).decode(b"key", record.encode())
        return repr(items), [fault.refusal.reason for fault in faults]

    assert outcome() == outcome(history=None)
