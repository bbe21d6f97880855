"""What one meter learns, and what the meters of one specification share."""

from typing import NamedTuple

import numpy as np

from metercast.models._kernels import hwt, mv, same_period, triple_ewma, window
from metercast.models._kernels.arrays import Floats, Integers, unknown
from metercast.models._kernels.layout import Table, viewer


class MeterState(NamedTuple):
    origin: Integers  # the time of the latest step
    learned: Integers  # how many readings
    latest: Floats  # the latest of them
    negative: Integers  # whether any was below zero
    last_week: Floats
    hwt: hwt.HwtState
    same_period: same_period.SamePeriodState
    triple: triple_ewma.TripleState  # this and `recent` are empty in the compact profile
    recent: window.Window
    mv: mv.MvState
    spread: Floats  # by anchor lead: the published model's mean absolute error
    pending: Floats


class Rates(NamedTuple):
    hwt: hwt.HwtRates
    same_period: same_period.SamePeriodRates
    mv: mv.MvRates
    triple: float
    blend: float
    wma: Floats
    grey_window: int
    trend_window: int
    trend_degree: int


class Shared(NamedTuple):
    state_table: Table
    interval: int
    slots: int  # in a day
    published: int  # a row of `paths`
    show_members: bool
    leads: Integers
    rates: Rates
    deviations: Floats  # each quantile's distance from the forecast, in mean absolute errors
    # By lead - 1: the anchor at or after it, and the share that it takes from the anchor before.
    anchor: Integers
    earlier_share: Floats
    # Working space: [model, lead - 1] to the horizon or 24 hours, then the lowest and highest quantile.
    paths: Floats
    blended: Floats
    matrix: Floats
    # Outputs.
    forecast: Floats
    members: Floats
    past: Floats


def _example_state() -> MeterState:
    cycle = same_period.new_cycle(1, 1, 1, True, np.float32)
    count, table = np.zeros(1, np.int64), unknown(1, np.float32)
    return MeterState(
        origin=count,
        learned=count,
        latest=np.zeros(1),
        negative=count,
        last_week=table,
        hwt=hwt.new(1, (), np.float32),
        same_period=same_period.SamePeriodState(cycle, cycle),
        triple=triple_ewma.new(1, np.float32),
        recent=window.new(1, 1, np.float32),
        mv=mv.new(1, 1),
        spread=table,
        pending=unknown((1, 1), np.float32),
    )


def _example_shared() -> Shared:
    integers, floats, table = np.zeros(1, np.int64), np.zeros(1), unknown((1, 1), np.float32)
    rates = Rates(
        hwt.HwtRates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, False),
        same_period.SamePeriodRates(0.0, False),
        mv.MvRates(0.0, 0.0, False),
        *(0.0, 0.0, floats, 0, 0, 0),
    )
    return Shared(
        *(np.zeros((1, 1), np.int64), 0, 0, 0, False, integers, rates, floats, integers, floats),
        *(table, floats, np.zeros((1, 1)), table, table, table),
    )


view_state = viewer(_example_state())
view_shared = viewer(_example_shared())
