"""A meter's training span, laid out for the kernels, and the day-ahead error of given rates on it."""

import math

import numpy as np

from metercast.models._calendar import shared_calendar
from metercast.models._kernels import day_ahead, hwt, same_period
from metercast.models._kernels.arrays import Floats, unknown
from metercast.models._meter import SUSPECT, MeterModel
from metercast.models._options import EwmaOptions, HwtOptions, cycles_kept
from metercast.models._rates import hwt_rates, year_days
from metercast.stream._backtest.series import Series
from metercast.stream._engine.group import model_spec

WARM_UP_DAYS = 7


class Training:
    """The cells before `end`. Nothing later is kept, so the search cannot see the test span."""

    def __init__(self, series: Series, end: int) -> None:
        settings = self._settings = series.settings
        self._interval, self._slots = series.interval, series.slots
        calendar = shared_calendar(settings.timezone, settings.holidays, settings.extra_holidays)
        times = series.time[:end].tolist()
        self._places = np.array([calendar.slot(time, series.interval) for time in times], np.int64)
        self._loads = np.where(_suspects(series, end), np.nan, series.value[:end])
        self._actual = self._loads.copy()
        self._actual[: WARM_UP_DAYS * series.slots] = np.nan
        self._floor = -math.inf if (self._loads < 0).any() else 0.0

    def hwt_forecasts(self, options: HwtOptions) -> Floats:
        state = hwt.new(
            self._slots, cycles_kept(self._settings.hwt.cycles, self._settings.profile), np.float32
        )
        week, forecasts = unknown(7 * self._slots, np.float32), unknown((1, len(self._loads)), np.float64)
        rates = hwt_rates(options, self._interval)
        day_ahead.run_hwt(state, rates, week, self._places, self._loads, forecasts)
        return np.maximum(forecasts, self._floor)

    def ewma_forecasts(self, options: EwmaOptions) -> Floats:
        """Plain and corrected, since they share their rate."""
        slots, against_last = self._slots, options.ratio_against == "last_cycle"
        week, year = (
            same_period.new_cycle(days * slots, slots, options.ratio_days, against_last, np.float32)
            for days in (7, year_days(options.cycle) * (self._settings.profile == "full"))
        )
        state, forecasts = same_period.SamePeriodState(week, year), unknown((2, len(self._loads)), np.float64)
        rates = same_period.SamePeriodRates(float(options.alpha), options.cycle == "52_weeks")
        day_ahead.run_ewma(state, rates, slots, self._places, self._loads, forecasts)
        return np.maximum(forecasts, self._floor)

    def errors(self, forecasts: Floats) -> tuple[float, float]:
        """The sums of the absolute errors and of the absolute loads that they are set against."""
        error = np.abs(forecasts - self._actual)
        scored = ~np.isnan(error)
        load = np.broadcast_to(np.abs(self._actual), error.shape)
        return float(error[scored].sum()), float(load[scored].sum())


def _suspects(series: Series, end: int) -> list[bool]:
    """The spikes and dropouts that the service would keep from its models."""
    model = MeterModel(model_spec(series.settings, series.interval))
    state = model.new()
    return [
        not math.isnan(load) and bool(model.step(state, time, load, math.nan, True) & SUSPECT)
        for time, load in zip(series.time[:end].tolist(), series.value[:end].tolist(), strict=True)
    ]
