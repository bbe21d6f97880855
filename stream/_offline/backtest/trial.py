"""One meter's forecasts at its origins, beside what then happened."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import Floats
from metercast.stream._common.times import DAY, utc_offset
from metercast.stream._offline.backtest.series import LoadSeries


@dataclass
class Trial:
    """Its tables are [origin, lead]. Add every forecast before reading a property."""

    series: LoadSeries
    origins: NDArray[np.int64]  # cells of the series
    published: str
    forecasts: dict[str, Floats]  # by model; NaN where there is none
    quantiles: dict[float, Floats] = field(default_factory=dict)  # of the published model, by level
    weights: dict[int, dict[str, Floats]] = field(default_factory=dict)  # by time, member and anchor lead
    anchors: tuple[int, ...] = ()  # in steps
    station_weather: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # as last sent, by channel
    external: set[str] = field(default_factory=set)  # the models that are scored only where they spoke
    # By flow: each origin's probability of overload, and the table of the ratings that it was about.
    risks: dict[str, tuple[NDArray[np.float64], NDArray[np.float64]]] = field(default_factory=dict)
    # By name, if they are wanted: each cell's input as known at its reading, and the targets' at each origin.
    inputs: dict[str, Floats] = field(default_factory=dict)
    inputs_ahead: list[dict[str, Floats]] = field(default_factory=list)

    @cached_property
    def targets(self) -> NDArray[np.int64]:
        return self.origins[:, None] + np.arange(1, self.series.horizon + 1)

    @cached_property
    def actual(self) -> NDArray[np.float64]:
        """NaN unless all models but the `external` have a forecast, so that they share their points."""
        actual = self.series.value[self.targets]
        for model in self.forecasts.keys() - self.external:
            actual[~np.isfinite(self.forecasts[model])] = np.nan
        return actual

    @cached_property
    def asked(self) -> NDArray[np.bool_]:
        """The points that were to be forecast: all, or at a gate those of the next day."""
        if not self.series.room:
            return np.ones(self.targets.shape, np.bool_)
        return ~np.isnan(self.forecasts[self.published]) & (
            self.targets < len(self.series.time) - self.series.room
        )

    @cached_property
    def span(self) -> slice:
        """The cells from the first target to the last."""
        return slice(int(self.targets[self.asked].min()), int(self.targets[self.asked].max()) + 1)

    @cached_property
    def span_clock(self) -> NDArray[np.int64]:
        return local_clock(self.series.time[self.span], self.series.settings.timezone)

    @cached_property
    def days(self) -> NDArray[np.int64]:
        """Each target's local day."""
        days: NDArray[np.int64] = self.span_clock.take(self.targets - self.span.start, mode="clip") // DAY
        return days

    @cached_property
    def origin_days(self) -> NDArray[np.int64]:
        """The local day of each origin's first target."""
        days: NDArray[np.int64] = self.days[np.arange(len(self.origins)), self.asked.argmax(axis=1)]
        return days

    def months(self) -> Iterator[tuple[str, slice, NDArray[np.bool_]]]:
        """Each local month with a scored point: its name, the origins that reach it, and which targets do."""
        months = self.days.astype("datetime64[D]").astype("datetime64[M]")
        for month in np.unique(months[~np.isnan(self.actual)]):
            reaching = np.flatnonzero((months == month).any(axis=1))
            rows = slice(int(reaching[0]), int(reaching[-1]) + 1)
            yield str(month), rows, months[rows] == month

    def error(self, model: str) -> NDArray[np.float64]:
        error: NDArray[np.float64] = self.forecasts[model] - self.actual
        return error


def local_clock(times: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """Local times, as seconds since 1970."""
    return times + _offsets(tuple(times.tolist()), zone)


@lru_cache(maxsize=4)  # a fleet's meters have the same few spans
def _offsets(times: tuple[int, ...], zone: str) -> NDArray[np.int64]:
    return np.array([utc_offset(time, zone) for time in times], np.int64)
