"""What a learner is told about its meter: its station, its rating, and the labels of its forecasts."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from metercast.models._facade.compiled import ModelSpec
from metercast.stream._engine.alerts import Rating
from metercast.stream._engine.stations import Station, Window


class Brief(NamedTuple):
    start: int
    station: str | None
    rating: float | None
    labels: Mapping[str, Any]  # more fields for its forecasts, so that their reader needs no settings


@functools.lru_cache(maxsize=4096)  # most of a fleet's meters have the same
def shared_labels(
    rating: float | None, reverse_rating: float | None, totals: tuple[tuple[str, int], ...], energy: bool
) -> Mapping[str, Any]:
    """`totals` are those that it is in, each with its sign there."""
    labels = {
        "rating": rating,
        "reverse_rating": reverse_rating,
        "part_of": sorted(total for total, sign in totals if sign > 0) or None,
        "subtracted_from": sorted(total for total, sign in totals if sign < 0) or None,
        "measures": "energy" if energy else None,
    }
    return {name: label for name, label in labels.items() if label is not None}


def ratings_ahead(
    rating: float | None, later: Sequence[Brief], origin: int, interval: int, leads: int
) -> Rating:
    if not later:
        return rating
    ratings = [rating or math.inf] * leads
    for brief in later:
        first = max(-((origin - brief.start) // interval) - 1, 0)
        ratings[first:] = [brief.rating or math.inf] * (leads - first)
    return rating if set(ratings) == {rating or math.inf} else tuple(ratings)


def across_stations(
    stations: Mapping[str, Station],
    name: str | None,
    later: Sequence[Brief],
    start: int,
    spec: ModelSpec,
    window_of: Callable[[Station], Window | None],
) -> Window | None:
    """Each interval has the values of the station that the meter will use then."""
    window = window_of(station) if (station := stations.get(name or "")) else None
    for brief in later:
        first = max(-((start - brief.start) // spec.interval), 0)
        if brief.station != name and first <= spec.reach:
            name = brief.station
            other = across_stations(stations, name, (), start, spec, window_of)
            if window is not None or other is not None:
                before, after = (np.float32(np.nan) if each is None else each for each in (window, other))
                window = np.where(np.arange(1 + spec.reach) < first, before, after)
    return window
