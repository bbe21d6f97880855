"""Changes that last for weeks or months, and what follows when they end."""

import numpy as np
import pytest

from support.meter import SLOTS, Meter, feeder, noisy, span

BEFORE = 51  # days; the event's is a Wednesday


class Site:
    """Loads for so many days from the event. `day` counts from it, in fractions."""

    def __init__(self, days):
        self.times = span(BEFORE + days)
        self.day = np.arange(len(self.times)) / SLOTS - BEFORE
        self.hour = self.day % 1 * 24
        self.feeder = noisy(feeder(self.times))
        evening = 0.08 + 0.25 * np.exp(-((self.hour - 19) ** 2) / 8)
        self.home = evening * np.random.default_rng(0).lognormal(0, 0.6, len(self.times))

    def during(self, first, last):
        return (first <= self.day) & (self.day < last)

    def flat(self, load):
        return noisy(np.full(len(self.times), float(load)), 0.03)

    def forecasts(self, loads, profile="full"):
        """Each day's from the event on, made at its midnight."""
        return Meter(profile=profile).take(self.times, loads).forecasts[BEFORE * SLOTS - 1 : -1 : SLOTS, 0]

    def errors(self, loads, profile="full"):
        """Each day's mean absolute error."""
        return np.abs(self.forecasts(loads, profile) - loads[BEFORE * SLOTS :].reshape(-1, SLOTS)).mean(
            axis=1
        )


def test_a_feeder_that_reads_zero_is_forecast_so_from_the_third_day(profile):
    site = Site(8)
    assert site.errors(site.feeder * (site.day < 0), profile)[2:].max() < 0.05 * site.feeder.mean()


@pytest.mark.parametrize("days", [20, 57, 60, 63, 120, 240])
@pytest.mark.parametrize("standby", [0, 20])
def test_a_feeder_that_returns_after_any_time_is_right_within_days_and_stays_so(days, standby):
    site = Site(days + 28)
    errors = site.errors(np.where(site.during(0, days), site.flat(standby), site.feeder))
    assert errors[days + 2 :].max() < 0.15 * site.feeder.mean()


def test_a_feeder_that_dwindled_and_then_read_zero_is_followed_when_it_returns(profile):
    site = Site(36)
    loads = site.feeder * np.select([site.during(0, 10), site.during(10, 30)], [1e-3, 0], 1)
    assert site.errors(loads, profile)[33:].max() < 0.15 * site.feeder.mean()


@pytest.mark.parametrize("standby", [40, 8])
def test_a_site_that_comes_into_use_is_followed_from_the_third_day(profile, standby):
    site = Site(21)
    errors = site.errors(np.where(site.day < 0, site.flat(standby), site.feeder), profile)
    assert errors[2:].max() < 0.15 * site.feeder.mean()


def test_a_large_steady_load_that_connects_is_followed_from_the_third_day(profile):
    site = Site(14)
    assert site.errors(site.feeder + 2800 * (site.day >= 0), profile)[2:].max() < 0.15 * 3200


def test_a_home_whose_sign_turns_and_turns_back_keeps_what_it_learned(profile):
    site = Site(24)
    errors = site.errors(np.where(site.during(0.4, 12.4), -site.home, site.home), profile)
    twin = site.errors(site.home, profile)
    for days in (slice(2, 12), slice(14, 24)):
        assert errors[days].mean() < 1.1 * twin[days].mean()


@pytest.mark.parametrize("solar", [0, 1])
def test_a_home_that_was_off_is_followed_when_it_returns(profile, solar):
    site = Site(54)
    sun = np.maximum(np.sin((site.hour - 6) / 12 * np.pi), 0) * solar * (site.day >= 40)
    loads = np.where(site.during(0, 40), 0, site.home - sun)
    assert np.abs(site.forecasts(loads, profile)).max() < 3 * np.abs(loads).max()
    assert site.errors(loads, profile)[47:].mean() < 1.5 * site.errors(site.home, profile)[47:].mean()


def test_an_outage_months_after_a_transfer_is_not_its_return(profile):
    site = Site(80)
    loads = np.where(site.day >= 0, 1.6, 1) * site.feeder
    meter, rows = Meter(profile=profile), site.day < 77.7
    meter.take(site.times[rows], np.where(site.day >= 77.4, site.feeder, loads)[rows])
    assert meter.model.forecast[0, -1] == pytest.approx(loads[rows][-1], rel=0.05)


def test_two_unlike_surprises_a_week_apart_are_no_weekly_habit(profile):
    site = Site(15)
    loads = site.feeder * np.select([site.during(0.5, 0.6), site.during(7.5, 7.6)], [1.3, 3], 1)
    assert site.errors(loads, profile)[14] < 1.2 * site.errors(site.feeder, profile)[14]


def test_an_outage_on_the_first_weekend_of_a_change_does_not_come_back():
    site = Site(6)
    loads = site.feeder + 250 * (site.day >= 0) * (site.hour >= 17)
    errors = site.errors(np.where(site.during(3.75, 3.9), 0.2, 1) * loads)
    assert errors[4] < 1.5 * site.errors(loads)[4]


@pytest.mark.parametrize("hours", [29, 29.5, 30, 31])
def test_a_faint_reading_in_a_long_dropout_is_no_new_unit(profile, hours):
    site = Site(12)
    loads = np.where(site.during(0, 1.5), 0, site.feeder)
    loads[BEFORE * SLOTS + int(2 * hours)] = 20
    assert site.errors(loads, profile)[7:].max() < 0.15 * site.feeder.mean()


@pytest.mark.parametrize("days", [68, 71, 89, 92, 138])
def test_a_works_that_opens_for_its_season_is_right_on_both_kinds_of_day_from_the_second_week(days):
    site = Site(days + 28)
    is_open = ((site.day + 2) % 7 < 5) & (site.hour >= 7) & (site.hour < 18) & ~site.during(0, days)
    errors = site.errors(noisy(np.where(is_open, 100.0, 30.0), 0.02))
    assert errors[days + 8 :].max() < 5
