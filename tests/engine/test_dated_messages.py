"""A `meter` message with a `start`."""

import pytest

from support.engine import DAY, HOUR, MONDAY, Stream, of_type, reading, readings, seconds, stamp, warmed
from support.stations import weather
from support.totals import NAMES, Partitions, feeder, fleet, hours, listing, miss


def dated(start, meter="m", **facts):
    return listing(meter, start=stamp(start), **facts)


def hourly(count, start=MONDAY):
    return readings(count / 24, start, HOUR)


def ratings(*messages, **settings):
    stream = Stream(interval="1h", **settings)
    stream.send(hourly(1)[0], *messages)
    return [each.get("rating") for each in stream.restarted().forecasts(*hourly(5)[1:])]


def test_a_fact_holds_from_its_start_in_whatever_order_the_messages_come():
    later, sooner = dated(MONDAY + 4 * HOUR, rating=None), dated(MONDAY + 2 * HOUR, rating=700)
    assert ratings(later, sooner, listing("m", rating=600), alerts={"rating": 900}) == [600, 700, 700, 900]


def test_the_same_start_replaces():
    assert ratings(*(dated(MONDAY + 3 * HOUR, rating=each) for each in (700, 800))) == [None, None, 800, 800]


def test_a_start_that_has_passed_applies_at_once():
    assert ratings(dated(MONDAY - DAY, rating=700)) == [700] * 4


def test_a_start_inside_an_interval_applies_from_the_next():
    assert ratings(dated(MONDAY + 2 * HOUR + 600, rating=700)) == [None, None, 700, 700]


def test_a_start_with_no_zone_is_local():
    message = listing("m", rating=700, start="2025-01-06T04:00")
    assert ratings(message, timezone="Europe/Berlin") == [None, None, 700, 700]


def test_limit_warns_ahead_of_a_lower_rating():
    stream, now = warmed(profile="compact", alerts={"rating": 900})
    [alert] = stream.alerts(dated(now + DAY + 8 * HOUR, rating=500), *readings(1, now))
    assert (alert["kind"], alert["limit"]) == ("limit", 500)
    assert (alert["timestamp"], alert["crosses_at"]) == (stamp(now + 8 * HOUR), stamp(now + DAY + 8 * HOUR))


def test_limit_does_not_warn_of_a_peak_that_comes_after_an_uprating():
    stream, now = warmed(profile="compact")
    messages = listing("m", rating=500), dated(now + 3 * HOUR, rating=900)
    assert not stream.alerts(*messages, *readings(1, now))


def test_a_day_ahead_message_has_the_rating_of_its_day():
    stream = Stream(gate="11:00", alerts={"rating": 900})
    messages = stream.send(dated(MONDAY + 2 * DAY, rating=700), *hourly(48))
    assert [each["rating"] for each in of_type("day_ahead", messages)] == [900, 700]


@pytest.mark.parametrize(("station", "before"), [("sky", 5), (None, None)])
def test_each_interval_has_the_weather_of_its_station(station, before):
    stream = Stream(station=station, interval="1h", horizon="3h")
    stream.send(weather(MONDAY, temperature=[5] * 48), weather(MONDAY, station="coast", temperature=[9] * 48))
    forecasts = stream.forecasts(dated(MONDAY + 2 * HOUR, station="coast"), *hourly(3))
    seen = [each["weather"]["temperature"] for each in forecasts]
    assert seen == [[before, before, 9, 9], [before, 9, 9, 9], [9, 9, 9, 9]]


@pytest.mark.parametrize("before_any_reading", [False, True])
def test_totals_foresee_a_move_and_make_it_at_its_start(before_any_reading):
    start = MONDAY + 23 * DAY + 6 * HOUR
    totals = {"north": {"meters": NAMES[:3]}, "south": {"meters": NAMES[3:]}, "all": {"meters": ["south"]}}
    partitions, move = Partitions(totals=totals), dated(start, "feeder-1", part_of=["south"])
    past = fleet(hours(0, 21))
    partitions.live([move, *past] if before_any_reading else [*past, move]).messages.clear()
    partitions.live(fleet(hours(21, 26)))
    members = {"north": (NAMES[:3], NAMES[1:3]), "south": (NAMES[3:], (NAMES[0], *NAMES[3:]))}
    for total, (before, after) in (members | {"all": members["south"]}).items():

        def truth(time, noise=0, before=before, after=after):
            return sum(feeder(meter, time, noise) for meter in (before if time < start else after))

        assert len(partitions.of(total)) == 5 * 24
        for forecast in partitions.of(total):
            assert forecast["actual"] == pytest.approx(truth(seconds(forecast["origin"]), 0.01))
            assert miss(forecast, truth) < 0.02, (total, forecast["origin"])
    labels = [(seconds(each["origin"]) >= start, *each["part_of"]) for each in partitions.of("feeder-1")]
    assert set(labels) == {(False, "north"), (True, "south")}
    assert not of_type("alert", partitions.messages)


def test_a_move_that_is_called_off_changes_no_forecast():
    totals, start = {"north": {"meters": NAMES[:3]}, "south": {"meters": NAMES[3:]}}, MONDAY + 3 * DAY
    ours, twin = (Partitions(totals=totals).live(fleet(hours(0, 2))) for _ in range(2))
    ours.live([dated(start, "feeder-1", part_of=["south"])]).live([dated(start, "feeder-1", part_of=None)])
    for total in totals:
        assert ours.live(fleet(hours(2, 4))).of(total) == twin.live(fleet(hours(2, 4))).of(total)


def test_a_totals_own_rating_may_be_dated():
    partitions = Partitions(totals={"north": {"meters": NAMES}})
    partitions.live([dated(MONDAY + 4 * HOUR, "north", rating=9000), *fleet(hours(0, 0.25))])
    assert [each.get("rating") for each in partitions.of("north")[-3:]] == [None, 9000, 9000]


def test_a_restore_is_exact_when_the_meters_clock_starts_over():
    steady = Stream(interval="1h")
    steady.send(dated(MONDAY + DAY, rating=700), reading(MONDAY + 300 * DAY))
    restored = steady.restarted()
    assert restored.send(*hourly(30)) == steady.send(*hourly(30))
    assert restored.state() == steady.state()


@pytest.mark.parametrize(("start", "reason"), [("soon", "bad_meter"), ("1960-01-01T00:00Z", "bad_timestamp")])
def test_a_bad_start_changes_nothing(start, reason):
    stream = warmed(1)[0]
    before = stream.state()
    assert stream.reasons(listing("m", rating=700, start=start)) == [reason]
    assert stream.state() == before


def test_a_meter_holds_a_bounded_number():
    messages = [dated(MONDAY + (2 + day) * DAY, rating=700) for day in range(101)]
    assert warmed(1)[0].reasons(*messages) == ["bad_meter"]
