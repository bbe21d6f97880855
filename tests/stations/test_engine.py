"""Stations in the engine: whom a message serves, what is relayed, and what a restore rebuilds."""

import json
import random

import pytest

from metercast.stream._engine.snapshots.format import without_offsets
from metercast.stream._worker.metrics.stations import StationCollector
from support.engine import DAY, HOUR, MONDAY, Stream, of_type, reading
from support.stations import LogPartition, solar_error, solar_readings, sun, sunshine, weather

DAYS = 42
LAST_WEEK = MONDAY + (DAYS - 7) * DAY


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_a_stations_past_teaches_a_meter_that_joins_later_with_history(profile):
    history, live = solar_readings(DAYS - 7, history=True), solar_readings(7, LAST_WEEK)
    errors = {}
    for name in ("sky", "another"):
        stream = Stream(station=name, profile=profile)
        errors[name] = solar_error(stream.forecasts(sunshine(MONDAY, 24 * (DAYS + 2)), history, *live))
    assert errors["sky"] < 0.5 * errors["another"]


def test_a_meter_of_no_station_or_another_is_untouched_and_the_key_makes_no_meter():
    records, stream = solar_readings(3), Stream(groups={"far": {"meters": ["far"], "station": "another"}})
    assert stream.send(sunshine(MONDAY, 100), key=b"any key") == []
    assert not stream.engine.meters
    others = solar_readings(3, meter="far")
    assert stream.send(*records, *others) == Stream().send(*records, *others)


def test_a_meter_message_moves_a_meter_to_another_station_and_back():
    stream = Stream(station="sky", interval="1h")
    stream.send(weather(MONDAY, temperature=[5] * 48), weather(MONDAY, station="coast", temperature=[9] * 48))
    seen = []
    for hour, station in enumerate(("coast", None)):
        stream.send({"type": "meter", "meter": "m", "station": station})
        seen += stream.forecasts(reading(MONDAY + hour * HOUR))
    assert [each["weather"] for each in seen] == [{"temperature": [9] * 25}, {"temperature": [5] * 25}]


def test_a_forecast_shows_the_weather_from_its_origin_with_its_readings_own_first():
    message = weather(MONDAY, temperature=[1, 2, 3])
    records = [message, reading(MONDAY + HOUR, temperature=2.5, humidity=80)]
    [forecast] = Stream(station="sky", interval="1h", horizon="2h").forecasts(*records)
    assert forecast["weather"] == {"temperature": [2.5, 3, None], "humidity": [80, None, None]}
    for quiet in ({"publish_weather": False}, {"profile": "compact"}):
        assert "weather" not in Stream(station="sky", interval="1h", **quiet).forecasts(*records)[0]


def test_a_message_serves_the_readings_of_its_own_record():
    [forecast] = Stream(station="sky", interval="1h").forecasts(
        [reading(MONDAY), weather(MONDAY, humidity=[70])]
    )
    assert forecast["weather"]["humidity"][0] == 70


def test_a_message_that_names_a_meter_too_is_that_meters():
    stream = Stream()
    stream.send(weather(MONDAY, temperature=[1]) | {"meter": "m"})
    assert (list(stream.engine.meters), stream.engine.stations.by_name) == (["m"], {})


@pytest.mark.parametrize(
    ("message", "reason", "words"),
    [
        (weather(MONDAY, station="", temperature=[1]), "bad_weather", "empty"),
        (weather(MONDAY, station="a\nb", temperature=[1]), "bad_weather", "control character"),
        (weather(MONDAY), "bad_weather", "there is no temperature"),
        (weather(MONDAY, irradiance=[9000]), "bad_weather", "irradiance"),
        (weather(MONDAY + DAY, temperature=[59] * 24), "bad_weather", "Fahrenheit"),
        (weather(MONDAY, station="second", temperature=[1]), "too_many_stations", "limits.stations"),
    ],
)
def test_a_bad_message_is_rejected_and_changes_nothing(message, reason, words):
    stream = Stream(limits={"stations": 1})
    stream.send(weather(MONDAY, temperature=[15] * 48))
    before = list(stream.engine.keepers.portable_snapshots())
    [rejected] = stream.send(message, key=b"any")
    assert (rejected["reason"], rejected["meter"]) == (reason, None)
    assert words in rejected["detail"]
    assert list(stream.engine.keepers.portable_snapshots()) == before


def test_a_message_is_relayed_once_and_its_copy_is_not_applied_where_the_original_was():
    origin, other = LogPartition(0), LogPartition(1)
    [(kind, _, old_copy)] = origin.take(weather(MONDAY, temperature=[1]))
    [(_, _, new_copy)] = origin.take(weather(MONDAY, temperature=[2]))
    assert kind == "broadcast"
    assert origin.take(old_copy) == other.take(old_copy) == other.take(new_copy) == []
    for partition in (origin, other):
        assert partition.engine.stations.by_name["sky"].tracks["temperature"]["value"].tolist() == [2]
    assert origin.take(weather(MONDAY, temperature=[3], relay=False)) == []


def test_restores_at_any_point_change_no_forecast_though_the_weather_is_rewritten():
    chance, settings = random.Random(1), {"station": "sky", "limits": {"station_values": 200}}
    steady, restarted = LogPartition(0, **settings), LogPartition(0, **settings)
    for hour, readings in enumerate(zip(*(solar_readings(12, meter=meter) for meter in "ab"), strict=True)):
        records = list(readings)
        if hour % 5 == 2:
            records.insert(
                chance.randrange(3), sunshine(MONDAY + (hour - 8) * HOUR, 40, chance.uniform(0.5, 1.5))
            )
        for record in records:
            assert restarted.take(record) == steady.take(record)
            if chance.random() < 0.04:
                restarted.commit(*chance.sample(sorted(restarted.engine.meters), 1))
            if chance.random() < 0.04:
                restarted.restart()
    for meter in "ab":
        assert without_offsets(restarted.engine.snapshot(meter)) == without_offsets(
            steady.engine.snapshot(meter)
        )
    restarted.take(sunshine(MONDAY + 12 * DAY, 1))
    assert not [key for key, data in restarted.stored.items() if data and key.startswith("station_undo")]


def test_a_station_is_stored_once_and_a_new_forecast_does_not_rewrite_its_years():
    partition = LogPartition(0, station="sky", interval="1h")
    partition.take(sunshine(MONDAY - 365 * DAY, 8760))
    partition.take([reading(MONDAY, meter=f"m{number}") for number in range(20)])
    assert sum(len(data) for key, data in partition.stored.items() if key.startswith("station")) < 15 * 8760
    partition.engine.process(partition.stream.decode(None, json.dumps(sunshine(MONDAY, 48)).encode()), 2)
    assert sum(len(data) for _, data in partition.engine.keepers.take_changes()) < 12_000
    partition.restart()
    track = partition.engine.stations.by_name["sky"].tracks["irradiance"]
    assert track["value"].tolist() == pytest.approx([sun(time) for time in track["time"].tolist()])
    assert len(track) == 8760


def test_saved_state_carries_a_stations_weather_to_another_log():
    old, new = LogPartition(0, station="sky"), Stream(station="sky")
    for record in (*solar_readings(1), sunshine(MONDAY, 24 * 70)):
        old.take(record)
    for data in (without_offsets(old.engine.snapshot("m")), *old.engine.keepers.portable_snapshots()):
        new.engine.restore(data)
    later = solar_readings(1, MONDAY + DAY)
    expected = of_type("forecast", [json.loads(value) for each in later for *_, value in old.take(each)])
    assert new.forecasts(*later) == expected
    assert max(expected[-1]["weather"]["irradiance"]) > 0


def test_metrics_give_a_stations_age_across_a_restore_and_miss_one_that_never_came():
    groups = {"far": {"meters": ["far"], "station": "never"}}
    partition, now = LogPartition(0, station="sky", interval="1h", groups=groups), [MONDAY + HOUR]
    partition.log.append(json.dumps(sunshine(MONDAY, 48)).encode())
    partition.engine.process(partition.stream.decode(None, partition.log[0]), 0)
    partition.engine.stations.stamp([(0, MONDAY)])
    assert len(of_type("forecast", [json.loads(value) for *_, value in partition.take(reading(MONDAY))])) == 1
    partition.take(reading(MONDAY, meter="far"))
    partition.restart()
    collector = StationCollector(lambda: [partition.engine], partition.stream.settings, lambda: now[0])
    list(collector.collect())
    now[0] += HOUR
    samples = (sample for family in collector.collect() for sample in family.samples)
    assert {(each.name[18:], each.labels["station"]): each.value for each in samples} == {
        ("age_seconds", "sky"): 2 * HOUR,
        ("age_seconds", "never"): HOUR,
        ("ahead_seconds", "sky"): 46 * HOUR,
        ("meters", "sky"): 1,
        ("meters", "never"): 1,
    }
