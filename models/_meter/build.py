"""Sizes a meter's state, and what its meters share, for one specification."""

import math

import numpy as np

from metercast.models._kernels.ensemble import blend, horizon, members, regression
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter import band, doubt, guard
from metercast.models._kernels.meter.state import MeterState, Mixture, Rates, Shared
from metercast.models._kernels.methods import hwt, mv, same_period, triple_ewma, window
from metercast.models._kernels.network import member as network
from metercast.models._kernels.network import runs
from metercast.models._kernels.rows import (
    BAND,
    MODELS,
    MV_SIZE,
    PARTS,
    ROWS,
    ensemble_members,
    model_names,
    names_in,
    prior_weights,
    row_of,
)
from metercast.models._kernels.runtime.arrays import Integers, unknown
from metercast.models._kernels.runtime.lanes import padded
from metercast.models._kernels.runtime.layout import Table
from metercast.models._kernels.weather import state as weather
from metercast.models._meter.spec import ModelSpec
from metercast.models._options import cycles_kept
from metercast.models._rates import hwt_rates, year_days

_BAND_PARTS = {"full": 24, "compact": 8}  # of the day, each with a width of its own


def new_state(spec: ModelSpec) -> MeterState:
    methods, slots, full = spec.methods, spec.slots, spec.profile == "full"
    cycles = cycles_kept(methods.hwt.cycles, spec.profile)
    longest = max(len(methods.wma.weights), methods.grey.window, methods.trend.window)
    anchors = len(spec.leads)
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
        mv=mv.new(anchors * full, MV_SIZE),
        weather=weather.new(spec.profile, slots, spec.leads),
        informing=informing.new(spec.inputs, spec.external_members, slots, spec.leads),
        guard=guard.new(),
        doubt=doubt.new(slots),
        members=members.new(slots, spec.leads, full),
        network=network.new(slots, spec.reach, spec.profile),
        holiday_lead=np.zeros(1),
        blend=blend.new(anchors, prior_weights(spec.profile)),
        band=band.new(anchors, _BAND_PARTS[spec.profile], spec.quantiles),
        pending_parts=unknown((sum(spec.leads), len(names_in(spec.profile, PARTS))), np.float32),
        pending=unknown((sum(spec.leads), len(kept_models(spec))), np.float32),
    )


def _cycle(spec: ModelSpec, days: int) -> same_period.Cycle:
    options = spec.methods.ewma
    against_last = options.ratio_against == "last_cycle"
    return same_period.new_cycle(days * spec.slots, spec.slots, options.ratio_days, against_last, np.float32)


def new_shared(spec: ModelSpec, state_table: Table) -> Shared:
    names, ahead = model_names(spec.profile), horizon.new(spec.leads, spec.reach)
    return Shared(
        state_table=state_table,
        interval=spec.interval,
        slots=spec.slots,
        full=spec.profile == "full",
        published=names.index(spec.model),
        show_members=spec.members,
        leads=np.array(spec.leads, np.int64),
        day_anchor=spec.leads.index(spec.slots),
        kept=_rows(kept_models(spec)),
        kept_parts=_rows(names_in(spec.profile, PARTS)),
        recalls=bool(_recalled(spec)),
        blended=_rows(ensemble_members(spec.profile)),
        prior=np.array(prior_weights(spec.profile)),
        network_member=ensemble_members(spec.profile).index("network"),
        rates=_rates(spec),
        quantiles=np.array([spec.quantiles, [1 - level for level in reversed(spec.quantiles)]], np.float64),
        horizon=ahead,
        by_member=np.zeros(len(ensemble_members(spec.profile))),
        mixture=Mixture(*[padded(1, spec.reach)] * len(Mixture._fields)),
        regression=regression.new_work(spec.slots, spec.leads, spec.reach),
        weather=weather.new_work(spec.profile, spec.slots, spec.leads, spec.reach),
        informing=informing.new_work(spec.inputs, spec.external_members, spec.slots, spec.leads, spec.reach),
        band=band.new_work(spec.slots, _BAND_PARTS[spec.profile], ahead),
        network=runs.new_work(spec.slots, spec.reach),
        paths=unknown((len(ROWS), spec.reach), np.float32),
        mv_forecasts=np.zeros(MV_SIZE),
        matrix=np.zeros((MV_SIZE, MV_SIZE)),
        forecast=np.zeros((1 + len(spec.quantiles), spec.horizon), np.float32),
        members=np.zeros((len(names), spec.horizon), np.float32),
        past=unknown((len(ROWS), len(spec.leads)), np.float32),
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


def _rows(names: tuple[str, ...]) -> Integers:
    return np.array([row_of(name) for name in names], np.int64)


def _recalled(spec: ModelSpec) -> tuple[str, ...]:
    """A compact meter saves a tenth of its memory by not keeping forecasts that can be found again."""
    return (
        ("ewma", "ewma_ratio", "last_week") if spec.profile == "compact" and spec.reach == spec.slots else ()
    )


def kept_models(spec: ModelSpec) -> tuple[str, ...]:
    """The rows whose forecasts wait in `pending`."""
    return tuple(name for name in names_in(spec.profile, MODELS + BAND) if name not in _recalled(spec))
