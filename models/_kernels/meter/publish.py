"""Turns the published model's path into the outputs: its quantiles, in the unit that the meter has now."""

import math

import numpy as np

from metercast.models._kernels import rows
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter import band, following, weather_steps
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.network import member as network
from metercast.models._kernels.observation import Observation
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

_LARGEST = 1e30


@kernel
def learn(state: MeterState, shared: Shared, now: Observation) -> None:
    levels = shared.quantiles[1 if state.guard.gain[0] < 0 else 0]
    band.note_load(state.band, now)
    for anchor in range(len(shared.leads)):
        forecast = shared.past[shared.published, anchor]
        stretch = weather_steps.narrowing(state, shared, anchor)
        if shared.published == rows.ENSEMBLE:
            stretch *= informing.narrowing(shared.informing, anchor)
        error = (now.load - forecast) / stretch
        lowest = (np.float64(shared.past[rows.LOWEST, anchor]) - forecast) / stretch
        highest = (np.float64(shared.past[rows.HIGHEST, anchor]) - forecast) / stretch
        above_habit = forecast - state.members.habit.mean[now.slot]
        band.learn(state.band, levels, anchor, now, error, above_habit, lowest, highest)


@kernel
def with_quantiles(state: MeterState, shared: Shared) -> None:
    """Fill `forecast`, and the band's rows of `paths`."""
    paths, path, signed = shared.paths, shared.paths[shared.published], following.floor(state) < 0
    _copy(path, shared.forecast[0])
    band.shape(
        state.band,
        shared.band,
        shared.horizon,
        path,
        state.members.habit.mean,
        state.guard.scale[0],
        network.standing(state.network, network.DAYS_TO_BLEND) * (shared.published == rows.ENSEMBLE),
    )
    for which in range(shared.quantiles.shape[1]):
        bounds = paths[rows.HIGHEST if which else rows.LOWEST]
        band.quantile(state.band, shared.band, shared.horizon, which, path, signed, bounds)
        _copy(bounds, shared.forecast[1 + which])
    if shared.quantiles.shape[1] == 1:
        _copy(paths[rows.LOWEST], paths[rows.HIGHEST])


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@kernel
def in_present_unit(shared: Shared, gain: float) -> None:
    if shared.show_members:
        for row in range(shared.members.shape[0]):
            for index in range(shared.members.shape[1]):
                shared.members[row, index] = shared.paths[row, index]
    if gain != 1:
        for table in (shared.forecast, shared.past, shared.members):
            _multiply(table, gain)
    if gain < 0:
        _reverse(shared.forecast[1:])
        _reverse(shared.past[rows.LOWEST : rows.HIGHEST + 1])


@kernel
def _reverse(table: Floats) -> None:
    for row in range(len(table) // 2):
        one, other = table[row], table[len(table) - 1 - row]
        for column in range(len(one)):
            one[column], other[column] = other[column], one[column]


@kernel
def _multiply(table: Floats, gain: float) -> None:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            value = table[row, column] * gain + 0.0  # which turns -0 into 0
            table[row, column] = math.copysign(_LARGEST, value) if abs(value) > _LARGEST else value
