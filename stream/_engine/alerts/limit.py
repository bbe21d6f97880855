"""`limit`: the forecast, or its band, goes past the meter's rating in either direction."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.ratings import REVERSE, rating_for
from metercast.stream._common.times import HOUR, iso
from metercast.stream._engine.alerts.finding import Finding, Rules, plain, significant

# A forecast that hovers at the rating would fire again and again. To resolve, it must stay
# this share of the rating clear of it, for this long.
_MARGIN = 0.02
_CLEAR_TO_RESOLVE = 3 * HOUR


Rating = float | tuple[float, ...] | None  # one for each lead, if it changes within the horizon


@dataclass(slots=True)
class Limit:
    clear: int = 0  # seconds for which the forecast has been clear of the rating

    def watch(self, rules: Rules, rating: Rating, time: int, actual: float, firing: bool) -> Finding | None:
        rating = rating or math.inf
        reverse = rating_for(REVERSE, rating, rules.alerts.reverse_rating)
        ahead, back = _nearest(rules.forecast, rating, 1), _nearest(rules.forecast, reverse, -1)
        forward = ahead[2] >= back[2]
        limit, worst, excess = ahead if forward else back
        if firing:
            self.clear = (
                self.clear + rules.interval if math.isinf(limit) or excess <= -_MARGIN * abs(limit) else 0
            )
            if self.clear >= _CLEAR_TO_RESOLVE:
                return Finding(False, actual, worst, "the forecast is back within the rating")
        elif excess > 0:
            self.clear = 0
            past = rules.forecast.astype(np.float64) * (1 if forward else -1) - (
                rating if forward else reverse
            )
            envelope = past.max(axis=0)
            crosses, peak = (
                iso(time + (1 + int(at)) * rules.interval)
                for at in ((envelope > 0).argmax(), envelope.argmax())
            )
            what = "forecast" if past[0].max() > 0 else "forecast's band"
            detail = (
                f"the {what} passes {plain(limit)} at {crosses}, and is {plain(excess, 3)} past it at {peak}"
            )
            more = {"limit": limit, "crosses_at": crosses, "peak_at": peak, "excess": significant(excess)}
            return Finding(True, actual, worst, detail, more)
        return None


def _nearest(
    forecast: NDArray[np.float32], rating: float | tuple[float, ...], sign: int
) -> tuple[float, float, float]:
    """In one direction: the limit where the forecast comes nearest, the forecast there, and its excess."""
    if isinstance(rating, tuple):
        lead = int(((sign * forecast).max(axis=0) - np.array(rating)).argmax())
        forecast, rating = forecast[:, lead], rating[lead]
    worst = float(forecast.max() if sign > 0 else forecast.min())
    return sign * rating, worst, sign * worst - rating
