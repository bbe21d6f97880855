"""What inputs and external members gain on real load, at the 11:00 gate."""

import numpy as np
import pandas as pd

from metercast.stream import Settings, backtest
from support import shared


def errors(frame, test_from, **settings):
    result = backtest(frame, Settings(**settings), test_from=test_from, origins="11:00")
    return {model: score.wape for model, score in result.by_model.items()}


def test_a_price_helps_and_noise_does_no_harm():
    homes = pd.read_csv(shared("inputs/dynamic_tariff.csv.gz"))
    homes["noise"] = np.random.default_rng(0).normal(size=len(homes))
    place = {"timezone": "Europe/London", "holidays": "GB"}
    without, price, noise = (
        errors(homes[["timestamp", "value", *names]], "2013-04-01", inputs=names, **place)["ensemble"]
        for names in ([], ["price"], ["noise"])
    )
    assert price <= 0.925 * without
    assert noise <= 1.01 * without


def test_an_operator_gets_back_a_better_forecast():
    grid = pd.read_csv(shared("inputs/new_york_operator.csv.gz"))
    settings = {"timezone": "America/New_York", "holidays": "US", "external_members": ["operator_forecast"]}
    biased = errors(grid, "2019-07-01", **settings)
    assert biased["ensemble"] <= 0.8 * biased["operator_forecast"]
    grid["operator_forecast"] *= (grid["value"] / grid["operator_forecast"]).median()
    unbiased = errors(grid, "2019-07-01", **settings)
    assert unbiased["ensemble"] <= unbiased["operator_forecast"]
