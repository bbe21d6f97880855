"""The forecast that a meter has just made, held against its ratings."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import Floats, ModelSpec, overload_kernels, scenarios
from metercast.stream._common.changes import Loads
from metercast.stream._common.ratings import FORWARD, REVERSE, rating_for
from metercast.stream._common.times import HOUR
from metercast.stream._engine.alerts import Rating
from metercast.stream._engine.alerts.finding import significant
from metercast.stream._settings import MeterSettings
from metercast.stream._settings.meter import values_are

_NONE = np.zeros(0)
_LEVELS = tuple(map(str, overload_kernels.PEAK_LEVELS))


class PeakRisk(NamedTuple):
    """Of one span and direction. Export counts as positive in reverse."""

    probability: float
    unadjusted_probability: float  # NaN without planned changes
    peak: tuple[float, ...]  # its low quantile, its median and its high one
    energy: float
    headroom: float  # of the forecast itself, where it is least
    lead: int  # and when that is
    rating: float  # the span's lowest

    def field(self) -> dict[str, Any]:
        """As a message has it."""
        peak = dict(zip(_LEVELS, map(significant, self.peak), strict=True))
        field = {"probability": self.probability, "peak": peak, "energy": significant(self.energy)}
        if not math.isnan(self.unadjusted_probability):
            field["unadjusted_probability"] = self.unadjusted_probability
        return field


class Assessor:
    """What a group's meters of one interval share."""

    def __init__(
        self,
        settings: MeterSettings,
        spec: ModelSpec,
        forecast: Floats,
        bounds: tuple[np.float32, ...] | None,
    ) -> None:
        self.forecast, self.interval, self.leads = forecast, spec.interval, spec.horizon
        self.widths = np.array(scenarios.band_widths(settings.quantiles))
        self.has_band = bool(self.widths.any())
        self.reverse_rating = settings.alerts.reverse_rating
        self.bounds = tuple(map(float, bounds or (-math.inf, math.inf)))
        self.hours = 1.0 if values_are(settings) == "energy" else self.interval / HOUR
        self.tables = *overload_kernels.new_work(self.leads), scenarios.draws(self.interval, self.leads)


class Prospect(NamedTuple):
    """It lasts until another meter of the plan steps."""

    assessor: Assessor
    origin: int
    rating: Rating
    planned: Loads | None  # this and a rating that changes are by lead, from 0
    least_spread: float  # as a share of the load
    has_exported: bool

    def signs(self) -> tuple[int, ...]:
        """The directions in which it has a rating to pass."""
        forward = (FORWARD,) if self.rating else ()
        rated = self.rating or self.assessor.reverse_rating is not None
        return (*forward, REVERSE) if rated and self.has_exported else forward

    def rating_of(self, sign: int) -> Rating:
        return rating_for(sign, self.rating, self.assessor.reverse_rating)

    def rating_now(self, sign: int) -> float:
        rating = self.rating_of(sign)
        return rating[0] if isinstance(rating, tuple) else math.inf if rating is None else rating

    def outline(self, sign: int, leads: range) -> tuple[float, float, float, float]:
        """Of its peak without the planned changes."""
        planned = self._take(sign, leads)
        return overload_kernels.unadjusted_outline(*self.assessor.tables, len(leads), planned, sign)

    def risk(self, calibration: NDArray[np.void], sign: int, leads: range) -> PeakRisk | None:
        """None if it has no rating in that span."""
        assessor, rating, slack = self.assessor, self.rating_of(sign), _NONE
        if isinstance(rating, tuple):
            ratings = rating[leads.start : leads.stop]
            rating = min(ratings)
            slack = np.array(ratings) - rating if rating < math.inf else _NONE
        if rating is None or rating == math.inf:
            return None
        planned = self._take(sign, leads)
        chance, unadjusted, *peak, above, headroom, at = overload_kernels.assess(
            calibration, *assessor.tables, len(leads), planned, sign, float(rating), slack
        )
        lowest, highest = assessor.bounds if sign == FORWARD else (-assessor.bounds[1], -assessor.bounds[0])
        if not self.has_exported:
            lowest = max(lowest, 0.0)
        if rating >= highest:  # such a reading would be rejected
            chance, unadjusted, above = 0.0, 0 * unadjusted, 0.0
        headroom = max(headroom, rating - highest)
        within = tuple([min(max(each, lowest), highest) for each in peak])
        chances = round(chance, 4), round(unadjusted, 4)
        return PeakRisk(*chances, within, above * assessor.hours, headroom, leads.start + at, rating)

    def _take(self, sign: int, leads: range) -> Loads:
        """Put a span into the work table. Returns its planned changes, or nothing."""
        assessor, first, end = self.assessor, leads.start - 1, leads.stop - 1
        scenarios.take(
            assessor.tables[0], assessor.forecast, first, end, sign, assessor.widths, self.least_spread
        )
        planned = _NONE if self.planned is None else self.planned[leads.start : leads.stop]
        return np.array(planned, np.float64) if len(planned) and planned.any() else _NONE
