"""The recent totals of one kind of period, and the forecast of the next."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels import grey, mv, trend, wma
from metercast.models._options import MethodOptions
from metercast.stream._energy.periods import Period, hours_in, start_of

MEMBERS = ("wma", "grey", "trend")
KEPT = 13  # closed periods

_COMPLETE = 0.9  # the share of a period that must be covered for it to be learned
_FURTHEST = 3  # after periods that were not learned, a curve is extended no further than this
# A year gives one error, far too few for covariances. The published combination is diagonal too.
_MV = mv.MvRates(keep=0.97, ridge=0.0, diagonal=True)

LEDGER = np.dtype(
    [
        ("number", np.int64),  # of the open period; 0 before the first
        ("energy", np.float64, 1 + KEPT),  # the open period, then the closed ones, newest first
        ("hours", np.float64, 1 + KEPT),  # over which that energy was read
        ("coverage", np.float32, 1 + KEPT),  # the share of the period that was read, or lies in short gaps
        ("expected", np.float64, len(MEMBERS)),  # each member's mean power for the open period
        ("covariance", np.float64, (1, len(MEMBERS), len(MEMBERS))),
    ]
)


class EnergyForecast(NamedTuple):
    period: Period
    start: int
    value: float
    members: dict[str, float]


def new_ledgers(count: int) -> NDArray[np.void]:
    ledgers = np.zeros(count, LEDGER)
    ledgers["expected"] = np.nan
    return ledgers


class Ledger:
    """A view of one LEDGER record. It works in mean power, since periods differ in length."""

    def __init__(self, record: np.void, timezone: str, period: Period, methods: MethodOptions) -> None:
        self._record, self._timezone, self._period, self._methods = record, timezone, period, methods

    @property
    def number(self) -> int:
        return int(self._record["number"])

    def length(self, number: int) -> float:
        return hours_in(self._timezone, self._period, number)

    def enter(self, number: int, energy: float, hours: float, covered: float) -> None:
        """Add to the account of a period, open or closed."""
        if 0 <= (age := self.number - number) <= KEPT:
            self._record["energy"][age] += energy
            self._record["hours"][age] += hours
            self._record["coverage"][age] += covered / self.length(number)

    def open(self, number: int) -> EnergyForecast | None:
        """Close the open period, and forecast a later one. None while no complete period is known."""
        blend = mv.MvState(self._record["covariance"], np.full((1, len(MEMBERS)), 1 / len(MEMBERS)))
        self._weigh(blend)
        self._turn_to(number)
        expected = self._expect()
        self._record["expected"] = expected
        if math.isnan(expected[0]):
            return None
        totals = [power * self.length(number) for power in expected]
        value = math.fsum(w * total for w, total in zip(blend.weights[0].tolist(), totals, strict=True))
        start = start_of(self._timezone, self._period, number)
        return EnergyForecast(self._period, start, value, dict(zip(MEMBERS, totals, strict=True)))

    def _powers(self) -> list[float]:
        columns = (self._record[name].tolist() for name in ("energy", "hours", "coverage"))
        return [
            energy / hours if coverage >= _COMPLETE and hours > 0 else math.nan
            for energy, hours, coverage in zip(*columns, strict=True)
        ]

    def _weigh(self, blend: mv.MvState) -> None:
        actual, expected = self._powers()[0], self._record["expected"]
        scratch = np.empty((len(MEMBERS), len(MEMBERS)))
        if math.isnan(actual + expected[0]):
            mv.solve(blend.covariance[0], _MV, blend.weights[0], scratch)
        else:
            mv.learn(blend, _MV, 0, expected, actual, scratch)

    def _turn_to(self, number: int) -> None:
        passed = min(number - self.number, 1 + KEPT)
        for name in ("energy", "hours", "coverage"):
            column = self._record[name]
            column[passed:] = column[: len(column) - passed]
            column[:passed] = 0
        self._record["number"] = number

    def _expect(self) -> list[float]:
        powers = self._powers()
        ages = [age for age, power in enumerate(powers) if not math.isnan(power)]
        if not ages:
            return [math.nan] * len(MEMBERS)
        known = [powers[age] for age in ages]
        values = np.interp(np.arange(ages[0], ages[-1] + 1), ages, known)
        ahead, methods = min(ages[0], _FURTHEST), self._methods
        degree = min(methods.trend.degree, (len(ages) - 1) // 2)  # a curve through every point flies off
        members = (
            wma.forecast(values, np.array(methods.wma.weights, np.float64)),
            grey.forecast(values, methods.grey.window, ahead),
            trend.forecast(values, methods.trend.window, degree, ahead),
        )
        floor = -math.inf if min(known) < 0 else 0.0
        return [max(power, floor) for power in members]
