"""The EWMA of the same period of earlier years, plain and corrected. The week serves at first."""

import math
from typing import Annotated, NamedTuple

from numpy.typing import DTypeLike

from metercast.models._kernels.calendar import Slot
from metercast.models._kernels.methods import ewma, ratio
from metercast.models._kernels.runtime.arrays import Floats, unknown
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import SLOT, Stored


class Cycle(NamedTuple):
    ewma: Annotated[ewma.EwmaState, Stored("ewma")]
    ratio: Annotated[ratio.RatioState, Stored("ratio")]
    # Each cell's latest reading; empty when the ratio is taken against Z:
    last: Annotated[Floats, Stored("last", SLOT)]


class SamePeriodState(NamedTuple):
    week: Annotated[Cycle, Stored("week")]
    year: Annotated[Cycle, Stored("year")]  # empty when only weeks are wanted


class SamePeriodRates(NamedTuple):
    alpha: float
    whole_weeks: bool  # the year is 52 weeks


def new_cycle(cells: int, slots: int, ratio_days: int, against_last: bool, dtype: DTypeLike) -> Cycle:
    return Cycle(
        ewma.new(cells, dtype),
        ratio.new(slots if cells else 0, ratio_days, dtype),
        unknown(cells if against_last else 0, dtype),
    )


@kernel
def learn(state: SamePeriodState, rates: SamePeriodRates, at: Slot, load: float) -> None:
    _learn_cycle(state.week, rates.alpha, at.of_week, at.of_day, load)
    # 29 February is forecast as the 28th, but must not count as another year of it.
    if len(state.year.ewma.mean) and (rates.whole_weeks or not at.leap_day):
        _learn_cycle(state.year, rates.alpha, year_cell(rates, at), at.of_day, load)


@kernel
def _learn_cycle(cycle: Cycle, alpha: float, cell: int, slot: int, load: float) -> None:
    reference = cycle.ewma.mean[cell]
    if len(cycle.last):
        reference = cycle.last[cell]
        cycle.last[cell] = load
    if not math.isnan(reference):
        ratio.learn(cycle.ratio, slot, load, reference)
    ewma.learn(cycle.ewma, alpha, cell, load)


@kernel
def revise(state: SamePeriodState, rates: SamePeriodRates, at: Slot, old: float, new: float) -> None:
    """Replace a reading of the last week."""
    for cycle, cell in ((state.week, at.of_week), (state.year, year_cell(rates, at))):
        if len(cycle.ewma.mean):
            ewma.revise(cycle.ewma, rates.alpha, cell, new - old)
            ratio.revise(cycle.ratio, at.of_day, old, new)
            if len(cycle.last):
                cycle.last[cell] = new


@kernel
def year_cell(rates: SamePeriodRates, at: Slot) -> int:
    return at.of_52_weeks if rates.whole_weeks else at.of_year


@inlined
def forecast(state: SamePeriodState, rates: SamePeriodRates, at: Slot) -> tuple[float, float]:
    """Z, and Z corrected. Both are NaN for a period never seen."""
    plain = corrected = math.nan
    if len(state.year.ewma.mean):
        plain = state.year.ewma.mean[year_cell(rates, at)]
        corrected = ratio.correct(state.year.ratio, at.of_day, plain)
    if math.isnan(corrected):
        weekly = state.week.ewma.mean[at.of_week]
        corrected = ratio.correct(state.week.ratio, at.of_day, weekly)
        if math.isnan(plain):
            plain = weekly
    return plain, plain if math.isnan(corrected) else corrected


@kernel
def blend(weight: float, recent: float, same_period: float) -> float:
    """Li et al.'s combined model: λ·recent + (1−λ)·same-period."""
    return weight * recent + (1 - weight) * same_period
