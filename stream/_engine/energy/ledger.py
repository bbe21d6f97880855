"""A ledger holds the recent totals of one kind of period, and the forecast of the next."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import MethodOptions
from metercast.models._facade.compiled import Floats, energy_kernels
from metercast.stream._common.times import Period
from metercast.stream._engine.energy.periods import Periods, hours_in, number_at, start_of
from metercast.stream._engine.record_arrays import copy_records

# Each member's loss before any is known, as it is on most real load, and the periods that this is worth.
# Years are too few to wait for, and their trend is as often right as not.
_USUAL_LOSS = {"wma": 1.0, "grey": 1.1, "trend": 1.2, "interval_sum": 0.5, "last_year": 0.6}
USUAL_EVIDENCE = 5.0


class EnergyForecast(NamedTuple):
    period: Period
    start: int
    value: float
    members: dict[str, float]

    def end(self, timezone: str) -> int:
        return start_of(timezone, self.period, number_at(timezone, self.period, self.start) + 1)

    def adjusted(self, gain: float, added: float, lowest: float, highest: float) -> "EnergyForecast":
        def adjust(value: float) -> float:
            return min(max(gain * value + added, lowest), highest)

        members = {name: adjust(value) for name, value in self.members.items()}
        return self._replace(value=adjust(self.value), members=members)


def new_ledgers(periods: Sequence[Period]) -> NDArray[np.void]:
    return copy_records(_prior_ledgers(tuple(periods)))


@functools.cache
def _prior_ledgers(periods: tuple[Period, ...]) -> NDArray[np.void]:
    ledgers = np.zeros(len(periods), energy_kernels.LEDGER)
    ledgers["expected"], ledgers["loss"] = np.nan, 1.0
    for row, period in enumerate(periods):
        if period != "year":
            ledgers["loss"][row] = [_USUAL_LOSS[member] for member in energy_kernels.MEMBERS]
            ledgers["evidence"][row] = USUAL_EVIDENCE
    return ledgers


def open_periods(
    ledgers: NDArray[np.void], periods: Periods, methods: MethodOptions, interval_sum: float = math.nan
) -> dict[Period, EnergyForecast]:
    """Move on to these periods, and forecast them, but for any that is open already or has no past.

    Ledgers learn mean power, since periods differ in length. `interval_sum` is the first period's, by the
    interval forecast.
    """
    weights, trend, forecasts = _as_array(methods.wma.weights), methods.trend, {}
    windows = methods.grey.window, trend.window, trend.degree
    room = np.empty((len(ledgers), 1 + energy_kernels.KEPT))
    for row in range(energy_kernels.turn(ledgers, periods.records, weights, windows, interval_sum, room)):
        value, *by_member = room[row, : 1 + len(energy_kernels.MEMBERS)].tolist()
        if not math.isnan(value):
            named, period = zip(energy_kernels.MEMBERS, by_member, strict=True), periods.kinds[row]
            members = {name: own for name, own in named if not math.isnan(own)}
            forecasts[period] = tuple.__new__(EnergyForecast, (period, periods.starts[row], value, members))
    return forecasts


@functools.cache
def _as_array(weights: tuple[float, ...]) -> Floats:
    return np.array(weights, np.float64)


class Ledger:
    """A view of an array of one ledger."""

    def __init__(self, record: NDArray[np.void], timezone: str, period: Period) -> None:
        self._record, self._timezone, self._period = record, timezone, period

    def length(self, number: int) -> float:
        return hours_in(self._timezone, self._period, number)

    def enter(self, number: int, energy: float, hours: float, covered: float) -> None:
        """Add to the account of a period, open or closed."""
        energy_kernels.enter(self._record, self._periods(number).records, energy, hours, covered)

    def account(self, age: int) -> tuple[int, float, float, float]:
        """The arguments of `enter` that add up to the account of the period `age` before the open one."""
        book = self._record[0]
        number, covered = int(book["number"]) - age, float(book["coverage"][age])
        return number, float(book["energy"][age]), float(book["hours"][age]), covered * self.length(number)

    def open(self, number: int, methods: MethodOptions) -> EnergyForecast | None:
        return open_periods(self._record, self._periods(number), methods).get(self._period)

    def _periods(self, number: int) -> Periods:
        return Periods.of(self._timezone, (self._period, number, self.length(number)))
