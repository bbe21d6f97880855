"""`input` messages, and declared names beside a timestamp, in any layout."""

import json
import math

import pytest

from metercast.stream._codecs import encode
from metercast.stream._codecs.decode import Decoder
from metercast.stream._common.records import MeterInput, Reading, StationInput
from metercast.stream._settings import Settings
from support.engine import HOUR, MONDAY, Stream, reading, stamp
from support.inputs import sent

AT = {"meter": "m", "timestamp": stamp(MONDAY)}
BESIDE = MeterInput("m", "price", MONDAY, 0, [0.5])


def decoded(record, key=None, **settings):
    decoder = Decoder(Settings(**{"inputs": ["price"]} | settings))
    items, faults, _ = decoder.decode(key, json.dumps(record).encode())
    for item in items:  # as a source's are written to the readings topic
        assert repr(decoder.decode(None, encode.item(item))[:2]) == repr(([item], []))
    return list(items), [(fault.refusal.reason, fault.refusal.detail) for fault in faults]


def test_a_message_names_a_meter_or_a_station_or_leaves_it_to_the_key():
    [item], _ = decoded(sent(MONDAY, [1, None, "2.5"]))
    assert repr(item) == repr(MeterInput("m", "tso", MONDAY, HOUR, [1.0, math.nan, 2.5]))
    assert decoded(sent(MONDAY, [1], station="uk"), b"k")[0] == [StationInput("uk", "tso", MONDAY, HOUR, [1])]
    assert decoded(sent(MONDAY, [1], meter=None), b"k")[0] == [MeterInput("k", "tso", MONDAY, HOUR, [1])]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": None}, "name"),
        ({"meter": None}, "no meter field"),
        ({"meter": None, "station": ""}, "empty"),
        ({"start": "soon"}, "start"),
        ({"start": "1969-01-01T00:00Z"}, "1971"),
        ({"start": "2099-12-31T23:30Z"}, "2099"),
        ({"interval_seconds": 0}, "interval_seconds"),
        ({"interval_seconds": 86_401}, "interval_seconds"),
        ({"values": []}, "at least 1"),
        ({"values": [1] * 10_001}, "at most 10000"),
        ({"values": [1e16]}, "values"),
        ({"values": [math.nan]}, "values"),
        ({"values": ["true"]}, "values"),
        ({"values": 1}, "values"),
    ],
)
def test_a_bad_message_is_rejected_with_its_cause_and_costs_no_reading(change, words):
    stream = Stream(external_members=["tso"])
    [rejected] = stream.send(sent(MONDAY, [1]) | change)
    assert (rejected["reason"], words in rejected["detail"]) == ("bad_input", True)
    assert (stream.tally.readings, stream.engine.meters) == ({}, {})


def test_a_reading_of_the_type_input_stays_a_reading():
    expected = [Reading("m", MONDAY, 3)], []
    assert decoded(reading(MONDAY, 3, type="input")) == expected
    assert decoded(sent(MONDAY, [1]) | reading(MONDAY, 3)) == expected
    assert (
        decoded({"type": "input", "meter": "m", "start": MONDAY, "value": 3}, mapping={"timestamp": "start"})
        == expected
    )
    assert decoded(AT | {"all": [{"type": "input", "value": 3}]}, mapping={"root": "all"}) == expected


@pytest.mark.parametrize(
    "mapping",
    [
        {"root": "values"},
        {"timestamp": "start", "value": "values.0", "meter": "name"},
        {"root": "values", "timestamp": "start", "inputs": {"price": "interval_seconds"}},
    ],
)
def test_a_message_stays_readable_under_any_mapping(mapping):
    assert decoded(sent(MONDAY, [1, 2]), mapping=mapping) == (
        [MeterInput("m", "tso", MONDAY, HOUR, [1, 2])],
        [],
    )


def test_a_declared_name_on_a_reading_comes_before_it_and_any_other_is_ignored():
    record, load = reading(MONDAY, 3, price=0.5, plan=1, interval_seconds=60), Reading("m", MONDAY, 3)
    assert decoded(record) == ([BESIDE, load], [])
    assert decoded(record, groups={"g": {"meters": ["m"], "inputs": []}}) == ([load], [])
    assert decoded(record | {"price": None}) == ([load], [])
    mapping = {"root": "rows", "inputs": {"price": "tariff.eur"}}
    assert decoded({"rows": [reading(MONDAY, 3, tariff={"eur": 0.5})]}, mapping=mapping) == (
        [BESIDE, load],
        [],
    )
    envelope = AT | {"tariff": {"eur": 0.5}, "rows": [{"value": 3}]}
    assert decoded(envelope, mapping=mapping) == ([BESIDE, load], [])


@pytest.mark.parametrize("bad", ["high", "true", [1], 1e16, math.inf])
def test_a_bad_value_on_a_reading_does_not_cost_the_load(bad):
    detail = "price is not a number within ±1e+15; the load was used"
    assert decoded(reading(MONDAY, 3, price=bad)) == ([Reading("m", MONDAY, 3)], [("bad_input", detail)])


def test_a_bad_reading_is_rejected_once_and_a_bad_load_does_not_cost_the_input():
    items, [(reason, _)] = decoded(reading(MONDAY, 3, price=1) | {"timestamp": "soon"})
    assert (items, reason) == ([], "bad_timestamp")
    assert decoded(reading(MONDAY, "x", price=0.5)) == ([BESIDE], [("bad_value", "value is not a number")])


def test_without_a_load_it_is_an_input_alone():
    assert decoded(AT | {"price": 0.5}) == ([BESIDE], [])
    timed = AT | {"price": 0.5, "interval_seconds": 900}
    assert decoded(timed) == ([BESIDE._replace(interval=900)], [])
    shared = timed | {"meter": None, "station": "uk"}
    assert decoded(shared, b"key") == ([StationInput("uk", "price", MONDAY, 900, [0.5])], [])
    del shared["interval_seconds"]
    assert decoded(shared) == ([], [("bad_input", "there is no interval_seconds")])


def test_an_object_with_neither_a_load_nor_a_declared_name_is_told_the_names():
    record, absent = AT | {"prize": 1}, "value is absent or null"
    assert decoded(record) == ([], [("bad_value", f"{absent}, and so is each declared name: 'price'")])
    for settings in ({"inputs": []}, {"groups": {"g": {"meters": ["m"], "inputs": []}}}):
        assert decoded(record, **settings) == ([], [("bad_value", absent)])


def test_true_and_false_are_one_and_zero_for_an_input_but_are_no_load():
    [item], _ = decoded(sent(MONDAY, [True, False, 2]))
    assert repr(item.values) == "[1.0, 0.0, 2.0]"
    off = BESIDE._replace(values=[0])
    assert decoded(reading(MONDAY, 3, price=False)) == ([off, Reading("m", MONDAY, 3)], [])
    assert decoded(reading(MONDAY, True)) == ([], [("bad_value", "value is not a number")])


def test_a_mapping_of_an_undeclared_name_is_an_error():
    with pytest.raises(ValueError, match=r"sources.s.mapping.inputs: 'prise' is in neither"):
        Settings(inputs=["price"], sources={"s": {"topic": "t", "mapping": {"inputs": {"prise": "p"}}}})
