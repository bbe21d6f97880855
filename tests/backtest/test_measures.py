"""The measures, against values worked out by hand."""

import json
import math
from dataclasses import asdict

import pytest

from metercast.stream import Settings, backtest
from support.histories import Constant, history, write_fleet

TWO_STEPS = Settings(horizon="1h")


def ending_in(*days):
    """A flat week, then days that each open with the given loads."""
    loads = [100.0] * 7 * 48 + [load for day in days for load in (*day, *[100.0] * (48 - len(day)))]
    return history(len(loads) / 48, loads.__getitem__)


def at_midnight(readings, days, value=100.0):
    return backtest(
        readings, TWO_STEPS, forecasters={"c": Constant(value)}, test_days=days, origins="midnight"
    )


def test_each_measure_of_four_points():
    result = at_midnight(ending_in((80, 125), (200, 95)), 2)  # errors +20, -25, -100, +5
    assert asdict(result.by_model["c"]) == pytest.approx(
        {
            "points": 4,
            "mae": 37.5,
            "rmse": math.sqrt(11_050 / 4),
            "mape": (25 + 20 + 50 + 100 / 19) / 4,
            "wape": 30.0,
            "bias": -20.0,
            "worst10": (25 + 20 + 50 + 100 / 19) / 4,
            "coverage": None,
            "pinball": None,
        }
    )
    assert {lead: scores["c"].mae for lead, scores in result.by_lead.items()} == {"30m": 60, "1h": 15}


def test_worst10_takes_each_leads_own_ten_worst_days():
    first, second = [50] * 10 + [100] * 2, [100] * 7 + [80] * 5
    result = at_midnight(ending_in(*zip(first, second, strict=True)), 12)
    assert result.by_lead["30m"]["c"].worst10 == pytest.approx(100)
    assert result.by_lead["1h"]["c"].worst10 == pytest.approx(12.5)
    assert result.by_model["c"].worst10 == pytest.approx(56.25)


def test_worst10_counts_a_day_with_many_origins_once():
    readings = ending_in([50] * 48, *[()] * 11)
    result = backtest(readings, TWO_STEPS, forecasters={"c": Constant(100)}, test_days=12, origins="1h")
    assert result.by_lead["30m"]["c"].worst10 == pytest.approx(10)


def test_mape_leaves_zeros_out_and_wape_takes_the_size_of_negatives():
    score = at_midnight(ending_in((0, -10), (20, 0)), 2, value=10).by_model["c"]
    assert (score.points, score.mae) == (4, 12.5)
    assert (score.mape, score.wape, score.bias) == pytest.approx((125, 500 / 3, 100))


def test_a_gap_is_not_scored():
    result = at_midnight(ending_in((None, 90), (70, math.nan)), 2)
    assert result.by_model["c"].mae == 20
    assert {score.points for score in result.by_model.values()} == {2}


def test_meters_pool_by_their_load_and_not_by_their_percentages(tmp_path):
    file = write_fleet(tmp_path / "f.csv", {"big": ending_in((400, 400)), "small": ending_in((50, 50))})
    result = at_midnight(file, 1)
    assert [scores["c"].wape for scores in result.by_meter.values()] == [75, 100]
    assert result.by_model["c"].wape == pytest.approx(100 * 700 / 900)


def test_a_steady_load_lies_inside_its_own_band():
    score = backtest(history(12, lambda cell: 0.1)).by_model["ensemble"]
    assert score.coverage == 100
    assert score.mae < 1e-4


@pytest.mark.parametrize(("quantiles", "defined"), [((), [False, False]), ((0.9,), [False, True])])
def test_coverage_needs_two_quantiles_and_pinball_one(quantiles, defined):
    score = backtest(history(10), Settings(quantiles=quantiles)).by_model["ensemble"]
    assert [score.coverage is not None, score.pinball is not None] == defined


def test_undefined_measures_are_null_in_json_and_a_dash_in_the_table():
    result = backtest(history(10, lambda cell: 0), forecasters={"wild": Constant(1e200)})
    scores = json.loads(result.to_json(), parse_constant=pytest.fail)["by_model"]
    assert [scores["last_week"][name] for name in ("mae", "mape", "wape", "bias")] == [0, None, None, None]
    assert scores["wild"]["rmse"] is None
    row = next(line for line in str(result).splitlines() if line.startswith("last_week"))
    assert row.split()[3:] == ["-"] * 4
