"""A simulated load whose right forecast is known, and one meter's models to run it through."""

import csv
import functools
import gzip
import json
import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from metercast.models._meter import IN_DOUBT, SUSPECT, MeterModel, ModelSpec
from support import shared
from support.engine import DAY, MONDAY, seconds

STEP, SLOTS = 1800, 48


def span(days, start=MONDAY, interval=STEP):
    return np.arange(start, start + round(days * DAY), interval)


def feeder(times, zone="UTC"):
    """A peak at 08:00 local time, and quieter weekends."""
    local = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times.tolist()]
    hour = np.array([moment.hour + moment.minute / 60 for moment in local])
    weekend = np.array([moment.weekday() > 4 for moment in local])
    return (400 + 60 * np.cos((hour - 8) / 24 * math.tau) + 80 * np.exp(-((hour - 8) ** 2) / 2)) * (
        1 - 0.1 * weekend
    )


def noisy(loads, share=0.01, seed=0):
    return loads * np.random.default_rng(seed).normal(1, share, len(loads))


def wape(forecasts, actual):
    return np.nansum(np.abs(forecasts - actual)) / np.nansum(np.abs(actual))


class Run(NamedTuple):
    forecasts: np.ndarray  # [reading, forecast and quantiles, lead - 1]
    past: np.ndarray  # [reading, model, anchor]
    suspect: np.ndarray
    in_doubt: np.ndarray


class Meter:
    def __init__(self, interval=STEP, days=1, **spec):
        self.model = MeterModel(ModelSpec(interval, round(days * DAY) // interval, **spec))
        self.state = self.model.new()

    def take(self, times, loads, weather=None, station=None, known_for=None, **inputs):
        """Step through readings. `weather` is each one's temperature, announced a horizon ahead.

        `station` is [channel, reading], and runs on for a horizon after the last. Other columns are inputs
        or external members, known at every origin, or for so many steps.
        """
        model, forecasts, past, flags = self.model, [], [], []
        for row, (time, load) in enumerate(zip(times.tolist(), loads.tolist(), strict=True)):
            if weather is not None:
                model.announce(
                    self.state,
                    "temperature",
                    time,
                    model.spec.interval,
                    weather[row : row + model.spec.horizon + 1],
                )
            outlook = None if station is None else station[:, row : row + model.spec.reach + 1]
            known = {name: values[row:][:known_for] for name, values in inputs.items()}
            learn = not math.isnan(load)
            flags.append(model.step(self.state, time, load, (), learn, station=outlook, inputs=known))
            forecasts.append(model.forecast.copy())
            past.append(model.past[[*range(len(model.names)), -2, -1]])
        return Run(
            np.array(forecasts), np.array(past), *(np.array(flags) & flag > 0 for flag in (SUSPECT, IN_DOUBT))
        )

    def adopting(self, other, scale=1.0):
        self.state = self.model.adopt(
            other.model.arrays(other.state), other.model.spec, scale, other.model.labels
        )
        return self


def ahead(loads, steps=SLOTS):
    """[reading, lead - 1]: the loads that follow each reading, or NaN."""
    return np.lib.stride_tricks.sliding_window_view(np.append(loads[1:], [np.nan] * steps), steps)


@functools.cache
def real(name):
    """A real series on an even grid: its times, loads, temperatures, and entry in the index."""
    with gzip.open(shared(f"series/{name}.csv.gz"), "rt") as file:
        rows = list(csv.DictReader(file))
    stamps = np.array([seconds(row["timestamp"]) for row in rows])
    interval = np.diff(stamps).min()
    times = np.arange(stamps[0], stamps[-1] + 1, interval)
    columns = np.full((2, len(times)), np.nan)
    for column, key in zip(columns, ("value", "temperature"), strict=True):
        column[(stamps - stamps[0]) // interval] = [float(row.get(key) or "nan") for row in rows]
    return times, *columns, json.loads(shared("series/index.json").read_text())[name]
