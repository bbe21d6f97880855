"""Histories to backtest, as (time, value) pairs and as files."""

import csv
import math
import random
from datetime import UTC, datetime, timedelta

START = datetime(2025, 3, 3, tzinfo=UTC)  # a Monday; Europe's clocks go forward 27 days later
HALF_HOUR = timedelta(minutes=30)


def history(days, shape=None, step=HALF_HOUR, start=START, seed=0):
    """`shape(cell)` gives each value. By default, a daily wave with quiet weekends and a wandering level."""
    noise, drift, pairs = random.Random(seed), 0.0, []
    for cell in range(round(timedelta(days=days) / step)):
        time = start + cell * step
        drift = 0.98 * drift + noise.gauss(0, 1)
        wave = 100 + 30 * math.sin((time.hour + time.minute / 60) * math.pi / 12) - 15 * (time.weekday() > 4)
        pairs.append((time, shape(cell) if shape else round(wave + drift, 2)))
    return pairs


def write_csv(path, rows, header=("timestamp", "value")):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def write_fleet(path, meters):
    rows = [(*pair, meter) for meter, pairs in meters.items() for pair in pairs]
    return write_csv(path, rows, ("timestamp", "value", "meter"))


class Constant:
    """The least that a forecaster can be."""

    def __init__(self, value):
        self.value = value

    def learn_one(self, y, x=None):
        pass

    def forecast(self, horizon, xs=None):
        return [self.value] * horizon
