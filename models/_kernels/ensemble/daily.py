"""The day regression: forecasts an interval one day ahead, as a change from yesterday at that time.

base = yesterday + unit·(effect of today's kind − effect of yesterday's)        forecast = base + w·x
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels import calendar
from metercast.models._kernels.calendar import Page
from metercast.models._kernels.ensemble import history, least_squares, named_days, normal
from metercast.models._kernels.observation import clip
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, declared_inputs, prior_weights
from metercast.models._kernels.runtime.vectors import fill


class DailyInputs(NamedTuple):
    """Loads are given as their distance from `base`: yesterday, moved to this kind of day."""

    normal: Annotated[float, Input("normal", 2.0, 0.25)]
    normal_on_monday: Annotated[float, Input("normal_on_monday", 0.8)]
    normal_near_holiday: Annotated[float, Input("normal_near_holiday", 0.1)]
    change_of_kind: Annotated[float, Input("change_of_kind", 0.8)]
    last_week: Annotated[float, Input("last_week", 0.8)]
    habit: Annotated[float, Input("habit", 0.8, 0.05)]
    recent_hours: Annotated[float, Input("recent_hours", 0.8)]
    recent_day: Annotated[float, Input("recent_day", 0.8)]
    analogue_level: Annotated[float, Input("analogue_level", 0.8, 0.1)]
    analogue_change: Annotated[float, Input("analogue_change", 0.8, 0.1)]
    # What this holiday did in earlier years, less what `base` has of yesterday's:
    named_day: Annotated[float, Input("named_day", 0.3, 0.7)]
    # How far beyond the usual range yesterday was, unless that has lasted:
    excursion: Annotated[float, Input("excursion", 0.03, 1.0)]
    constant: Annotated[float, Input("constant", 0.8)]
    summer: Annotated[float, Input("summer", 3e-6)]
    spring: Annotated[float, Input("spring", 3e-6)]
    eve: Annotated[float, Input("eve", 3e-3, -0.02)]
    festival: Annotated[float, Input("festival", 3e-3)]
    after_festival: Annotated[float, Input("after_festival", 3e-3, -0.02)]
    in_lieu: Annotated[float, Input("in_lieu", 0.8, 0.5)]
    after_in_lieu: Annotated[float, Input("after_in_lieu", 0.8, -0.3)]
    bridge: Annotated[float, Input("bridge", 0.8, 0.3)]
    after_bridge: Annotated[float, Input("after_bridge", 0.8)]
    swapped: Annotated[float, Input("swapped", 0.8)]
    after_swapped: Annotated[float, Input("after_swapped", 0.8)]


_MISS_DAYS = 20
_CARRIED = 0.8  # the share of yesterday's oddness that the other inputs bring into today
_FURTHEST = 6.0  # in usual misses
_CUT_OFF = 3  # in usual misses: a larger miss counts only this far towards the usual one
INPUTS = declared_inputs(DailyInputs)


class DayBefore(NamedTuple):
    """By slot: what was known a day before its next interval."""

    read: Annotated[Floats, Stored("read", SLOT)]  # 1 if the load was read then, 0 if a forecast stood in
    # Mean distance from normal, less the distance then:
    recent_hours: Annotated[Floats, Stored("recent_hours", SLOT)]
    recent_day: Annotated[Floats, Stored("recent_day", SLOT)]
    # From 0 to 1: whether the load had been far from normal, on one side, for long or for a second day:
    lasting: Annotated[Floats, Stored("lasting", SLOT)]
    analogue_level: Annotated[Floats, Stored("analogue_level", SLOT)]  # NaN if there were no analogues
    analogue_then: Annotated[Floats, Stored("analogue_then", SLOT)]


class Expected(NamedTuple):
    """By slot, for its next interval."""

    load: Annotated[Floats, Stored("load", SLOT)]
    base: Annotated[Floats, Stored("base", SLOT)]
    normal: Annotated[Floats, Stored("normal", SLOT)]


class DailyState(NamedTuple):
    regressions: Annotated[least_squares.Regressions, Stored("regressions", input="daily_input")]
    usual_miss: Annotated[Floats, Stored("usual_miss")]  # the mean absolute error, with outliers cut down
    usual_miss_by_slot: Annotated[Floats, Stored("usual_miss_by_slot", SLOT)]
    day_before: Annotated[DayBefore, Stored("clues")]
    expected: Annotated[Expected, Stored("expected")]
    normal: Annotated[normal.NormalState, Stored("normal")]
    named_days: Annotated[named_days.NamedDays, Stored("named_days")]
    history: Annotated[history.History, Stored("history")]


def new(slots: int, parts: int) -> DailyState:
    row = np.zeros(slots, np.float32)
    return DailyState(
        least_squares.new(np.array([prior_weights(INPUTS)]), INPUTS, parts),
        np.zeros(1),
        row,
        DayBefore(row, row, row, row, row + np.nan, row),
        Expected(row, row, row),
        normal.new(slots),
        named_days.new(slots),
        history.new(slots),
    )


@kernel
def note_miss(state: DailyState, slot: int, miss: float) -> None:
    usual, days = noise(state, slot), state.normal.days[slot]
    size = min(abs(miss), _CUT_OFF * usual) if usual and days > 7 else abs(miss)
    rate = 1 / min(1 + days, _MISS_DAYS)
    state.usual_miss[0] += rate / len(state.normal.days) * (size - state.usual_miss[0])
    state.usual_miss_by_slot[slot] += rate * (size - state.usual_miss_by_slot[slot])


@kernel
def noise(state: DailyState, slot: int) -> float:
    """The size of an ordinary miss. Under solar panels it is many times larger at noon."""
    return float(max(state.usual_miss[0], state.usual_miss_by_slot[slot]))


@kernel
def furthest(state: DailyState, slot: int) -> float:
    """How far older loads may pull a forecast. After a lasting change, they must not hold it back."""
    return _FURTHEST * noise(state, slot)


@kernel
def describe(
    state: DailyState,
    page: Page,
    day: int,
    slot: int,
    yesterday: float,
    habit: float,
    scale: float,
    is_next_day: bool,
    inputs: Floats,
) -> tuple[float, float]:
    """Fill `inputs`, and return the base and the normal load. `day_before` serves only the next day."""
    entry, slots, day_before = day - page.first_day, len(state.expected.load), state.day_before
    kind, before = page.kind[entry], page.kind[entry - 1]
    unit = normal.unit(state.normal, slot, scale)
    effect = unit * normal.effect(state.normal, slot, page, day)
    change = effect - unit * normal.effect(state.normal, slot, page, day - 1)
    day_off = unit * state.normal.effect[slot, calendar.day_of_rest(page, day)]
    base, usual = yesterday + change, state.normal.level[slot] + effect
    near = kind & calendar.NEAR_HOLIDAY != 0

    last_week = 0.0
    if history.is_whole(state.history, day - 7) and not (page.kind[entry - 7] | kind) & calendar.NEAR_HOLIDAY:
        last_week = state.history.load[history.cell(day - 7, slot, slots)] - base
    analogue_level = analogue_change = 0.0
    if is_next_day and not math.isnan(day_before.analogue_then[slot] + day_before.analogue_level[slot]):
        analogue_level = day_before.analogue_level[slot] - base
        analogue_change = day_before.analogue_level[slot] - day_before.analogue_then[slot] - change

    eve = page.holiday[entry + 1] != 0 and page.holiday[entry] == 0
    limit = furthest(state, slot)
    holiday_limit = math.inf if near else limit
    pull = clip(usual - base, limit)
    excursion = 0.0 if near else (usual - base - pull) * (1 - day_before.lasting[slot])
    named_day = named_days.effect(state.named_days, page, day, slot, normal.festive(state.normal, slot, kind))
    festive_before = normal.festive(state.normal, slot, before)
    named_day -= _CARRIED * named_days.effect(state.named_days, page, day - 1, slot, festive_before)
    season = page.of_year[entry] * (2 * math.pi / calendar.YEAR_DAYS)
    row = DailyInputs(
        normal=pull,
        normal_on_monday=pull * (kind & ~before & calendar.WORKING != 0),
        normal_near_holiday=(usual - base) * near,
        change_of_kind=change,
        last_week=clip(last_week, limit),
        habit=clip(habit - usual + effect, limit),
        recent_hours=clip(day_before.recent_hours[slot], limit) * is_next_day,
        recent_day=clip(day_before.recent_day[slot], limit) * is_next_day,
        analogue_level=clip(analogue_level, holiday_limit),
        analogue_change=analogue_change,
        named_day=unit * named_day,
        excursion=excursion,
        constant=noise(state, slot),
        summer=unit * math.cos(season),
        spring=unit * math.sin(season),
        eve=unit * eve,
        festival=unit * (kind & calendar.FESTIVAL != 0),
        after_festival=unit * (before & calendar.FESTIVAL != 0),
        in_lieu=day_off * (kind & calendar.IN_LIEU != 0),
        after_in_lieu=day_off * (before & calendar.IN_LIEU != 0),
        bridge=day_off * (kind & calendar.BRIDGE != 0),
        after_bridge=day_off * (before & calendar.BRIDGE != 0),
        swapped=day_off * (kind & calendar.SWAPPED != 0),
        after_swapped=day_off * (before & calendar.SWAPPED != 0),
    )
    fill(inputs, row)
    return base, usual
