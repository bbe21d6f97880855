"""Holds a surprising span of readings in doubt: the network follows it, and the other members pass it over.

A span begins with a jump that this meter's one-step errors do not explain. `screening` decides its fate.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import HOUR, Slot
from metercast.models._kernels.observation import TINY
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Stored

_MEMORY_DAYS = 20
_SHORTFALL_DAYS, _MOST_MADE_UP = 60, 0.3
_LEARNING_DAYS = 8  # before every weekday has been seen, a jump may be the meter's usual one
_TAIL_SHARE, _TAIL_RATE = 0.01, 0.05  # of one-step errors lie beyond `tail`
_NORMAL_TAIL = 4.0
_LONGEST_TAIL = 12.0  # or a week of change would blind it for months
_SURPRISE = 1.6  # in tails
_ALIKE = 0.7  # of a surprise: how close an earlier one must have been
_LEAST_SURPRISE = 0.06  # of the load
_ERRATIC = 0.15  # a usual one-step error, as a share of the load: a household's
_WEEKLY = 2  # weeks running, after which a surprise is expected again
HALF = 0.5  # of a one-step error must show against any other yardstick too
_BACK = 0.6  # a span has ended when its deviation falls to this share of what it was
_FADED = 0.25  # likewise, for a clear factor that has not jumped back
_CLEAR = 2.0  # times the deviation that passes for noise
NEAR_ZERO = 0.25  # of the mean load: there a change of factor does not show
SHAPE_SHOWS = 3 * HOUR  # at the soonest
EXPLAINED = 0.15  # the share of a span's squared deviation that a factor may leave


class Span(NamedTuple):
    """Sums over the readings y in doubt, and what the other members expected of them, e."""

    seconds: Annotated[Floats, Stored("seconds")]  # 0 while nothing is in doubt
    readings: Annotated[Floats, Stored("readings")]
    y: Annotated[Floats, Stored("y")]
    e: Annotated[Floats, Stored("e")]
    yy: Annotated[Floats, Stored("yy")]
    ye: Annotated[Floats, Stored("ye")]
    ee: Annotated[Floats, Stored("ee")]
    # The latest reading, in doubt or not:
    latest: Annotated[Floats, Stored("latest")]
    latest_expected: Annotated[Floats, Stored("latest_expected")]


class DoubtState(NamedTuple):
    span: Annotated[Span, Stored("span")]
    usual_error: Annotated[Floats, Stored("usual_error")]  # one step ahead, by hour of the day
    mean_error: Annotated[Floats, Stored("mean_error")]
    tail: Annotated[Floats, Stored("tail")]  # in usual errors
    shortfall: Annotated[Floats, Stored("withheld")]  # the mean load that `make_up` is to add
    days: Annotated[Floats, Stored("days")]
    # By time of the week: for how many weeks running it has been surprising; negative if it was too low.
    weeks: Annotated[Integers, Stored("weeks", SLOT)]


def new(slots: int) -> DoubtState:
    zero = np.zeros(1)
    span, tail = Span(*[zero] * len(Span._fields)), np.full(1, _NORMAL_TAIL)
    return DoubtState(
        span,
        np.zeros(24, np.float32),
        zero,
        tail,
        zero,
        zero,
        np.zeros(7 * slots, np.int8),
    )


@kernel
def has_begun(state: DoubtState) -> bool:
    return bool(state.days[0] >= _LEARNING_DAYS)


@kernel
def is_erratic(state: DoubtState, scale: float) -> bool:
    return bool(state.mean_error[0] > _ERRATIC * scale)


@kernel
def _usual_error(state: DoubtState, hour: int, scale: float) -> float:
    """A household may boil a kettle at any hour, so its quiet hours are no stricter than the others."""
    return float(
        max(state.usual_error[hour], state.mean_error[0] * (1.0 if is_erratic(state, scale) else 0.5))
    )


@kernel
def learn_error(state: DoubtState, hour: int, error: float, scale: float, slots: int) -> None:
    """usual ← usual + (|error| − usual)/days, and `tail` steps towards the 99th percentile of their ratio."""
    size, limit = abs(error), state.tail[0] * _usual_error(state, hour, scale)
    days = state.days[0] = min(state.days[0] + 1 / slots, _MEMORY_DAYS)
    if days > 2 and limit > 0:
        beyond = 1.0 if size > limit else 0.0
        state.tail[0] = min(
            max(state.tail[0] * (1 + _TAIL_RATE * (beyond - _TAIL_SHARE)), 1.0), _LONGEST_TAIL
        )
        size = min(size, limit)
    state.usual_error[hour] += min(24 / slots / days, 1.0) * (size - state.usual_error[hour])
    state.mean_error[0] += (size - state.mean_error[0]) / (slots * days)


@kernel
def learn_shortfall(state: DoubtState, shortfall: float, slots: int) -> None:
    if not math.isnan(shortfall):
        state.shortfall[0] += (shortfall - state.shortfall[0]) / (_SHORTFALL_DAYS * slots)


@kernel
def make_up(state: DoubtState, scale: float) -> float:
    """A household's surprises are part of its energy. This share of its habit puts them back."""
    share = min(max(state.shortfall[0] / (scale + TINY), 0.0), _MOST_MADE_UP)
    return float(share) if is_erratic(state, scale) else 0.0


@kernel
def is_surprising(
    state: DoubtState, hour: int, load: float, expected: float, day_ahead: float, scale: float
) -> bool:
    """An error that was there already is no surprise, nor is a jump back to what was forecast a day ahead."""
    error, usual = load - expected, state.tail[0] * _usual_error(state, hour, scale)
    limit = max(_SURPRISE * usual, _LEAST_SURPRISE * max(abs(expected), scale))
    jump = error - (state.span.latest[0] - state.span.latest_expected[0])
    is_new = jump / error > HALF and not (load - day_ahead) / error < HALF
    return bool(has_begun(state) and abs(error) > limit and is_new)


@kernel
def goes_on(span: Span, load: float, expected: float, noise: float, scale: float) -> bool:
    """Whether a reading is still off as the one before was, by the same amount or the same factor."""
    deviation, before = load - expected, span.latest[0] - span.latest_expected[0]
    if span.ee[0] > 0 and _is_proportional(span):
        by_factor = (span.ye[0] / span.ee[0] - 1) * expected
        if abs(expected) < NEAR_ZERO * scale or by_factor * before < 0:
            return bool(abs(deviation - by_factor) <= max(noise, abs(by_factor) / 2))
        # A clear factor that has held for hours ends with a jump back. Until then, the load only wanders.
        is_clear = span.seconds[0] >= SHAPE_SHOWS and abs(by_factor) > _CLEAR * noise
        jump = before * expected / (span.latest_expected[0] + TINY) - deviation
        if is_clear and jump / by_factor < HALF and deviation / by_factor > _FADED:
            return True
    least = min(abs(before), abs(span.y[0] - span.e[0]) / span.readings[0]) * min(
        abs(expected) / (abs(span.latest_expected[0]) + TINY), 1.0
    )
    return bool(deviation * before > 0 and abs(deviation) > max(_BACK * least, noise))


@kernel
def rebounds(state: DoubtState, overshoot: float, noise: float, scale: float) -> bool:
    """Lost load often comes back with more. That pick-up belongs to the outage, however ordinary it looks."""
    is_loss = state.span.y[0] < state.span.e[0]
    return bool(is_loss and overshoot > _CLEAR * noise and not is_erratic(state, scale))


@kernel
def extend(span: Span, load: float, expected: float, interval: int, goes_on: bool) -> None:
    if not goes_on:
        span.seconds[0] = 0.0
        span.readings[0] = span.y[0] = span.e[0] = span.yy[0] = span.ye[0] = span.ee[0] = 0.0
    span.seconds[0] += interval
    span.readings[0] += 1
    span.y[0] += load
    span.e[0] += expected
    span.yy[0] += load * load
    span.ye[0] += load * expected
    span.ee[0] += expected * expected


@kernel
def squared_deviation(span: Span) -> float:
    """Σ(y − e)²."""
    return float(span.yy[0] - 2 * span.ye[0] + span.ee[0])


@kernel
def left_by_factor(span: Span) -> float:
    """Σ(y − r·e)², for the best r."""
    return float(max(span.yy[0] - span.ye[0] ** 2 / (span.ee[0] + TINY), 1e-12 * span.yy[0]))


@kernel
def _is_proportional(span: Span) -> bool:
    """Whether a factor explains the span, and better than a constant difference does."""
    squares = squared_deviation(span)
    left_by_difference = squares - (span.y[0] - span.e[0]) ** 2 / span.readings[0]
    return bool(left_by_factor(span) < min(EXPLAINED * squares, left_by_difference))


@kernel
def is_alike(earlier: float, load: float, error: float) -> bool:
    """Whether two surprising loads are of a size. One that is NaN is like any other."""
    return not abs(earlier - load) > _ALIKE * abs(error)


@kernel
def mark(state: DoubtState, at: Slot, week_ago: float, load: float, surprise: float) -> None:
    """`surprise` is the error of a surprising `load`, and 0 for any other."""
    cell, side = at.of_week, int(surprise > 0) - int(surprise < 0)
    weeks = max(state.weeks[cell] * side, 0) if is_alike(week_ago, load, surprise) else 0
    state.weeks[cell] = side * min(weeks + 1, _WEEKLY + 1)


@kernel
def recurs_weekly(state: DoubtState, cell: int) -> bool:
    return bool(abs(state.weeks[cell]) >= _WEEKLY)


@kernel
def was_expected(state: DoubtState, cell: int) -> bool:
    """Whether the surprise just marked had been forecast, since it comes every week."""
    return bool(abs(state.weeks[cell]) > _WEEKLY)
