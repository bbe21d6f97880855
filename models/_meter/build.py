"""Sizes a meter's state, and what its meters share, for one specification."""

import math
from statistics import NormalDist

import numpy as np

from metercast.models._kernels import hwt, mv, same_period, triple_ewma, window
from metercast.models._kernels.arrays import Floats, Integers, unknown
from metercast.models._kernels.layout import Table
from metercast.models._kernels.meter_state import MeterState, Rates, Shared
from metercast.models._kernels.rows import BLEND_SIZE, model_names
from metercast.models._meter.spec import ModelSpec
from metercast.models._rates import hwt_rates, year_days

_BAND_ROWS = 2


def new_state(spec: ModelSpec) -> MeterState:
    methods, slots, full = spec.methods, spec.slots, spec.profile == "full"
    cycles = [cycle for cycle in methods.hwt.cycles if full or cycle in ("day", "week")]
    longest = max(len(methods.wma.weights), methods.grey.window, methods.trend.window)
    return MeterState(
        origin=np.zeros(1, np.int64),
        learned=np.zeros(1, np.int64),
        latest=np.zeros(1),
        negative=np.zeros(1, np.int64),
        last_week=unknown(7 * slots, np.float32),
        hwt=hwt.new(slots, cycles, np.float32),
        same_period=same_period.SamePeriodState(
            week=_cycle(spec, 7), year=_cycle(spec, year_days(methods.ewma.cycle) * full)
        ),
        triple=triple_ewma.new(slots * full, np.float32),
        recent=window.new(slots * full, longest, np.float32),
        mv=mv.new(len(spec.leads), BLEND_SIZE),
        spread=unknown(len(spec.leads), np.float32),
        pending=unknown((sum(spec.leads), len(model_names(spec.profile)) + _BAND_ROWS), np.float32),
    )


def _cycle(spec: ModelSpec, days: int) -> same_period.Cycle:
    options = spec.methods.ewma
    against_last = options.ratio_against == "last_cycle"
    return same_period.new_cycle(days * spec.slots, spec.slots, options.ratio_days, against_last, np.float32)


def new_shared(spec: ModelSpec, state_table: Table) -> Shared:
    names = model_names(spec.profile)
    anchor, earlier_share = _interpolation(spec)
    return Shared(
        state_table=state_table,
        interval=spec.interval,
        slots=spec.slots,
        published=names.index(spec.model),
        show_members=spec.members,
        leads=np.array(spec.leads, np.int64),
        rates=_rates(spec),
        deviations=np.array([NormalDist().inv_cdf(q) * math.sqrt(math.pi / 2) for q in spec.quantiles]),
        anchor=anchor,
        earlier_share=earlier_share,
        paths=unknown((len(names) + _BAND_ROWS, spec.reach), np.float32),
        blended=np.zeros(BLEND_SIZE),
        matrix=np.zeros((BLEND_SIZE, BLEND_SIZE)),
        forecast=np.zeros((1 + len(spec.quantiles), spec.horizon), np.float32),
        members=np.zeros((len(names), spec.horizon), np.float32),
        past=unknown((len(names) + _BAND_ROWS, len(spec.leads)), np.float32),
    )


def _rates(spec: ModelSpec) -> Rates:
    methods = spec.methods
    keep = math.exp(-1 / (methods.mv.memory_days * spec.slots))
    return Rates(
        hwt=hwt_rates(methods.hwt, spec.interval),
        same_period=same_period.SamePeriodRates(float(methods.ewma.alpha), methods.ewma.cycle == "52_weeks"),
        mv=mv.MvRates(keep, float(methods.mv.ridge), methods.mv.diagonal),
        triple=float(methods.triple_ewma.alpha),
        blend=float(methods.ewma_blend.weight),
        wma=np.array(methods.wma.weights, np.float64),
        grey_window=methods.grey.window,
        trend_window=methods.trend.window,
        trend_degree=methods.trend.degree,
    )


def _interpolation(spec: ModelSpec) -> tuple[Integers, Floats]:
    place = np.interp(np.arange(1, spec.reach + 1), spec.leads, np.arange(len(spec.leads)))
    anchor = np.ceil(place).astype(np.int64)
    return anchor, anchor - place
