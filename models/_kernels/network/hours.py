"""The network's second half: each hour ahead weighs the days again, and corrects their mean.

    median = Σ weight·load + Σ gate·pull + push·(spread + noise)

Its tables are [value, hour ahead].
"""

import math

import numpy as np

from metercast.models._kernels.network import days as first_half
from metercast.models._kernels.network import past as scaling
from metercast.models._kernels.network.days import CONTEXT_OUTPUTS, DAY_WIDTH, SUMMARY_WIDTH, TODAY, by_date
from metercast.models._kernels.network.layers import AHEAD, DAYS, multiply, share_out, squash, table
from metercast.models._kernels.network.past import Days, Scales
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import Lanes, constant, not_zero, put, root, scratch, take

MEDIAN, LOWER, UPPER = range(3)
_CUES, _PULLS = 4, 8
_FIRST_PULL, _FIRST_NOTE = DAYS + _CUES, DAYS + _CUES + _PULLS
_HOUR_IN, _HOUR_MID, _HOUR_OUT = (constant(table(f"hour_{name}.weight")) for name in ("in", "mid", "out"))
_MID_BIAS, _OUT_BIAS = constant(table("hour_mid.bias")), constant(table("hour_out.bias"))
_LEAD, _TIME = constant(table("lead").T), constant(np.tile(table("time").T, 3))
(_WIDTH, _INPUTS), _OUTPUTS = table("hour_in.weight").shape, len(table("hour_out.weight"))
_PADDED = AHEAD + 2


@kernel
def _find_pulls(days: Days, weights: Floats, usual: Lanes, scales: Scales, pulls: Floats) -> Lanes:
    """The corrections to choose from. Returns how the usual load grows from now, between −1 and 1."""
    latest = hours = whole = same_time = usual * 0
    for day in range(first_half.days_used(days)):
        weight, gap = take(weights, day, 0), take(days.gap, day, 0)
        lately, all_day = first_half.means(days, day, gap)
        latest, same_time = latest + weight * days.gap[day, 23], same_time + weight * gap
        hours, whole = hours + weight * lately, whole + weight * all_day
    now, zero = days.after[0, 23], -scales.centre / scales.unit
    size, size_now = abs(usual - zero), abs(now - latest - zero)
    growth = (size - size_now) / (size + size_now + scales.noise)
    put(pulls, 0, 0, latest)
    row = scratch(1, _PADDED)
    put(row, 0, 1, usual)
    row[0, 0], row[0, AHEAD + 1] = now - pulls[0, 0], row[0, AHEAD]
    put(pulls, 1, 0, hours)
    put(pulls, 2, 0, whole)
    put(pulls, 3, 0, same_time)
    put(pulls, 4, 0, latest * growth)
    put(pulls, 5, 0, now - usual)
    put(pulls, 6, 0, (take(row, 0, 0) + take(row, 0, 2)) * 0.5 - usual)
    put(pulls, 7, 0, 0 - usual)
    return growth


@kernel
def _describe(
    days: Days, weights: Floats, usual: Lanes, scales: Scales, pulls: Floats, inputs: Floats
) -> Lanes:
    """Returns the spread of the days about their mean, plus the noise."""
    spread = count = focus = usual * 0
    for day in range(DAYS):
        weight, known = take(weights, day, 0), take(days.known, day, 0)
        spread = spread + weight * abs(take(days.after, day, 0) - usual)
        count, focus = count + known, focus + weight * weight
    per_spread, per_noise = 2 / (spread + scales.noise), 1 / scales.noise
    for day in range(DAYS):
        apart = (take(days.after, day, 0) - usual) * take(days.known, day, 0) * per_spread
        put(inputs, day, 0, squash(apart) if not_zero(apart) else apart)
    growth = _find_pulls(days, weights, usual, scales, pulls)
    for pull in range(_PULLS):
        put(inputs, _FIRST_PULL + pull, 0, squash(take(pulls, pull, 0) * per_noise))
    put(inputs, _FIRST_NOTE, 0, squash(spread * per_noise))
    put(inputs, _FIRST_NOTE + 1, 0, squash(usual))
    put(inputs, _FIRST_NOTE + 2, 0, growth)
    put(inputs, _FIRST_NOTE + 3, 0, 1 / (1 + count))
    put(inputs, _FIRST_NOTE + 4, 0, focus)
    return spread + scales.noise


@kernel
def _decide(inputs: Floats, calendar: Floats, hour: int, context: Floats, outputs: Floats) -> None:
    for flag in range(3):
        dates = by_date(hour, calendar[TODAY, flag], calendar[TODAY - 1, flag], calendar[TODAY - 2, flag])
        put(inputs, _FIRST_NOTE + 5 + flag, 0, dates)
    for cell in range(AHEAD * _CUES):
        inputs[DAYS + cell % _CUES, cell // _CUES] = context[0, cell]
    one, other = scratch(_WIDTH, AHEAD), scratch(_WIDTH, AHEAD)
    for row in range(_WIDTH):
        put(one, row, 0, take(_LEAD(), row, 0) + take(_TIME(), row, hour) + context[0, AHEAD * _CUES + row])
        put(other, row, 0, _MID_BIAS()[0, row])
    for row in range(_OUTPUTS):
        put(outputs, row, 0, _OUT_BIAS()[0, row])
    multiply(_HOUR_IN(), inputs, one, 0.0)
    multiply(_HOUR_MID(), one, other, 0.0)
    multiply(_HOUR_OUT(), other, outputs, -math.inf)


@kernel
def forecast(past: Floats, calendar: Floats, hour: int, weights: Floats, result: Floats) -> None:
    """Fill `result` with the median and its distance from the 5 and 95 % quantiles, and the days' `weights`.

    The next hour is `hour` of the day. With no load known, the result is NaN.
    """
    scales = scaling.scales_of(past)
    if not scales.unit > 1e-36:  # nothing but zeros, or nothing at all
        for row in range(3):
            put(result, row, 0, 0 * scales.centre)
        for day in range(DAYS):
            put(weights, day, 0, 0.0)
        return
    days = Days(scratch(DAYS, AHEAD), scratch(DAYS, AHEAD), scratch(DAYS, AHEAD), scratch(DAYS, AHEAD))
    scaling.arrange(past, scales, days)
    summary, hidden, scores = scratch(1, SUMMARY_WIDTH), scratch(DAYS, DAY_WIDTH), scratch(DAYS, AHEAD)
    context = scratch(1, CONTEXT_OUTPUTS)
    first_half.score(days, calendar, hour, scales, summary, hidden, scores)
    usual = first_half.sum_up(days, scales.noise, summary, hidden, scores, weights, context)

    pulls, inputs, outputs = scratch(_PULLS, AHEAD), scratch(_INPUTS, AHEAD), scratch(_OUTPUTS, AHEAD)
    spread = _describe(days, weights, usual, scales, pulls, inputs)
    _decide(inputs, calendar, hour, context, outputs)
    rest = DAYS + _PULLS
    shyness, median = take(outputs, rest, 0), take(outputs, rest + 1, 0) * spread
    for day in range(DAYS):
        again = take(outputs, day, 0) - shyness * abs(take(inputs, day, 0))
        put(scores, day, 0, take(scores, day, 0) + again)
    share_out(scores, days.known, weights)
    for day in range(DAYS):
        median += take(weights, day, 0) * take(days.after, day, 0)
    for pull in range(_PULLS):
        median += take(outputs, DAYS + pull, 0) * take(pulls, pull, 0)
    put(result, MEDIAN, 0, median * scales.unit + scales.centre)
    for row in (LOWER, UPPER):
        side = take(outputs, rest + 1 + row, 0)
        side += root(side * side + 1)
        put(result, row, 0, side * side * spread * scales.unit)
