"""Each kernel against a plain transcription of its equations."""

from calendar import monthrange
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest

from metercast.models import (
    EWMA,
    HWT,
    BlendedEWMA,
    GreyModel,
    RatioCorrectedEWMA,
    TrendFit,
    TripleEWMA,
    VarianceCovariance,
    WeightedMovingAverage,
)

LOADS = 100 + np.arange(90) / 3 + np.random.default_rng(1).normal(0, 8, 90)


def taught(model, values):
    for value in values:
        model.learn_one(value)
    return model


def ewma(values, rate=0.3):
    z = np.mean(values[:2])
    for x in values[2:]:
        z = rate * x + (1 - rate) * z
    return z


def triple(values, m, rate=0.2):
    s1 = s2 = s3 = np.mean(values[:5])
    for x in values[5:]:
        s1 = rate * x + (1 - rate) * s1
        s2 = rate * s1 + (1 - rate) * s2
        s3 = rate * s2 + (1 - rate) * s3
    a = 3 * s1 - 3 * s2 + s3
    b = rate / (2 * (1 - rate) ** 2) * ((6 - 5 * rate) * s1 - 2 * (5 - 4 * rate) * s2 + (4 - 3 * rate) * s3)
    c = rate**2 / (2 * (1 - rate) ** 2) * (s1 - 2 * s2 + s3)
    return a + b * m + c * m**2


def grey(x, m):
    total = np.cumsum(x)
    z = (total[1:] + total[:-1]) / 2
    a, u = np.linalg.lstsq(np.column_stack([-z, np.ones(len(z))]), x[1:])[0]
    return (1 - np.exp(a)) * (x[0] - u / a) * np.exp(-a * (len(x) - 1 + m))


def test_ewma():
    expected = [ewma(LOADS[cell::10], 0.4) for cell in range(10)]
    assert taught(EWMA(0.4, period=10), LOADS).forecast(10) == pytest.approx(expected)


@pytest.mark.parametrize("days", [1, 4, 7])
@pytest.mark.parametrize("against", ["last_cycle", "mean"])
def test_ratio_correction(against, days):
    recent = range(89, 89 - days, -1)
    references = [LOADS[t - 10] if against == "last_cycle" else ewma(LOADS[t % 10 : t : 10]) for t in recent]
    k = np.average(LOADS[recent] / references, weights=(1 - 2 / (days + 1)) ** np.arange(days))
    model = taught(RatioCorrectedEWMA(ratio_days=days, ratio_against=against, period=10), LOADS)
    assert model.forecast(3) == pytest.approx([k * ewma(LOADS[cell::10]) for cell in range(3)])


@pytest.mark.parametrize(
    "first_cycle",
    [[50, 60, 0], [50, 60, 1e-6], [50, 60, -2], [-50, 60, 70]],
    ids=["zero", "tiny", "sign", "target"],
)
def test_the_ratio_becomes_a_difference_near_zero_and_with_mixed_signs(first_cycle):
    model = RatioCorrectedEWMA(ratio_days=2, period=3)
    taught(model, [*first_cycle, *np.add(first_cycle, 8)])
    assert model.forecast(1) == pytest.approx([first_cycle[0] + 4 + 8])


@pytest.mark.parametrize("count", [3, 5, 6, 90])
def test_triple_smoothing(count):
    model = taught(TripleEWMA(0.35), LOADS[:count])
    assert model.forecast(3) == pytest.approx([triple(LOADS[:count], m, 0.35) for m in (1, 2, 3)])


def test_blend():
    expected = [0.8 * triple(LOADS, cell + 1) + 0.2 * ewma(LOADS[cell::10]) for cell in range(3)]
    assert taught(BlendedEWMA(period=10), LOADS).forecast(3) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 90])
def test_moving_average(count):
    newest = LOADS[:count][::-1][:4]
    expected = np.average(newest, weights=[5, 3, 2, 1][: len(newest)])
    assert taught(WeightedMovingAverage((5, 3, 2, 1)), LOADS[:count]).forecast(2) == pytest.approx(
        [expected] * 2
    )


@pytest.mark.parametrize("window", [3, 5, 12])
def test_grey_model(window):
    expected = [grey(LOADS[-window:], m) for m in (1, 2, 3)]
    assert taught(GreyModel(window), LOADS).forecast(3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([7, 7, 7, 7, 7], 7),
        ([7, 7, 7, 7, 7 + 1e-13], 7),
        ([-7, -7, -7, -7, -7], -7),
        ([-4, -2, 0, 1, 4], grey(np.array([8, 10, 12, 13, 16]), 1) - 12),
        ([0.01, 0.01, 0.01, 0.01, 100], 100),
    ],
    ids=["a is 0", "a is nearly 0", "negative", "mixed signs", "a jump"],
)
def test_grey_model_outside_its_assumptions(values, expected):
    assert taught(GreyModel(), values).forecast(1) == pytest.approx([expected])


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize("window", [6, 30, 200])
def test_trend(degree, window):
    curve = np.polyfit(np.arange(90)[-window:], LOADS[-window:], degree)
    assert taught(TrendFit(degree, window), LOADS).forecast(3) == pytest.approx(
        np.polyval(curve, [90, 91, 92])
    )


@pytest.mark.parametrize("method", [TripleEWMA, WeightedMovingAverage, GreyModel, TrendFit])
def test_each_slot_is_a_sequence_of_its_own(method):
    forecast = taught(method(period=4), LOADS).forecast(8)  # 90 values end two slots into a cycle
    for lead, slot in enumerate([2, 3, 0, 1]):
        assert forecast[lead::4] == pytest.approx(taught(method(), LOADS[slot::4]).forecast(2))


@pytest.mark.parametrize(
    ("diagonal", "memory", "ridge"), [(False, None, 0), (True, None, 0), (False, 20, 0.02)]
)
def test_combination(diagonal, memory, ridge):
    members = [WeightedMovingAverage(), GreyModel(), TrendFit(1)]
    model = taught(
        VarianceCovariance(members, diagonal=diagonal, horizon=2, memory=memory, ridge=ridge), LOADS
    )
    forecasts = np.array([[taught(member, [load]).forecast(2) for member in members] for load in LOADS])
    for lead in (1, 2):
        errors = forecasts[:-lead, :, lead - 1] - LOADS[lead:, None]
        ages = np.arange(len(errors))[::-1]
        sigma = errors.T * np.exp(-ages / (memory or np.inf)) @ errors
        sigma = np.diag(np.diag(sigma)) if diagonal else sigma + ridge * np.diag(np.diag(sigma))
        weights = np.linalg.solve(sigma, np.ones(3))
        weights /= weights.sum()
        assert model.weights(lead) == pytest.approx(weights)
        assert model.forecast(2)[lead - 1] == pytest.approx(weights @ forecasts[-1, :, lead - 1])


def test_the_combination_does_not_score_a_forecast_against_a_value_after_a_gap():
    model = VarianceCovariance([WeightedMovingAverage(), TrendFit(1)])
    for hour, load in enumerate(LOADS):
        model.learn_one(load, {"time": 3600 * hour})
    before = model.weights()
    model.learn_one(500, {"time": 3600 * 100})
    assert model.weights() == before != [0.5, 0.5]


def hwt(times, loads, targets, cycles, alpha, beta, phi, **gamma):
    """Wu's updates with Taylor's adjustment. The first week sets the day and week cycles."""

    def cells(t):
        to_month_end = monthrange(t.year, t.month)[1] - t.day
        places = {"day": (), "week": t.weekday(), "month": to_month_end, "year": (t.month, t.day)}
        return [(cycle, places[cycle], t.hour) for cycle in cycles]

    level, trend, season = loads[0], 0.0, defaultdict(float)
    for t, y in zip(times[:28], loads[:28], strict=True):
        season["day", (), t.hour] = np.mean(loads[t.hour // 6 : 28 : 4]) - level
        season["week", t.weekday(), t.hour] = y - level - season["day", (), t.hour]
    for t, y in zip(times[28:], loads[28:], strict=True):
        seasons = sum(season[cell] for cell in cells(t))
        e = y - (level + trend + seasons)
        new_level = alpha * (y - trend - seasons) + (1 - alpha) * (level + trend)
        level, trend = new_level, beta * (new_level - level - trend) + (1 - beta) * trend
        for cell in cells(t):
            season[cell] += gamma[cell[0]] * e
    return [
        level + k * trend + sum(season[c] for c in cells(t)) + phi**k * e for k, t in enumerate(targets, 1)
    ]


USUAL = {"cycles": ("day", "week"), "alpha": 0.01, "beta": 0, "day": 0.2, "week": 0.2, "phi": 0.95}
WU = {"alpha": 0.01, "beta": 0.25, "day": 0.04, "week": 0.1, "month": 0.032, "year": 0.01, "phi": 0}


@pytest.mark.parametrize(
    ("build", "equations"),
    [(HWT, USUAL), (HWT.wu, WU | {"cycles": ("day", "week", "month", "year")})],
    ids=["defaults", "wu"],
)
def test_hwt(build, equations):
    times = [datetime.fromisoformat("2021-01-06") + timedelta(hours=6 * step) for step in range(1700)]
    loads = [100 + 2 * t.hour + 3 * t.weekday() + t.day + t.month for t in times]
    loads += np.random.default_rng(2).normal(0, 4, len(loads))
    model = build(interval=timedelta(hours=6))
    for time, load in zip(times[:-12], loads[:-12], strict=True):
        model.learn_one(load, {"time": time})
    assert model.forecast(12) == pytest.approx(hwt(times[:-12], loads[:-12], times[-12:], **equations))
