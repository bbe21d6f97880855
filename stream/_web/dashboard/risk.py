"""How near a meter is to its ratings, now and over the next day."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from metercast.stream._codecs.messages import ForecastMessage
from metercast.stream._common.ratings import REVERSE, rating_for
from metercast.stream._common.times import DAY, iso


class Risk(NamedTuple):
    """These are fields of a meter's summary. A limit on export is negative or zero."""

    peak: float | None = None
    peak_at: str | None = None
    limit: float | None = None
    headroom: float | None = None
    limit_now: float | None = None
    headroom_now: float | None = None
    overload_probability: float | None = None

    def rank(self) -> tuple[bool, int, float]:
        """Least for the worst: over a rating now, then by probability, then by the share of it used."""
        probability = self.overload_probability
        if probability is None:  # an older worker gives none, but a forecast past the limit is an even chance
            probability = 0.5 if (self.headroom or 0) < 0 else 0
        used = -math.inf if self.peak is None or self.limit is None else _share(self.peak, self.limit)
        # In whole percent, as it is shown, so that headroom still orders those that are all but safe.
        return (self.headroom_now or 0) >= 0, -round(100 * probability), -used


NO_RISK = Risk()


def risk_of(forecast: ForecastMessage) -> Risk:
    if not forecast.rating and forecast.reverse_rating is None and forecast.measured_share is None:
        return NO_RISK
    values = forecast.values[: DAY // forecast.interval_seconds]
    peak, limit, headroom = _binding(values, forecast)
    peak_at = iso(int(forecast.start.timestamp()) + values.index(peak) * forecast.interval_seconds)
    now = (None, None) if forecast.actual is None else _binding([forecast.actual], forecast)[1:]
    chances = [each.probability for each in (forecast.overload, forecast.reverse_overload) if each]
    return Risk(peak, peak_at, limit, headroom, *now, max(chances, default=None))


def _binding(loads: Sequence[float], forecast: ForecastMessage) -> tuple[float, float | None, float | None]:
    """The load that takes the largest share of its direction's rating; that limit; and the room left."""
    highest, lowest, rating = max(loads), min(loads), forecast.rating or None
    reverse = rating_for(REVERSE, rating, forecast.reverse_rating)
    if lowest < 0 and reverse is not None and (not rating or _share(lowest, -reverse) > highest / rating):
        return lowest, 0 - reverse, reverse + lowest
    return highest, rating, rating and rating - highest


def _share(load: float, limit: float) -> float:
    return load / limit if limit else math.inf
