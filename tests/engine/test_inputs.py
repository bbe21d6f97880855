"""How inputs reach a meter's models. An external member shows them, since it is published as they got it."""

import json
import random

import numpy as np
import pytest

from metercast.stream._engine import inputs
from metercast.stream._engine.snapshots.format import without_offsets
from metercast.stream._worker.metrics.stations import StationCollector
from support.adjustments import adjustment
from support.engine import DAY, HOUR, MINUTE, MONDAY, Stream, of_type, reading, readings, stamp
from support.inputs import priced_days, sent
from support.stations import LogPartition, weather
from support.totals import Partitions, fleet, hours

BOTH = {"inputs": ["price"], "external_members": ["tso"], "publish_members": True, "interval": "1h"}
SHORT = BOTH | {"horizon": "6h", "profile": "compact"}
BEFORE = reading(MONDAY - HOUR)


def shown(*records, **settings):
    """The external member in the last forecast."""
    messages = Stream(**SHORT | settings).send(*records)
    assert of_type("rejected", messages) == []
    return of_type("forecast", messages)[-1]["members"]["tso"]


def test_a_value_holds_for_its_interval_and_finer_ones_are_averaged():
    assert shown(sent(MONDAY + HOUR, [1, 5], 2 * HOUR), BEFORE) == [None, 1, 1, 5, 5, None]
    thirds = [1, 2, 6, 4, None, 8, 9]
    assert shown(sent(MONDAY, thirds, 20 * MINUTE), BEFORE) == [3, 6, None, None, None, None]
    assert shown(sent(MONDAY - 30 * MINUTE, [2, 4, 0.1]), BEFORE)[:3] == [3, 2.05, 0.1]


def test_a_newer_message_replaces_an_older_where_they_overlap_and_null_withdraws():
    old, new = sent(MONDAY, [1, 2], 3 * HOUR), sent(MONDAY + HOUR, [7, None, 8])
    assert shown(old, new, BEFORE) == [1, 7, None, 8, 2, 2]
    assert shown(new, old, BEFORE) == [1, 1, 1, 2, 2, 2]
    assert shown(old, sent(MONDAY, [None], DAY), BEFORE) == [None] * 6


@pytest.mark.parametrize("whose", [{}, {"station": "uk"}])
def test_an_external_members_energy_is_shared_out_or_summed_even_once_it_is_cut(whose):
    messages = sent(MONDAY, [60], 6 * HOUR, **whose), sent(MONDAY + HOUR, [1, 2, 3], 30 * MINUTE, **whose)
    assert shown(*messages, BEFORE, measures="energy", station="uk") == [10, 3, 8, 10, 10, 10]
    stream = Stream(**SHORT, measures="energy", station="uk")
    stream.send(*messages)
    other = stream.restarted()
    for data in stream.engine.keepers.portable_snapshots():
        other.engine.restore(data)
    assert other.forecasts(BEFORE)[0]["members"]["tso"] == [10, 3, 8, 10, 10, 10]


def steps_of(stream, monkeypatch):
    """What the models are given at each step from now on."""
    model, given = stream.engine._groups["default"].plan(HOUR).model, []
    step = model.step
    monkeypatch.setattr(model, "step", lambda *fields: given.append(fields) or step(*fields))
    return given


def test_an_input_of_an_energy_meter_is_no_amount(monkeypatch):
    stream = Stream(**SHORT, measures="energy")
    given = steps_of(stream, monkeypatch)
    stream.send(sent(MONDAY, [0.5], 2 * HOUR, "price"), reading(MONDAY))
    [(*_, known, lasting)] = given
    assert (list(known), lasting) == (["price"], None)
    np.testing.assert_array_equal(known["price"], [0.5, 0.5, *[np.nan] * 23])


def test_an_external_member_is_taken_to_know_only_of_the_adjustments_without_an_end(monkeypatch):
    stream = Stream(**SHORT)
    given = steps_of(stream, monkeypatch)
    changes = adjustment(MONDAY + 2 * HOUR, None, 50), adjustment(MONDAY, MONDAY + DAY, -7, id="b")
    [forecast] = stream.forecasts(*changes, sent(MONDAY, [400] * 9), reading(MONDAY))
    gain, offsets = given[0][-1]
    assert (gain, offsets.tolist()) == (1, [0, 0, *[50] * 23])
    assert forecast["members"]["tso"] == [400] * 6


def test_a_meters_own_value_wins_over_its_stations_point_by_point():
    own, shared = sent(MONDAY + HOUR, [7, None, 8]), sent(MONDAY, [1] * 5, station="uk")
    assert shown(own, shared, BEFORE, station="uk") == [1, 7, 1, 8, 1, None]
    assert shown(own, shared, BEFORE, station="fr") == [None, 7, None, 8, None, None]


def test_a_dated_change_of_station_shows_ahead():
    moves = [
        {"type": "meter", "meter": "m", "station": station, "start": stamp(MONDAY + hour * HOUR)}
        for hour, station in ((2, "fr"), (4, "nowhere"))
    ]
    stations = sent(MONDAY, [1] * 6, station="uk"), sent(MONDAY, [2] * 6, station="fr")
    assert shown(*stations, *moves, BEFORE, station="uk") == [1, 1, 2, 2, None, None]


def test_a_start_with_no_zone_is_on_the_meters_clock():
    message = sent(MONDAY, [3]) | {"start": "2025-01-06T02:00"}
    assert shown(message, BEFORE, timezone="Europe/Berlin")[:3] == [None, 3, None]


@pytest.mark.parametrize(
    ("settings", "more", "late"),
    [({}, {}, 0), ({"stamp": "end"}, {}, HOUR), ({"stamp": "end"}, {"normalised": True}, 0)],
)
def test_a_value_beside_a_timestamp_is_for_that_readings_interval(settings, more, late):
    """Even if it comes before the meter's interval is known, and through a restore."""
    stream = Stream(**SHORT | settings | {"interval": None})
    stream.send({"meter": "m", "timestamp": stamp(MONDAY + HOUR + late - 20), "tso": 5} | more)
    stream = stream.restarted()
    stream.send(reading(MONDAY - 2 * HOUR + late, **more))
    later = {"meter": "m", "timestamp": stamp(MONDAY + 3 * HOUR + late), "tso": 6} | more
    forecast = stream.forecasts(reading(MONDAY - HOUR + late, **more), later, reading(MONDAY + late, **more))
    assert forecast[-1]["members"]["tso"] == [5, None, 6, None, None, None]
    assert dict(stream.tally.readings) == {"accepted": 3}


def test_a_value_on_a_reading_is_known_to_that_step_and_to_none_before(monkeypatch):
    stream = Stream(**SHORT)
    given = steps_of(stream, monkeypatch)
    stream.send([reading(MONDAY + hour * HOUR, price=hour) for hour in (2, 0, 1)])
    np.testing.assert_array_equal(
        [fields[-2]["price"][:2] for fields in given], [[0, np.nan], [1, np.nan], [2, np.nan]]
    )


def test_of_the_values_on_an_intervals_samples_the_mean_counts(monkeypatch):
    stream = Stream(**SHORT, resample=True)
    given = steps_of(stream, monkeypatch)
    stream.send(*(reading(MONDAY + 20 * MINUTE * sample, price=sample) for sample in range(10)))
    assert [fields[-2]["price"][0] for fields in given] == [1, 4, 7]


def quarters(values, start=MONDAY + HOUR):
    stamps = (stamp(start + 15 * MINUTE * number) for number in range(len(values)))
    return [{"meter": "m", "timestamp": at, "tso": v} for at, v in zip(stamps, values, strict=True) if v]


def sampled_hour(start):
    return [reading(start + 15 * MINUTE * number, 25) for number in range(4)]


@pytest.mark.parametrize(
    ("measures", "values", "expected"),
    [
        ("energy", [10, 20, 30, 40], 100),
        ("power", [10, 20, 30, 40], 25),
        ("energy", [10, 20, None, 60], 120),
        ("energy", [100], 100),
    ],
)
@pytest.mark.parametrize(("side", "late"), [("start", 0), ("end", 15 * MINUTE)])
def test_samples_of_a_forecast_are_resampled_as_the_load_is(measures, values, expected, side, late):
    loads = [*sampled_hour(MONDAY - HOUR + late), *sampled_hour(MONDAY + late)]
    ahead = quarters(values, MONDAY + HOUR + late)
    assert shown(*ahead[::-1], *loads, resample=True, measures=measures, stamp=side)[:2] == [expected, None]


def test_a_repeated_sample_replaces_its_own_part_through_a_restore_and_a_message_replaces_all():
    stream = Stream(**SHORT, resample=True, measures="energy")
    stream.send(*quarters([10, 20, 30, 40] * 2), *sampled_hour(MONDAY - HOUR))
    stream = stream.restarted()
    stream.send(*quarters([10, 25]), sent(MONDAY + 2 * HOUR, [7]), *quarters([8], MONDAY + 2 * HOUR))
    assert stream.forecasts(*sampled_hour(MONDAY))[-1]["members"]["tso"][:2] == [105, 8]


def test_samples_are_let_go_after_a_day_and_a_later_one_cannot_stand_for_its_interval():
    stream = Stream(**SHORT, resample=True, measures="energy")
    stream.send(*(reading(MONDAY + 15 * MINUTE * number, 25, tso=20) for number in range(3 * 96)))
    assert len(stream.engine.meters["m"].inputs.dump()["samples.tso"]) < 1.25 * 96
    assert stream.reasons(*quarters([5], MONDAY)) == ["bad_input"]
    assert stream.reasons(*quarters([5], MONDAY + 2 * DAY)) == []


@pytest.mark.parametrize("whose", [{}, {"station": "uk"}])
@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("temperature", "'temperature' is weather, which is used without being declared"),
        ("value", "'value' has a meaning already; choose another name"),
        ("", "a name must be 1 to 64 printable characters"),
        ("ensemble", "add it to the setting inputs"),
    ],
)
def test_a_name_that_the_settings_would_refuse_is_not_advised(whose, name, ending):
    [rejected] = Stream(**SHORT).send(sent(MONDAY, [1], name=name, **whose))
    assert rejected["detail"].endswith(ending)


def test_values_on_readings_without_a_zone_follow_them_through_the_repeated_hour(monkeypatch):
    stream = Stream(**SHORT, timezone="Europe/Berlin")
    given = steps_of(stream, monkeypatch)
    for number, hour in enumerate((0, 1, 2, 2, 3)):
        record = {"meter": "m", "timestamp": f"2025-10-26T0{hour}:00", "value": number, "price": number}
        assert stream.reasons(record) == []
    assert [fields[-2]["price"][0] for fields in given] == [0, 1, 2, 3, 4]


def test_an_undeclared_name_is_rejected_with_the_cause_and_makes_nothing():
    stream = Stream(inputs=["price"], groups={"works": {"meters": ["w*"], "inputs": ["plan"]}})
    messages = (
        sent(MONDAY, [1], name="plan"),
        sent(MONDAY, [1], name="price", meter="w1"),
        sent(MONDAY, [1], name="wind", station="uk"),
    )
    assert [(each["reason"], each["meter"], each["detail"]) for each in stream.send(*messages)] == [
        ("bad_input", meter, f"{name!r} is not declared, only {known}; add it to the setting {settings}")
        for meter, name, known, settings in (
            ("m", "plan", "'price'", "inputs, or external_members"),
            ("w1", "price", "'plan'", "groups.works.inputs, or groups.works.external_members"),
            (None, "wind", "'price', 'plan'", "inputs, or external_members"),
        )
    ]
    assert (stream.engine.meters, stream.engine.stations.by_name, stream.tally.readings) == ({}, {}, {})
    assert stream.reasons(sent(MONDAY, [1], name="plan", station="uk"), *readings(1), messages[0]) == [
        "bad_input"
    ]


def test_old_values_are_dropped_and_a_full_meter_says_so(monkeypatch):
    monkeypatch.setattr(inputs, "MOST_VALUES", 24 * 20)
    stream, more = Stream(**SHORT), sent(MONDAY + 20 * DAY, [2] * 48, name="price")
    assert stream.reasons(sent(MONDAY, [1] * 24 * 20), sent(MONDAY, [3])) == []
    before = stream.state()
    [full] = stream.send(more)
    assert (full["reason"], "up to 480 values" in full["detail"], stream.state()) == (
        "bad_input",
        True,
        before,
    )
    stream.send(*readings(9, interval=HOUR))
    assert stream.reasons(more) == ["bad_input"]
    stream.send(*readings(1, MONDAY + 9 * DAY, HOUR))
    assert stream.reasons(more) == []
    [old] = stream.send(sent(MONDAY, [1] * 48))
    assert "7 days or more behind" in old["detail"]


@pytest.mark.parametrize("station", [None, "uk"])
@pytest.mark.parametrize("profile", ["full", "compact"])
def test_restores_at_any_point_change_nothing_though_readings_come_late(station, profile):
    chance, settings = random.Random(1), BOTH | {"station": station, "profile": profile}
    steady, restarted = LogPartition(0, **settings), LogPartition(0, **settings)
    for day, (ahead, records) in enumerate(priced_days(12, "ab", station)):
        if day % 3 == 1:
            chance.shuffle(records)
        for message in ahead:  # some come amid the readings that they rewrite
            records.insert(chance.randrange(20), message)
        for record in records:
            assert restarted.take(record) == steady.take(record)
            if chance.random() < 0.1 and restarted.engine.meters:
                restarted.commit(*chance.sample(sorted(restarted.engine.meters), 1))
            if chance.random() < 0.05:
                restarted.restart()
    for meter in "ab":
        ours, theirs = (without_offsets(each.engine.snapshot(meter)) for each in (restarted, steady))
        assert ours == theirs


def test_readings_that_come_late_are_learned_with_the_inputs_as_if_in_order():
    ordered, shuffled = Stream(**BOTH), Stream(**BOTH)
    for day, (ahead, records) in enumerate(priced_days(10)):
        expected = ordered.forecasts(*ahead, *records)[-1]
        if day % 2:
            records.insert(20, records.pop(3))
        assert shuffled.forecasts(*ahead, *records)[-1] == expected
    assert None not in expected["members"]["tso"]


def test_names_can_be_added_and_removed_while_a_gap_is_open():
    *days, (ahead, last) = priced_days(4)
    stream = Stream(**BOTH)
    stream.send(*(record for day in days for part in day for record in part), *ahead, *last[:3], *last[4:8])
    swapped = stream.restarted(**BOTH | {"inputs": [], "external_members": ["dso", "tso"], "horizon": "30h"})
    assert swapped.reasons(ahead[0], sent(MONDAY + 3 * DAY, [9] * 48, name="dso"), last[8]) == ["bad_input"]
    members = swapped.forecasts(last[3], last[9])[-1]["members"]
    assert (members["dso"], members["tso"]) == ([9] * 30, ahead[1]["values"][10:40])

    plain = stream.restarted(interval="1h", publish_members=True)
    assert "tso" not in plain.forecasts(last[3], last[8])[-1]["members"]
    again = plain.restarted(**BOTH)
    assert again.forecasts(last[9])[0]["members"]["tso"] == [None] * 24


def test_a_total_takes_inputs_by_its_id_and_by_its_station():
    partitions = Partitions(totals={"north": {"meters": ["feeder-*"]}}, **SHORT, station="uk")
    partitions.write([sent(MONDAY, [1] * 48, station="uk")])
    stray = sent(MONDAY + DAY, [7, 8], meter="north")
    partitions.logs[partitions.home("north") - 1].append(json.dumps(stray).encode())
    partitions.live(fleet(hours(0, 0.5)))
    for number in range(3):
        partitions.kill(number)
    partitions.live(fleet(hours(0.5, 1)))
    assert of_type("rejected", partitions.messages) == []
    assert partitions.of("north")[-1]["members"]["tso"] == [7, 8, 1, 1, 1, 1]
    assert partitions.of("feeder-1")[-1]["members"]["tso"] == [1] * 6


def test_a_stations_inputs_are_no_weather():
    groups = {"far": {"meters": ["far"], "station": "prices"}}
    partition = LogPartition(0, **BOTH, station="sky", groups=groups)
    partition.take(weather(MONDAY, temperature=[5]))
    partition.engine.stations.stamp([(0, MONDAY)])
    for station in ("sky", "prices"):
        partition.take(sent(MONDAY, [1] * 48, station=station))
    partition.engine.stations.stamp([(1, MONDAY + HOUR), (2, MONDAY + HOUR)])
    [(*_, forecast)] = partition.take(reading(MONDAY, meter="far"))
    assert "weather" not in json.loads(forecast)
    collector = StationCollector(lambda: [partition.engine], partition.stream.settings, lambda: MONDAY + DAY)
    samples = (sample for family in collector.collect() for sample in family.samples)
    assert {(each.name[18:], each.labels["station"]): each.value for each in samples} == {
        ("age_seconds", "sky"): DAY,
        ("ahead_seconds", "sky"): HOUR - DAY,
        ("meters", "sky"): 0,
    }
