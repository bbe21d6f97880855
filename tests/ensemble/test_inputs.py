"""A user's inputs, on loads whose response is known."""

import functools
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest

from metercast.models import Ensemble
from support.meter import SLOTS, Meter, ahead, feeder, noisy, span, wape

TIMES = span(70)
USUAL = noisy(feeder(TIMES))
TEST = slice(40 * SLOTS, None)
HOUR = np.arange(len(TIMES)) % SLOTS / 2


def blocks(levels, shares, steps=8, seed=1):
    return np.repeat(np.random.default_rng(seed).choice(levels, len(TIMES) // steps, p=shares), steps)


PRICE = blocks([0.04, 0.12, 0.67], [0.1, 0.8, 0.1])
HIGH, LOW = PRICE > 0.5, PRICE < 0.1
# The low price lies eight times nearer to the normal one than the high does, and does twice as much.
RESPONSE = USUAL * (1 + 0.3 * LOW - 0.15 * HIGH)
PLAN = blocks([0.0, 1.0], [0.5, 0.5], 16)


def run(loads, profile="full", **inputs):
    return Meter(profile=profile, inputs=tuple(inputs)).take(TIMES, loads, **inputs)


def error(run, loads, rows=TEST):
    return wape(run.forecasts[rows, 0], ahead(loads)[rows])


@functools.cache
def plain(profile="full"):
    return run(USUAL, profile)


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_three_prices_have_each_their_own_effect(profile):
    assert error(run(RESPONSE, profile), RESPONSE) > 0.045
    assert error(run(RESPONSE, profile, price=PRICE), RESPONSE) < 0.02


def test_a_plan_that_doubles_the_load_is_no_surprise():
    loads = USUAL + 400 * PLAN
    informed = run(loads, plan=PLAN)
    assert error(informed, loads) < 0.1 * error(run(loads), loads)
    assert informed.in_doubt[TEST].mean() < 0.01
    assert not informed.suspect[TEST].any()


def test_the_effect_differs_by_time_of_day():
    loads = USUAL + 100 * PLAN * np.sin(HOUR / 24 * 2 * np.pi)
    assert error(run(loads, plan=PLAN), loads) < 0.3 * error(run(loads), loads)


@pytest.mark.parametrize("lag", [1, -1])
def test_load_is_shifted_to_just_before_or_after(lag):
    beside = (np.roll(HIGH, lag) | np.roll(HIGH, 2 * lag)) & ~HIGH
    loads = USUAL * (1 - 0.15 * HIGH + 0.2 * beside)
    hours_ahead = run(loads, price=PRICE).past[TEST, 0, -2]
    assert np.mean((hours_ahead / USUAL[TEST])[beside[TEST]]) == pytest.approx(1.2, abs=0.06)


@pytest.mark.parametrize(("factor", "offset"), [(1e9, 0), (-1e-9, 0), (1, 500)])
def test_the_unit_does_not_matter(factor, offset):
    expected = error(run(RESPONSE, price=PRICE), RESPONSE)
    assert error(run(RESPONSE, price=PRICE * factor + offset), RESPONSE) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("wild", [9999, 1e14])
@pytest.mark.parametrize("at", [1, 20 * SLOTS])
def test_a_wild_value_is_got_over(at, wild):
    price = np.where(np.arange(len(TIMES)) == at, wild, PRICE)
    assert error(run(RESPONSE, price=price), RESPONSE) < 0.021


@pytest.mark.parametrize("profile", ["full", "compact"])
def test_noise_does_no_harm(profile):
    noise = np.random.default_rng(2).normal(size=(2, len(TIMES)))
    informed = run(USUAL, profile, white=noise[0], drifting=noise[1].cumsum())
    assert error(informed, USUAL) < 1.01 * error(plain(profile), USUAL)


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_an_input_that_never_comes_or_never_changes_changes_nothing(value):
    assert np.array_equal(run(USUAL, price=np.full(len(TIMES), value)).forecasts, plain().forecasts)


def test_once_it_stops_the_forecast_and_its_band_are_those_without_it():
    stopped = run(RESPONSE, price=np.where(np.arange(len(TIMES)) < TEST.start, PRICE, np.nan))
    assert error(stopped, RESPONSE) < 1.03 * error(run(RESPONSE), RESPONSE)
    assert covered(stopped, RESPONSE) > 0.8


def covered(run, loads):
    lowest, highest, actual = run.forecasts[TEST, 1], run.forecasts[TEST, 2], ahead(loads)[TEST]
    return ((lowest <= actual) & (actual <= highest)).sum() / np.isfinite(actual).sum()


def test_the_band_narrows_and_still_covers():
    informed, without = run(RESPONSE, price=PRICE), run(RESPONSE)
    widths = [np.mean(each.forecasts[TEST, 2] - each.forecasts[TEST, 1]) for each in (informed, without)]
    assert widths[0] < 0.5 * widths[1]
    assert covered(informed, RESPONSE) == pytest.approx(0.9, abs=0.04)


def test_the_published_methods_do_not_use_it():
    informed, without = (
        Meter(model="hwt", inputs=names).take(TIMES, RESPONSE, price=PRICE) for names in (("price",), ())
    )
    assert np.array_equal(informed.forecasts[:, 0], without.forecasts[:, 0])


def test_an_input_keeps_what_it_learned_as_others_come_and_go():
    before, cut = Meter(inputs=("noise", "price")), TEST.start
    before.take(TIMES[:cut], RESPONSE[:cut], price=PRICE, noise=USUAL[::-1])
    later, day = (TIMES[cut:], RESPONSE[cut:]), slice(SLOTS)
    kept = Meter(inputs=("price", "plan")).adopting(before).take(*later, price=PRICE[cut:], plan=PLAN[cut:])
    assert error(kept, later[1], slice(3 * SLOTS)) < 0.022
    without = Meter().adopting(before)
    assert without.state.nbytes == Meter().state.nbytes
    assert error(without.take(*later), later[1], day) < 0.1


def test_it_can_be_added_to_a_running_meter():
    before, cut = Meter(), 20 * SLOTS
    before.take(TIMES[:cut], RESPONSE[:cut])
    added = Meter(inputs=("price",)).adopting(before).take(TIMES[cut:], RESPONSE[cut:], price=PRICE[cut:])
    assert error(added, RESPONSE[cut:], slice(25 * SLOTS, None)) < 0.022


def taught(count, **names):
    model = Ensemble(**names)
    for time, load, price in zip(TIMES[:count].tolist(), RESPONSE, PRICE, strict=False):
        model.learn_one(load, {"time": datetime.fromtimestamp(time, UTC), "price": price, "tso": 0.9 * load})
    return model


def test_the_library_learns_from_x_and_forecasts_from_xs():
    model = taught(TEST.start, inputs=["price"])
    normal, cheap = ([{"price": 0.12}] * 24 + [{"price": price}] * 8 for price in (0.12, 0.04))
    copy = pickle.loads(pickle.dumps(model))
    first, second = np.array(model.forecast(32, normal)), np.array(model.forecast(32, cheap))
    assert np.mean(second[24:] / first[24:]) == pytest.approx(1.3, abs=0.05)
    assert copy.forecast(32, cheap) == second.tolist()
    assert model.forecast(32, normal) == first.tolist()
    assert copy.forecast(32, [{"price": None}] * 32) == taught(TEST.start, inputs=["price"]).forecast(32)


def test_the_library_takes_the_bias_out_of_an_external_member():
    loads = RESPONSE[TEST][:SLOTS]
    forecast = taught(TEST.start, external_members=["tso"]).forecast(SLOTS, [{"tso": 0.9 * y} for y in loads])
    assert wape(np.array(forecast), loads) < 0.005


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"inputs": "price"}, "a list of up to 8"),
        ({"inputs": list("abcdefghi")}, "a list of up to 8"),
        ({"external_members": list("abcde")}, "a list of up to 4"),
        ({"inputs": ["temperature"]}, "is weather"),
        ({"inputs": ["a\n"]}, "printable"),
        ({"external_members": ["hwt"]}, "has a meaning already"),
        ({"inputs": ["a"], "external_members": ["a"]}, "twice"),
    ],
)
def test_names_are_checked(names, cause):
    with pytest.raises(ValueError, match=cause):
        Ensemble(**names)
