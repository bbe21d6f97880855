"""Months of every length, 29 February, and holidays."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from metercast.models import EWMA, HWT, RatioCorrectedEWMA

DAILY = {"interval": timedelta(days=1), "timezone": "Europe/Berlin"}


def days(first, before):
    return np.arange(first, before, dtype="datetime64[D]").tolist()


def teach(model, times, load):
    for time in times:
        model.learn_one(load(time), {"time": time})
    return model


@pytest.mark.parametrize("month", ["2023-02", "2024-02", "2024-04", "2024-05"], ids=["28", "29", "30", "31"])
def test_the_last_day_of_every_month_lines_up(month):
    def take_or_pay(day):
        return {1: 70, 2: 130}.get(next((n for n in (1, 2) if (day + timedelta(n)).day == 1), 0), 100)

    model = teach(HWT(["month"], alpha=0, month=0.5, phi=0, **DAILY), days("2021-01", month), take_or_pay)
    length = len(days(month, np.datetime64(month) + 1))
    assert model.forecast(length) == pytest.approx([100] * (length - 2) + [130, 70], abs=0.01)


@pytest.mark.parametrize(
    "model",
    [EWMA(period="year", **DAILY), HWT(["year"], alpha=0, year=1, phi=0, **DAILY)],
    ids=["ewma", "hwt"],
)
def test_29_february_is_forecast_as_the_28th_and_shifts_nothing(model):
    def by_date(day):
        return 100 * day.month + day.day

    teach(model, days("2022-01-01", "2024-02-27"), by_date)
    assert model.forecast(5) == pytest.approx([227, 228, 228, 301, 302])
    teach(model, days("2024-02-27", "2025-02-27"), by_date)
    assert model.forecast(4) == pytest.approx([227, 228, 301, 302])


@pytest.mark.parametrize(("period", "days_back"), [("week", 7), ("52_weeks", 364), ("year", 365)])
def test_each_ewma_cycle_looks_back_its_own_distance(period, days_back):
    model = teach(EWMA(alpha=1, period=period, **DAILY), days("2021-03-01", "2022-06-01"), date.toordinal)
    assert model.forecast(1) == [date(2022, 6, 1).toordinal() - days_back]


@pytest.mark.parametrize("method", [EWMA, RatioCorrectedEWMA])
def test_the_week_serves_until_a_year_is_known(method):
    yearly, weekly = (
        teach(method(period=period, **DAILY), days("2021-01-01", "2021-12-01"), lambda day: day.day + 50)
        for period in ("year", "week")
    )
    assert yearly.forecast(7) == weekly.forecast(7)


def test_each_time_of_day_has_its_own_ratio():
    model = RatioCorrectedEWMA(period="week", interval=timedelta(hours=12))
    for load in [10, 20] * 7 + [15, 18] * 4:
        model.learn_one(load)
    assert model.forecast(2) == pytest.approx([15, 18])


def hours(first, before):
    return np.arange(first, before, dtype="datetime64[h]").tolist()


def office(time):
    """Wednesday 1 May is a holiday, and even quieter than a Sunday."""
    return 40 if (time.month, time.day) == (5, 1) else 60 if time.weekday() == 6 else 100 + time.hour


def hourly_hwt(**options):
    return HWT(interval=3600, timezone="Europe/Berlin", phi=0, **options)


@pytest.mark.parametrize(
    "options",
    [{"holidays": "DE"}, {"holidays": "DE", "stand_in": "last_week"}, {"extra_holidays": ["2024-05-01"]}],
    ids=["forecast", "last week", "own date"],
)
def test_a_holiday_does_not_spoil_next_week(options):
    history, next_week = (
        hours("2024-04-03", "2024-05-08"),
        [office(t) for t in hours("2024-05-08", "2024-05-09")],
    )
    assert teach(hourly_hwt(**options), history, office).forecast(24) == pytest.approx(next_week)
    assert teach(hourly_hwt(), history, office).forecast(24) != pytest.approx(next_week, rel=0.05)


def test_last_week_stands_in_for_a_holiday_exactly():
    def rising(time):
        return office(time) + time.timetuple().tm_yday

    def replaced(time):
        return rising(time - timedelta(weeks=time.date() == date(2024, 5, 1)))

    history = hours("2024-04-03", "2024-05-04")
    model = teach(hourly_hwt(holidays="DE", stand_in="last_week"), history, rising)
    assert model.forecast(96) == pytest.approx(teach(hourly_hwt(), history, replaced).forecast(96))


def test_a_holiday_is_forecast_as_a_sunday_from_local_midnight_and_then_from_its_own_profile():
    model = teach(hourly_hwt(holidays="DE", holiday=0.5), hours("2024-04-03", "2024-04-30T23"), office)
    assert model.forecast(26) == pytest.approx([123, *[60] * 24, 100])
    teach(model, hours("2024-04-30T23", "2024-05-09"), office)
    assert model.forecast(24) == pytest.approx([50] * 24)  # Ascension Day


def test_without_its_profile_a_holiday_is_forecast_as_its_weekday():
    model = teach(hourly_hwt(holidays="DE", holiday_profile=False), hours("2024-04-03", "2024-05-01"), office)
    assert model.forecast(24) == pytest.approx(list(range(100, 124)))


def test_holidays_need_a_date():
    with pytest.raises(ValueError, match="holidays need a date"):
        HWT(holidays="DE").learn_one(5)


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t.replace(tzinfo=None, fold=0),
        datetime.isoformat,
        datetime.timestamp,
        lambda t: t.timestamp() - 2,
    ],
    ids=["no zone", "text", "epoch", "jitter"],
)
def test_any_spelling_of_time_serves_on_a_25_hour_day(spell):
    times = [datetime.fromtimestamp(1_729_296_000 + 1800 * n, ZoneInfo("Europe/Berlin")) for n in range(480)]
    exact, spelt = HWT(timezone="Europe/Berlin"), HWT(timezone="Europe/Berlin")
    for number, time in enumerate(times):
        exact.learn_one(number % 17, {"time": time})
        spelt.learn_one(number % 17, {"time": spell(time)})
    assert spelt.forecast(48) == exact.forecast(48)


def test_hwt_with_rates_that_diverge_stays_finite():
    model = HWT(["day", "week", "month"], alpha=1, beta=1, day=1, week=1, month=1, interval=6 * 3600)
    for load in np.random.default_rng(4).normal(100, 10, 3000):
        model.learn_one(load)
        assert abs(model.forecast(1)[0]) < 1e35
