"""Ticks: a gate is met and silence is found, whether readings come or not."""

import json
import random

import pytest

from metercast.stream._engine import Engine
from metercast.stream._engine.snapshots.format import without_offsets
from support.engine import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    Stream,
    error,
    of_type,
    order,
    reading,
    readings,
    seconds,
    stamp,
    tick,
)

NOW = MONDAY + 15 * DAY  # where the readings end
GATE = NOW + 35 * HOUR


def learned(until=NOW, **settings):
    stream = Stream(**{"profile": "compact", "gate": "11:00"} | settings)
    zone = settings.get("timezone", "UTC")
    stream.send(*(each | {"history": True} for each in readings(15, until - 15 * DAY, zone=zone)))
    return stream


def schedules(stream, *records):
    return of_type("day_ahead", stream.send(*records))


@pytest.mark.parametrize("delay", ["48h", "35h", None])
def test_a_tick_at_the_gate_sends_tomorrow_from_the_newest_reading_and_only_once(delay):
    stream = learned(reading_delay=delay)
    assert not stream.send(tick(GATE - MINUTE))
    [sent] = stream.send(tick(GATE))
    assert (sent["type"], sent["start"], len(sent["values"])) == ("day_ahead", stamp(NOW + 2 * DAY), 48)
    assert (sent["origin"], sent["actual"]) == (stamp(NOW - 1800), readings(1, NOW - DAY)[-1]["value"])
    assert error(sent) < 0.02
    assert all(low < high for low, high in zip(*sent["quantiles"].values(), strict=True))
    assert not schedules(stream, tick(GATE), tick(GATE + HOUR), tick(GATE - DAY), tick(GATE))
    assert not schedules(stream.restarted(), tick(GATE + 2 * HOUR))
    assert not schedules(stream, *readings(2, NOW))


def test_a_tick_teaches_nothing():
    plain, ticked = learned(), learned()
    ticked.send(tick(GATE))
    later = readings(1, NOW)
    assert ticked.forecasts(*later) == plain.forecasts(*later)


def test_the_schedule_is_the_forecast_that_a_long_horizon_gives():
    stream = learned(NOW - DAY, reading_delay="35h", horizon="75h")
    rolling = stream.forecasts(*readings(1, NOW - DAY))[-1]
    [sent] = schedules(stream, tick(GATE))
    assert sent["values"] == pytest.approx(rolling["values"][96:144], rel=0.005)


def test_yesterdays_readings_give_one_schedule_a_day_and_none_for_the_day_under_way():
    stream, sent = learned(reading_delay="48h"), []
    for day in range(1, 5):
        today = NOW + day * DAY
        sent += stream.send(tick(today + 6 * HOUR), readings(1, today - DAY))
        sent += stream.send(*(tick(today + hour * HOUR) for hour in range(7, 30)))
    assert [(each["origin"], each["start"]) for each in of_type("day_ahead", sent)] == [
        (stamp(NOW + day * DAY - 1800), stamp(NOW + (day + 1) * DAY)) for day in range(1, 5)
    ]
    assert not of_type("alert", sent)


def test_readings_that_are_too_old_give_none_until_newer_ones_come():
    stream = learned(reading_delay="34h")
    assert not schedules(stream, tick(GATE))
    [sent] = schedules(stream, *readings(0.25, NOW), tick(GATE + HOUR))
    assert sent["origin"] == stamp(NOW + 5.5 * HOUR)


@pytest.mark.parametrize("delay", ["7d", None])
def test_a_dead_meter_has_a_schedule_for_a_week(delay):
    stream = learned(reading_delay=delay)
    sent = schedules(stream, *(tick(NOW + 11 * HOUR + day * DAY) for day in range(9)))
    assert [each["start"] for each in sent] == [stamp(NOW + day * DAY) for day in range(1, 8)]
    assert max(map(error, sent)) < 0.02


def test_whichever_comes_first_of_the_tick_and_the_gates_reading_sends_it():
    morning, gate = readings(11 / 24, NOW), tick(NOW + 11 * HOUR)
    [by_reading] = schedules(learned(), *morning, gate)
    [by_tick] = schedules(learned(), *morning[:-1], gate, morning[-1])
    assert [by_reading["origin"], by_tick["origin"]] == [each["timestamp"] for each in morning[:-3:-1]]
    assert by_tick.keys() == by_reading.keys()


def test_history_that_passed_the_gate_leaves_the_schedule_to_the_tick():
    stream = learned(NOW + 13 * HOUR).restarted()
    assert len(schedules(stream, tick(NOW + 13 * HOUR))) == 1


def test_the_first_reading_after_a_long_gap_counts():
    stream = learned(reading_delay="12h")
    [sent] = schedules(stream, reading(GATE - 2 * HOUR, 432.1), tick(GATE))
    assert (sent["origin"], sent["actual"]) == (stamp(GATE - 2 * HOUR), 432.1)


@pytest.mark.parametrize(("day", "count"), [("2025-03-29T11:00+01:00", 46), ("2025-10-25T11:00+02:00", 50)])
def test_the_gate_and_the_day_are_the_meters_own(day, count):
    stream = learned(seconds(day) - 35 * HOUR, timezone="Europe/Berlin", reading_delay="2d")
    assert not stream.send(tick(seconds(day) - MINUTE))
    [sent] = stream.send({"type": "tick", "time": day[:16]})
    assert (seconds(sent["start"]), len(sent["values"])) == (seconds(day) + 13 * HOUR, count)


def test_the_schedule_has_the_plans_and_the_rating_of_its_day():
    stream, start = learned(reading_delay="48h"), NOW + 2 * DAY
    span = {"start": stamp(start + HOUR), "end": stamp(start + 2 * HOUR)}
    stream.send(order("adjustment") | span | {"value": 900}, order("meter") | {"rating": 1000})
    [sent] = schedules(stream, tick(GATE))
    assert sent["adjustment"] == [0, 0, 900, 900, *[0] * 44]
    assert (sent["rating"], sent["overload"]["probability"]) == (1000, 1)
    assert sent["overload"]["unadjusted_probability"] < 0.01


def test_a_wrong_tick_blocks_no_later_schedule():
    stream = learned()
    assert not schedules(stream, tick(GATE + 3650 * DAY))
    assert len(schedules(stream, *readings(1, NOW))) == 1
    assert len(schedules(stream, tick(GATE))) == 1


def test_a_tick_in_an_array_follows_its_readings():
    [sent] = schedules(learned(), [tick(GATE), *readings(0.25, NOW)])
    assert sent["origin"] == stamp(NOW + 5.5 * HOUR)


@pytest.mark.parametrize("fields", [{}, {"time": "soon"}, {"time": 5}, {"time": None}])
def test_a_tick_without_a_time_is_rejected_and_costs_no_reading(fields):
    stream = Stream()
    assert stream.reasons({"type": "tick"} | fields) == ["bad_tick"]
    assert not stream.tally.readings


@pytest.mark.parametrize("kind", ["tick", "retire", "relearn"])
def test_a_reading_may_still_have_such_a_type(kind):
    assert len(learned().forecasts(reading(NOW, type=kind))) == 1


def live(**settings):
    stream = Stream(profile="compact", **settings)
    stream.send(*readings(1, NOW - DAY))
    return stream


@pytest.mark.parametrize(("delay", "hours"), [(None, 2), ("30h", 32)])
def test_a_meter_that_is_alone_falls_silent_by_the_ticks(delay, hours):
    stream = live(reading_delay=delay)
    [alert] = stream.alerts(*(tick(NOW + minutes * MINUTE) for minutes in range(0, 3000, 10)))
    assert (alert["kind"], alert["state"], alert["since"]) == ("silent", "firing", stamp(NOW + hours * HOUR))
    assert [each["state"] for each in stream.alerts(reading(NOW + 50 * HOUR))] == ["resolved"]
    assert not stream.alerts(tick(NOW + 51 * HOUR))


@pytest.mark.parametrize("others", [{}, {"reading_delay": "7d"}, {"alerts": {"silent_after": "7d"}}])
def test_a_meter_that_runs_behind_the_clock_is_silent_only_once_it_stops(others):
    stream, behind = live(groups={"g": {"meters": ["other"]} | others}), readings(1, NOW)
    stream.send(tick(NOW))
    records = [each for at in behind for each in (tick(seconds(at["timestamp"]) + 5 * HOUR), at)]
    assert [each["state"] for each in stream.alerts(*records)] == ["firing", "resolved"]  # the leap
    assert len(stream.alerts(*(tick(NOW + DAY + hour * HOUR) for hour in range(5, 9)))) == 1


def test_no_tick_finds_silence_in_a_window_or_before_a_reading_is_due():
    stream = live()
    stream.send(order("maintenance") | {"start": stamp(NOW), "end": stamp(NOW + 9 * HOUR)})
    assert not stream.alerts(tick(NOW + 10 * HOUR))
    assert not live(alerts={"silent_after": "20m"}).alerts(tick(NOW + 30 * MINUTE))
    assert not live(alerts={"kinds": ["drift"]}).alerts(tick(NOW + DAY))


def _worker(stream, log, chance):
    """Takes ticks in small shares, stores little, and is often killed. Returns its messages and engine."""
    engine, stored, sent, position = Engine(stream.settings), {}, [], 0
    while position < len(log) or engine.is_ticking:
        engine.share = 2
        if engine.is_ticking:
            outputs = engine.go_on()
        else:
            outputs, position = engine.process(log[position], position), position + 1
        assert len(of_type("day_ahead", (json.loads(value) for *_, value in outputs))) <= 2
        sent += outputs
        for meter in {*engine.unrepeatable, *(each for each in engine.changed if chance.random() < 0.1)}:
            stored[meter] = engine.snapshot(meter)
        stored |= engine.keepers.take_changes()
        if chance.random() < (0.5 if engine.is_ticking else 0.03):
            first = min((change.first_offset for change in engine.changed.values()), default=position)
            checkpoint, engine = engine.checkpoint(), Engine(stream.settings)
            for data in filter(None, stored.values()):
                engine.restore(data)
            for offset in range(first, position):
                engine.process(log[offset], offset, quiet=True)
            engine.resume(checkpoint)
    return sent, engine


@pytest.mark.parametrize("seed", range(4))
def test_a_kill_in_the_midst_of_a_tick_loses_and_repeats_nothing(seed):
    stream, records = Stream(profile="compact", gate="11:00", reading_delay="30h", interval="1h"), []
    for day in range(5):
        meters = [f"m{number}" for number in range(9 if day < 2 else 5)]
        records += [readings(1, MONDAY + day * DAY, HOUR, meter) for meter in meters]
        records += [order("retire", "m1"), order("relearn", "m2")] * (day == 2)
        records += [tick(MONDAY + (day + 1) * DAY + hour * HOUR) for hour in range(1, 24, 2)]
    log = [stream.decode(None, json.dumps(record).encode()) for record in records]
    expected = [output for record in log for output in stream.engine.process(record)]
    sent, engine = _worker(stream, log, random.Random(seed))
    assert sent == expected
    assert {"day_ahead", "alert", "retired"} <= {kind for kind, *_ in sent}
    assert {m: without_offsets(engine.snapshot(m)) for m in engine.meters} == {
        m: stream.state(m) for m in stream.engine.meters
    }


@pytest.mark.parametrize("history", [0, 3])
def test_a_meter_that_relearns_after_its_gate_sends_no_second_schedule(history):
    stream, noon = learned(NOW + 12 * HOUR), NOW + 12 * HOUR
    assert len(schedules(stream, tick(noon), order("relearn"))) == 1
    taught = [each | {"history": True} for each in readings(history, noon - history * DAY)]
    later = *taught, tick(noon), *readings(0.25, noon), tick(noon + 6 * HOUR), tick(noon + DAY)
    assert [each["start"] for each in schedules(stream.restarted(), *later)] == [stamp(NOW + 2 * DAY)]


def test_relearning_frees_the_gates_that_a_wrong_clock_had_passed():
    stream = learned()
    assert schedules(stream, *readings(1, NOW + 300 * DAY), order("relearn"))
    assert len(schedules(stream, *(each | {"history": True} for each in readings(1, NOW)), tick(GATE))) == 1


def test_a_tick_that_is_days_ahead_costs_none_of_the_days_between():
    stream = learned()
    sent = schedules(stream, tick(NOW + 3.5 * DAY))
    for record in readings(5, NOW):
        sent += schedules(stream, tick(seconds(record["timestamp"]) + 31 * MINUTE), record)
    assert [seconds(each["start"]) for each in sent] == [NOW + day * DAY for day in (4, 1, 2, 3, 5)]
