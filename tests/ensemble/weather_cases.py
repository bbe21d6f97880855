"""The weather's and the band's kernels. Run by test_kernels.py with NUMBA_DISABLE_JIT=1."""

import math

import numpy as np
import pytest

from metercast.models._kernels.calendar import DAY, HOUR
from metercast.models._kernels.ensemble import habit, horizon, regression, worth
from metercast.models._kernels.meter import band
from metercast.models._kernels.weather import (
    compact,
    conditions,
    correction,
    effect,
    features,
    outlook,
)
from metercast.models._kernels.weather.channels import CHANNELS, IRRADIANCE, TEMPERATURE, WIND_SPEED
from support.kernels import SLOTS, fresh, observed

START, QUARTER, NAN = 20_000 * DAY, 900, math.nan


def stored(channel, values, interval=HOUR, grid=QUARTER):
    state = fresh(outlook.new(len(CHANNELS), 96))
    outlook.store(state, grid, channel, START, START, interval, np.array(values, float))
    return state


def read(state, channel, count, interval, start=START, grid=QUARTER):
    values = np.full(count, NAN)
    outlook.read(state, grid, channel, start, interval, values)
    return values


@pytest.mark.parametrize("grid", [QUARTER, HOUR])
def test_instants_are_joined_by_lines_and_the_last_holds_for_its_interval(grid):
    state = stored(TEMPERATURE, [0, 4, 2], grid=grid)
    np.testing.assert_allclose(read(state, TEMPERATURE, 7, 1800, grid=grid), [0, 2, 4, 3, 2, 2, NAN])


def test_hourly_sunshine_rises_smoothly_and_keeps_its_energy():
    hours = [0, 0, 100, 300, 500, 450, 0]
    halves = read(stored(IRRADIANCE, hours), IRRADIANCE, 14, 1800)
    assert halves.reshape(-1, 2).mean(axis=1) == pytest.approx(hours, abs=0.1)
    assert (*halves[6:8], halves.min()) == pytest.approx((250, 350, 0))


def test_finer_sunshine_is_averaged():
    state = stored(IRRADIANCE, [0, 0, 900] + [100] * 9, interval=300)
    assert read(state, IRRADIANCE, 1, HOUR) == pytest.approx([150])


def test_the_ring_moves_on_and_back_without_showing_another_time():
    state = stored(TEMPERATURE, [1] * 24)
    outlook.store(state, QUARTER, TEMPERATURE, START + 20 * HOUR, START + 26 * HOUR, HOUR, np.array([2.0]))
    np.testing.assert_array_equal(read(state, TEMPERATURE, 5, HOUR, START + 23 * HOUR), [1, NAN, NAN, 2, NAN])
    outlook.store(state, QUARTER, TEMPERATURE, 0, START, HOUR, np.array([3.0]))
    np.testing.assert_array_equal(read(state, TEMPERATURE, 3, HOUR), [3, NAN, NAN])


class Weather:
    """A meter's conditions, an hour at a time."""

    def __init__(self, reach=8):
        self.recent, self.own = fresh(conditions.new(4)), fresh(outlook.new(4, 96))
        self.work = fresh(conditions.new_work(4, QUARTER, reach))

    def at(self, hour, station=(), measured=NAN):
        self.work.station[:], self.work.has_station[0], self.work.measured[:] = NAN, bool(station), measured
        for channel, values in dict(station).items():
            self.work.station[channel, : len(values)] = values
        conditions.update(self.recent, self.own, self.work, START + hour * HOUR, SLOTS)
        return self.work


def test_a_channel_is_smoothed_then_held_while_trust_fades():
    work = Weather().at(0, {TEMPERATURE: [10, 20]})
    assert work.signals[1, :3] == pytest.approx([20, 10 + 0.3 * 10, 10 + 0.05 * 10])
    assert work.trust[TEMPERATURE] == pytest.approx([1, 1, 1, 2 / 3, 1 / 3, 0, 0, 0, 0])
    np.testing.assert_array_equal(work.signals[4:6, 0], [20, NAN])


def test_an_announcement_precedes_the_station_and_both_precede_a_measurement():
    weather = Weather()
    outlook.store(weather.own, QUARTER, TEMPERATURE, 0, START + HOUR, HOUR, np.array([7.0]))
    work = weather.at(0, {TEMPERATURE: [1, 2, 3], WIND_SPEED: [NAN, 5]}, measured=9)
    np.testing.assert_array_equal(work.values[:3, :3], [[1, 7, 3], [NAN] * 3, [9, 5, NAN]])


def test_a_feature_is_a_product_of_hinges_and_unknown_without_one_of_its_channels():
    work, table = Weather().at(0, {TEMPERATURE: [6], WIND_SPEED: [5]}), np.zeros((9, len(features.LABELS)))
    features.compute(fresh(features.new(SLOTS)), work, observed(0), np.arange(1, 9), table)
    found = dict(zip(features.LABELS, table[0], strict=True))
    assert [found[f"wind_speed.now>{each}"] for each in ("4", "8", "0*temperature.day<16")] == [1, 0, 50]
    assert math.isnan(found["irradiance.day>0*temperature.day<16"])


def test_inputs_are_distances_from_yesterday_and_from_the_usual():
    state, work = fresh(features.new(SLOTS)), Weather().at(0, {WIND_SPEED: [5]})
    table = np.zeros((1, len(features.LABELS)), np.float32)
    for day, value in enumerate((10, 20)):
        features.remember(state, work, 0, START + day * DAY, table + value)
    change, unusual = features.describe(table[0] + 30, state.yesterday[0], state.usual[0], 2.0)
    assert change == pytest.approx(2 * 10)
    assert unusual == pytest.approx(2 * (30 - 11.5))
    assert not np.any(features.describe(table[0] + NAN, state.yesterday[0], state.usual[0], 2.0))


def test_the_effect_is_put_down_to_the_channel_that_caused_it():
    state, work, weather = fresh(effect.new(SLOTS)), fresh(effect.new_work(8)), Weather()
    member, effects, rng = fresh(regression.new(SLOTS, (1,))), np.zeros((4, 9)), np.random.default_rng(0)
    found, winds = [], rng.uniform(0, 10, 8 * SLOTS)
    for hour, wind in enumerate(winds):
        now = observed(hour, -2 * (wind - winds[hour - SLOTS]))
        present = weather.at(hour, {TEMPERATURE: [rng.uniform(17, 20)], WIND_SPEED: [wind]})
        features.compute(state.usual, present, now, np.zeros(8, int), work.features)
        effect.learn(state, work, present, member, now, START + hour * HOUR, True, effects)
        found.append((now.load, *effects[:, 0]))
    miss, temperature, sun, wind, _ = np.array(found[-SLOTS:]).T
    assert np.abs(miss - wind).mean() < 0.3 * np.abs(miss).mean()
    assert np.abs(temperature).mean() < 0.2 * np.abs(wind).mean()
    assert not sun.any()


def test_at_first_the_correction_is_the_effect_less_what_has_been_followed():
    leads, present = (1, SLOTS), Weather(SLOTS).at(0, {TEMPERATURE: [5] * 25})
    state, work = fresh(correction.new(SLOTS, leads)), fresh(correction.new_work(SLOTS, leads, SLOTS))
    member, member_work = fresh(regression.new(SLOTS, leads)), fresh(regression.new_work(SLOTS, leads, SLOTS))
    effects, path, found = np.zeros((4, 25)), np.zeros(SLOTS), np.zeros(SLOTS)
    effects[TEMPERATURE, 0], effects[TEMPERATURE, 1:] = 10, 20
    ahead = fresh(horizon.new(leads, SLOTS))
    correction.correct(state, work, present, effects, member, member_work, ahead, observed(0), path, found)
    assert found[[0, -1]] == pytest.approx([(0.85 - 0.75**2) * (20 - 8), 0.85 * 20], rel=0.01)


def test_the_compact_correction_is_linear_in_the_unusual_sun():
    state, work = fresh(compact.new(SLOTS)), fresh(compact.new_work(SLOTS, 2))
    state.usual[:], state.effect.weights[0, 0, -2] = 100, -0.001
    present, effects, found = Weather(2).at(0, {IRRADIANCE: [100, 300, 0]}), np.zeros((2, 3)), np.zeros(2)
    habits, ahead = fresh(habit.new(SLOTS)), fresh(horizon.new((1, 2), 2))
    compact.forecast(state, work, present, habits, ahead, observed(0), effects, found)
    assert effects[:, 1:] == pytest.approx(np.array([[0, 0], [-20, 10]]), abs=1e-5)
    assert found == pytest.approx([0.7 * -20, 0.7 * 10])


@pytest.mark.parametrize(("right", "share", "narrowing"), [(1.0, 1, 0.2), (0.45, 0.5, 0.2), (0.0, 0, 1)])
def test_a_correction_is_added_as_far_as_it_has_been_right(right, share, narrowing):
    state = fresh(worth.new(1, 1))
    for _ in range(200 * SLOTS):
        plain = 10 * right + 0.1 * (not right)
        worth.learn(state, 0, plain - 10 * worth.share(state, 0), 10.0, SLOTS, 10)
    assert (worth.share(state, 0), worth.narrowing(state, 0)) == pytest.approx((share, narrowing), abs=0.01)


def test_coverage_weighs_each_known_channel_by_its_effect():
    state = fresh(worth.new(1, 2))
    worth.note_effects(state, np.array([[1.0], [-3.0]]), SLOTS)
    assert worth.coverage(state, np.array([[1.0], [0.0]]), 0) == pytest.approx(0.25)


def bounds(state, path, habits=0.0, stretch=1.0, sides=(0, 0)):
    work, ahead, found = (
        fresh(band.new_work(SLOTS, 4, horizon.new((1,), 1))),
        fresh(horizon.new((1,), 1)),
        np.zeros((2, 1)),
    )
    work.stretch[:], path = stretch, np.array([path], np.float32)
    work.sides[:, 0] = sides
    band.shape(state, work, ahead, path, np.full(SLOTS, habits, np.float32), 100.0, 1.0)
    for which, row in enumerate(found):
        band.quantile(state, work, ahead, which, path, True, row)
    return found[:, 0]


def test_a_quantile_is_z_widths_times_margin_stretch_and_skew():
    state = fresh(band.new(1, 4, (0.05, 0.95)))
    state.width[:], state.deviation[0], state.skew[:, 0], state.margin[:] = 10, (-2, 2), (0.5, -0.5), 1.3
    assert bounds(state, 130, 100, 0.5) == pytest.approx([130 - 10 * 1.3 * 1.5, 130 + 10 * 1.3 * 0.5])


@pytest.mark.parametrize(("days", "share"), [(0, 1), (7, 0.85), (99, 0.7)])
def test_the_network_gives_all_of_a_new_meters_width_and_most_of_an_old_ones(days, share):
    state = fresh(band.new(1, 4, (0.05, 0.95)))
    state.width[:], state.deviation[0], state.scored[0] = 10, (-1, 1), days
    widths = share * np.array([20, 5]) + (1 - share) * 10
    assert bounds(state, 100, 100, sides=(2.06 * 20, 2.06 * 5)) == pytest.approx(100 + widths * [-1, 1])


def test_under_panels_a_quantile_goes_only_a_little_beyond_the_highest_load():
    state = fresh(band.new(1, 4, (0.05, 0.95)))
    state.width[:], state.deviation[0] = 30, (-2, 2)
    band.note_load(state, observed(12, 70.0))
    assert bounds(state, 50, 50)[1] == pytest.approx(110)
    band.note_load(state, observed(0, -40.0))
    assert bounds(state, 50, 50)[1] == pytest.approx(70 + 40 / 4, rel=1e-3)


def test_a_quantile_goes_only_a_little_beyond_the_record_export():
    state = fresh(band.new(1, 4, (0.05, 0.95)))
    state.width[:], state.deviation[0] = 30, (-2, 2)
    band.note_load(state, observed(0, -40.0))
    assert bounds(state, -20) == pytest.approx([-40 - 40 / 4, 40])


def test_the_width_follows_the_mean_absolute_error_and_z_steps_towards_its_share():
    state, levels = fresh(band.new(1, 4, (0.05, 0.95))), np.array([0.05, 0.95])
    for step in range(30 * SLOTS):
        band.learn(state, levels, 0, observed(step), 6.0 if step % 2 else -6.0, 0.0, -9.0, 9.0)
    assert band.width(state, 0, 0.3, False, 100.0) == pytest.approx(6, rel=0.02)
    # It never misses, where it should in a tenth of cases.
    assert state.margin == pytest.approx(math.exp(-0.1 * 0.1 * 30), rel=0.01)
    before = state.deviation[0].copy()
    band.learn(state, levels, 0, observed(0), -50.0, 0.0, -9.0, 9.0)
    assert (change := state.deviation[0] - before)[1] < 0
    assert change[0] == pytest.approx(19 * change[1], rel=0.01)
