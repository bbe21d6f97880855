"""Quantiles, signs, and the blend."""

import numpy as np
import pytest

from metercast.models._options import HwtOptions, MethodOptions
from support.meter import SLOTS, Meter, ahead, feeder, noisy, span, wape

TIMES = span(200)
TRUTH = feeder(TIMES)
LATER = slice(60 * SLOTS, -SLOTS)
DAYTIME = np.abs(np.arange(len(TIMES)) % SLOTS - 23.5) < 12


def test_quantiles_hold_their_share_at_each_lead_and_never_cross(profile):
    levels = (0.05, 0.25, 0.49, 0.5, 0.75, 0.95)
    skewed = TRUTH + np.random.default_rng(0).exponential(15, len(TIMES))
    quantiles = Meter(profile=profile, quantiles=levels).take(TIMES, skewed).forecasts[:, 1:]
    assert (np.diff(quantiles, axis=1) >= 0).all()
    below = (ahead(skewed)[:, None] < quantiles)[LATER].mean(axis=0)
    for lead in (1, 4, 18, 48):
        assert below[:, lead - 1] == pytest.approx(levels, abs=0.025)


def test_the_band_is_wide_only_at_the_noisy_time_of_day(profile):
    loads = TRUTH + np.random.default_rng(0).normal(0, np.where(DAYTIME, 20, 2))
    low, high = Meter(profile=profile).take(TIMES, loads).past[LATER, -2:, -1].T
    inside, day = (low <= loads[LATER]) & (loads[LATER] <= high), DAYTIME[LATER]
    assert (high - low)[day].mean() > 3 * (high - low)[~day].mean()
    assert [inside[day].mean(), inside[~day].mean()] == pytest.approx([0.9, 0.9], abs=0.05)


def test_a_meter_that_was_never_negative_gets_nothing_negative(profile):
    loads = DAYTIME * np.random.default_rng(0).exponential(1, len(TIMES)).round(1)
    assert Meter(days=3, profile=profile).take(TIMES, loads).forecasts.min() == 0


def test_a_net_load_is_forecast_on_both_sides_of_zero(profile):
    truth = TRUTH - 400
    forecasts = Meter(profile=profile).take(TIMES, noisy(TRUTH, 0.005) - 400).forecasts[LATER, 0]
    assert wape(forecasts, ahead(truth)[LATER]) < 0.04
    assert forecasts.min() == pytest.approx(truth.min(), rel=0.1)


def test_the_band_follows_the_published_model():
    run = Meter(model="wma").take(TIMES, loads := noisy(TRUTH))
    low, high = run.past[LATER, -2:, -1].T
    assert ((low <= loads[LATER]) & (loads[LATER] <= high)).mean() == pytest.approx(0.9, abs=0.03)


def test_without_quantiles_there_is_only_the_forecast(profile):
    with_band, without = (
        Meter(profile=profile, quantiles=q).take(TIMES[:999], TRUTH[:999]) for q in [(0.9,), ()]
    )
    np.testing.assert_array_equal(without.forecasts, with_band.forecasts[:, :1])
    assert np.isnan(without.past[:, -2:]).all()


def test_a_diverging_member_does_not_hurt(profile):
    wild = MethodOptions(hwt=HwtOptions(alpha=1, beta=1, day=1, week=1))
    meter = Meter(profile=profile, methods=wild)
    spoilt, usual = (m.take(TIMES, noisy(TRUTH)).past[LATER, :2, -1] for m in (meter, Meter(profile=profile)))
    assert wape(spoilt[:, 1], TRUTH[LATER]) > 1
    assert wape(spoilt[:, 0], TRUTH[LATER]) < 1.2 * wape(usual[:, 0], TRUTH[LATER])
    weights = meter.model.weights(meter.state)
    assert weights["hwt"].max() < 0.02
    assert sum(weights.values()) == pytest.approx(1, abs=1e-5)
