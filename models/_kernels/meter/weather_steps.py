"""Runs the weather's kernels on one meter: forecast = blend + share·correction.

The weather only ever corrects a forecast that was made without it. Where the weather forecast ends,
the correction fades out within a few hours, and leaves exactly that forecast.
"""

import math

from metercast.models._kernels import rows
from metercast.models._kernels.ensemble import by_lead, worth
from metercast.models._kernels.ensemble.horizon import is_wanted
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.observation import Observation, usable
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.vectors import assume
from metercast.models._kernels.weather import compact, conditions, correction, effect, features

_JUDGED_DAYS = 10


@kernel
def observe(state: MeterState, shared: Shared, time: int) -> None:
    """Find the weather of the interval at `time`, and of those ahead. It comes before the other calls."""
    conditions.update(
        state.weather.recent, state.weather.outlook, shared.weather.conditions, time, shared.slots
    )


@kernel
def narrowing(state: MeterState, shared: Shared, anchor: int) -> float:
    """The factor that the weather put on the usual error of what was published for this reading."""
    weather = shared.weather.conditions
    if not (
        weather.leads[0] and shared.published == rows.ENSEMBLE and abs(shared.past[rows.WEATHER, anchor]) > 0
    ):
        return 1.0
    coverage = worth.coverage(state.weather.worth, weather.trust, 0)
    return 1 + coverage * (worth.narrowing(state.weather.worth, anchor) - 1)


@kernel
def learn(state: MeterState, shared: Shared, now: Observation, moved: bool) -> None:
    """Called after the members have learned. `moved`: whether the regression member's clock has."""
    own, work, time = state.weather, shared.weather, state.origin[0]
    weather = work.conditions
    if not weather.leads[0]:
        return
    if not shared.full:
        _learn_compact(state, shared, now)
    else:
        if not math.isnan(now.load):
            by_lead.learn(own.full.by_lead, work.full.by_lead, shared.leads, now)
        features.compute(own.full.effect.usual, weather, now, shared.horizon.slot, work.full.effect.features)
        member = state.members.regression
        effect.learn(own.full.effect, work.full.effect, weather, member, now, time, moved, work.effects)
    if weather.leads[0] > 1:
        worth.note_effects(own.worth, work.effects, now.slots)
    for anchor in range(len(shared.leads)):
        error = now.load - _corrected(shared, anchor)
        worth.learn(own.worth, anchor, error, shared.past[rows.WEATHER, anchor], now.slots, _JUDGED_DAYS)


@kernel
def _corrected(shared: Shared, anchor: int) -> float:
    """What was forecast for this reading, before the user's inputs had their say."""
    return float(shared.past[rows.SETTLED, anchor] - informing.added(shared.informing, anchor))


@kernel
def _learn_compact(state: MeterState, shared: Shared, now: Observation) -> None:
    """The anchors within a day take turns to teach the one regression that serves every lead."""
    own, work, anchors = state.weather, shared.weather, 0
    for lead in shared.leads:
        anchors += lead <= now.slots
    anchor = (now.slot + now.day) % anchors
    added = worth.share(own.worth, anchor) * shared.past[rows.WEATHER, anchor]
    error, lead = now.load - (_corrected(shared, anchor) - added), shared.leads[anchor]
    habits, time = state.members.habit, state.origin[0]
    compact.learn(own.compact, work.compact, work.conditions, habits, now, time, lead, error, work.effects)


@kernel
def correct(state: MeterState, shared: Shared, now: Observation, floor: float) -> None:
    """Correct the ensemble's row of `paths`, and fill the weather's row and the band's `stretch`."""
    own, work, horizon = state.weather, shared.weather, shared.horizon
    path, offered, stretch = shared.paths[rows.ENSEMBLE], shared.paths[rows.WEATHER], shared.band.stretch
    for index in range(len(path)):
        offered[index], stretch[index] = 0.0, 1.0
    if work.conditions.leads[0] <= 1:
        return
    _offer(state, shared, now)
    worth.by_lead(own.worth, horizon, work.worth)
    for index in range(len(path)):
        assume(index >= 0)
        share, ratio = work.worth[worth.SHARE, index], work.worth[worth.NARROWING, index]
        offered[index] = usable(path[index] + offered[index], path[index], floor) - path[index]
        path[index] = max(path[index] + share * offered[index], floor)
        if shared.published == rows.ENSEMBLE and is_wanted(horizon, index):
            coverage = worth.coverage(own.worth, work.conditions.trust, index + 1)
            stretch[index] = 1 + coverage * (ratio - 1)


@kernel
def _offer(state: MeterState, shared: Shared, now: Observation) -> None:
    own, work, horizon, offered = state.weather, shared.weather, shared.horizon, shared.paths[rows.WEATHER]
    weather, effects = work.conditions, work.effects
    if not shared.full:
        compact.forecast(
            own.compact, work.compact, weather, state.members.habit, horizon, now, effects, offered
        )
        return
    member, member_work, path = state.members.regression, shared.regression, shared.paths[rows.ENSEMBLE]
    effect.forecast(
        own.full.effect,
        work.full.effect,
        weather,
        member,
        member_work,
        horizon,
        now,
        state.origin[0],
        effects,
    )
    correction.correct(
        own.full, work.full, weather, effects, member, member_work, horizon, now, path, offered
    )
