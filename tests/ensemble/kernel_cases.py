"""Run by test_kernels.py with NUMBA_DISABLE_JIT=1: compiling each kernel on its own would take minutes."""

import math
from datetime import date

import numpy as np
import pytest

from metercast.models._calendar import shared_calendar
from metercast.models._kernels import calendar
from metercast.models._kernels.ensemble import (
    analogues,
    blend,
    by_lead,
    daily,
    habit,
    history,
    horizon,
    intraday,
    least_squares,
    named_days,
    normal,
    regression,
    regression_path,
)
from metercast.models._kernels.meter import doubt, factor
from metercast.models._kernels.observation import Observation
from metercast.models._kernels.runtime.layout import Layout
from metercast.models._kernels.runtime.stored import Input
from metercast.models._kernels.runtime.view import viewer

SLOTS = 24
TWO_INPUTS = (Input("a", 1.0), Input("b", 1.0))


def day_of(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


MONDAY = day_of("2024-02-05")


def fresh(tree):
    """In a buffer, as a meter has it: `new` gives several fields the same array."""
    layout = Layout(tree)
    return viewer(tree)(layout.new(), layout.table)


def page_of(day):
    return calendar.view_page(shared_calendar("UTC", "DE").page(day * calendar.DAY), calendar.PAGE_TABLE)


def observed(step, load=100.0):
    day, slot = divmod(step, SLOTS)
    blank = Observation(*[0] * len(Observation._fields))
    return blank._replace(
        step=step, day=day, slot=slot, slots=SLOTS, phase=(slot + 0.5) / SLOTS, load=load, scale=100.0
    )


def test_habit_is_the_mean_of_each_slot_plus_the_fading_error():
    state = fresh(habit.new(SLOTS))
    for step in range(3 * SLOTS):
        habit.learn(state, step % SLOTS, 100.0 + step % SLOTS)
    state.error[0], path = 10.0, np.zeros(2)
    habit.forecast(state, np.array([0, 1]), 0.0, path)
    assert path == pytest.approx([100 + 10 * 0.7**2, 101 + 10 * 0.7**4])


def test_least_squares_finds_the_weights_in_spite_of_outliers():
    state = fresh(least_squares.new(np.zeros((1, 2)), TWO_INPUTS, 2))
    prior, rng = least_squares.new_prior(TWO_INPUTS, np.ones((1, 2))), np.random.default_rng(0)
    for step in range(150 * SLOTS):
        inputs = rng.normal(0, 10, 2).astype(np.float32)
        target = 0.5 * inputs[0] - 0.25 * inputs[1] + rng.normal() + 200 * (step % 97 == 96)
        least_squares.learn(state, prior, 0, observed(step), inputs, float(target), SLOTS)
    found = [least_squares.predict(state.weights[0], 0.3, unit) for unit in np.eye(2, dtype=np.float32)]
    assert found == pytest.approx([0.5, -0.25], abs=0.03)


def test_a_correction_between_two_anchors_is_interpolated():
    state = fresh(by_lead.new((1, 5), np.array([[1.0, 0], [0.2, 0]]), TWO_INPUTS, 2))
    ahead, inputs = fresh(horizon.new((1, 5), 5)), np.array([10, 7], np.float32)
    corrections = [by_lead.correction(state.regressions.weights, ahead, index, inputs) for index in range(5)]
    assert corrections == pytest.approx([10, 8, 6, 4, 2])


def test_the_blend_weighs_independent_members_by_their_precision_and_drops_a_useless_one():
    weights = blended((0, 0, 1), lambda one, other: [3 * other, one, other])
    handicap = 0.08  # in favour of the member with a prior weight
    assert weights == pytest.approx([0, (1 - handicap) / 2, (1 + handicap) / 2], abs=0.05)
    assert weights.sum() == pytest.approx(1)


def blended(prior, errors):
    state, rng = fresh(blend.new(1, prior)), np.random.default_rng(0)
    for _ in range(300 * SLOTS):
        blend.learn(state, np.array(prior), 0, np.array(errors(*rng.normal(0, 1, 2))), SLOTS, 1.0)
    return state.weights[0]


def test_the_blend_does_not_depend_on_the_order_of_its_members():
    weights = blended((0, 0.3, 0.7), lambda one, other: [one + other, 2 * one, other])
    turned = blended((0.7, 0, 0.3), lambda one, other: [other, one + other, 2 * one])
    assert turned == pytest.approx(np.roll(weights, 1), abs=1e-4)


def test_the_blend_goes_on_learning_while_a_member_abstains():
    weights = blended((0.3, 0.3, 0.4), lambda one, other: [one, 2 * other, math.nan])
    assert weights[0] / weights[1] == pytest.approx(4, rel=0.25)


def test_the_weight_of_one_that_abstains_goes_to_the_others():
    state = fresh(blend.new(1, (0.2, 0.6, 0.2, 0.0)))
    state.error[0], nan = 100, math.nan
    paths = np.full((5, 32), nan, np.float32)
    paths[:, :2] = [[10, nan], [nan, nan], [20, nan], [90, 90], [0, 0]]
    combined = blend.combine(state, np.ones((1, 32)), paths, np.arange(4), 0, 4)
    assert combined[:3] == pytest.approx([15, 90, nan], nan_ok=True)


def test_the_normal_load_learns_a_level_and_a_weekend():
    state, page = fresh(normal.new(1)), page_of(MONDAY)
    kinds = {day: page.kind[day - page.first_day] for day in range(MONDAY, MONDAY + 35)}
    for day, kind in kinds.items():
        normal.learn(state, 0, page, day, 100.0 if kind & calendar.WORKING else 60.0, 100.0, 1.0, 0.0)
    loads = [
        state.level[0] + normal.unit(state, 0, 100.0) * normal.effect(state, 0, page, day) for day in kinds
    ]
    assert loads[:7] == pytest.approx([100] * 5 + [60] * 2, abs=0.5)


def test_a_named_day_is_remembered_by_its_name_and_not_its_date():
    state, good_fridays = fresh(named_days.new(1)), [day_of("2023-04-07"), day_of("2024-03-29")]
    named_days.learn(state, page_of(good_fridays[0]), good_fridays[0], 0, -0.3)
    assert named_days.effect(state, page_of(good_fridays[1]), good_fridays[1], 0, -0.1) == pytest.approx(-0.2)
    assert named_days.effect(state, page_of(day_of("2024-04-07")), day_of("2024-04-07"), 0, 0.0) == 0


def test_similar_days_are_scaled_to_the_present_level_and_weighed_by_closeness():
    state, loads = fresh(analogues.new(SLOTS)), np.repeat(np.arange(10, 130, 10), SLOTS).astype(np.float32)
    state.size[0], state.row[:5], state.level[:5], state.level[-1] = 5, [0, 2, 4, 6, 8], 50, 100
    path, distances = np.zeros(SLOTS, np.float32), np.array([0.0, 2, 9, 9, 9])
    analogues.project(state, loads, distances, SLOTS - 1, observed(0)._replace(scale=0.0), path)
    assert path == pytest.approx([2 * (20 + 40 / 8) / (1 + 1 / 8)] * SLOTS)


def test_the_day_regression_starts_from_yesterday_moved_to_the_kind_of_day():
    state, inputs = fresh(daily.new(SLOTS, 2)), np.zeros(len(daily.INPUTS), np.float32)
    state.normal.level[:], state.normal.effect[:, 5], state.usual_miss[0] = 100, -0.4, 5
    state.normal.seen[:] = 1
    base, usual = daily.describe(state, page_of(MONDAY), MONDAY + 5, 8, 110.0, 100.0, 100.0, True, inputs)
    row = daily.DailyInputs(*inputs)
    assert (base, usual, row.change_of_kind, row.normal) == pytest.approx((70, 60, -40, -10))


def test_the_intraday_inputs_are_the_latest_misses_and_the_rivals_distances():
    misses = fresh(intraday.new_misses(SLOTS))
    for miss in (2.0, 6.0):
        intraday.note(misses, 0, miss, 30.0)
    row = intraday.describe(misses, 1, 100.0, intraday.Rivals(90.0, 130.0, 104.0, 0.0, 95.0), 100.0, 20.0)
    assert (row.miss, row.miss_change, row.miss_hours) == pytest.approx((6, 4, 3.5 - 6))
    assert (row.base, row.normal, row.analogue, row.hwt) == pytest.approx((-10, 20, 4, -5))


def test_the_regression_member_repeats_a_steady_day_and_fills_a_gap_with_it():
    leads, page = (1, SLOTS), page_of(MONDAY)
    state, work = fresh(regression.new(SLOTS, leads)), fresh(regression.new_work(SLOTS, leads, SLOTS))
    habits, ahead, day = fresh(habit.new(SLOTS)), fresh(horizon.new(leads, SLOTS)), 100.0 + np.arange(SLOTS)
    for step in range(MONDAY * SLOTS, (MONDAY + 3) * SLOTS):
        now = observed(step, math.nan if step == (MONDAY + 2) * SLOTS + 5 else day[step % SLOTS])
        habit.learn(habits, now.slot, now.load)
        regression.learn(state, work, habits, page, np.array(leads), now)
    horizon.move_to(ahead, page, step * 3600, 3600, SLOTS)
    path = np.zeros(SLOTS)
    regression_path.forecast(state, work, habits, page, ahead, now, day, path)
    assert path == pytest.approx(day, rel=1e-3)
    assert state.daily.history.load[history.cell(MONDAY + 2, 5, SLOTS)] == pytest.approx(105, rel=1e-3)


@pytest.mark.parametrize(("missed", "share"), [(0, 0), (-50, 0), (1.5, 0.25), (50, 1)])
def test_similar_days_are_outdated_as_far_as_they_missed_yesterday_on_the_same_side(missed, share):
    leads, page = (1, SLOTS), page_of(MONDAY)
    state, work = fresh(regression.new(SLOTS, leads)), fresh(regression.new_work(SLOTS, leads, SLOTS))
    ahead = fresh(horizon.new(leads, SLOTS))
    horizon.move_to(ahead, page, MONDAY * calendar.DAY, 3600, SLOTS)
    work.base[0], work.normal[0], work.analogue_now[0], state.misses.expected[0] = 40, 60, 100, 100
    state.daily.history.load[history.cell(MONDAY - 1, 1, SLOTS)], state.daily.usual_miss[0] = 40, 5
    state.daily.day_before.analogue_then[1] = 40 + missed * daily.noise(state.daily, 1)
    assert regression_path._outdated(state, work, ahead, 0, 400.0) == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize(
    ("expected", "way_back", "believed"), [(1, 1, 1000), (1e-15, 1, math.nan), (1e-15, 2000, 2000)]
)
def test_no_load_is_a_multiple_of_nothing(expected, way_back, believed):
    state = fresh(doubt.new(SLOTS))
    for hour in range(40):
        shape = 1 + 0.5 * math.sin(hour / 4)
        doubt.extend(state.span, 1000 * shape, expected * shape, 3600, hour > 0)
    assert factor.believed(state, way_back, 1.0, 40 * 3600.0) == pytest.approx(believed, nan_ok=True)
