"""The forecast of a day's, month's or year's mean power, as a blend that follows its best member.

    lossᵢ = the discounted mean of min(|errorᵢ| / typical error, 4)      wᵢ ∝ lossᵢ⁻¹²

The members' errors go together, so a weaker one adds little, and gets little weight. The losses have no
unit: they outlast a change of unit, and one freak period cannot decide them.
"""

import math
from typing import Any, NamedTuple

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


class EnergyRates(NamedTuple):
    grey_window: int
    trend_window: int
    trend_degree: int
    periods_a_year: int  # 0 where last year is no member


@kernel
def enter(ledger: NDArray[np.void], number: int, energy: float, hours: float, coverage: float) -> None:
    """Add to the account of a period, open or closed."""
    book = ledger[0]
    age = book["number"] - number
    if 0 <= age <= KEPT:
        book["energy"][age] += energy
        book["hours"][age] += hours
        book["coverage"][age] += coverage


@kernel
def turn(
    ledger: NDArray[np.void],
    number: int,
    weights: Floats,
    rates: EnergyRates,
    interval_sum: float,
    powers: Floats,
) -> float:
    """Close the open period, and forecast period `number`. NaN while no complete period is known.

    `interval_sum` is that member's mean power, or NaN. `powers` is room for 1 + KEPT numbers.
    """
    book = ledger[0]
    _score(book)
    passed = number - book["number"]
    for age in range(KEPT, -1, -1):
        kept = age >= passed
        book["energy"][age] = book["energy"][age - passed] if kept else 0.0
        book["hours"][age] = book["hours"][age - passed] if kept else 0.0
        book["coverage"][age] = book["coverage"][age - passed] if kept else 0.0
    book["number"] = number
    _extend_curves(book, weights, rates, powers)
    book["expected"][CURVES] = interval_sum
    book["expected"][CURVES + 1] = _power(book, rates.periods_a_year) if rates.periods_a_year else math.nan
    return math.nan if math.isnan(book["expected"][0]) else _blend(book)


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
def _extend_curves(book: Any, weights: Floats, rates: EnergyRates, powers: Floats) -> None:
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
    degree = min(rates.trend_degree, (known - 1) // 2)  # a curve through every point flies off
    members = (
        wma.forecast(values, weights),
        grey.forecast(values, rates.grey_window, ahead),
        trend.forecast(values, rates.trend_window, degree, ahead),
    )
    for member, power in enumerate(members):
        book["expected"][member] = max(power, floor) if known else math.nan
