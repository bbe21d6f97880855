"""The forecast of a day's, month's or year's mean power, as a blend that follows its best member.

    lossᵢ = the discounted mean of min(|errorᵢ| / typical error, 4)      wᵢ ∝ lossᵢ⁻¹²

The members' errors go together, so a weaker one adds little, and gets little weight. The losses have no
unit: they outlast a change of unit, and one freak period cannot decide them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.methods import grey, trend, wma
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

# The first three are curves through the recent periods. A day also has the sum of the interval forecast,
# and a month the same month of last year.
MEMBERS = ("wma", "grey", "trend", "interval_sum", "last_year")
CURVES = 3
KEPT = 13  # closed periods
COMPLETE = 0.9  # the share of a period that must be covered for it to be learned

_SIZE = len(MEMBERS)
_FURTHEST = 3  # after periods that were not learned, a curve is extended no further than this
_SHARPNESS = 12  # a member with a fifth more error gets a ninth of the weight
_MARGIN = 1.2  # by which a curve must beat the interval sum: its runs of luck do not last
_LOSS_KEPT = 0.97  # from period to period
_TYPICAL_KEPT = 0.97
_LARGEST_LOSS = 4.0
_LEAST_LOSS = 1e-9  # so that perfect members share the weight
_WIDEST_DISSENT = 0.5  # of the best member's forecast: one that is further off has missed an event
_SPIKE = 50  # times both the meter's recent peak and the day's ordinary readings
_PEAK_KEPT = 0.97  # from day to day
_SHORT_GAP_HOURS = 1.0  # the rest of the day speaks for a gap this short

LEDGER = np.dtype(
    [
        ("number", np.int64),  # of the open period; 0 before the first
        ("energy", np.float64, 1 + KEPT),  # the open period, then the closed ones, newest first
        ("hours", np.float32, 1 + KEPT),  # over which that energy was read
        ("coverage", np.float32, 1 + KEPT),  # the share of the period that was read, or lies in short gaps
        ("expected", np.float64, _SIZE),  # each member's mean power for the open period, or NaN
        ("loss", np.float32, _SIZE),
        ("evidence", np.float32, _SIZE),  # the discounted number of periods behind each loss
        ("typical", np.float64, 2),  # the curves' recent mean error, and the number of periods behind it
    ]
)
PERIOD = np.dtype([("number", np.int64), ("hours", np.float64), ("a_year", np.int64)])  # 0: no `last_year`


def is_sound(power: float, peak: float) -> bool:
    """Whether a reading is neither missing nor a spike."""
    return abs(power) <= (_SPIKE * peak if peak else math.inf)


_is_sound = kernel(is_sound)


@kernel
def sift(powers: Floats, step: float, peak: float) -> tuple[int, float, float]:
    """Put 0 for what is missing or a spike among a day's powers, each of `step` hours.

    Returns how many are left, the hours in short gaps, and the meter's new peak.
    """
    # Up to three may be spikes. More in one day are a change of level.
    first = second = third = ordinary = -1.0
    for cell in range(len(powers)):
        size = abs(powers[cell])
        if size > first:
            first, second, third, ordinary = size, first, second, third
        elif size > second:
            second, third, ordinary = size, second, third
        elif size > third:
            third, ordinary = size, third
        elif size > ordinary:
            ordinary = size
    # With few readings and no peak there is nothing to judge them by.
    bar = max(peak, ordinary) if peak or ordinary >= 0 else math.nan
    read, gap, bridged, peak = 0, 0, 0.0, _PEAK_KEPT * peak
    for cell in range(len(powers) + 1):
        if cell < len(powers) and not _is_sound(powers[cell], bar):
            powers[cell], gap = 0.0, gap + 1
            continue
        if gap * step <= _SHORT_GAP_HOURS:
            bridged += gap * step
        gap = 0
        if cell < len(powers):
            read, peak = read + 1, max(peak, abs(powers[cell]))
    return read, bridged, peak


@kernel
def enter(
    ledgers: NDArray[np.void], periods: NDArray[np.void], energy: float, hours: float, covered: float
) -> None:
    """Add to each ledger's account of its period, open or closed."""
    for row in range(len(periods["number"])):
        book = ledgers[row]
        age = book["number"] - periods[row]["number"]
        if 0 <= age <= KEPT:
            book["energy"][age] += energy
            book["hours"][age] += hours
            book["coverage"][age] += covered / periods[row]["hours"]


@kernel
def turn(
    ledgers: NDArray[np.void],
    periods: NDArray[np.void],
    weights: Floats,
    windows: tuple[int, int, int],
    interval_sum: float,
    room: Floats,
) -> int:
    """Move each ledger on to its period, if that is a later one. Returns how far down the ledgers it did.

    `windows` are the grey model's and the trend's, and the trend's degree. `interval_sum` is that member's
    mean power for the first ledger, or NaN. `room` is [ledger, 1 + KEPT]. Each row gets the energy that is
    forecast, NaN for none, and then each member's.
    """
    reached = 0
    for row in range(len(periods["number"])):
        book, period, power = ledgers[row], periods[row], math.nan
        if period["number"] > book["number"]:
            _close(book, period["number"])
            _extend_curves(book, weights, windows, room[row])
            expected, reached = book["expected"], row + 1
            expected[CURVES] = math.nan if row else interval_sum
            expected[CURVES + 1] = _power(book, period["a_year"]) if period["a_year"] else math.nan
            power = math.nan if math.isnan(expected[0]) else _blend(book)
            for member in range(_SIZE):
                room[row, 1 + member] = expected[member] * period["hours"]
        room[row, 0] = power * period["hours"]
    return reached


@kernel
def _close(book: Any, number: int) -> None:
    _score(book)
    passed = number - book["number"]
    for age in range(KEPT, -1, -1):
        kept = age >= passed
        book["energy"][age] = book["energy"][age - passed] if kept else 0.0
        book["hours"][age] = book["hours"][age - passed] if kept else 0.0
        book["coverage"][age] = book["coverage"][age - passed] if kept else 0.0
    book["number"] = number


@kernel
def _power(book: Any, age: int) -> float:
    complete = book["coverage"][age] >= COMPLETE and book["hours"][age] > 0
    return float(book["energy"][age] / book["hours"][age]) if complete else math.nan


@kernel
def _score(book: Any) -> None:
    actual, expected, typical = _power(book, 0), book["expected"], book["typical"]
    if math.isnan(actual + expected[0]):
        return
    error = 0.0
    for member in range(CURVES):
        error += abs(expected[member] - actual) / CURVES
    typical[1] = _TYPICAL_KEPT * typical[1] + 1
    typical[0] += (error - typical[0]) / typical[1]
    if not typical[0] > 0:
        return
    for member in range(_SIZE):
        if not math.isnan(expected[member]):
            loss = min(abs(expected[member] - actual) / typical[0], _LARGEST_LOSS)
            book["evidence"][member] = _LOSS_KEPT * book["evidence"][member] + 1
            book["loss"][member] += (loss - book["loss"][member]) / book["evidence"][member]


@kernel
def _loss(book: Any, member: int) -> float:
    return float(book["loss"][member] / (_MARGIN if member == CURVES else 1.0) + _LEAST_LOSS)


@kernel
def _blend(book: Any) -> float:
    expected, best = book["expected"], 0
    for member in range(_SIZE):
        if _loss(book, member) < _loss(book, best) and not math.isnan(expected[member]):
            best = member
    widest = _WIDEST_DISSENT * abs(expected[best])
    dissent = total = 0.0
    for member in range(_SIZE):
        if not math.isnan(expected[member]):
            weight = (_loss(book, best) / _loss(book, member)) ** _SHARPNESS
            dissent += weight * min(max(expected[member] - expected[best], -widest), widest)
            total += weight
    return float(expected[best] + dissent / total)


@kernel
def _extend_curves(book: Any, weights: Floats, windows: tuple[int, int, int], powers: Floats) -> None:
    """Periods that were not learned are bridged by a straight line, so that the rest keep their place."""
    known, newest, previous, floor = 0, KEPT, 0, 0.0
    for age in range(KEPT + 1):
        powers[age] = _power(book, age)
        if math.isnan(powers[age]):
            continue
        for between in range(previous + 1 if known else age, age):
            slope = (powers[age] - powers[previous]) / (age - previous)
            powers[between] = powers[previous] + slope * (between - previous)
        known, newest, previous = known + 1, min(newest, age), age
        floor = -math.inf if powers[age] < 0 else floor
    values, ahead = powers[newest:], min(newest, _FURTHEST)
    grey_window, trend_window, degree = windows
    degree = min(degree, (known - 1) // 2)  # a curve through every point flies off
    members = (
        wma.forecast(values, weights),
        grey.forecast(values, grey_window, ahead),
        trend.forecast(values, trend_window, degree, ahead),
    )
    for member, power in enumerate(members):
        book["expected"][member] = max(power, floor) if known else math.nan
