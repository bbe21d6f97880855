"""Things that happen to a meter. What ends must leave no trace, and what lasts must be learned in days."""

import functools
import math
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from support.engine import DAY, HOUR, MONDAY
from support.meter import SLOTS, Meter, ahead, feeder, noisy, span, wape

BEFORE, AFTER = 51, 36  # days; the event's is a Wednesday
TIMES = span(BEFORE + AFTER)
EVENT = BEFORE * SLOTS
DAYS, HOURS = np.divmod(np.arange(len(TIMES)) - EVENT, SLOTS) / np.array([[1], [2]])
WORKING = (DAYS + 2) % 7 < 5
RANDOM = np.random.default_rng(0)
LOADS = {
    "feeder": noisy(feeder(TIMES)) * (1 + RANDOM.normal(0, 0.001, len(TIMES)).cumsum()),
    "works": noisy(np.where(WORKING & (HOURS >= 7) & (HOURS < 18), 100.0, 30.0), 0.02),
    "home": (0.08 + 0.25 * np.exp(-((HOURS - 19) ** 2) / 8)) * RANDOM.lognormal(0, 0.6, len(TIMES)),
    "standby": noisy(np.full(len(TIMES), 0.01), 0.05),
}
# Each three hours of the day wander on their own, so the forecast leans on yesterday.
_STEPS = (np.random.default_rng(seed).normal(0, 0.015, (BEFORE + AFTER, 8)) for seed in range(3))
WANDERING = {
    f"wandering {number}": noisy(feeder(TIMES)) * (1 + steps.cumsum(0).repeat(6, 1).ravel())
    for number, steps in enumerate(_STEPS)
}
LOADS |= WANDERING
FEEDER, WORKS, HOME = (LOADS[site] for site in ("feeder", "works", "home"))


def during(first, last, days=(0,)):
    return np.isin(DAYS, days) & (first <= HOURS) & (last > HOURS)


@functools.cache
def learned(site, profile, **spec):
    meter = Meter(profile=profile, **spec)
    meter.take(TIMES[: EVENT - 1], LOADS[site][: EVENT - 1])
    return meter


def before_the_event(site, profile, **spec):
    meter, source = Meter(profile=profile, **spec), learned(site, profile, **spec)
    meter.state = source.state.copy()
    return meter


def run(site, profile, loads, days=AFTER, **spec):
    """From the reading before the event, so that forecasts[day * SLOTS] is that day's, made at midnight."""
    rows = slice(EVENT - 1, EVENT + days * SLOTS)
    return before_the_event(site, profile, **spec).take(TIMES[rows], loads[rows])


def by_day(result):
    return result.forecasts[:-1:SLOTS, 0]


def actual(loads, lag=0):
    return loads[EVENT - lag * SLOTS :][: AFTER * SLOTS].reshape(AFTER, SLOTS)


def echo(disturbed, twin):
    return np.abs(disturbed / twin - 1).max()


@pytest.mark.parametrize(("first", "last", "factor"), [(10, 13, 0.4), (5, 17, 0.7), (13, 15, 3), (9, 12, 0)])
def test_a_fault_leaves_no_trace_on_later_days(profile, first, last, factor):
    disturbed = run("feeder", profile, np.where(during(first, last), factor, 1) * FEEDER, 15)
    assert echo(by_day(disturbed)[1:], by_day(run("feeder", profile, FEEDER, 15))[1:]) < 0.03


def test_a_fault_on_a_hot_day_leaves_no_notch_in_the_next():
    hot = FEEDER * (1 + 0.3 * np.clip((DAYS * 24 + HOURS) / 12, 0, 1))
    disturbed = run("feeder", "full", np.where(during(15, 17), 3, 1) * hot, 2)
    assert echo(by_day(disturbed)[1], by_day(run("feeder", "full", hot, 2))[1]) < 0.03


def test_a_pick_up_belongs_to_its_blackout_though_the_evening_before_was_high_too(profile):
    before = np.where(during(17, 18.5, (-1,)), 1.4, 1) * FEEDER
    blackout = np.where(during(9, 17), 0.1, np.where(during(17, 18.5), 1.9, 1)) * before
    rows = slice(EVENT + SLOTS)
    disturbed, twin = (Meter(profile=profile).take(TIMES[rows], loads[rows]) for loads in (blackout, before))
    assert echo(disturbed.forecasts[-1, 0, 18:32], twin.forecasts[-1, 0, 18:32]) < 0.03


def on_a_holiday(loads, days):
    """Each later day's forecast, when the event's day is 1 May."""
    times = TIMES - TIMES[EVENT] + int(datetime(2024, 5, 1, tzinfo=ZoneInfo("UTC")).timestamp())
    rows = slice(EVENT + days * SLOTS)
    return Meter(holidays="DE").take(times[rows], loads[rows]).forecasts[EVENT - 1 : -1 : SLOTS, 0]


def test_a_fault_on_a_holiday_leaves_no_trace_on_the_day_after():
    disturbed = on_a_holiday(np.where(during(13, 15), 3, 1) * FEEDER, 2)
    assert echo(disturbed[1], on_a_holiday(FEEDER, 2)[1]) < 0.03


def test_a_span_that_outlasts_the_doubt_is_learned_whole():
    loads = FEEDER + 250 * (DAYS * 24 + HOURS >= 11) * (1 + 0.5 * np.sin(HOURS / 24 * 2 * math.tau))
    assert wape(by_day(run("feeder", "full", loads, 3))[2], actual(loads)[2]) < 0.08


def test_a_sign_that_turns_on_a_holiday_is_not_the_holidays_doing():
    loads = np.where(DAYS * 24 + HOURS >= 18, -1, 1) * FEEDER
    assert wape(on_a_holiday(loads, 4)[2:], actual(loads)[2:4]) < 0.05


def test_a_transfer_is_believed_though_the_load_sags_meanwhile(profile):
    sag = 1 - 0.2 * np.exp(-((DAYS * 24 + HOURS - 36) ** 2))
    loads = np.where(DAYS * 24 + HOURS >= 11, 1.4, 1) * sag * FEEDER
    assert wape(by_day(run("feeder", profile, loads, 3))[2], actual(loads)[2]) < 0.03


def test_short_leads_follow_an_outage_with_a_wider_band_and_say_so(profile):
    loads = np.where(during(10, 13), 0.4, 1) * FEEDER
    disturbed, twin, second = run("feeder", profile, loads, 1), run("feeder", profile, FEEDER, 1), 22
    value, low, high = disturbed.forecasts[second]
    assert value[0] == pytest.approx(loads[EVENT + second], rel=0.1)
    assert value[30:] == pytest.approx(twin.forecasts[second, 0, 30:], rel=0.02)
    assert low[2] < 0.4 * FEEDER[EVENT + second + 2] < FEEDER[EVENT + second + 2] < high[2]
    assert np.flatnonzero(disturbed.in_doubt).tolist() == list(range(21, 27))
    assert not twin.in_doubt.any()


@pytest.mark.parametrize("hours", [4, 11, 28, 80])
def test_error_codes_are_not_a_change_of_unit(profile, hours):
    codes = (DAYS * 24 + HOURS >= 13) & (13 + hours > DAYS * 24 + HOURS)
    loads = np.where(codes, np.random.default_rng(1).uniform(240_000, 260_000, len(TIMES)), FEEDER)
    assert echo(by_day(run("feeder", profile, loads, 12)), by_day(run("feeder", profile, FEEDER, 12))) < 0.05


@pytest.mark.parametrize("factor", [1.4, 0.6, -1, 1000, 0.001])
def test_a_new_size_or_sign_keeps_all_that_was_learned_and_can_be_undone(profile, factor):
    gain = np.where((DAYS * 24 + HOURS >= 11) & (DAYS < 12), factor, 1)
    changed, twin = run("feeder", profile, gain * FEEDER), by_day(run("feeder", profile, FEEDER))
    for days in (slice(2, 12), slice(13, 25)):
        error = wape(by_day(changed)[days], actual(gain * FEEDER)[days])
        assert error < 1.25 * wape(twin[days], actual(FEEDER)[days])
    assert (changed.forecasts[:, 1] <= changed.forecasts[:, 2]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_net_load_is_followed_into_a_smaller_unit(seed):
    random, sun = np.random.default_rng(seed), np.maximum(np.sin((HOURS - 6) / 12 * math.pi), 0)
    clouds = random.uniform(0.5, 1.2, BEFORE + AFTER).repeat(SLOTS) * random.uniform(0.9, 1.1, len(TIMES))
    net = FEEDER * random.normal(1, 0.15, BEFORE + AFTER).repeat(SLOTS) - 450 * sun * clouds
    first = EVENT + np.abs(net[EVENT : EVENT + 5 * SLOTS]).argmin()  # as it crosses zero
    meter, rows = Meter(), slice(first + 3 * SLOTS)
    meter.take(TIMES[rows], np.where(np.arange(len(net)) >= first, 0.001, 1)[rows] * net[rows])
    assert meter.model.unit(meter.state) == pytest.approx(0.001)


def test_the_quantiles_keep_their_meaning_under_a_turned_sign():
    loads = np.where(DAYS >= 0, -FEEDER, FEEDER)
    forecasts = run("feeder", "compact", loads, quantiles=(0.5, 0.9)).forecasts[20 * SLOTS : -1]
    below = ahead(loads, 1)[EVENT - 1 + 20 * SLOTS : -1] < forecasts[:, 1:, 0]
    assert below.mean(axis=0) == pytest.approx([0.5, 0.9], abs=0.08)


def car(nights):
    return HOME + 3.6 * during(0.5, 4.5, nights)


def test_one_nights_charging_is_forgotten(profile):
    extra = by_day(run("home", profile, car([0]), 8)) - by_day(run("home", profile, HOME, 8))
    assert extra.sum(axis=1).max() < 2


def test_a_car_that_is_charging_at_midnight_is_not_expected_to_go_on_for_hours(profile):
    extra = by_day(run("home", profile, HOME + 3.6 * during(21, 24), 2)) - by_day(
        run("home", profile, HOME, 2)
    )
    assert 3.6 < extra[1].sum() < 9


@pytest.mark.parametrize("site", ["home", "standby"])
def test_no_day_is_forecast_at_three_times_the_highest_that_has_ended(profile, site):
    loads = LOADS[site] * np.where(DAYS == 0, np.clip(HOURS - 6, 1, 9), 1)
    highest = loads[:EVENT].reshape(-1, SLOTS).sum(axis=1).max()
    assert run(site, profile, loads, 1).forecasts[:, 0].sum(axis=1).max() < 3 * highest


def test_weekly_charging_is_expected_on_its_night_alone(profile):
    extra = by_day(run("home", profile, car([0, 7, 14, 21]), 22)) - by_day(run("home", profile, HOME, 22))
    assert np.delete(extra.sum(axis=1), [14, 21]).max() < 3
    assert extra.sum(axis=1)[[14, 21]] == pytest.approx(28.8, rel=0.1)


SUN = np.maximum(np.sin((HOURS - 6.5) / 11 * math.pi), 0) * RANDOM.uniform(0.8, 1, BEFORE + AFTER).repeat(
    SLOTS
)
LASTING = {
    "a nightly car": ("home", car(range(AFTER))),
    "an empty home": ("home", np.where(DAYS >= 0, HOME / 10, HOME)),
    "a home that reads in MWh": ("home", np.where(DAYS >= 0, HOME / 1000, HOME)),
    "a solar farm": ("feeder", FEEDER - 520 * SUN * (DAYS >= 0)),
    "a late shift on working days": ("works", WORKS + 60 * WORKING * during(18, 23, range(AFTER))),
}


@pytest.mark.parametrize("change", LASTING)
def test_a_lasting_change_is_forecast_better_than_by_repeating_yesterday(profile, change):
    (site, loads), days = LASTING[change], slice(3, 15)
    error = wape(by_day(run(site, profile, loads, 15))[days], actual(loads)[days])
    assert error < wape(actual(loads, lag=1)[days], actual(loads)[days])


@pytest.mark.parametrize("weeks", [1, 3])
def test_a_works_that_shuts_and_opens_again_is_right_by_the_third_day_each_time(weeks):
    loads = np.where((DAYS >= 0) & (7 * weeks > DAYS), noisy(np.full(len(TIMES), 30.0), 0.02, 1), WORKS)
    forecasts = by_day(run("works", "full", loads))
    for days in (slice(2, 7 * weeks), slice(7 * weeks + 2, AFTER)):
        assert wape(forecasts[days], actual(loads)[days]) < 0.05


@pytest.mark.parametrize(
    ("where", "factor", "sent"),
    [(during(0, 24), 0.5, 2), (during(0, 24, range(3)), 0.5, 4), (during(8, 16, range(3)), 0.3, 6)],
    ids=["a day", "three days", "three shifts"],
)
def test_a_span_that_is_forgotten_late_is_taken_out_of_what_was_learned(profile, where, factor, sent):
    loads, meter, rows = (
        np.where(where, factor, 1) * FEEDER,
        before_the_event("feeder", profile),
        np.flatnonzero(where),
    )
    first, rest = (
        slice(EVENT - 1, EVENT + sent * SLOTS - 1),
        slice(EVENT + sent * SLOTS - 1, EVENT + 15 * SLOTS),
    )
    meter.take(TIMES[first], loads[first])
    meter.model.forget(meter.state, int(TIMES[rows[0]]), int(TIMES[rows[-1]]) + 1800)
    later, twin = (
        by_day(meter.take(TIMES[rest], loads[rest])),
        by_day(run("feeder", profile, FEEDER, 15))[sent:],
    )
    assert np.abs(later / twin - 1).mean(axis=1).max() < 0.03


def echo_of_a_late_window(site, profile, usual, factors, day):
    """Of that day's loads times `factors`, two days later. Its window comes six hours after it."""
    meter, start = before_the_event(site, profile), EVENT + day * SLOTS
    loads, sent = np.where(day == DAYS, factors, 1) * usual, start + SLOTS + SLOTS // 4
    meter.take(TIMES[EVENT - 1 : sent], loads[EVENT - 1 : sent])
    meter.model.forget(meter.state, int(TIMES[start]), int(TIMES[start + SLOTS]))
    rest = slice(sent, start + 2 * SLOTS)
    forecast = meter.take(TIMES[rest], loads[rest]).forecasts[-1, 0]
    return wape(forecast, by_day(run(site, profile, usual, day + 3))[day + 2])


@pytest.mark.parametrize("change", [-0.4, -0.25, 0.25])
@pytest.mark.parametrize("site", WANDERING)
def test_a_late_window_admits_the_return_from_a_span_that_crept_in(site, change):
    assert echo_of_a_late_window(site, "full", LOADS[site], 1 + change * HOURS / 24, 0) < 0.02


@pytest.mark.parametrize("day", [5, 13, 20])
def test_a_late_window_does_not_bring_back_the_week_before_a_solar_farm(profile, day):
    sun = 300 * np.maximum(np.sin((HOURS - 6.5) / 11 * math.pi), 0) * (DAYS >= 0)
    assert echo_of_a_late_window("feeder", profile, FEEDER - sun, 0.5, day) < 0.02


def test_a_late_window_takes_back_a_fault_that_looked_like_the_former_week():
    evening = 1 + 0.5 * during(14, 24, range(AFTER))
    assert echo_of_a_late_window("feeder", "full", FEEDER * evening, 1 / evening, 6) < 0.02


@pytest.mark.parametrize("days", [2, 3, 5])
def test_an_outage_that_is_forgotten_as_it_ends_is_not_forecast_to_go_on(profile, days):
    meter, end = before_the_event("feeder", profile), EVENT + days * SLOTS
    loads = np.where(during(0, 24, range(days)), 0, FEEDER)
    meter.take(TIMES[EVENT - 1 : end], loads[EVENT - 1 : end])
    meter.model.forget(meter.state, int(TIMES[EVENT]), int(TIMES[end]))
    rest = slice(end, end + 3 * SLOTS)
    forecasts = meter.take(TIMES[rest], loads[rest]).forecasts[::SLOTS, 0]
    errors = np.abs(forecasts - FEEDER[end + 1 : rest.stop + 1].reshape(-1, SLOTS)).mean(axis=1)
    assert errors.max() < 0.12 * FEEDER.mean()


def test_forgetting_mends_a_loss_too_small_to_surprise(profile):
    loads, forecasts = (1 - 0.12 * np.sin(HOURS / 24 * math.pi) ** 2 * during(0, 24)) * FEEDER, []
    for forget in (False, True):
        meter = before_the_event("feeder", profile, model="hwt")  # so none of it is withheld
        first = slice(EVENT - 1, EVENT + SLOTS + 12)
        meter.take(TIMES[first], loads[first])
        if forget:
            meter.model.forget(meter.state, int(TIMES[EVENT]), int(TIMES[EVENT]) + DAY)
        rest = slice(first.stop, EVENT + 8 * SLOTS)
        forecasts.append(meter.take(TIMES[rest], loads[rest]).past[:, 1, -1])  # HWT's, a day ahead
    twin = run("feeder", profile, FEEDER, 8, model="hwt").past[SLOTS + 13 :, 1, -1]
    assert wape(forecasts[1][-SLOTS:], twin[-SLOTS:]) < 0.4 * wape(forecasts[0][-SLOTS:], twin[-SLOTS:])


def office(zone, code, first, days, is_open, profile="full"):
    """Each day's WAPE from `first` on, after twelve weeks, by date."""
    clock = ZoneInfo(zone)
    start = int(datetime.combine(first - timedelta(84), datetime.min.time(), clock).timestamp())
    times = span(84 + days, start, HOUR)
    local = [datetime.fromtimestamp(time, clock) for time in times.tolist()]
    loads = noisy(
        np.array([100.0 if 7 <= at.hour < 18 and is_open(at.date()) else 30.0 for at in local]), 0.02
    )
    forecasts = Meter(HOUR, timezone=zone, holidays=code, profile=profile).take(times, loads).forecasts[:, 0]
    midnights = [row for row, at in enumerate(local[:-24]) if at.hour == 0 and at.date() >= first]
    return {local[row].date(): wape(forecasts[row - 1], loads[row : row + 24]) for row in midnights}


@pytest.mark.parametrize(
    ("zone", "code", "weekend", "holidays"),
    [
        ("Europe/Berlin", "DE", (5, 6), "2024-03-29 2024-04-01 2024-05-01"),
        ("Asia/Riyadh", "SA", (4, 5), "2024-09-23"),
        ("Asia/Jerusalem", "IL", (4, 5), "2024-04-23 2024-04-29"),
    ],
)
def test_an_offices_first_holidays_are_days_of_rest(profile, zone, code, weekend, holidays):
    closed = [date.fromisoformat(day) for day in holidays.split()]
    is_open = lambda day: day.weekday() not in weekend and day not in closed  # noqa: E731
    errors = office(zone, code, closed[0], (closed[-1] - closed[0]).days + 3, is_open, profile)
    assert max(errors[day + timedelta(later)] for day in closed for later in (0, 1)) < 0.1


def test_a_shop_that_opens_on_holidays_is_believed_after_the_first():
    errors = office("Europe/Berlin", "DE", date(2024, 3, 29), 56, lambda day: day.weekday() < 6)
    assert errors[date(2024, 5, 20)] < 0.1


def test_no_forecast_leaps_at_midnight_on_a_bridge_day():
    times, zone = span(280, MONDAY), "UTC"  # to Monday 2 October, before the Day of German Unity on a Tuesday
    times = times - times[-1] + int(datetime(2023, 10, 2, tzinfo=ZoneInfo(zone)).timestamp())
    weekday, hour = (times // DAY + 3) % 7, times % DAY / HOUR
    loads = 400 + np.where(weekday < 5, 200, 40) * np.sin(hour / 24 * math.pi) ** 2
    before, after = Meter(holidays="DE").take(times, noisy(loads)).forecasts[-2:, 0]
    assert echo(after[:-1], before[1:]) < 0.02
