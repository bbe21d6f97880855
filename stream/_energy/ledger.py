"""The recent totals of one kind of period, and the forecast of the next."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels import totals
from metercast.models._options import MethodOptions
from metercast.stream._energy.periods import hours_in, start_of
from metercast.stream._times import Period


class EnergyForecast(NamedTuple):
    period: Period
    start: int
    value: float
    members: dict[str, float]


def new_ledgers(count: int) -> NDArray[np.void]:
    ledgers = np.zeros(count, totals.LEDGER)
    ledgers["expected"] = np.nan
    return ledgers


class Ledger:
    """A view of an array of one record. It learns mean power, since periods differ in length."""

    def __init__(self, record: NDArray[np.void], timezone: str, period: Period) -> None:
        self._record, self._timezone, self._period = record, timezone, period

    def length(self, number: int) -> float:
        return hours_in(self._timezone, self._period, number)

    def enter(self, number: int, energy: float, hours: float, covered: float) -> None:
        """Add to the account of a period, open or closed."""
        totals.enter(self._record, number, energy, hours, covered / self.length(number))

    def open(self, number: int, methods: MethodOptions) -> EnergyForecast | None:
        """Move on to a period, and forecast it. None if it is open already, or nothing is known yet."""
        if number <= self._record["number"][0]:
            return None
        rates = totals.TotalsRates(methods.grey.window, methods.trend.window, methods.trend.degree)
        weights = np.array(methods.wma.weights, np.float64)
        power = totals.turn(self._record, number, weights, rates, np.empty(1, totals.WORKSPACE))
        if math.isnan(power):
            return None
        length = self.length(number)
        members = dict(zip(totals.MEMBERS, (self._record["expected"][0] * length).tolist(), strict=True))
        return EnergyForecast(
            self._period, start_of(self._timezone, self._period, number), power * length, members
        )
