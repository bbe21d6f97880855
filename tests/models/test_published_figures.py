import numpy as np
import pytest

from metercast.models import (
    EWMA,
    GreyModel,
    RatioCorrectedEWMA,
    TrendFit,
    TripleEWMA,
    VarianceCovariance,
    WeightedMovingAverage,
)
from support import published


def one_step_forecasts(model, values):
    """The forecast of each value, made before it is learned."""
    forecasts = []
    for value in values:
        forecasts += model.forecast(1)
        model.learn_one(value)
    return np.array(forecasts)


def mape(forecasts):
    return 100 * np.mean(np.abs(np.divide(forecasts, published.NIU_ACTUAL) - 1))


def test_the_moving_average_gives_the_lianyungang_table():
    forecasts = one_step_forecasts(WeightedMovingAverage(), published.LIANYUNGANG)
    assert forecasts[3:] == pytest.approx(published.WMA_FROM_DAY_4, abs=1)


def test_the_grey_model_gives_the_lianyungang_table():
    forecasts = one_step_forecasts(GreyModel(), published.LIANYUNGANG)
    assert forecasts[11:] == pytest.approx(published.GREY_FROM_DAY_12, abs=1)


def test_the_trend_gives_nius_forecasts_and_error():
    model = TrendFit()
    one_step_forecasts(model, published.NIU_CURVE)
    assert model.forecast(3) == pytest.approx(published.NIU_TREND, abs=0.01)
    assert mape(model.forecast(3)) == pytest.approx(4.74, abs=0.005)


def test_the_combination_gives_nius_forecasts_and_beats_both_members():
    # The paper gives weights, not variances. These two stand in the same ratio.
    weights = VarianceCovariance.weights_for([[78.472, 30], [30, 21.528]], diagonal=True)
    assert weights == pytest.approx(published.NIU_WEIGHTS)
    combined = np.dot(weights, [published.NIU_GREY, published.NIU_TREND])
    assert combined == pytest.approx(published.NIU_COMBINED, abs=0.005)
    assert [mape(published.NIU_GREY), mape(combined)] == pytest.approx([4.89, 4.30], abs=0.005)


def test_two_members_get_the_closed_form_weight():
    s11, s12, s22 = 4.0, 1.5, 3.0
    first, second = VarianceCovariance.weights_for([[s11, s12], [s12, s22]])
    assert first == pytest.approx((s22 - s12) / (s11 + s22 - 2 * s12))
    assert first + second == pytest.approx(1)


@pytest.mark.parametrize("alpha", [0.1, 0.2, 0.6])
@pytest.mark.parametrize("curve", [(3, -2, 50), (-0.5, 40, 7), (0, 1, 0)])
def test_triple_smoothing_converges_on_any_quadratic(alpha, curve):
    model = TripleEWMA(alpha)
    one_step_forecasts(model, np.polyval(curve, np.arange(400)))
    assert model.forecast(5) == pytest.approx(np.polyval(curve, np.arange(400, 405)), rel=1e-8)


SEASON = 1 + 0.2 * np.cos(np.arange(365) * 2 * np.pi / 365)


def yearly_errors(model, levels):
    actual = np.outer(levels, SEASON)
    return one_step_forecasts(model, actual.ravel()).reshape(actual.shape) / actual - 1


@pytest.mark.parametrize(("against", "left"), [("last_cycle", 0.05), ("mean", 1e-9)])
def test_the_ratio_closes_in_within_four_days_where_plain_ewma_is_low_then_high(against, left):
    levels = [100, 104, 108, 90]
    plain = yearly_errors(EWMA(period=365), levels)
    corrected = yearly_errors(RatioCorrectedEWMA(period=365, ratio_against=against), levels)
    assert plain[2].max() < -0.05
    assert plain[3].min() > 0.15
    assert (np.diff(corrected[3, :5]) < 0).all()
    assert np.abs(corrected[3, 4:]).max() < left


def test_a_freak_year_spoils_the_published_ratio_but_not_the_ratio_against_the_mean():
    levels = [100, 100, 100, 60, 100]
    as_published = yearly_errors(RatioCorrectedEWMA(period=365), levels)
    against_mean = yearly_errors(RatioCorrectedEWMA(period=365, ratio_against="mean"), levels)
    assert as_published[4, 4:].min() > 0.4
    assert np.abs(against_mean[4, 4:]).max() < 1e-9
