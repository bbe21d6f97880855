"""The pretrained network as a member: what it does for young meters, in storms, and for older releases'."""

from pathlib import Path

import numpy as np
import pytest

from metercast.models._kernels.network import layers
from metercast.models._meter.stored import AXES
from support.engine import DAY
from support.meter import SLOTS, Meter, ahead, feeder, noisy, span, wape

TIMES = span(65)
LOADS = noisy(feeder(TIMES))
HOURS = (np.arange(len(TIMES)) - 51 * SLOTS) / 2  # from a Wednesday's midnight


def test_its_weights_are_small():
    assert Path(layers.__file__).with_name("weights.npz").stat().st_size < 2e6


@pytest.mark.parametrize("interval", [300, 600, 900, 1800, 3600])
def test_a_young_meter_beats_yesterday_with_an_honest_band(profile, interval):
    times, slots = span(14, interval=interval), DAY // interval
    loads, young = noisy(feeder(times), 0.03), slice(2 * slots, 13 * slots)
    values, low, high = (
        Meter(interval, profile=profile).take(times, loads).forecasts[young].transpose(1, 0, 2)
    )
    actual = ahead(loads, slots)
    assert wape(values, actual[young]) < 0.8 * wape(actual[slots : 12 * slots], actual[young])
    assert ((low <= actual[young]) & (actual[young] <= high)).mean() == pytest.approx(0.9, abs=0.06)


def test_a_new_meter_is_given_no_past_but_its_own_readings(profile):
    meter = Meter(profile=profile)
    meter.take(TIMES[:5], LOADS[:5])
    history = meter.model.arrays(meter.state)["network.history"]
    assert history[np.isfinite(history)] == pytest.approx(LOADS[:5])


def test_a_few_hours_give_a_band_that_narrows_with_age(profile):
    forecasts = Meter(profile=profile).take(TIMES[: 10 * SLOTS], LOADS[: 10 * SLOTS]).forecasts
    values, low, high = forecasts[5]
    assert ((low < values) & (values < high)).all()
    assert np.ptp(forecasts[-1, 1:], axis=0).mean() < 0.8 * (high - low).mean()


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**40])
def test_a_net_load_with_gaps_is_forecast_alike_at_any_scale(profile, scale):
    read = np.random.default_rng(0).random(12 * SLOTS) > 0.2
    times, loads = TIMES[: len(read)][read], LOADS[: len(read)][read] - 400
    plain, scaled = (Meter(profile=profile).take(times, each * loads).forecasts for each in (1, scale))
    saturday, friday = (feeder(times[-1] + 1800 * np.arange(1, SLOTS + 1) - back) - 400 for back in (0, DAY))
    assert wape(plain[-1, 0], saturday) < 0.3 * wape(friday, saturday)
    np.testing.assert_allclose(scaled[-SLOTS:] / scale, plain[-SLOTS:], atol=1)


def test_the_days_after_a_storm_are_forecast_better_than_by_repeating_yesterday(profile):
    loads = LOADS * (1 - 0.8 * np.clip(HOURS / 6, 0, 1) * np.exp(-np.maximum(HOURS, 0) / 120))
    mending = np.flatnonzero((HOURS > 12) & (HOURS < 240))
    forecasts, actual = Meter(profile=profile).take(TIMES, loads).forecasts[mending, 0], ahead(loads)
    assert wape(forecasts, actual[mending]) < 0.7 * wape(actual[mending - SLOTS], actual[mending])


def test_a_long_blackout_and_its_pick_up_do_not_echo(profile):
    factors = np.select([HOURS < 9, HOURS < 17, HOURS < 18.5], [1, 0.1, 1.4], 1)
    runs = (Meter(profile=profile).take(TIMES, each * LOADS) for each in (factors, 1))
    disturbed, twin = (run.forecasts[52 * SLOTS - 1 :: SLOTS, 0] for run in runs)
    assert np.abs(disturbed / twin - 1)[:, 18:38].mean(axis=1).max() < 0.02


@pytest.mark.parametrize("interval", [300, 900, 1800])
def test_an_outage_is_followed_from_its_first_reading(profile, interval):
    times = span(30.5, interval=interval)
    loads = noisy(feeder(times))
    loads[-1] *= 0.4
    forecast = Meter(interval, profile=profile).take(times, loads).forecasts[-1, 0]
    assert forecast[:2] == pytest.approx(0.4 * feeder(times[-1:])[0], rel=0.12)
    assert forecast[-1] == pytest.approx(feeder(times[-1:])[0], rel=0.05)


@pytest.mark.parametrize("missing", [[18], [16, 17, 18, 19]])
def test_an_outage_with_missing_readings_does_not_come_back(profile, missing):
    loads, start = LOADS.copy(), 51 * SLOTS + 16
    loads[start : start + 20] *= 0.3
    read = np.delete(np.arange(len(TIMES)), start + np.array(missing))
    forecasts = Meter(profile=profile).take(TIMES[read], loads[read]).forecasts[:, 0]
    midnights = np.flatnonzero((read > start) & (read % SLOTS == SLOTS - 1))[:8]
    assert np.abs(forecasts[midnights] / ahead(feeder(TIMES))[read[midnights]] - 1).max() < 0.04


@pytest.mark.parametrize("gap", [0, 5, 26])
@pytest.mark.parametrize("factor", [0.3, 2])
def test_a_surprise_is_followed_for_as_long_as_it_lasts_even_after_a_gap(profile, factor, gap):
    times, start = TIMES[: 42 * SLOTS].copy(), 41 * SLOTS + 20
    times[40 * SLOTS :] += gap * DAY
    loads = noisy(feeder(times)) * np.where(np.arange(len(times)) < start, 1, factor)
    forecasts = Meter(profile=profile).take(times, loads).forecasts[start:-1, 0, 0]
    assert np.abs(forecasts - loads[start + 1 :]).max() < 0.12 * LOADS.mean()


def test_a_household_is_followed_once_its_surprise_has_lasted_an_hour(profile):
    times = span(30.6, interval=900)
    loads = np.random.default_rng(0).gamma(4, 0.15, len(times)) + 3 * (times >= times[-8])
    assert Meter(900, profile=profile).take(times, loads).forecasts[-5:, 0, 0].min() > 3


def test_it_runs_though_the_last_reading_of_every_hour_is_missing(profile):
    meter = Meter(profile=profile)
    meter.take(TIMES[: 10 * SLOTS : 2], LOADS[: 10 * SLOTS : 2])
    arrays = meter.model.arrays(meter.state)
    assert arrays["network.clock"] - arrays["network.ran"] < DAY / 6


def test_a_longer_horizon_has_it_at_every_lead_at_once(profile):
    meter, end = Meter(profile=profile), 20 * SLOTS + 1
    meter.take(TIMES[:end], LOADS[:end])
    longer = Meter(days=7, profile=profile).adopting(meter)
    longer.take(TIMES[end : end + 1], LOADS[end : end + 1])
    assert np.isfinite(longer.model.arrays(longer.state)["network.path"]).all()


def test_a_longer_interval_keeps_the_hour_that_is_under_way(profile):
    meter, times = Meter(900, profile=profile), span(30 + 1 / 96, interval=900)
    meter.take(times, np.linspace(800, 400, len(times)))
    hourly = Meter(3600, profile=profile).adopting(meter)
    assert np.nanmin(hourly.model.arrays(hourly.state)["network.history"]) == 400


def without_the_network(meter, **more):
    """The meter as a release before the network would have stored it."""
    arrays, labels = meter.model.arrays(meter.state), dict(meter.model.labels)
    arrays = {name: array for name, array in arrays.items() if not name.startswith("network.")}
    for axis in ("member", "part"):
        place, labels[axis] = (
            labels[axis].index("network"),
            [each for each in labels[axis] if each != "network"],
        )
        for name in arrays:
            for number in (number for number, each in enumerate(AXES[name]) if each == axis):
                arrays[name] = np.delete(arrays[name], place, number)
    opened = Meter(profile=meter.model.spec.profile)
    opened.state = opened.model.adopt(arrays | more, opened.model.spec, labels=labels)
    return opened


def test_an_older_meter_gains_it_with_its_kept_loads_and_without_a_jump(profile):
    meter, end = Meter(profile=profile), 40 * SLOTS + 7
    meter.take(TIMES[:end], LOADS[:end])
    older, twin = without_the_network(meter), without_the_network(meter)
    ours, theirs = (each.model.arrays(each.state)["network.history"] for each in (older, meter))
    known = np.isfinite(ours)
    assert known.sum() == SLOTS * {"full": 29, "compact": 7}[profile]
    np.testing.assert_array_equal(ours[known], theirs[known])

    twin.model.arrays(twin.state)["network.history"][:] *= noisy(np.ones(len(ours)), 0.1)  # so it is far off
    with_it, without = (each.take(TIMES[end:], LOADS[end:]).forecasts for each in (older, twin))
    assert np.abs(with_it / without - 1)[:2].max() < 0.001
    assert older.model.weights(older.state)["network"][-1] > 0.1


def test_an_older_meter_does_not_hand_it_an_outage_that_has_ended(profile):
    loads, meter, end = (
        LOADS * np.where((HOURS >= 8) & (HOURS < 18), 0.3, 1),
        Meter(profile=profile),
        57 * SLOTS,
    )
    meter.take(TIMES[:end], loads[:end])
    forecasts = without_the_network(meter).take(TIMES[end:], loads[end:]).forecasts[:SLOTS, 0]
    assert np.abs(forecasts / ahead(loads)[end : end + SLOTS] - 1).max() < 0.08


def test_an_older_meter_in_the_middle_of_a_change_is_led_by_it_at_once(profile):
    loads, meter, end = (
        np.where(HOURS < 0, LOADS, noisy(np.full(len(TIMES), 150.0))),
        Meter(profile=profile),
        53 * SLOTS,
    )
    meter.take(TIMES[:end], loads[:end])
    older = without_the_network(meter, **{"change.began": TIMES[end - 9 : end - 8]})
    assert (
        wape(older.take(TIMES[end : end + 1], loads[end : end + 1]).forecasts[0, 0], ahead(loads)[end]) < 0.05
    )
