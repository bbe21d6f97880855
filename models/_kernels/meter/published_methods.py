"""Runs every published method on one meter."""

import math

import numpy as np

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import Slot
from metercast.models._kernels.ensemble.horizon import is_wanted, is_worked, slot_at
from metercast.models._kernels.meter.state import MeterState, Shared, lowest
from metercast.models._kernels.methods import (
    grey,
    hwt,
    last_week,
    mv,
    same_period,
    trend,
    triple_ewma,
    window,
    wma,
)
from metercast.models._kernels.observation import usable
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.vectors import assume, part_of


@kernel
def learn(state: MeterState, shared: Shared, at: Slot, load: float) -> None:
    rates = shared.rates
    hwt.learn(state.hwt, rates.hwt, at, load, state.last_week[at.of_week])
    same_period.learn(state.same_period, rates.same_period, at, load)
    state.last_week[at.of_week] = load
    if not shared.full:
        return
    triple_ewma.learn(state.triple, rates.triple, at.of_day, load)
    window.remember(state.recent, at.of_day, at.day, load)
    forecasts = part_of(shared.mv_forecasts, 0, rows.MV_SIZE)
    for anchor in range(len(shared.leads)):
        if not math.isnan(shared.past[rows.HWT, anchor]):
            for member in range(rows.MV_SIZE):
                forecasts[member] = shared.past[rows.HWT + member, anchor]
            mv.learn(state.mv, rates.mv, anchor, forecasts, load, shared.matrix)


@kernel
def recall(state: MeterState, shared: Shared, at: Slot) -> None:
    """Fill `past` for the models that forecast an interval alike all through the day before it."""
    floor = lowest(state)
    naive = last_week.forecast(state.last_week, shared.slots, at, math.nan)
    plain, corrected = same_period.forecast(state.same_period, shared.rates.same_period, at)
    for anchor in range(len(shared.leads)):
        smoothed = np.float64(shared.past[rows.HWT, anchor])
        for row, value in ((rows.LAST_WEEK, naive), (rows.EWMA, plain), (rows.EWMA_RATIO, corrected)):
            known = usable(value, usable(naive, smoothed, floor), floor)
            shared.past[row, anchor] = math.nan if math.isnan(smoothed) else known


@kernel
def forecast(state: MeterState, shared: Shared, now: Slot) -> None:
    """Fill `paths`. The dear per-slot methods run only where they are scored or shown."""
    rates, paths, latest = shared.rates, shared.paths, state.latest[0]
    floor = lowest(state)
    horizon = shared.horizon
    everywhere = shared.show_members or shared.published >= rows.TRIPLE_EWMA
    fade = 1.0
    for index in range(paths.shape[1]):
        lead, at = index + 1, slot_at(horizon, index)
        fade *= rates.hwt.phi
        if not is_worked(horizon, index):
            continue
        naive = last_week.forecast(state.last_week, shared.slots, at, latest)
        smoothed = usable(hwt.forecast(state.hwt, rates.hwt, at, lead, fade), naive, floor)
        plain, corrected = same_period.forecast(state.same_period, rates.same_period, at)
        plain, corrected = usable(plain, naive, floor), usable(corrected, naive, floor)
        paths[rows.LAST_WEEK, index] = naive
        paths[rows.HWT, index] = smoothed
        paths[rows.EWMA, index] = plain
        paths[rows.EWMA_RATIO, index] = corrected
        if not (shared.full and is_wanted(horizon, index)):
            continue
        anchor, share = horizon.anchor[index], horizon.earlier_share[index]
        assume(anchor >= 0)
        blend = 0.0
        for member, value in enumerate((smoothed, plain, corrected)):
            later, earlier = state.mv.weights[anchor, member], state.mv.weights[max(anchor - 1, 0), member]
            blend += (later + share * (earlier - later)) * value
        paths[rows.MV, index] = usable(blend, naive, floor)
        if everywhere or lead == shared.leads[anchor]:
            days_ahead = max(1, at.day - now.day + (at.of_day > now.of_day))
            _forecast_slot(state, shared, index, at.of_day, days_ahead, floor)


@kernel
def _forecast_slot(
    state: MeterState, shared: Shared, index: int, slot: int, ahead: int, floor: float
) -> None:
    rates, paths, values = shared.rates, shared.paths, state.recent.values[slot]
    naive = float(paths[rows.LAST_WEEK, index])
    recent = usable(triple_ewma.forecast(state.triple, rates.triple, slot, ahead), naive, floor)
    fitted = trend.forecast(values, rates.trend_window, rates.trend_degree, ahead)
    paths[rows.TRIPLE_EWMA, index] = recent
    paths[rows.EWMA_BLEND, index] = same_period.blend(rates.blend, recent, paths[rows.EWMA, index])
    paths[rows.WMA, index] = usable(wma.forecast(values, rates.wma), naive, floor)
    paths[rows.GREY, index] = usable(grey.forecast(values, rates.grey_window, ahead), naive, floor)
    paths[rows.TREND, index] = usable(fitted, naive, floor)
