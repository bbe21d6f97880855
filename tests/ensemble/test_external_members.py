"""Forecasts made elsewhere, of a load that wanders as its own past cannot show."""

import functools

import numpy as np
import pytest

from support.meter import SLOTS, Meter, ahead, feeder, noisy, span, wape

TIMES = span(70)
ROW = np.arange(len(TIMES))
TEST = slice(35 * SLOTS, None)


def wandering(size, seed):
    """Noise that lasts for about half a day."""
    steps = np.random.default_rng(seed).normal(size=len(TIMES) + 200)
    noise = np.convolve(steps, 0.96 ** np.arange(201), "valid")
    return 1 + size * noise / np.abs(noise).mean()


LOADS = noisy(feeder(TIMES), 0.002) * wandering(0.04, 1)
SOUND = LOADS * wandering(0.015, 2)


def run(loads=LOADS, profile="full", **sent):
    return Meter(profile=profile, external_members=tuple(sent)).take(TIMES, loads, **sent)


def error(run, lead=slice(None), loads=LOADS, rows=TEST):
    return wape(run.forecasts[rows, 0, lead], ahead(loads)[rows, lead])


@functools.cache
def with_sound():
    return run(tso=SOUND)


@pytest.mark.parametrize("profile", ["full", "compact"])
@pytest.mark.parametrize("size", [0.001, 0.015, 0.03])
def test_it_comes_back_no_worse_from_the_first_week(size, profile):
    sent = LOADS * wandering(size, 3)
    blended = run(profile=profile, tso=sent)
    for rows in (slice(SLOTS, 8 * SLOTS), TEST):
        assert error(blended, rows=rows) < 1.01 * wape(ahead(sent)[rows], ahead(LOADS)[rows])
    assert error(blended, -1) < 1.01 * wape(sent[TEST], LOADS[TEST])


def test_it_is_corrected_through_the_day():
    assert error(with_sound(), 0) < 0.35 * error(with_sound(), -1)


@pytest.mark.parametrize("biased", [0.9 * SOUND, 1.5 * SOUND, SOUND + 30 * np.sin(ROW / SLOTS * 2 * np.pi)])
def test_a_steady_bias_is_taken_out(biased):
    assert error(run(tso=biased)) < 1.1 * error(with_sound())


def test_one_that_never_speaks_changes_nothing():
    assert np.array_equal(run(tso=SOUND * np.nan).forecasts, run().forecasts)


def test_it_abstains_where_it_is_absent_and_is_trusted_when_it_is_back():
    absent = (ROW >= 35 * SLOTS) & (ROW < 60 * SLOTS)
    patchy, during, after = (
        run(tso=np.where(absent, np.nan, SOUND)),
        slice(35 * SLOTS, 59 * SLOTS),
        slice(-480, None),
    )
    assert error(patchy, rows=during) < 1.01 * error(run(), rows=during)
    assert error(patchy, rows=after) < wape(ahead(SOUND)[after], ahead(LOADS)[after])


@pytest.mark.parametrize("factor", [0, -1, 1.6, 1000, 1e12])
@pytest.mark.parametrize("wild", [ROW % 97 == 50, ROW // SLOTS % 15 == 9], ids=["values", "days"])
def test_a_wild_value_does_no_more_harm_than_none(wild, factor):
    assert error(run(tso=np.where(wild, factor, 1) * SOUND)) < 1.05 * error(
        run(tso=np.where(wild, np.nan, SOUND))
    )


def test_a_storm_that_the_sender_foresees_is_not_taken_for_wild():
    storm = 1 + 0.7 * np.exp(-(((ROW - 50 * SLOTS) / 16) ** 2))
    rows = slice(48 * SLOTS, 51 * SLOTS)
    assert error(run(LOADS * storm, tso=SOUND * storm), loads=LOADS * storm, rows=rows) < 0.025


@pytest.mark.parametrize("useless", [np.roll(LOADS, 100), np.full(len(TIMES), 400.0), 1000 * SOUND])
def test_a_useless_one_is_left_out(useless):
    assert error(run(other=useless)) < 1.02 * error(run())
    assert error(run(other=useless, tso=SOUND)) < 1.05 * error(with_sound())


def test_the_band_narrows_and_still_covers():
    lowest, highest = with_sound().forecasts[TEST, 1], with_sound().forecasts[TEST, 2]
    plain, actual = run().forecasts[TEST], ahead(LOADS)[TEST]
    assert np.mean(highest - lowest) < 0.5 * np.mean(plain[:, 2] - plain[:, 1])
    assert ((lowest <= actual) & (actual <= highest))[:-SLOTS].mean() == pytest.approx(0.9, abs=0.05)


def test_what_was_sent_is_kept_for_scoring():
    meter = Meter(external_members=("absent", "tso"))
    meter.take(TIMES[:100], LOADS[:100], tso=1000 * SOUND)
    sent = (1000 * SOUND).astype(np.float32)
    assert np.array_equal(meter.model.external[1], sent[100 : 100 + SLOTS])
    assert (meter.model.external_past[1] == sent[99]).all()
    assert np.isnan(meter.model.external_past[0]).all()


def test_a_member_keeps_its_record_as_another_comes():
    before, cut = Meter(external_members=("tso",)), TEST.start
    before.take(TIMES[:cut], LOADS[:cut], tso=0.9 * SOUND)
    after = Meter(external_members=("new", "tso")).adopting(before)
    later = after.take(TIMES[cut:], LOADS[cut:], tso=0.9 * SOUND[cut:], new=np.roll(LOADS, 100)[cut:])
    days = slice(cut, cut + 3 * SLOTS)
    assert error(later, loads=LOADS[cut:], rows=slice(3 * SLOTS)) < 1.15 * error(with_sound(), rows=days)


@pytest.mark.parametrize("sent", [0.9 * SOUND, np.roll(LOADS, 100)], ids=["biased", "useless"])
def test_one_that_ends_between_two_anchors_is_weighed_to_its_end(sent):
    short, whole = (
        Meter(days=2, external_members=("tso",)).take(TIMES, LOADS, known_for=steps, tso=sent)
        for steps in (80, None)
    )
    errors = [wape(each.forecasts[TEST, 0, 75], ahead(LOADS, 96)[TEST, 75]) for each in (short, whole)]
    assert errors[0] < 1.05 * errors[1]


def test_the_weights_show_who_is_trusted():
    meter = Meter(external_members=("absent", "tso"))
    meter.take(TIMES, LOADS, tso=0.9 * SOUND)
    weights = meter.model.weights(meter.state)
    assert sum(weights.values()) == pytest.approx(1)
    assert weights["tso"][-1] > 0.8
    assert not weights["absent"].any()


@pytest.mark.parametrize("stale", [np.full(len(TIMES), 400.0), np.roll(SOUND, 6)], ids=["frozen", "shifted"])
def test_a_trusted_one_that_goes_stale_is_left_within_days(stale):
    rows = slice(56 * SLOTS, None)
    assert error(run(tso=np.where(ROW < 50 * SLOTS, SOUND, stale)), rows=rows) < 1.1 * error(run(), rows=rows)


def test_one_that_is_mended_is_trusted_within_days():
    mended, rows = np.where(ROW < 50 * SLOTS, np.roll(SOUND, 6), SOUND), slice(60 * SLOTS, None)
    assert error(run(tso=mended), rows=rows) < 1.05 * wape(ahead(SOUND)[rows], ahead(LOADS)[rows])


def test_the_restart_after_a_shutdown_is_not_taken_for_wild():
    running = np.where(np.isin(ROW // SLOTS, (50, 51, 52)), 0.2, 1)
    loads, rows = LOADS * running, slice(52 * SLOTS, 54 * SLOTS)
    assert error(run(loads, tso=SOUND * running), loads=loads, rows=rows) < 0.05
