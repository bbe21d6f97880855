"""Quantiles: forecast + z·width·margin·stretch·skew, learned online from the published model's errors.

width    the network's for that side, mixed with the mean absolute error by lead and time of day
z        by lead: it steps up when a reading falls above its quantile, and down when one falls below
margin   by time of day: it grows where the band misses too often
stretch  given by the caller; below 1 where weather or inputs make the load more certain
skew     1 + u·level + v·|level| for each side, where level is how far the forecast lies above the habit

So under a clear sky a solar feeder's band reaches up, and under clouds it reaches down.
"""

import math
from statistics import NormalDist
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble.blend import by_lead
from metercast.models._kernels.ensemble.horizon import Horizon, is_wanted
from metercast.models._kernels.observation import HALF_HOURS, Observation
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import (
    WIDTH,
    choose,
    larger,
    padded,
    put,
    take,
)
from metercast.models._kernels.runtime.stored import ANCHOR, Stored
from metercast.models._kernels.runtime.vectors import assume

_WIDTH_DAYS = 20
_LARGEST_MISS = 8.0  # in widths
_FIRST_WIDTH = 0.15  # of the mean load, until a forecast has been scored
_OWN_SHARE, _NEW_DAYS = 0.3, 14  # of the ensemble's width, once its errors have been scored for so long
_MARGIN_RATE = 0.1  # a day
_PER_SIDE = np.float32(1 / 2.06)  # a normal error's mean size over its 95 % quantile
_LEAST_WIDTH = 1e-5
# For each half-hour:
_QUANTILE_RATE = 0.01  # up to the first of these ages, in days; it then falls as 1 / age, up to the second
_QUANTILE_AGES = (60, 300)
_HOLIDAY_RATE = 0.003
_SKEW_RATE = 0.0012

_LEVEL_WIDTHS = 3.0  # the unit of a level, in widths at the furthest lead
_LARGEST_LEVEL, _USUAL_LEVEL = 1.5, 0.4
_LARGEST_SKEW_WEIGHT, _LEAST_SKEW = 1.0, 0.25
# Panels cannot export more than they can make, and clouds can only take the sun's share away. So at a time of
# day that has seen export, a quantile beyond a record keeps only this share of its excess. The records fade
# slowly, since the seasons move them.
_BEYOND_RECORD = 0.25
_RECORD_DAYS = 100
_HOURLY = 24  # parts of the day. Longer ones are not interpolated, as that would smear a change over hours
_LOWER, _UPPER = range(2)
_USUAL, _LEVEL, _FACTOR, _TERMS = range(4)


class BandState(NamedTuple):
    # [anchor, part of the day]; 0 until a forecast has been scored:
    width: Annotated[Floats, Stored("width", ANCHOR)]
    margin: Annotated[Floats, Stored("margin")]  # by part of the day
    # By anchor: how much wider the band is on a holiday and the day after:
    holiday: Annotated[Floats, Stored("holiday", ANCHOR)]
    scored: Annotated[Floats, Stored("scored", ANCHOR)]  # by anchor, in days
    deviation: Annotated[Floats, Stored("deviation", ANCHOR)]  # z: [anchor, quantile]
    skew: Annotated[Floats, Stored("skew")]  # [side, u or v]
    export: Annotated[Floats, Stored("export")]  # by part of the day: the record of late, as a load below 0
    highest: Annotated[Floats, Stored("highest")]  # the record of late, at any time of day


class BandWork(NamedTuple):
    # By slot: the parts of the day beside it.
    before: Integers
    after: Integers
    after_share: Floats
    # By lead - 1: the anchors beside it.
    later_anchor: Integers
    earlier_anchor: Integers
    earlier_share: Floats
    shares: Floats  # the same as [anchor, lead - 1], in whole lanes
    # By lead - 1, for one forecast:
    stretch: Floats
    terms: Floats  # [term, lead - 1]: what `shape` looks up
    widths: Floats  # [side, lead - 1], with all their factors
    offsets: Floats  # one row: a quantile less the forecast
    sides: Floats  # [side, lead - 1]: the network's distances to its 5 and 95 % quantiles


def new(anchors: int, parts: int, quantiles: tuple[float, ...]) -> BandState:
    normal = [NormalDist().inv_cdf(quantile) * math.sqrt(math.pi / 2) for quantile in quantiles]
    return BandState(
        width=np.zeros((anchors, parts), np.float32),
        margin=np.ones(parts, np.float32),
        holiday=np.full(anchors, 1.3, np.float32),
        scored=np.zeros(anchors, np.float32),
        deviation=np.tile(np.array(normal, np.float32), (anchors, 1)),
        skew=np.zeros((2, 2), np.float32),
        export=np.zeros(parts, np.float32),
        highest=np.zeros(1, np.float32),
    )


def new_work(slots: int, parts: int, horizon: Horizon) -> BandWork:
    """Indices are unsigned, which spares the kernels a test for negative ones."""
    after, after_share = np.divmod((np.arange(slots) + 0.5) / slots * parts + 0.5, 1)
    reach = len(horizon.anchor)
    earlier, share = np.maximum(horizon.anchor - 1, 0), horizon.earlier_share.astype(np.float32)
    shares = np.zeros_like(horizon.shares)
    shares[earlier, np.arange(reach)] = share
    shares[horizon.anchor, np.arange(reach)] = 1 - share
    return BandWork(
        ((after - 1) % parts).astype(np.uint8),
        (after % parts).astype(np.uint8),
        (after_share if parts >= _HOURLY else after_share > 0.5).astype(np.float32),
        horizon.anchor.astype(np.uint8),
        earlier.astype(np.uint8),
        share,
        shares,
        stretch=np.ones(reach, np.float32),
        terms=padded(_TERMS, reach),
        widths=padded(2, reach),
        offsets=padded(1, reach),
        sides=padded(2, reach),
    )


@kernel
def _parts_beside(phase: float, parts: int) -> tuple[int, int, float]:
    """The two parts between whose middles a time of day lies, and the later one's share."""
    place = phase * parts + 0.5
    later = int(place)
    share = place - later if parts >= _HOURLY else 1.0 * (place - later > 0.5)
    return later - 1 if later else parts - 1, later if later < parts else 0, share


@kernel
def _or_first(learned: float, scale: float) -> float:
    return max(learned, _LEAST_WIDTH * scale) if learned else _FIRST_WIDTH * scale


@kernel
def width(state: BandState, anchor: int, phase: float, holiday: bool, scale: float) -> float:
    """The usual error. `phase` is the time of day, from 0 to 1, and `scale` the mean absolute load."""
    before, after, share = _parts_beside(phase, state.width.shape[1])
    learned = state.width[anchor, before] + share * (state.width[anchor, after] - state.width[anchor, before])
    usual = _or_first(learned, scale)
    return usual * float(state.holiday[anchor]) if holiday else usual


@kernel
def _level(above_habit: np.float32, unit: np.float32) -> np.float32:
    """0 while there is no habit, or no unit."""
    level = above_habit / (np.float32(_LEVEL_WIDTHS) * unit)
    largest = np.float32(_LARGEST_LEVEL)
    level = largest if level > largest else -largest if level < -largest else level
    return np.float32(0) if math.isnan(level) or not unit else level


@kernel
def note_load(state: BandState, now: Observation) -> None:
    parts = len(state.export)
    part = int(now.phase * parts)
    state.export[part] = min(state.export[part] * (1 - parts / (_RECORD_DAYS * now.slots)), now.load)
    state.highest[0] = max(state.highest[0] * (1 - 1 / (_RECORD_DAYS * now.slots)), now.load)


@kernel
def learn(
    state: BandState,
    quantiles: Floats,
    anchor: int,
    now: Observation,
    error: float,
    above_habit: float,
    lowest: float,
    highest: float,
) -> None:
    """`lowest` and `highest`: the band as it was published, less its forecast, in the unit of `error`."""
    usual = width(state, anchor, now.phase, now.holiday, now.scale)
    if math.isnan(error) or not usual > 0:
        return
    half_hours, deviation, skew, last = (
        HALF_HOURS / now.slots,
        state.deviation[anchor],
        state.skew,
        len(quantiles) - 1,
    )
    unit = state.width[-1, int(now.phase * state.width.shape[1])]
    level = _level(np.float32(above_habit), unit)
    under, over = error < lowest, error > highest
    too_often = (under or over) - (1 - quantiles[last] + quantiles[0]) if last > 0 else 0.0
    _learn_width(state, anchor, now, abs(error), usual, too_often)
    rate = half_hours * _QUANTILE_RATE * min(_QUANTILE_AGES[0] / state.scored[anchor], 1.0)
    for index, quantile in enumerate(quantiles):
        side = _UPPER if quantile > 0.5 else _LOWER
        if 0 < index < last:
            bound, outer = (highest, deviation[last]) if deviation[index] > 0 else (lowest, deviation[0])
            below = error < deviation[index] * (bound / outer if bound * outer > 0 else usual)
        else:
            below = under if index == 0 else not over
        deviation[index] += rate * (quantile - below)
        if index:  # quantiles that would cross meet instead
            deviation[index] = max(deviation[index], deviation[index - 1])
        if index == (last if side == _UPPER else 0) and quantile != 0.5:
            outwards = (quantile - below) * (1 if side == _UPPER else -1)
            _learn_skew(skew[side], np.float64(level), _SKEW_RATE * half_hours * outwards)


@kernel
def _learn_width(
    state: BandState, anchor: int, now: Observation, error: float, usual: float, too_often: float
) -> None:
    half_hours, widths = HALF_HOURS / now.slots, state.width[anchor]
    state.scored[anchor] = min(state.scored[anchor] + 1 / now.slots, _QUANTILE_AGES[1])
    part = int(now.phase * len(widths))
    growth = 1 + _MARGIN_RATE * too_often * len(widths) / (now.slots * len(state.width))
    state.margin[part] = min(max(state.margin[part] * growth, 0.2), 5)
    if now.holiday:
        excess = min(error / usual, _LARGEST_MISS) - 1
        state.holiday[anchor] = min(
            max(state.holiday[anchor] * (1 + _HOLIDAY_RATE * half_hours * excess), 0.5), 10
        )
        return
    rate = min(len(widths) / (now.slots * min(1 + state.scored[anchor] / 2, _WIDTH_DAYS)), 0.5)
    learned = _or_first(widths[part], now.scale)
    widths[part] = learned + rate * (min(error, _LARGEST_MISS * learned) - learned)


@kernel
def _learn_skew(weights: Floats, level: float, step: float) -> None:
    """A step down the pinball loss."""
    u, v = weights[0] + step * level, weights[1] + step * (abs(level) - _USUAL_LEVEL)
    weights[0] = min(max(u, -_LARGEST_SKEW_WEIGHT), _LARGEST_SKEW_WEIGHT)
    weights[1] = min(max(v, -_LARGEST_SKEW_WEIGHT), _LARGEST_SKEW_WEIGHT)


@kernel
def shape(
    state: BandState,
    work: BandWork,
    horizon: Horizon,
    path: Floats,
    habit: Floats,
    scale: float,
    trust: float,
) -> None:
    """Fill `work` for a forecast `path`, given the `habit` of each slot. `stretch` and `sides` are filled.

    `trust`, from 0 to 1, is how well the network's band suits the path, once its own errors have been scored.
    """
    widths, least, first = state.width, np.float32(_LEAST_WIDTH * scale), np.float32(_FIRST_WIDTH * scale)
    usual, levels, factor = work.terms[_USUAL], work.terms[_LEVEL], work.terms[_FACTOR]
    say = np.float32(1 - min(state.scored[0] / _NEW_DAYS, 1.0) * (1 - trust * (1 - _OWN_SHARE)))
    for index in range(len(path)):
        if not is_wanted(horizon, index):
            continue
        slot, later, earlier = (
            np.uint64(horizon.slot[index]),
            work.later_anchor[index],
            work.earlier_anchor[index],
        )
        before, after, share = work.before[slot], work.after[slot], work.after_share[slot]
        one = widths[later, before] + share * (widths[later, after] - widths[later, before])
        other = widths[earlier, before] + share * (widths[earlier, after] - widths[earlier, before])
        one, other = one or first, other or first
        if horizon.holiday[index]:
            one, other = one * state.holiday[later], other * state.holiday[earlier]
        part = after if share > 0.5 else before
        usual[index] = max(one + work.earlier_share[index] * (other - one), least)
        levels[index] = _level(path[index] - habit[slot], widths[len(widths) - 1, part])
        factor[index] = work.stretch[index] * state.margin[part]
    for start in range(0, len(path), WIDTH):
        width, factors = take(work.terms, _USUAL, start), take(work.terms, _FACTOR, start)
        level = take(work.terms, _LEVEL, start)
        for side in (_LOWER, _UPPER):
            mixed = width + say * (take(work.sides, side, start) * _PER_SIDE - width)
            mixed = choose(take(work.sides, _LOWER, start), mixed, width)
            skew = 1 + state.skew[side, 0] * level + state.skew[side, 1] * (abs(level) - _USUAL_LEVEL)
            put(work.widths, side, start, mixed * factors * larger(skew, _LEAST_SKEW))


@kernel
def quantile(
    state: BandState, work: BandWork, horizon: Horizon, which: int, path: Floats, signed: bool, bounds: Floats
) -> None:
    """Fill `bounds` with one quantile. `shape` comes first. Only a `signed` meter's can be negative."""
    for first in range(0, len(path), WIDTH):
        z = by_lead(state.deviation[:, which], work.shares, first)
        put(
            work.offsets,
            0,
            first,
            z * choose(z, take(work.widths, _UPPER, first), take(work.widths, _LOWER, first)),
        )
    offsets, export = work.offsets[0], state.export
    for index in range(0 if signed else len(path)):
        assume(index >= 0)
        bounds[index] = max(path[index] + offsets[index], np.float32(0))
    for index in range(len(path) if signed else 0):
        if not is_wanted(horizon, index):
            continue
        bound, slot = path[index] + offsets[index], np.uint64(horizon.slot[index])
        record = min(export[work.before[slot]], export[work.after[slot]])
        highest = max(state.highest[0], path[index]) if record < 0 < state.highest[0] else math.inf
        within = min(max(bound, min(record, path[index])), highest)
        bounds[index] = within + _BEYOND_RECORD * (bound - within)
