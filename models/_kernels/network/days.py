"""The network's first half: it scores each past day for each hour ahead, and sums up the situation."""

import math

import numpy as np

from metercast.models._kernels.network.layers import (
    AHEAD,
    DAYS,
    apply,
    hours,
    layer,
    multiply,
    multiply_sparse,
    share_out,
    squash,
    squash_one,
    table,
)
from metercast.models._kernels.network.past import Days, Scales
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import (
    WIDTH,
    Lanes,
    constant,
    not_zero,
    put,
    scratch,
    take,
    total,
)

TODAY = 2  # the calendar's row for the day of the next hour. Later rows are earlier days
OFF, REST, HOLIDAY = range(3)  # its columns

_AGE, _CLOCK = constant(table("age")), constant(table("clock"))
_DAY_IN, _DAY_MID, _DAY_OUT = (constant(layer(f"day_{name}")) for name in ("in", "mid", "out"))
_SUMMARY, _SUMMARY_TO_DAY = constant(layer("summary")), constant(layer("summary_to_day"))
_CONTEXT_IN, _CONTEXT_MID, _CONTEXT_OUT = (
    constant(layer(f"context_{name}")) for name in ("in", "mid", "out")
)
DAY_WIDTH, _DAY_INPUTS = table("day_in.weight").shape
SUMMARY_WIDTH, _SUMMARY_INPUTS = table("summary.weight").shape
_CONTEXT_WIDTH, _CONTEXT_INPUTS = table("context_in.weight").shape
CONTEXT_OUTPUTS = layer("context_out").shape[1]
_LAST_SIX = hours(18, 24)
_FROM = np.vstack([hours(first, WIDTH) for first in range(49)])


@kernel
def by_date(hour: int, today: float, tomorrow: float, later: float) -> Lanes:
    """For each hour ahead, the value for its date."""
    return (
        today
        + (tomorrow - today) * take(_FROM, 24 - hour, 0)
        + (later - tomorrow) * take(_FROM, 48 - hour, 0)
    )


@kernel
def means(days: Days, day: int, values: Lanes) -> tuple[float, float]:
    """Over the last six hours and the last 24, where they can be compared with that day's."""
    both = take(days.both, day, 0)
    lately = both * take(_LAST_SIX, 0, 0)
    return total(values * lately) / max(total(lately), 1), total(values * both) / max(total(both), 1)


@kernel
def days_used(days: Days) -> int:
    """An even number. Older days have no weight, so their layers are spared."""
    used = DAYS
    while used > 2 and not not_zero(take(days.known, used - 1, 0) + take(days.known, used - 2, 0)):
        used -= 2
    return used


@kernel
def _unlike(calendar: Floats, row: int, day: int) -> float:
    then, now = calendar[row + 1 + day], calendar[row]
    return float(abs(then[OFF] - now[OFF] + 0.5 * (then[REST] - now[REST])))


@kernel
def _describe(days: Days, calendar: Floats, noise: float, inputs: Floats) -> None:
    for day in range(len(inputs)):
        felt = squash(take(days.gap, day, 0) * (1 / noise))
        put(inputs, day, 0, squash(take(days.after, day, 0)))
        put(inputs, day, AHEAD, felt)
        notes = inputs[day, AHEAD + 24 :]
        notes[0], notes[1] = total(take(days.known, day, 0)) / AHEAD, total(take(days.both, day, 0)) / 24
        notes[3], notes[2] = means(days, day, abs(felt))
        for date in range(3):
            notes[4 + date] = _unlike(calendar, 1 + date, day)
            for flag in range(3):
                notes[7 + 3 * date + flag] = calendar[2 + date + day, flag]


@kernel
def _pool(hidden: Floats, weights: Floats, column: int, factor: float, inputs: Floats, first: int) -> None:
    for start in range(0, DAY_WIDTH, WIDTH):
        sums = take(hidden, 0, start) * weights[0, column]
        for day in range(1, len(hidden)):
            sums += take(hidden, day, start) * weights[day, column]
        put(inputs, 0, first + start, sums * factor)


@kernel
def score(
    days: Days, calendar: Floats, hour: int, scales: Scales, summary: Floats, hidden: Floats, scores: Floats
) -> None:
    """Fill the `summary`, each day's `hidden` values, and its `scores`."""
    inputs, first = scratch(DAYS, _DAY_INPUTS), scratch(DAYS, DAY_WIDTH)
    known, used = 0.0, days_used(days)
    _describe(days, calendar, scales.noise, inputs[:used])
    for day in range(used):
        known += inputs[day, AHEAD + 24]
        for start in range(0, DAY_WIDTH, WIDTH):
            put(first, day, start, take(_AGE(), day, start))
    multiply(inputs, _DAY_IN(), first[:used], 0.0)

    whole, zero = scratch(1, _SUMMARY_INPUTS), -scales.centre / scales.unit
    _pool(first[:used], inputs, AHEAD + 24, 1 / max(known, 1e-3), whole, 0)
    put(whole, 0, DAY_WIDTH, take(inputs, 0, 0))
    put(whole, 0, DAY_WIDTH + 24, take(days.known, 0, 0) - 1)
    notes = whole[0, DAY_WIDTH + 48 :]
    for cell in range(12):
        notes[cell] = calendar[cell // 3, cell % 3]
    notes[12], notes[13], notes[14] = (
        math.sqrt(scales.noise),
        squash_one(squash_one(zero)),
        math.sqrt(known / DAYS),
    )
    notes[15] = math.sqrt(scales.noise / (scales.noise + abs(zero)))
    apply(whole, _SUMMARY(), _CLOCK(), hour, summary, 0.0)

    told, to_day = scratch(1, DAY_WIDTH), _SUMMARY_TO_DAY()
    apply(summary, to_day, to_day, SUMMARY_WIDTH, told, -math.inf)
    for day in range(DAYS):
        for start in range(0, DAY_WIDTH, WIDTH):
            put(hidden, day, start, take(told, 0, start))
    multiply_sparse(first, _DAY_MID(), hidden[:used], 0.0)
    for day in range(DAYS):
        unlike = by_date(
            hour, _unlike(calendar, 2, day), _unlike(calendar, 1, day), _unlike(calendar, 0, day)
        )
        put(scores, day, 0, unlike * -hidden[day, 0])
    multiply_sparse(hidden, _DAY_OUT(), scores[:used], -math.inf)


@kernel
def sum_up(
    days: Days,
    noise: float,
    summary: Floats,
    hidden: Floats,
    scores: Floats,
    weights: Floats,
    context: Floats,
) -> Lanes:
    """Fill the days' `weights` and the `context`, and return the usual load: the days' weighted mean."""
    share_out(scores, days.known, weights)
    usual, off = take(weights, 0, 0) * take(days.after, 0, 0), take(days.gap, 0, 0) * weights[0, 0]
    for day in range(1, DAYS):
        usual += take(weights, day, 0) * take(days.after, day, 0)
        off += take(days.gap, day, 0) * weights[day, 0]
    inputs, row, first = scratch(1, _CONTEXT_INPUTS), scratch(1, WIDTH), SUMMARY_WIDTH + DAY_WIDTH
    for start in range(0, SUMMARY_WIDTH, WIDTH):
        put(inputs, 0, start, take(summary, 0, start))
    _pool(hidden[: days_used(days)], weights, 0, 1.0, inputs, SUMMARY_WIDTH)
    put(inputs, 0, first, squash(off * (1 / noise)))
    put(row, 0, 0, off)
    for hour in range(16, 24):
        inputs[0, first + 8 + hour] = squash_one(4 * (row[0, hour] - row[0, hour - 1]) / noise)
    put(inputs, 0, first + 32, squash(usual))

    one, other = scratch(1, _CONTEXT_WIDTH), scratch(1, _CONTEXT_WIDTH)
    into, within, out_of = _CONTEXT_IN(), _CONTEXT_MID(), _CONTEXT_OUT()
    apply(inputs, into, into, _CONTEXT_INPUTS, one, 0.0)
    apply(one, within, within, _CONTEXT_WIDTH, other, 0.0)
    for start in range(0, _CONTEXT_WIDTH, WIDTH):
        put(one, 0, start, take(one, 0, start) + take(other, 0, start))
    apply(one, out_of, out_of, _CONTEXT_WIDTH, context, -math.inf)
    return usual
