"""How many leads are wanted changes neither what a meter learns nor those leads."""

import math

import numpy as np
import pytest

from metercast.models._kernels.weather.channels import CHANNEL_NAMES
from metercast.models._meter import IN_DOUBT, MeterModel, ModelSpec
from support.engine import DAY, seconds
from support.meter import feeder, noisy, span

START, DAYS = seconds("2024-02-26T00:00:00Z"), 44  # past Easter, when the clocks change too
CASES = {
    "plain": (1800, 48, {}),
    "members": (1800, 48, {"members": True, "quantiles": (0.1, 0.5, 0.9)}),
    "gate": (1800, 96, {}),
    "odd horizon": (900, 250, {"members": True}),
    "week": (3600, 168, {"quantiles": (0.8,)}),
    "short": (3600, 6, {}),
    "method": (3600, 48, {"model": "trend"}),
    "combination": (3600, 72, {"model": "mv"}),
    "inputs": (3600, 48, {"inputs": ("price",), "external_members": ("tso",)}),
    "compact": (1800, 48, {"profile": "compact"}),
    "compact gate": (900, 192, {"profile": "compact", "members": True}),
}


class Life:
    """A meter with gaps, a spike, an outage, a lasting fall, a new unit and a spell without weather."""

    def __init__(self, spec, seed, weather):
        self.times = span(DAYS + 8, START, spec.interval)
        days, self.weather = (self.times - START) / DAY + seed / 3, None
        sun = np.maximum(-np.cos(days * math.tau), 0) * (500 + 300 * np.sin(days * 2))
        self.loads = noisy(feeder(self.times, spec.timezone), seed=seed) - seed * sun
        if weather:
            self.weather = np.array([8 + 9 * np.sin(days) + sun / 99, sun, 5 + np.cos(days), 80 - sun / 30])
            self.loads -= 5 * self.weather[0]
            self.weather[:, (days > 20) & (days < 23)] = math.nan
        faults = (9, 9.2, math.nan), (12, 12.05, 80), (16, 16.4, 0), (24, 99, 0.5), (38, 99, -1000)
        for first, last, factor in faults:
            self.loads[(days >= first) & (days < last)] *= factor
        self.is_read = (days < 14) | (days > 14.6)

    def step(self, model, state, row, wanted=None):
        """All that may be read afterwards: what is whole, and the tables by lead."""
        time, load, ahead = int(self.times[row]), self.loads[row], slice(row, row + model.spec.reach + 9)
        measured = () if self.weather is None else tuple(self.weather[:, row])
        if measured and row % 6 == 0:
            for name, values in zip(CHANNEL_NAMES, self.weather, strict=True):
                model.announce(state, name, time, model.spec.interval, values[ahead])
        inputs = {"price": np.sin(self.times[ahead] / 9e3), "tso": 1.01 * self.loads[ahead]}
        flags = model.step(state, time, load, measured, not math.isnan(load), inputs=inputs, wanted=wanted)
        whole = flags, model.past.tobytes(), model.external_past.tobytes()
        return whole, (model.forecast, model.members, model.external, model.path[None])


@pytest.mark.parametrize("case", CASES)
def test_meters_that_take_turns_with_few_leads_wanted_are_as_if_alone(case):
    interval, horizon, options = CASES[case]
    spec = ModelSpec(interval, horizon, timezone="Europe/Berlin", holidays="DE", **options)
    shared, rng, doubts = MeterModel(spec), np.random.default_rng(0), 0
    lives = [Life(spec, seed, weather) for seed, weather in enumerate((True, True, False))]
    meters = [(life, MeterModel(spec), shared.new(), shared.new()) for life in lives]
    for row in range(DAYS * spec.slots):
        for life, own, alone, state in (each for each in meters if each[0].is_read[row]):
            wanted = int(rng.choice([1, 1, 1, 5, spec.slots, spec.reach - 1, spec.reach]))
            expected, whole_tables = life.step(own, alone, row)
            found, tables = life.step(shared, state, row, wanted)
            assert found == expected
            for table, whole in zip(tables, whole_tables, strict=True):
                assert table[:, :wanted].tobytes() == whole[:, :wanted].tobytes()
            assert row % 50 or np.array_equal(state, alone)
            doubts += bool(found[0] & IN_DOUBT)
    assert all(np.array_equal(state, alone) for _, _, alone, state in meters)
    assert (doubts > 0) == (spec.model == "ensemble")
