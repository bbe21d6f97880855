"""The `overload` and `reverse_overload` fields, and the alert."""

import functools
import math
import random
from collections import Counter

import numpy as np
import pytest

from metercast.stream._codecs.messages import AlertMessage, DayAheadMessage, ForecastMessage
from metercast.stream._engine.snapshots.format import unpack
from support.adjustments import adjustment, between, changed, targets
from support.engine import DAY, HOUR, MONDAY, Stream, load, of_type, reading, readings, scaled, seconds, stamp
from support.totals import listing

STEP = HOUR // 2
PEAK = 540  # of `load`, at 08:00
NOW = MONDAY + 21 * DAY
ALERTING = {"overload_probability": 0.5, "kinds": ["overload"]}


def ready(days=21, **settings):
    stream = Stream(**settings)
    stream.send(*(each | {"history": True} for each in readings(days, zone=settings.get("timezone", "UTC"))))
    return stream


def rated(rating, **settings):
    return ready(alerts={"rating": rating} | settings.pop("alerts", {}), **settings)


def sunny(records):
    """They export up to about 600 at noon."""
    hours = ((each, seconds(each["timestamp"]) % DAY / HOUR) for each in records)
    return [
        each | {"value": each["value"] - 1030 * math.exp(-((hour - 12) ** 2) / 4)} for each, hour in hours
    ]


def story(alerts):
    return [(each["state"], each["day"], each["timestamp"][8:16]) for each in alerts]


@functools.cache
def year(daily, each, **settings):
    """Schedules and their loads, where one error lasts a day and another an interval. Half overload."""
    chance, loads = random.Random(1), {}
    for day in range(MONDAY, MONDAY + 330 * DAY, DAY):
        common = chance.gauss(0, daily)
        for time in range(day, day + DAY, HOUR):
            loads[time] = min(load(time), 440) + common + chance.gauss(0, each)
    rating = float(np.median(np.reshape(list(loads.values()), (-1, 24)).max(axis=1)))
    stream = Stream(
        gate="23:00", profile="compact", alerts={"rating": rating}, publish_every="7d", **settings
    )
    schedules = of_type("day_ahead", stream.send(*(reading(*pair) for pair in loads.items())))[60:-1]
    return rating, [(each["overload"], np.array([loads[at] for at in targets(each)])) for each in schedules]


@pytest.mark.parametrize(
    ("daily", "each", "quantiles"), [(20, 2, None), (0, 20, None), (12, 12, ()), (12, 12, (0.5, 0.75))]
)
def test_it_is_calibrated_whether_errors_go_together_or_not_and_with_any_quantiles(daily, each, quantiles):
    rating, days = year(daily, each, **({} if quantiles is None else {"quantiles": quantiles}))
    said, passed = np.mean([(risk["probability"], loads.max() > rating) for risk, loads in days], axis=0)
    assert said == pytest.approx(passed, abs=0.07)
    inside = np.mean([risk["peak"]["0.05"] <= loads.max() <= risk["peak"]["0.95"] for risk, loads in days])
    assert 0.85 < inside < 0.96
    expected, came = np.sum(
        [(risk["energy"], (loads - rating).clip(0).sum()) for risk, loads in days], axis=0
    )
    assert 0.8 < expected / came < 1.6  # the forecast follows some of the noise, which then counts twice


def test_the_fields_agree_with_each_other_and_fall_as_the_rating_rises():
    risks = [rated(rating).forecasts(reading(NOW))[0]["overload"] for rating in (400, 535, 541, 546, 900)]
    assert [each["probability"] for each in risks] == sorted(
        (each["probability"] for each in risks), reverse=True
    )
    assert (risks[0]["probability"], risks[-1]["probability"], risks[-1]["energy"]) == (1, 0, 0)
    above = sum(max(load(time) - 400, 0) for time in range(NOW, NOW + DAY, STEP)) / 2
    assert risks[0]["energy"] == pytest.approx(above, rel=0.05)
    low, median, high = risks[0]["peak"].values()
    assert PEAK - 15 < low < median < high < PEAK + 15
    for rating, chance in ((low, 0.95), (median, 0.5), (high, 0.05)):
        assert rated(rating).forecasts(reading(NOW))[0]["overload"]["probability"] == pytest.approx(
            chance, abs=1e-3
        )


def test_the_energy_of_a_meter_that_measures_energy_is_a_plain_sum():
    power, energy = (rated(400, measures=each).forecasts(reading(NOW))[0] for each in ("power", "energy"))
    assert energy["overload"]["energy"] == pytest.approx(2 * power["overload"]["energy"])


def test_each_message_speaks_of_its_own_span():
    stream = rated(500, gate="11:00", horizon="3h")
    messages = stream.send(*readings(0.5, NOW))
    [schedule], forecasts = of_type("day_ahead", messages), of_type("forecast", messages)
    assert schedule["overload"]["probability"] > 0.99
    by_origin = {each["origin"][11:16]: each["overload"]["probability"] for each in forecasts}
    assert (by_origin["01:00"] < 0.01, by_origin["06:00"] > 0.99, by_origin["10:30"] < 0.01) == (True,) * 3
    DayAheadMessage.model_validate(schedule)
    ForecastMessage.model_validate(forecasts[0])


def test_a_young_meter_is_cautious_from_its_first_forecast():
    forecasts = Stream(alerts={"rating": 500}).forecasts(*readings(8))
    for each in forecasts:
        assert each["overload"]["peak"]["0.95"] > PEAK
    assert 0.1 < forecasts[0]["overload"]["probability"] < 0.9  # it has seen only the night
    first, last = (np.ptp(list(each["overload"]["peak"].values())) for each in (forecasts[0], forecasts[-1]))
    assert first > 5 * last


def test_a_meter_without_a_rating_pays_nothing_and_one_that_loses_it_no_more():
    stream, twin = ready(), ready()
    assert "overload" in stream.forecasts(listing("m", rating=600), *readings(2, NOW))[0]
    assert "peaks" in unpack(stream.state()).header["learner"]
    stream.send(listing("m", rating=None))
    twin.send(*readings(2, NOW))
    later = readings(0.1, NOW + 2 * DAY)
    assert stream.send(*later) == twin.send(*later)
    assert not {"peaks", "risks"} & unpack(stream.state()).header["learner"].keys()
    assert "assessor" not in vars(twin.engine.meters["m"].learner.plan)


@pytest.mark.parametrize(
    ("ratings", "forward", "reverse"),
    [
        ({"rating": 900}, 0, 0),
        ({"rating": 570}, 0, 1),
        ({"rating": 900, "reverse_rating": 0}, 0, 1),
        ({"reverse_rating": 500}, None, 1),
    ],
)
def test_export_counts_as_positive_against_the_reverse_rating(ratings, forward, reverse):
    records = sunny(readings(22))
    forecast = Stream(alerts=ratings, publish_every="24h").forecasts(*records)[-1]
    assert forecast["reverse_overload"]["peak"]["0.5"] == pytest.approx(600, rel=0.03)
    assert round(forecast["reverse_overload"]["probability"]) == reverse
    assert forward == (round(forecast["overload"]["probability"]) if "overload" in forecast else None)


def test_only_a_meter_that_has_exported_has_a_reverse_risk_even_from_before_its_rating():
    assert "reverse_overload" not in rated(600, alerts={"reverse_rating": 100}).forecasts(reading(NOW))[0]
    stream = Stream()
    stream.send(*sunny(readings(21)), listing("m", rating=900))
    assert "reverse_overload" in stream.forecasts(reading(NOW))[0]


def test_an_adjustment_shows_what_it_averts_and_teaches_nothing():
    stream, twin = rated(520), rated(520)
    cut = NOW + 6 * HOUR, NOW + 10 * HOUR, -100
    records = readings(3, NOW)
    ours, plain = (
        stream.forecasts(adjustment(*cut), *changed(records, between(*cut))),
        twin.forecasts(*records),
    )
    assert ours[0]["overload"]["probability"] < 0.01
    assert ours[0]["overload"]["unadjusted_probability"] == pytest.approx(
        plain[0]["overload"]["probability"], abs=0.01
    )
    assert all(("unadjusted_probability" in each["overload"]) == ("adjustment" in each) for each in ours)
    assert ours[-1]["overload"]["peak"] == pytest.approx(plain[-1]["overload"]["peak"], abs=0.05)


def test_a_planned_load_is_not_taken_for_an_overshoot():
    stream, plain = rated(800), rated(800).forecasts(reading(NOW))[0]["overload"]["peak"]
    raised = stream.forecasts(adjustment(NOW + STEP, NOW + 2 * DAY, 300), reading(NOW))[0]["overload"]["peak"]
    assert raised == pytest.approx({level: peak + 300 for level, peak in plain.items()}, abs=0.05)


@pytest.mark.parametrize(
    ("before", "after", "chance"), [(500, 900, 0), (900, 500, 1), (None, 500, 1), (500, None, 0)]
)
def test_each_interval_is_held_against_the_rating_that_it_will_have(before, after, chance):
    stream = ready()
    stream.send(listing("m", rating=before), listing("m", rating=after, start=stamp(NOW + 3 * HOUR)))
    risk = stream.forecasts(reading(NOW))[0]["overload"]
    assert (round(risk["probability"], 2), round(risk["peak"]["0.5"], -1)) == (chance, PEAK)


def test_it_stays_inside_the_valid_range():
    forecast = Stream(alerts={"rating": 600}, valid_range=[0, 600]).forecasts(*readings(0.1))[0]
    assert (forecast["overload"]["probability"], forecast["overload"]["peak"]["0.95"]) == (0, 600)


@pytest.mark.parametrize("value", [0, 5, -5, 1e15])
def test_a_constant_load_gives_numbers(value):
    forecasts = Stream(alerts={"rating": 10}).forecasts(*(each | {"value": value} for each in readings(10)))
    for each in forecasts:
        ForecastMessage.model_validate(each)
    assert round(forecasts[-1]["overload"]["probability"]) == (value > 10)


def test_a_restart_and_readings_out_of_order_change_nothing():
    settings = {"gate": "11:00", "alerts": {"rating": 541} | ALERTING}
    ordered, restarted, shuffled = (ready(**settings) for _ in range(3))
    records = readings(3, NOW)
    expected, found = ordered.send(*records), []
    for each in records:
        found += restarted.send(each)
        restarted = restarted.restarted()
    assert found == expected
    late = shuffled.send(*records[:10], *records[20:40], *records[10:20], *records[40:])
    assert of_type("forecast", late)[-1] == of_type("forecast", expected)[-1]
    assert max(Counter((each["day"], each["state"]) for each in of_type("alert", late)).values()) == 1


def test_the_alert_is_off_unless_a_probability_is_set_and_its_kind_is_allowed():
    for alerts in ({}, {"overload_probability": 0.5, "kinds": ["limit"]}):
        assert {each["kind"] for each in rated(500, alerts=alerts).alerts(*readings(2, NOW))} == {"limit"}


def test_each_day_has_one_alert_from_when_the_horizon_shows_it_until_its_peak_has_passed():
    alerts = rated(525, alerts=ALERTING).alerts(*readings(2, NOW))
    assert story(alerts) == [
        ("firing", "2025-01-27", "27T00:00"),
        ("firing", "2025-01-28", "27T07:30"),
        ("resolved", "2025-01-27", "27T09:00"),
        ("firing", "2025-01-29", "28T07:30"),
        ("resolved", "2025-01-28", "28T09:00"),
    ]
    fired = AlertMessage.model_validate(alerts[0])
    assert (fired.limit, fired.direction, alerts[0]["peak_at"]) == (525, "forward", stamp(NOW + 8 * HOUR))
    assert fired.probability > 0.9
    assert fired.expected == pytest.approx(PEAK, rel=0.01)
    assert alerts[2]["since"] == alerts[0]["since"]


def test_with_a_short_horizon_it_fires_with_the_schedule_and_on_the_local_day():
    stream = rated(525, alerts=ALERTING, gate="11:00", horizon="1h", timezone="Pacific/Auckland")
    messages = stream.send(*readings(1.5, NOW, zone="Pacific/Auckland"))  # from 13:00 on the 27th
    [schedule], alerts = of_type("day_ahead", messages)[:1], of_type("alert", messages)
    assert [each["day"] for each in alerts if each["state"] == "firing"] == ["2025-01-28", "2025-01-29"]
    [alert] = [each for each in alerts if each["since"] == each["timestamp"] == schedule["origin"]]
    assert (alert["day"], alert["probability"]) == ("2025-01-29", schedule["overload"]["probability"])


def test_a_day_that_is_over_its_rating_to_the_end_resolves_as_it_passes():
    alerts = rated(100, alerts=ALERTING).alerts(*readings(1.1, NOW))
    [resolved] = [each for each in alerts if each["state"] == "resolved"]
    assert (resolved["timestamp"], resolved["detail"]) == (stamp(NOW + DAY), "the day has passed")


def test_a_remedy_resolves_it_and_that_day_does_not_fire_again():
    stream = rated(525, alerts=ALERTING)
    cut = adjustment(NOW + 5 * HOUR, NOW + 11 * HOUR, -100)
    alerts = stream.alerts(reading(NOW), cut, reading(NOW + STEP), cut | {"value": 0})
    alerts += stream.restarted().alerts(*readings(0.5, NOW + HOUR))
    assert story(alerts) == [
        ("firing", "2025-01-27", "27T00:00"),
        ("resolved", "2025-01-27", "27T00:30"),
        ("firing", "2025-01-28", "27T07:30"),
    ]


def test_an_overload_that_no_forecast_showed_fires_as_it_comes():
    [alert] = rated(570, alerts=ALERTING).alerts(*readings(1 / 3, NOW), reading(NOW + 8 * HOUR, 580))
    assert (alert["day"], alert["probability"], alert["actual"], alert["expected"]) == (
        "2025-01-27",
        1,
        580,
        580,
    )


def test_the_directions_have_alerts_of_their_own_that_since_tells_apart():
    stream = Stream(alerts={"rating": 400, "reverse_rating": 500} | ALERTING)
    alerts = stream.alerts(*sunny(readings(12)))
    fired = [each for each in alerts if each["state"] == "firing"]
    assert min(seconds(each["since"]) for each in fired) >= MONDAY + 7 * DAY - STEP  # not while warming
    assert len({each["since"] for each in fired}) == len(fired)
    assert sorted((each["direction"], each["limit"]) for each in fired if each["day"] == "2025-01-16") == [
        ("forward", 400),
        ("reverse", -500),
    ]


def test_it_resolves_when_the_rating_or_the_setting_goes():
    stream = rated(525, alerts=ALERTING)
    assert stream.alerts(reading(NOW))
    switched_off = stream.restarted(alerts={"rating": 525, "kinds": ["silent"]})
    unrated = stream.restarted(alerts=ALERTING)
    for each in (switched_off, unrated):
        assert story(each.alerts(reading(NOW + STEP))) == [("resolved", "2025-01-27", "27T00:30")]


def test_a_load_that_has_grown_beyond_its_usual_high_is_believed():
    stream = ready(60, alerts={"rating": 590}, gate="11:00", publish_every="7d")
    grown = scaled(readings(20, MONDAY + 60 * DAY), 1.12)  # its peak is then 605
    chances = [each["overload"]["probability"] for each in of_type("day_ahead", stream.send(*grown))]
    assert min(chances[7:]) > 0.8


@pytest.mark.parametrize(
    ("gate", "resolved"), [("11:00", "28T09:00"), ("23:59", "28T09:00"), (None, "28T22:30")]
)
def test_a_short_horizon_gives_no_all_clear_for_hours_that_it_cannot_see(gate, resolved):
    alerts = rated(525, alerts=ALERTING, horizon="1h", gate=gate).alerts(*readings(2, NOW))
    assert [each for each in story(alerts) if each[:2] == ("resolved", "2025-01-28")] == [
        ("resolved", "2025-01-28", resolved)
    ]


def test_a_late_reading_does_not_hold_the_past_against_a_new_rating():
    stream, records = rated(900, alerts=ALERTING, horizon="3h"), readings(0.65, NOW)
    stream.send(records[0], *records[2:-2], listing("m", rating=500))
    assert not stream.alerts(records[-2], records[1], records[-1])


def test_estimates_still_show_the_days_ahead_and_maintenance_only_ends_those_that_have_passed():
    estimated = rated(525, alerts=ALERTING).alerts(
        *(each | {"quality": "estimated"} for each in readings(2, NOW))
    )
    assert [each["day"] for each in estimated if each["state"] == "firing"] == [
        f"2025-01-{day}" for day in (27, 28, 29)
    ]
    window = {"type": "maintenance", "meter": "m", "start": stamp(NOW + STEP), "end": stamp(NOW + 3 * DAY)}
    alerts = rated(525, alerts=ALERTING).alerts(window, *readings(2, NOW))
    assert story(alerts) == [("firing", "2025-01-27", "27T00:00"), ("resolved", "2025-01-27", "28T00:00")]


def test_a_week_of_open_alerts_in_both_directions_fire_once_each():
    stream = Stream(
        alerts={"rating": 400, "reverse_rating": 500} | ALERTING, horizon="7d", publish_every="7d"
    )
    stream.send(*sunny(readings(8)))
    cut = adjustment(MONDAY + 14 * DAY, MONDAY + 15 * DAY, -300)
    alerts = stream.alerts(cut, *sunny(readings(3, MONDAY + 8 * DAY)), cut | {"value": 0})
    alerts += stream.alerts(*sunny(readings(2, MONDAY + 11 * DAY)))
    assert [
        each["state"] for each in alerts if (each["day"], each["direction"]) == ("2025-01-20", "forward")
    ] == ["resolved"]


def test_a_plan_that_the_valid_range_cuts_short_is_taken_out_again_whole():
    outage = adjustment(NOW + 6 * HOUR, NOW + 10 * HOUR, -900)
    ours, plain = (
        rated(545, valid_range=[0, 1000]).forecasts(*each, reading(NOW)) for each in ([outage], [])
    )
    assert ours[0]["overload"]["unadjusted_probability"] == pytest.approx(
        plain[0]["overload"]["probability"], abs=0.01
    )


@pytest.mark.parametrize("reverse", [False, True])
def test_a_limiter_that_holds_the_load_at_its_rating_is_learned(reverse):
    records = sunny(readings(50)) if reverse else readings(50)
    held = [
        each | {"value": max(each["value"], 0) if reverse else min(each["value"], 510)} for each in records
    ]
    held[24]["value"] = -0.01 if reverse else held[24]["value"]
    ratings = {"reverse_rating": 0} if reverse else {"rating": 510}
    messages = Stream(alerts=ratings | ALERTING, gate="11:00", publish_every="7d").send(*held)
    risk = of_type("day_ahead", messages)[-1]["reverse_overload" if reverse else "overload"]
    assert risk["probability"] < 0.05
    assert all(seconds(each["since"]) < MONDAY + 20 * DAY for each in of_type("alert", messages))


def test_a_limiters_ceiling_follows_a_change_of_interval():
    def held(records, share):
        return [each | {"value": min(each["value"], 510) * share} for each in records]

    stream = Stream(alerts={"rating": 255}, measures="energy", publish_every="24h")
    stream.send(*held(readings(40), 1))
    stream.send(*held(readings(1, MONDAY + 40 * DAY, interval=STEP // 2), 0.5))
    arrays = unpack(stream.state()).own.arrays()
    assert arrays["peaks.rolling.forward.ceiling"] == 255
    assert arrays["peaks.rolling.forward.repeats"] > 20
