"""One run of the network on a meter: from its intervals to hours, and back.

Each day after the first is forecast as if the forecast so far had been read.
"""

import math
from typing import NamedTuple

import numpy as np

from metercast.models._kernels.calendar import REST_DAY, Page, is_working
from metercast.models._kernels.network import days, hours
from metercast.models._kernels.network.layers import AHEAD, DAYS
from metercast.models._kernels.network.past import HOURS, LENGTH
from metercast.models._kernels.observation import TINY, usable
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import (
    Lanes,
    between,
    is_known,
    larger,
    or_zero,
    put,
    root,
    scratch,
    smaller,
    take,
    total,
)

_NORMAL_SIDE = 1.645  # standard deviations from the median to the 95 % quantile
_PRIOR = 0.05  # one day shows no scatter, so its shape within the hours is taken to be mostly chance
_ROOM = 3.0  # a path goes no further beyond the known loads than so many times their range
_MOST_IN_AN_HOUR = 12  # intervals
_DATES, _PADDED = DAYS + 4, AHEAD + 2


class Work(NamedTuple):
    loads: Floats  # [interval of the hour, hour]: the past, and then the forecast


def length(slots: int, reach: int) -> int:
    """Of a path: whole days, and the hours by which it may grow old."""
    return -(-reach // slots) * slots + (AHEAD - 24) * slots // 24


def new_work(slots: int, reach: int) -> Work:
    return Work(np.zeros((slots // 24, HOURS + length(slots, reach) * 24 // slots), np.float32))


@kernel
def run(history: Floats, place: int, slots: int, page: Page, work: Work, path: Floats, sides: Floats) -> int:
    """Fill the NaN in `path`, which begins after `place`. That counts intervals on the local clock.

    Returns how many loads it knew. With none, it abstains.
    """
    loads, parts = work.loads, slots // 24
    known, lowest, highest = _unroll(history, place, loads)
    if not known:
        sides[:] = 0
        return 0
    room = _ROOM * (np.float64(highest) - lowest)
    least, most = lowest - room, highest + room
    past, calendar = scratch(1, LENGTH), scratch(_DATES, 3)
    weights, result = scratch(DAYS, AHEAD), scratch(3, AHEAD)
    day, hour = divmod((place + 1 + parts // 2) // parts, 24)
    for later in range(len(path) // slots):
        _hourly_means(loads, 24 * later, past)
        _fill_calendar(page, day + later, calendar)
        hours.forecast(past, calendar, hour, weights, result)
        _within_hours(loads, 24 * later, past, weights, result)
        if math.isnan(path[0]):
            _keep_sides(result, least, most, sides)
        for ahead in range(24 * later + (AHEAD - 24 if later else 0), 24 * later + AHEAD):
            for part in range(parts):
                load = usable(np.float64(loads[part, HOURS + ahead]), math.nan, least)
                if math.isnan(path[ahead * parts + part]):
                    path[ahead * parts + part] = most if load > most else load
    return known


@kernel
def _keep_sides(result: Floats, least: float, most: float, sides: Floats) -> None:
    """The band stays where it was, though the path is held between `least` and `most`."""
    for ahead in range(AHEAD):
        median = result[hours.MEDIAN, ahead]
        sides[0, ahead] = usable(result[hours.LOWER, ahead] + max(least - median, 0.0), 0.0, 0.0)
        sides[1, ahead] = usable(result[hours.UPPER, ahead] + max(median - most, 0.0), 0.0, 0.0)


@kernel
def _unroll(history: Floats, place: int, loads: Floats) -> tuple[int, np.float32, np.float32]:
    """Returns how many loads are known, and their range."""
    parts, cells = len(loads), len(history)
    known, lowest, highest = 0, np.float32(math.inf), np.float32(-math.inf)
    for part in range(parts):
        row, cell, first = loads[part], (place + 1 + part) % cells, HOURS - cells // parts
        row[:first] = math.nan
        for hour in range(first, HOURS):
            load = row[np.uint64(hour)] = history[np.uint64(cell)]
            known += not math.isnan(load)
            lowest, highest = load if load < lowest else lowest, load if load > highest else highest
            cell += parts if cell + parts < cells else parts - cells
    return known, lowest, highest


@kernel
def _hourly_means(loads: Floats, first: int, past: Floats) -> None:
    for hour in range(0, LENGTH, AHEAD):
        sums = count = is_known(take(loads, 0, 0)) * 0
        for part in range(len(loads)):
            load = take(loads, part, first + hour)
            sums, count = sums + or_zero(load), count + is_known(load)
        put(past, 0, hour, sums / count)
    for hour in range(HOURS, LENGTH):
        past[0, hour] = math.nan


@kernel
def _fill_calendar(page: Page, day: int, calendar: Floats) -> None:
    for row in range(len(calendar)):
        entry = day + days.TODAY - row - page.first_day
        holiday, working = page.holiday[entry] != 0, is_working(page, page.first_day + entry)
        calendar[row, days.OFF], calendar[row, days.HOLIDAY] = not working, holiday
        calendar[row, days.REST] = not working and (holiday or page.kind[entry] & REST_DAY != 0)


@kernel
def _within_hours(loads: Floats, first: int, past: Floats, weights: Floats, result: Floats) -> None:
    """A slope through each hour, and what the chosen days add to theirs, as far as they agree on it."""
    parts, median = len(loads), take(result, hours.MEDIAN, 0)
    if parts == 1:
        put(loads, 0, first + HOURS, median)
        return
    details, usual, focus = scratch(_MOST_IN_AN_HOUR, AHEAD), median * 0, median * 0
    for day in range(DAYS):
        weight = take(weights, day, 0)
        usual, focus = (
            usual + weight * or_zero(take(past, 0, HOURS - 24 * (day + 1))),
            focus + weight * weight,
        )
    per_unit = 1 / (total(take(result, hours.LOWER, 0) + take(result, hours.UPPER, 0)) + TINY)
    scatter = shown = median * 0
    slope, usual_slope = _slope(median), _slope(usual) * (focus / (focus + TINY))
    for part in range(parts):
        detail = squares = median * 0
        for day in range(DAYS):
            start = HOURS - 24 * (day + 1)
            apart = or_zero(take(loads, part, first + start) - take(past, 0, start)) * per_unit
            weighted = take(weights, day, 0) * apart
            detail, squares = detail + weighted, squares + weighted * apart
        scatter = scatter + larger(squares - detail * detail, 0)
        detail = detail - usual_slope * (((part + 0.5) / parts - 0.5) * per_unit)
        put(details, part, 0, detail)
        shown = shown + detail * detail
    # Of what a mean of few days shows, `focus` times their scatter is chance.
    scatter = (scatter + _PRIOR * total(shown) / AHEAD) / larger(1 + _PRIOR - focus, _PRIOR)
    chance = scatter * focus
    kept = larger(1 - (chance + total(chance) / AHEAD) / (shown + total(shown) / AHEAD + TINY), 0) / per_unit
    for part in range(parts):
        put(
            loads,
            part,
            first + HOURS,
            median + slope * ((part + 0.5) / parts - 0.5) + kept * take(details, part, 0),
        )
    for row in (hours.LOWER, hours.UPPER):
        side = take(result, row, 0) * per_unit
        put(result, row, 0, root(side * side + scatter * (_NORMAL_SIDE**2 / parts)) / per_unit)


@kernel
def _slope(values: Lanes) -> Lanes:
    """At most twice that on either side, so that a step between two hours stays a step."""
    row = scratch(1, _PADDED)
    put(row, 0, 1, values)
    row[0, 0], row[0, AHEAD + 1] = 2 * row[0, 1] - row[0, 2], 2 * row[0, AHEAD] - row[0, AHEAD - 1]
    before, after = values - take(row, 0, 0), take(row, 0, 2) - values
    steepest = 2 * smaller(abs(before), abs(after))
    return between((before + after) * 0.5, 0 - steepest, steepest)
