"""The `regression` member: normal days, analogues, then the day and intraday regressions.

It runs on the local clock, one slot after another. A missing slot is filled with its forecast, and
teaches nothing. The hour that repeats when the clocks go back is passed over.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY, Page
from metercast.models._kernels.ensemble import (
    analogues,
    by_lead,
    daily,
    habit,
    history,
    intraday,
    least_squares,
    named_days,
    normal,
)
from metercast.models._kernels.observation import HALF_HOURS, TINY, Observation, clip, ramp, usable, with_load
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import Stored

_SETTLED_DAYS = 10  # until then, what is normal is not known well enough to judge a holiday by
_SEASON_DAYS = 50.0
_PARTS = 24  # of the day, each with weights of its own
_DAILY_REDUNDANCY = (13.0, 120.0)  # see `least_squares.Prior`
_SIDE_RATE = 0.1  # for each half-hour
_FAR_FROM_NORMAL = 4  # in usual misses
# Noise leaves `side` well below the first; a load that has been far off for six hours has passed their sum.
_LASTING_FROM, _LASTING_OVER = 0.55, 0.2
_RECURRED_FROM, _RECURRED_OVER = 1.5, 1.5  # in usual misses
_DAY_LOAD_RATE = 1.5  # a day
_RETRACED_DAYS = 2  # before today: the running means remember little more
_MISS_FADE = 0.95  # for each half-hour that is not read


class RegressionState(NamedTuple):
    # The local time of the latest slot, in seconds; 0 before the first:
    clock: Annotated[Integers, Stored("clock")]
    off_normal_hours: Annotated[Floats, Stored("off_normal_hours")]  # mean distance from the normal load
    off_normal_day: Annotated[Floats, Stored("off_normal_day")]
    # From -1 to 1: on which side of normal the load has lately been, and how steadily:
    side: Annotated[Floats, Stored("side")]
    day_load: Annotated[Floats, Stored("day_load")]  # mean absolute load
    season_load: Annotated[Floats, Stored("season_load")]
    daily: Annotated[daily.DailyState, Stored("daily")]
    analogues: Annotated[analogues.Analogues, Stored("analogues")]
    misses: Annotated[intraday.Misses, Stored("misses")]
    intraday: Annotated[by_lead.LeadRegressions, Stored("intraday", input="intraday_input")]


class RegressionWork(NamedTuple):
    """Priors and working space, shared by many meters."""

    daily: least_squares.Prior
    intraday: least_squares.Prior
    daily_inputs: Floats
    inputs: Floats  # [lead - 1, input]
    distances: Floats
    analogue: Floats  # by local lead - 1
    analogue_now: Floats
    # By lead - 1:
    expected: Floats
    base: Floats
    normal: Floats


def new(slots: int, leads: tuple[int, ...]) -> RegressionState:
    zero, near = np.zeros(1), [lead for lead in leads if lead <= slots]
    means = np.array([intraday.means(lead * 24 / slots) for lead in near])
    return RegressionState(
        *(np.zeros(1, np.int64), zero, zero, zero, zero, zero),
        daily=daily.new(slots, _PARTS),
        analogues=analogues.new(slots),
        misses=intraday.new_misses(slots),
        intraday=by_lead.new(near, means, intraday.INPUTS, _PARTS),
    )


def new_work(slots: int, leads: tuple[int, ...], reach: int) -> RegressionWork:
    path = np.zeros(reach)
    return RegressionWork(
        daily=least_squares.new_prior(daily.INPUTS, np.array([_DAILY_REDUNDANCY])),
        intraday=by_lead.new_prior(intraday.INPUTS, slots, leads),
        daily_inputs=np.zeros(len(daily.INPUTS), np.float32),
        inputs=np.zeros((reach, len(intraday.INPUTS)), np.float32),
        distances=np.zeros(analogues.SHORTLIST),
        analogue=np.zeros(slots, np.float32),
        analogue_now=np.zeros(1),
        expected=path,
        base=path,
        normal=path,
    )


@kernel
def place(state: RegressionState, slots: int) -> int:
    """The latest slot, counted from 1970 on the local clock."""
    return int(state.clock[0] // (DAY // slots))


@kernel
def learn(
    state: RegressionState,
    work: RegressionWork,
    habits: habit.HabitState,
    page: Page,
    leads: Integers,
    now: Observation,
) -> bool:
    """Bring the clock to the present slot, if it is behind. Of a long gap, only two days are filled."""
    if not math.isnan(now.load):
        by_lead.learn(state.intraday, work.intraday, leads, now)
    present = now.day * now.slots + now.slot
    first = place(state, now.slots) + 1 if state.clock[0] else present
    resumed = first <= present - 2 * now.slots
    if resumed:
        first = (now.day - 2) * now.slots
        state.misses.latest[0] = 0.0
    for passing in range(first, present + 1):
        day, slot = divmod(passing, now.slots)
        if state.daily.history.day[day % history.DAYS] != day:
            _begin_day(state, page, day, now)
        usual = habit.usual(habits, slot, now.scale)
        read = passing == present and not math.isnan(now.load)
        _recall(state, page, now, day, slot, read, resumed and day < now.day)
        if read:
            _learn_day(state, work, page, now, usual)
        _record(state, now, day, slot, read)
        _open_tomorrow(state, work, page, now, day, slot, usual)
        state.clock[0] = passing * (DAY // now.slots)
    if first > present:
        day, slot = divmod(place(state, now.slots), now.slots)
        _project(state, work, day, slot, now)
    return bool(first <= present)


@kernel
def _begin_day(state: RegressionState, page: Page, day: int, now: Observation) -> None:
    history.begin_day(state.daily.history, page, day, state.daily.normal.level)
    _shortlist(state, page, day, now)


@kernel
def _shortlist(state: RegressionState, page: Page, day: int, now: Observation) -> None:
    past = state.daily.history
    analogues.choose(state.analogues, past, page, day, now.slots)
    if not state.clock[0]:
        return
    for slot in range(now.slots):
        load = past.load[history.cell(day - 1, slot, now.slots)]
        analogues.follow(state.analogues, past.load, slot - now.slots, load, now)


@kernel
def _recall(
    state: RegressionState, page: Page, now: Observation, day: int, slot: int, read: bool, stale: bool
) -> None:
    """Note what was expected of a slot. A `stale` forecast was made for a day before a long gap."""
    model, misses = state.daily, state.misses
    if not model.normal.days[slot]:
        first = now.load if read else intraday.latest_load(misses)
        misses.expected[0] = misses.base[0] = misses.normal[0] = first
        misses.latest[0] = 0.0
    elif stale:
        effect = normal.effect(model.normal, slot, page, day)
        load = model.normal.level[slot] + normal.unit(model.normal, slot, now.scale) * effect
        misses.expected[0] = misses.base[0] = misses.normal[0] = load
    else:
        misses.expected[0], misses.base[0] = model.expected.load[slot], model.expected.base[slot]
        misses.normal[0] = model.expected.normal[slot]


@kernel
def _learn_day(
    state: RegressionState, work: RegressionWork, page: Page, now: Observation, usual: float
) -> None:
    model, day, slot, inputs = state.daily, now.day, now.slot, work.daily_inputs
    if model.day_before.read[slot] and least_squares.is_sampled(now, 0):
        yesterday = model.history.load[history.cell(day - 1, slot, now.slots)]
        base, _ = daily.describe(model, page, day, slot, yesterday, usual, now.scale, True, inputs)
        least_squares.learn(
            model.regressions, work.daily, 0, now, inputs, now.load - base, least_squares.HOURLY
        )
    daily.note_miss(model, slot, now.load - state.misses.expected[0])
    noise, off_normal = daily.noise(model, slot), now.load - state.misses.normal[0]
    _note_side(state, off_normal, noise, now.slots)
    recurred = 0.0 if now.holiday else _has_recurred(state, off_normal, noise)
    lasting = model.day_before.lasting[slot] = max(_has_lasted(state), recurred)
    _learn_named_day(model, page, day, slot, off_normal, now.scale)
    normal.learn(model.normal, slot, page, day, now.load, now.scale, noise, lasting)
    model.history.read[day % history.DAYS] += 1 / now.slots


@kernel
def _learn_named_day(
    model: daily.DailyState, page: Page, day: int, slot: int, off_normal: float, scale: float
) -> None:
    kind, unit = page.kind[day - page.first_day], normal.unit(model.normal, slot, scale)
    if model.normal.workdays[slot] > _SETTLED_DAYS and unit > 0:
        share = clip(off_normal / unit, 2.0) + normal.festive(model.normal, slot, kind)
        named_days.learn(model.named_days, page, day, slot, share)


@kernel
def _record(state: RegressionState, now: Observation, day: int, slot: int, read: bool) -> None:
    """Enter a slot's load, or else its forecast, in the history and the running means."""
    model, misses, past, slots = state.daily, state.misses, state.daily.history, now.slots
    load = now.load if read else misses.expected[0] + misses.latest[0] * _MISS_FADE ** (HALF_HOURS / slots)
    intraday.note(misses, slot, load - misses.expected[0], model.normal.days[slot])
    past.load[history.cell(day, slot, slots)] = load
    analogues.follow(state.analogues, past.load, slot, load, now)

    off_normal = load - misses.normal[0]
    intraday.smooth(state.off_normal_hours, state.off_normal_day, off_normal, slots)
    model.day_before.read[slot] = read
    model.day_before.recent_hours[slot] = state.off_normal_hours[0] - off_normal
    model.day_before.recent_day[slot] = state.off_normal_day[0] - off_normal

    season_days = min(max(model.normal.days[slot], 1.0), _SEASON_DAYS)
    state.day_load[0] += _DAY_LOAD_RATE / slots * (abs(load) - state.day_load[0])
    state.season_load[0] += (abs(load) - state.season_load[0]) / (season_days * slots)
    past.relative[day % history.DAYS] = min(state.day_load[0] / (state.season_load[0] + TINY), 10.0)


@kernel
def _note_side(state: RegressionState, off_normal: float, noise: float, slots: int) -> None:
    side = clip(off_normal / (_FAR_FROM_NORMAL * noise + TINY), 1.0)
    state.side[0] += _SIDE_RATE * HALF_HOURS / slots * (side - state.side[0])


@kernel
def _has_lasted(state: RegressionState) -> float:
    """From 0 to 1: whether the load has been far to one side of normal for many hours."""
    return ramp(abs(state.side[0]), _LASTING_FROM, _LASTING_OVER)


@kernel
def _has_recurred(state: RegressionState, off_normal: float, noise: float) -> float:
    """Likewise, whether it was as far to that side at this time yesterday."""
    yesterday = state.misses.base[0] - state.misses.normal[0]
    both = min(abs(off_normal), abs(yesterday)) if off_normal * yesterday > 0 else 0.0
    return ramp(both / (noise + TINY), _RECURRED_FROM, _RECURRED_OVER)


@kernel
def _project(state: RegressionState, work: RegressionWork, day: int, slot: int, now: Observation) -> None:
    analogues.measure(state.analogues, state.daily.history, day, (slot + 0.5) / now.slots, work.distances)
    loads = state.daily.history.load
    present = analogues.project(state.analogues, loads, work.distances, slot, now, work.analogue)
    work.analogue_now[0] = analogues.hand_over(state.analogues, slot, present, work.analogue)


@kernel
def _open_tomorrow(
    state: RegressionState,
    work: RegressionWork,
    page: Page,
    now: Observation,
    day: int,
    slot: int,
    usual: float,
) -> None:
    _project(state, work, day, slot, now)
    state.daily.day_before.analogue_then[slot] = work.analogue_now[0]
    state.daily.day_before.analogue_level[slot] = (
        math.nan if math.isnan(work.analogue_now[0]) else work.analogue[-1]
    )
    _expect(state.daily, work.daily_inputs, page, day + 1, slot, usual, now.scale)


@kernel
def _expect(
    model: daily.DailyState, inputs: Floats, page: Page, day: int, slot: int, usual: float, scale: float
) -> None:
    """Forecast a slot of `day` from the day before."""
    slots = len(model.expected.load)
    yesterday = model.history.load[history.cell(day - 1, slot, slots)]
    base, usual_then = daily.describe(model, page, day, slot, yesterday, usual, scale, True, inputs)
    change = least_squares.predict(model.regressions.weights[0], (slot + 0.5) / slots, inputs)
    model.expected.load[slot] = usable(base + change, yesterday, -math.inf)
    model.expected.base[slot] = base
    model.expected.normal[slot] = usual_then


@kernel
def catch_up(state: RegressionState, page: Page, day: int, slot: int, load: float, scale: float) -> None:
    """Teach the normal load a slot that was passed over, or it would stay a day behind those beside it."""
    model = state.daily
    lasting = model.day_before.lasting[slot] = _has_lasted(state)
    normal.learn(model.normal, slot, page, day, load, scale, daily.noise(model, slot), lasting)


@kernel
def amend(
    state: RegressionState,
    work: RegressionWork,
    page: Page,
    day: int,
    slot: int,
    load: float,
    usual: float,
    scale: float,
) -> None:
    """Correct the history, and with it the forecast for the day after if that is still to come."""
    slots, past = len(state.misses.by_slot), state.daily.history
    behind = place(state, slots) - (day * slots + slot)
    if past.day[day % history.DAYS] == day and behind >= 0:
        past.load[history.cell(day, slot, slots)] = load
        if behind < slots:
            _expect(state.daily, work.daily_inputs, page, day + 1, slot, usual, scale)


@kernel
def retrace(
    state: RegressionState, work: RegressionWork, habits: habit.HabitState, page: Page, now: Observation
) -> None:
    """Go over the last days of a corrected history again, for the means and forecasts. It teaches nothing."""
    model, latest = state.daily, place(state, now.slots)
    first = (latest // now.slots - _RETRACED_DAYS) * now.slots
    for passing in range(first, latest + 1):
        day, slot = divmod(passing, now.slots)
        if model.history.day[day % history.DAYS] != day:
            continue
        if not slot:
            _shortlist(state, page, day, now)
        then = with_load(now, np.float64(model.history.load[history.cell(day, slot, now.slots)]))
        was_read = model.day_before.read[slot]
        _recall(state, page, then, day, slot, True, passing < first + now.slots)
        _note_side(state, then.load - state.misses.normal[0], daily.noise(model, slot), now.slots)
        _record(state, then, day, slot, True)
        model.day_before.read[slot] = was_read
        _open_tomorrow(state, work, page, then, day, slot, habit.usual(habits, slot, now.scale))
