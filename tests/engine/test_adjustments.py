"""Planned changes of one meter's load."""

import functools
import itertools
import json
import random
import re

import numpy as np
import pytest

from metercast.stream._codecs import encode
from support.adjustments import adjustment, assert_added, between, changed, targets
from support.engine import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    Stream,
    load,
    of_type,
    reading,
    readings,
    scaled,
    seconds,
    stamp,
    warmed,
)

NOW = MONDAY + 35 * DAY
FOUR, EIGHT = NOW + 16 * HOUR, NOW + 20 * HOUR
CUT, ORDER = between(FOUR, EIGHT, -100), adjustment(FOUR, EIGHT, -100)


@functools.cache
def snapshot(profile):
    return warmed(35, profile=profile)[0].state()


def warm(profile="compact", **settings):
    stream = Stream(profile=profile, **settings)
    stream.engine.restore(snapshot(profile))
    return stream


def distance(forecasts, others):
    """The mean absolute difference."""
    return np.abs(
        [np.subtract(a["values"], b["values"]) for a, b in zip(forecasts, others, strict=True)]
    ).mean()


def month_so_far(stream):
    arrays = stream.engine.meters["m"].learner.energy.arrays()
    return [float(arrays[name][1].sum()) for name in ("energy", "hours")]


def steps(start, step, values):
    return lambda time: values[(time - start) // step] if 0 <= time - start < step * len(values) else 0


SHAPES = {
    "a value": (ORDER, CUT),
    "for good": (adjustment(FOUR, None, 120), between(FOUR, None, 120)),
    "a profile": (
        adjustment(FOUR, None, values=[-0.1, -80.3, 0, 40.7, 0], interval_seconds=HOUR),
        steps(FOUR, HOUR, [-0.1, -80.3, 0, 40.7, 0]),
    ),
    "a profile of one value": (
        adjustment(FOUR, None, values=[-80], interval_seconds=HOUR),
        steps(FOUR, HOUR, [-80]),
    ),
    "a finer profile": (
        adjustment(FOUR, None, values=[-40, -80, -20], interval_seconds=15 * MINUTE),
        steps(FOUR, 30 * MINUTE, [-60, -10]),
    ),
    "a profile cut short": (
        adjustment(FOUR, FOUR + HOUR, values=[-80, -50], interval_seconds=HOUR),
        steps(FOUR, HOUR, [-80]),
    ),
    "off the grid": (
        adjustment(FOUR + 10 * MINUTE, FOUR + 75 * MINUTE, -90),
        steps(FOUR, 30 * MINUTE, [-60, -90, -45]),
    ),
}


@pytest.mark.parametrize("profile", ["full", "compact"])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_added_to_the_forecast_band_and_members_and_is_not_learned(profile, shape):
    (message, change), records = SHAPES[shape], readings(3, NOW)
    ours, twin = (warm(profile, publish_members=True) for _ in range(2))
    messages = ours.send(message, *changed(records, change))
    assert_added(of_type("forecast", messages), twin.forecasts(*records), change)
    assert not of_type("alert", messages)
    assert not any(each.get("in_doubt") for each in messages)
    assert of_type("forecast", messages)[33]["actual"] == changed(records, change)[33]["value"]


def test_several_add_up_and_the_same_id_replaces():
    records, other = readings(2, NOW), between(FOUR + HOUR, NOW + DAY, 30)
    both = lambda time: CUT(time) + other(time)  # noqa: E731
    sent = adjustment(NOW, EIGHT + HOUR, -7), adjustment(FOUR + HOUR, NOW + DAY, 30, id="b"), ORDER, ORDER
    assert_added(warm().forecasts(*sent, *changed(records, both)), warm().forecasts(*records), both)


@pytest.mark.parametrize(
    ("order", "cancel"),
    [
        (ORDER, ORDER | {"value": 0}),
        (ORDER, {"type": "adjustment", "meter": "m", "id": "a", "value": 0}),
        (ORDER | {"id": None}, adjustment(FOUR, None, 0, id=None)),
    ],
    ids=["by a value of 0", "by its id alone", "by its start"],
)
def test_a_cancelled_one_leaves_no_trace(order, cancel):
    ours, twin, records = warm(), warm(), readings(1, NOW)
    assert "adjustment" in ours.forecasts(order, *records[:8])[-1]
    twin.send(*records[:8])
    assert ours.send(cancel, *records[8:]) == twin.send(*records[8:])
    assert ours.state() == twin.state()


def test_putting_off_one_that_has_begun_gives_its_readings_back():
    stream, twin, records = warm(), warm(), readings(1.5, NOW)
    stream.send(ORDER, *records[:44], adjustment(FOUR + 2 * DAY, EIGHT + 2 * DAY, -100), *records[44:])
    twin.send(*records)
    assert month_so_far(stream) == pytest.approx(month_so_far(twin), rel=1e-4)


def test_nothing_is_kept_a_week_after_it_ends():
    stream = warm()
    stream.send(ORDER, *changed(readings(8, NOW), CUT))
    assert "adjustments" not in stream.engine.meters["m"].dump()[0]


def test_the_day_ahead_message_has_it():
    change, records = between(FOUR + DAY, EIGHT + DAY, -100), readings(3, NOW)
    ours = warm(gate="11:00").send(adjustment(FOUR + DAY, EIGHT + DAY, -100), *changed(records, change))
    assert_added(of_type("day_ahead", ours), of_type("day_ahead", warm(gate="11:00").send(*records)), change)


@pytest.mark.parametrize(("measures", "an_hour"), [("power", 1), ("energy", 2)])
def test_energy_messages_have_it_once(measures, an_hour):
    first, records = seconds("2025-03-03T00:00Z"), readings(87)
    ours, twin = (Stream(profile="compact", measures=measures) for _ in range(2))
    span = first + 22 * HOUR, first + 28 * HOUR
    messages = ours.send(adjustment(*span, -100), *changed(records, between(*span, -100)))
    hours = {("day", stamp(first)): 2, ("day", stamp(first + DAY)): 4, ("month", "2025-03-01T00:00:00Z"): 6}
    for total, plain in zip(of_type("energy", messages), of_type("energy", twin.send(*records)), strict=True):
        added = -100 * an_hour * hours.pop((total["period"], total["start"]), 0)
        assert total["value"] == pytest.approx(plain["value"] + added, rel=1e-5)
        assert total["members"] == pytest.approx(
            {k: v + added for k, v in plain["members"].items()}, rel=1e-5
        )
    assert not hours


def test_limit_warns_of_a_planned_rise():
    [alert] = warm(alerts={"rating": 600}).alerts(adjustment(FOUR, EIGHT, 300), reading(NOW))
    assert (alert["kind"], alert["crosses_at"]) == ("limit", stamp(FOUR))


def test_an_overload_that_was_curtailed_for_twelve_days_is_foreseen_when_that_stops():
    peaks = [(NOW + day * DAY + 4 * HOUR, NOW + day * DAY + 12 * HOUR) for day in range(12)]
    stream, records = warm(alerts={"rating": 510}), readings(12.5, NOW)
    assert stream.alerts(records[0])[0]["state"] == "firing"
    for span in peaks:
        records = changed(records, between(*span, -100))
    orders = [adjustment(*span, -100, id=str(span)) for span in peaks]
    resolved, fired = stream.alerts(*orders, *records[1:])
    assert (resolved["state"], fired["state"]) == ("resolved", "firing")
    assert 0 < NOW + 12 * DAY + 8 * HOUR - seconds(fired["crosses_at"]) < 2 * HOUR
    assert seconds(fired["crosses_at"]) - seconds(fired["timestamp"]) == DAY


def test_an_order_that_is_not_obeyed_raises_an_alert_with_the_adjusted_expectation():
    fired = warm().alerts(ORDER, *readings(1, NOW))[0]
    assert fired["kind"] == "forecast_error"
    assert fired["expected"] == pytest.approx(fired["actual"] - 100, abs=15)


@pytest.mark.parametrize("fault", [0, 333.3], ids=["a dropout", "a stuck value"])
@pytest.mark.parametrize("day", [2, 40], ids=["new", "being taken over"])
def test_a_fault_under_a_lasting_one_is_not_learned(fault, day):
    records = readings(day + 3, NOW)
    broken = changed(records, between(NOW, None, 120))
    for each in broken[48 * day + 10 : 48 * day + 30]:
        each["value"] = fault
    messages = warm().send(adjustment(NOW, None, 120), *broken)
    assert of_type("alert", messages)
    for forecast in of_type("forecast", messages)[48 * (day + 1) :]:
        assert forecast["values"] == pytest.approx([load(time) + 120 for time in targets(forecast)], rel=0.03)


# Late


@pytest.mark.parametrize("profile", ["full", "compact"])
@pytest.mark.parametrize(
    ("days", "hours", "late"),
    [
        (1, 4, 2 * HOUR),
        (1, 4, 6 * HOUR),
        (1, 4, 6.5 * DAY),
        (5, 4, 5 * DAY),
        (1, None, DAY),
        (1, None, 6 * DAY),
    ],
    ids=[
        "under way",
        "just over",
        "a week on",
        "five evenings",
        "for good, a day on",
        "for good, six days on",
    ],
)
def test_a_late_one_gives_nearly_the_forecasts_of_one_in_time(profile, days, hours, late):
    spans = [(FOUR + day * DAY, hours and FOUR + day * DAY + hours * HOUR) for day in range(days)]
    orders, records = [adjustment(*span, -100, id=str(span)) for span in spans], readings(16, NOW)
    for span in spans:
        records = changed(records, between(*span, -100))
    sent = round((FOUR + late - NOW) / 1800)
    ours, timely = warm(profile), warm(profile)
    ours.send(*records[:sent], *orders)
    timely.send(*orders, *records[:sent])
    assert not ours.engine.meters["m"].firing
    messages, wanted = ours.send(*records[sent:]), timely.forecasts(*records[sent:])
    forecasts = of_type("forecast", messages)
    assert max(distance(forecasts[at : at + 48], wanted[at : at + 48]) for at in range(0, 400, 48)) < 5
    assert not of_type("alert", messages)
    # A new level that lasts for days is taken for a new unit, and its first hours stay rescaled.
    rescaled = hours is None and late > DAY
    assert month_so_far(ours) == pytest.approx(month_so_far(timely), rel=2e-3 if rescaled else 1e-4)


@pytest.mark.parametrize("gap", [False, True])
def test_a_late_one_resolves_the_alert_that_it_explains(gap):
    stream, records = warm(), changed(readings(2, NOW), CUT)
    [fired] = stream.alerts(*records[gap:36])
    [resolved] = stream.alerts(ORDER)
    assert (resolved["state"], resolved["since"]) == ("resolved", fired["since"])
    assert "adjustment" in resolved["detail"]
    assert not stream.restarted().alerts(*records[36:])


def test_cancelling_an_order_that_was_not_obeyed_resolves_its_alert():
    stream, records = warm(), readings(2, NOW)
    assert stream.alerts(ORDER, *records[:36])
    assert [each["state"] for each in stream.alerts(ORDER | {"value": 0}, *records[36:])] == ["resolved"]


@pytest.mark.parametrize(
    "order", [ORDER | {"value": -2}, ORDER | {"value": 100}], ids=["too small", "wrong way"]
)
def test_a_late_one_leaves_an_alert_that_it_does_not_explain(order):
    stream, records = warm(), changed(readings(1, NOW), CUT)
    assert stream.alerts(*records[:36])
    assert not stream.alerts(order)
    assert "forecast_error" in stream.engine.meters["m"].firing


def test_a_late_one_does_not_make_a_spike_sound():
    records = changed(readings(1.5, NOW), CUT)
    records[34]["value"] = 20_000
    late, timely = warm(), warm()
    late.send(*records[:44], ORDER, *records[44:])
    timely.send(ORDER, *records)
    assert month_so_far(late) == pytest.approx(month_so_far(timely), rel=1e-4)
    assert distance(*(each.forecasts(reading(NOW + 36 * HOUR)) for each in (late, timely))) < 2


def test_a_lasting_one_can_be_given_an_end_weeks_later():
    end, records = FOUR + 20 * DAY, readings(23, NOW)
    change, stream = between(FOUR, end, 120), warm()
    stream.send(adjustment(FOUR, None, 120), *changed(records[:-144], change))
    ours = stream.forecasts(adjustment(FOUR, end, 120), *changed(records[-144:], change))
    assert_added(ours, warm().forecasts(*records)[-144:], change)


# Feeds as they come


def test_it_may_come_before_the_first_reading():
    change, records = between(MONDAY - 3 * DAY, MONDAY + 2 * DAY, 70), readings(3)
    stream = Stream()
    assert stream.send(adjustment(MONDAY - 3 * DAY, MONDAY + 2 * DAY, 70)) == []
    assert_added(
        stream.restarted().forecasts(*changed(records, change)), Stream().forecasts(*records), change
    )


def register(records):
    totals = itertools.accumulate(each["value"] for each in records)
    return [
        reading(seconds(each["timestamp"]) + 1800, total) for each, total in zip(records, totals, strict=True)
    ]


def samples(records):
    return [
        reading(seconds(each["timestamp"]) + at, each["value"]) for each in records for at in (0, 600, 1200)
    ]


FEEDS = {
    "energy": ({"measures": "energy"}, list),
    "scale": ({"scale": 0.001}, lambda records: scaled(records, 1000)),
    "a register": ({"cumulative": True}, register),
    "a scaled register": ({"cumulative": True, "scale": 10}, lambda records: register(scaled(records, 0.1))),
    "samples": ({"resample": True, "interval": "30m"}, samples),
    "stamps at the end": (
        {"stamp": "end"},
        lambda records: [reading(seconds(each["timestamp"]) + 1800, each["value"]) for each in records],
    ),
}


@pytest.mark.parametrize("feed", FEEDS)
def test_it_is_in_the_unit_and_times_of_the_forecasts(feed):
    (settings, as_sent), records = FEEDS[feed], readings(16, NOW - 14 * DAY)
    ours, late, twin = (Stream(profile="compact", **settings) for _ in range(3))
    sent = as_sent(changed(records, CUT))
    assert_added(ours.forecasts(ORDER, *sent), twin.forecasts(*as_sent(records)), CUT, within=0.1)
    late.send(*sent[: len(sent) * 15 // 16], ORDER, *sent[len(sent) * 15 // 16 :])
    assert month_so_far(late) == pytest.approx(month_so_far(ours), rel=1e-4)


@pytest.mark.parametrize(("measures", "factor"), [("power", 1), ("energy", 0.5)])
def test_it_keeps_its_power_when_the_interval_changes(measures, factor):
    finer = scaled(readings(2, NOW, 15 * MINUTE), factor)
    ours, twin = (Stream(profile="compact", measures=measures) for _ in range(2))
    change = between(FOUR, EIGHT, -100 * factor)
    ours.send(*readings(14, NOW - 14 * DAY), ORDER, *finer[:8])
    twin.send(*readings(14, NOW - 14 * DAY), *finer[:8])
    assert_added(ours.forecasts(*changed(finer[8:], change)), twin.forecasts(*finer[8:]), change)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_local_times_follow_the_clock_change(day):
    midnight = seconds(f"{day}T00:00{'+01' if '-03-' in day else '+02'}:00")
    noon = seconds(f"{day}T12:00{'+02' if '-03-' in day else '+01'}:00")
    records, profile = readings(3, midnight - 2 * DAY), [-10, -20, -30, -40, -50, -60]
    local = {"type": "adjustment", "meter": "m", "start": f"{day}T00:00"}
    for fields, change in (
        ({"end": f"{day}T12:00", "value": -50}, between(midnight, noon, -50)),
        ({"values": profile, "interval_seconds": HOUR}, steps(midnight, HOUR, profile)),
    ):
        ours, twin = (Stream(profile="compact", timezone="Europe/Berlin") for _ in range(2))
        assert_added(
            ours.forecasts(local | fields, *changed(records, change)), twin.forecasts(*records), change
        )


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_lost_late_and_corrected_readings_are_learned_without_it(profile):
    records = readings(4, NOW)
    records.insert(45, records.pop(33))  # its gap is still open
    records.insert(120, records.pop(36))  # its gap has been given up
    records.insert(125, records[34] | {"value": records[34]["value"] + 3})
    del records[37]
    ours, twin = warm(profile), warm(profile)
    assert_added(ours.forecasts(ORDER, *changed(records, CUT)), twin.forecasts(*records), CUT)
    assert month_so_far(ours) == pytest.approx(month_so_far(twin))


def test_one_that_comes_while_a_gap_is_open_is_as_good_as_one_in_time():
    records = readings(2, NOW)
    records.insert(50, records.pop(20))
    sent, stream = changed(records, CUT), warm()
    stream.send(*sent[:44], ORDER)
    assert_added(stream.forecasts(*sent[44:]), warm().forecasts(*records)[44:], CUT)


def test_forecasts_and_energy_stay_in_the_valid_range():
    stream = warm(valid_range=(0, 1000))
    messages = stream.send(adjustment(NOW + DAY, NOW + 2 * DAY, -900), *readings(1, NOW))
    forecast, [total] = of_type("forecast", messages)[-1], of_type("energy", messages)
    assert {
        *forecast["values"],
        *forecast["quantiles"]["0.05"],
        total["value"],
        *total["members"].values(),
    } == {0}


def test_the_valid_range_is_for_the_load_with_it():
    records, change = readings(3, NOW), between(NOW, None, -200)
    ours = warm(valid_range=(0, 380)).send(adjustment(NOW, None, -200), *changed(records, change))
    twin = warm().send(*records)
    assert_added(of_type("forecast", ours), of_type("forecast", twin), change)
    totals = [each["value"] - 200 * 24 for each in of_type("energy", twin)]
    assert [each["value"] for each in of_type("energy", ours)] == pytest.approx(totals)


# State


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_the_models_take_a_lasting_one_over_with_no_jump_in_error(profile):
    records, zone = readings(365, interval=HOUR, zone="Europe/Berlin"), "Europe/Berlin"
    change, (ours, twin) = between(NOW, None, 120), (Stream(profile=profile, timezone=zone) for _ in range(2))
    messages = ours.send(adjustment(NOW, None, 120), *changed(records, change))
    plain, truth = twin.send(*records), np.array([load(seconds(each["timestamp"]), zone) for each in records])

    def weekly_errors(messages, extra):
        forecasts = of_type("forecast", messages)[35 * 24 - 1 : -24]
        ahead = np.lib.stride_tricks.sliding_window_view(truth[35 * 24 + 1 :], 24) + extra
        misses = np.abs([each["values"] for each in forecasts] - ahead).mean(axis=1)
        return misses[: 46 * 168].reshape(46, 168).mean(axis=1)

    # The compact profile's models follow the fading more slowly.
    most = 0.003 if profile == "full" else 0.007
    assert (weekly_errors(messages, 120) - weekly_errors(plain, 0)).max() < most * (truth.mean() + 120)
    assert not of_type("alert", messages)
    for total, twins in zip(of_type("energy", messages), of_type("energy", plain), strict=True):
        if (start := seconds(total["start"])) >= NOW and total["period"] != "year":
            hours = twins["value"] / truth.mean()
            assert total["value"] == pytest.approx(twins["value"] + 120 * hours, rel=0.01), stamp(start)
    last = next(each for each in reversed(messages) if "adjustment" in each)
    assert seconds(last["origin"]) == NOW + 35 * DAY - HOUR
    assert "adjustments" not in ours.engine.meters["m"].dump()[0]


def test_a_year_of_daily_orders_and_weekly_connections_does_not_grow_the_state():
    stream, sizes = Stream(profile="compact"), []
    for day in range(365):
        start = MONDAY + day * DAY
        span = start + 16 * HOUR, start + 20 * HOUR
        plans = [adjustment(*span, -100, id=f"cut-{day:03}")]
        plans += [adjustment(start, None, 2, id=f"new-{day:03}")] * (day % 7 == 0)
        records = changed(readings(1, start, HOUR), between(*span, -100))
        assert not stream.alerts(*plans, *changed(records, between(start, None, 2 * (1 + day // 7))))
        sizes.append(len(stream.engine.meters["m"].adjustments.own))
    assert max(sizes) <= 8 + 5


@pytest.mark.parametrize("seed", range(3))
def test_a_meter_that_is_restored_at_any_point_goes_on_to_the_byte(seed):
    rng, log = random.Random(seed), [adjustment(MONDAY - 30 * DAY, None, 40.1, id="old")]
    for record in readings(50, interval=HOUR):
        time = seconds(record["timestamp"])
        if rng.random() < 0.05:
            start = time + rng.randrange(-8 * DAY, 2 * DAY)
            shape = rng.choice(({"value": rng.choice((0, -33.3, 9.7))}, {"values": [1.1, -7.3] * 9}))
            end = rng.choice((None, start + 5 * HOUR, start + 3 * DAY))
            log.append(adjustment(start, end, id=str(rng.randrange(20)), interval_seconds=2700, **shape))
        log.insert(len(log) - rng.choice((0,) * 30 + (3, 40)), record)
    steady, restored = (Stream(profile="compact", gate="11:00") for _ in range(2))
    for record in log:
        assert restored.send(record) == steady.send(record)
        if rng.random() < 0.1:
            assert restored.state() == steady.state()
            restored = restored.restarted()


def test_a_restore_after_a_take_over_has_ended_is_exact_too():
    steady = Stream(profile="compact")
    steady.send(adjustment(MONDAY - 40 * DAY, None, 40), *readings(190, interval=HOUR))
    restored, order = steady.restarted(), adjustment(MONDAY + 191 * DAY, None, 5)
    for stream in (steady, restored):
        stream.send(order)
    assert restored.state() == steady.state()


@pytest.mark.parametrize(
    ("fields", "detail"),
    [
        ({"value": None}, "either value, or values"),
        ({"values": [1], "interval_seconds": 60}, "either value, or values"),
        ({"value": None, "values": [1, 2]}, "with interval_seconds"),
        ({"value": None, "values": [], "interval_seconds": 60}, "values: List should have at least 1"),
        ({"value": None, "values": [1, None], "interval_seconds": 60}, "values: .*valid number"),
        ({"value": None, "values": [1] * 5000, "interval_seconds": 60}, "values: .*at most 4032"),
        ({"value": None, "values": [1], "interval_seconds": 0}, "interval_seconds: .* 60"),
        *(
            ({"value": bad}, "value: ")
            for bad in ("much", True, float("nan"), "NaN", float("inf"), 1e16, [1])
        ),
        ({"start": None}, "there is no start"),
        ({"start": "teatime"}, "start: "),
        ({"end": stamp(NOW)}, "end must not precede start"),
        ({"end": stamp(EIGHT)[:-1]}, "both or neither must have a zone"),
        ({"id": ""}, "the id is empty"),
        ({"id": "x" * 5000}, "too long"),
        ({"start": stamp(NOW - 8 * DAY), "id": "b"}, "over 7 days before the newest reading"),
        ({"start": stamp(NOW - 20 * DAY)}, "over 7 days before the newest reading"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_a_bad_one_says_why_and_changes_nothing(fields, detail):
    stream = warm()
    stream.send(ORDER)
    before = stream.state()
    [rejected] = stream.send(ORDER | fields)
    assert (rejected["reason"], rejected["meter"]) == ("bad_adjustment", "m")
    assert re.search(detail, rejected["detail"]), rejected["detail"]
    assert stream.state() == before
    assert not stream.tally.readings


def test_a_meter_holds_a_bounded_number():
    stream = warm()
    assert stream.reasons(*(ORDER | {"id": str(n)} for n in range(1001))) == ["bad_adjustment"]
    assert not stream.reasons(ORDER | {"id": "7", "value": 0}, ORDER)


@pytest.mark.parametrize(
    "mapping",
    [
        {"meter": "id", "timestamp": "at", "value": "kw"},
        {"timestamp": "start"},
        {"root": "values"},
    ],
    ids=str,
)
def test_it_is_read_under_any_mapping(mapping):
    for message, _ in SHAPES.values():
        line = json.dumps(message).encode()
        assert Stream(mapping=mapping).decode(None, line) == Stream().decode(None, line)
    [rejected] = Stream(mapping=mapping).send(ORDER | {"value": "much"})
    assert (rejected["meter"], rejected["reason"]) == ("m", "bad_adjustment")


def test_in_an_envelope_it_does_not_take_the_envelopes_time_and_become_a_reading():
    stream = warm(mapping={"root": "items", "timestamp": "at"})
    [forecast] = stream.forecasts({"at": stamp(NOW), "items": [{"meter": "m", "value": 370}, ORDER]})
    assert (forecast["actual"], min(forecast["adjustment"])) == (370, -100)


def test_a_reading_may_still_have_that_type():
    assert warm().forecasts(reading(NOW, type="adjustment"))


@pytest.mark.parametrize("zone", ["Z", ""])
def test_it_is_written_as_it_was_read(zone):
    decode = Stream().decode
    for message in (
        *(each for each, _ in SHAPES.values()),
        {**ORDER, "start": None, "end": None, "value": 0},
    ):
        [item] = decode(None, json.dumps(message).replace("Z", zone).encode()).items
        assert decode(None, encode.item(item)).items == [item]
