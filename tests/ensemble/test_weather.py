"""Temperature forecasts: their use, their replacement, and their absence."""

import copy
from datetime import UTC, datetime

import numpy as np
import pytest

from metercast.models import Ensemble
from support.engine import DAY, HOUR
from support.meter import SLOTS, STEP, Meter, ahead, feeder, noisy, span, wape

TIMES = span(150)
AIR = np.interp(TIMES, span(151, interval=DAY), np.random.default_rng(0).uniform(16, 32, 151))
TRUTH = feeder(TIMES) + 8 * (AIR - 16)
LOADS = noisy(TRUTH, 0.005)
NOW = 120 * SLOTS


@pytest.fixture(scope="module")
def trained():
    """A meter whose weather ended with its last reading, and what it had forecast."""
    meter = Meter(days=2)
    return meter, meter.take(TIMES[:NOW], LOADS[:NOW], AIR[:NOW])


@pytest.fixture(scope="module")
def dry():
    return Meter(days=2).take(TIMES, LOADS)


def twin(meter):
    other = copy.copy(meter)
    other.state = meter.state.copy()
    return other


def next_forecast(trained, *messages):
    meter = twin(trained[0])
    for start, interval, temperatures in messages:
        meter.model.announce(meter.state, "temperature", int(start), interval, temperatures)
    return meter.take(TIMES[NOW : NOW + 1], LOADS[NOW : NOW + 1]).forecasts[0, 0]


@pytest.mark.parametrize("lead", [12, 48, 96])
def test_weather_takes_a_third_off_the_error(trained, dry, lead):
    kept = slice(60 * SLOTS, NOW - 2 * SLOTS)
    wet_error, dry_error = (
        wape(run.forecasts[kept, 0, lead - 1], ahead(TRUTH, 96)[kept, lead - 1]) for run in (trained[1], dry)
    )
    assert wet_error < 2 / 3 * dry_error


@pytest.mark.parametrize("interval", [300, HOUR, 3 * HOUR])
def test_any_step_gives_the_same_forecast(trained, interval):
    exact = next_forecast(trained, (TIMES[NOW], STEP, AIR[NOW : NOW + 200]))
    other = next_forecast(
        trained, (TIMES[NOW], interval, np.interp(span(3, TIMES[NOW], interval), TIMES, AIR))
    )
    assert other == pytest.approx(exact, rel=1e-4)


def test_a_newer_message_replaces_an_older(trained):
    right, wrong = ((TIMES[NOW], STEP, AIR[NOW : NOW + 200] + bias) for bias in (0, 5))
    np.testing.assert_array_equal(next_forecast(trained, wrong, right), next_forecast(trained, right))
    assert next_forecast(trained, right, wrong).mean() > next_forecast(trained, right).mean() + 10


def test_weather_for_the_far_future_or_the_past_displaces_nothing(trained):
    right = (TIMES[NOW], STEP, AIR[NOW : NOW + 200])
    others = [(TIMES[NOW] + days * DAY, HOUR, np.zeros(99)) for days in (16, 320, -16)]
    np.testing.assert_array_equal(next_forecast(trained, right, *others), next_forecast(trained, right))


def test_part_of_a_horizon_fades_into_the_forecast_without_weather(trained, dry):
    hot = np.linspace(AIR[NOW], 32, 25)
    correction = next_forecast(trained, (TIMES[NOW], STEP, hot)) - dry.forecasts[NOW, 0]
    assert correction[23] > 10
    assert np.abs(np.diff(correction)).max() < 0.35 * correction[23]
    assert not correction[32:].any()


def test_when_weather_stops_the_forecast_is_as_if_there_had_been_none(trained, dry):
    run = twin(trained[0]).take(TIMES[NOW:], LOADS[NOW:])
    np.testing.assert_array_equal(run.forecasts[8:, 0], dry.forecasts[NOW + 8 :, 0])
    with_weather = np.ptp(trained[1].forecasts[-10 * SLOTS : -3 * SLOTS, 1:, SLOTS - 1], axis=1).mean()
    without, never = (
        np.ptp(f[8:SLOTS, 1:, SLOTS - 1], axis=1).mean() for f in (run.forecasts, dry.forecasts[NOW:])
    )
    assert without > 1.5 * with_weather
    assert without == pytest.approx(never, rel=0.35)


def test_measured_temperatures_alone_prepare_a_meter_for_its_first_weather(dry):
    meter = Meter(days=2)
    for time, load, air in zip(TIMES[:NOW].tolist(), LOADS, AIR, strict=False):
        meter.model.step(meter.state, time, load, (air, np.nan, np.nan, np.nan), True)
    np.testing.assert_array_equal(meter.model.forecast, dry.forecasts[NOW - 1])
    week = slice(NOW, NOW + 7 * SLOTS)
    truth = ahead(TRUTH, 96)[week]
    run = meter.take(TIMES[week], LOADS[week], AIR[NOW:])
    assert wape(run.forecasts[:, 0], truth) < 0.6 * wape(dry.forecasts[week, 0], truth)


def test_weather_may_come_before_the_first_reading_and_survives_a_false_start():
    meter = Meter()
    meter.model.announce(meter.state, "temperature", int(TIMES[0]), STEP, AIR[:500])
    kept = meter.model.arrays(meter.state)["weather.outlook.cells"].copy()
    meter.take(TIMES[:3], LOADS[:3] * [1000, 1, 1])
    arrays = meter.model.arrays(meter.state)
    assert arrays["learned"] == 2
    assert kept.max() / 256 == pytest.approx(AIR[:500].max(), abs=0.01)
    np.testing.assert_array_equal(arrays["weather.outlook.cells"], kept)


def test_the_library_class_forecasts_as_the_service_does():
    count = 12 * SLOTS
    model = Ensemble()
    for row in range(count):
        model.learn_one(
            LOADS[row], {"time": datetime.fromtimestamp(TIMES[row], UTC), "temperature": AIR[row]}
        )
        forecast = model.forecast(SLOTS, [{"temperature": air} for air in AIR[row + 1 : row + 1 + SLOTS]])
    assert forecast == pytest.approx(
        Meter().take(TIMES[:count], LOADS[:count], AIR).forecasts[-1, 0], rel=1e-4
    )
    assert forecast != pytest.approx(Meter().take(TIMES[:count], LOADS[:count]).forecasts[-1, 0], rel=1e-3)
    with pytest.raises(ValueError, match="beyond 7 days"):
        model.forecast(7 * SLOTS + 1)


def test_the_correction_does_not_pull_back_a_surprise_that_is_being_followed(trained):
    day = slice(NOW, NOW + SLOTS)
    forecasts = twin(trained[0]).take(TIMES[day], 2 * LOADS[day], AIR[NOW:]).forecasts[SLOTS // 2 :, 0, 5]
    assert wape(forecasts, 2 * ahead(TRUTH)[day][SLOTS // 2 :, 5]) < 0.08


def test_a_heat_wave_that_the_network_follows_is_not_counted_twice():
    air, end = np.append(AIR[:NOW], np.minimum(np.linspace(AIR[NOW], 100, 5 * SLOTS), 42)), NOW + 4 * SLOTS
    truth = feeder(TIMES[: len(air)]) + 8 * (air - 16)
    run = Meter(profile="compact").take(TIMES[:end], noisy(truth, 0.005)[:end], air)
    assert (run.forecasts[NOW:, 0].sum(axis=1) / ahead(truth)[NOW:end].sum(axis=1)).max() < 1.05
