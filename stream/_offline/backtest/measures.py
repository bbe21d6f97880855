"""The measures of error. Each is a ratio of sums, so that leads and meters pool by adding."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import Floats
from metercast.stream._offline.backtest.trial import Trial

_WORST_DAYS = 10

Sums = NDArray[np.float64]  # its last axis has the fields of `_SumFields`


@dataclass(frozen=True, kw_only=True)
class Score:
    """One model's errors over a set of points. A measure is None where it is undefined.

    `mae`, `rmse` and `pinball` are in the readings' unit, and the rest are percentages.
    `bias` is positive when forecasts are too high. Only the published model has a band, and so
    `coverage` and `pinball`.
    """

    points: int
    mae: float | None
    rmse: float | None
    mape: float | None
    wape: float | None
    bias: float | None
    worst10: float | None
    coverage: float | None
    pinball: float | None


class _SumFields(NamedTuple):
    points: float
    load: float
    error: float
    absolute: float
    squared: float
    relative: float
    nonzero: float
    worst: float
    leads: float
    inside: float
    bands: float
    pinball: float
    quantiles: float


def score(sums: Sums) -> Score:
    total = _SumFields(*sums.tolist())
    mean_square = ratio(total.squared, total.points)
    return Score(
        points=int(total.points),
        mae=ratio(total.absolute, total.points),
        rmse=None if mean_square is None else math.sqrt(mean_square),
        mape=ratio(100 * total.relative, total.nonzero),
        wape=ratio(100 * total.absolute, total.load),
        bias=ratio(100 * total.error, total.load),
        worst10=ratio(100 * total.worst, total.leads),
        coverage=ratio(100 * total.inside, total.bands),
        pinball=ratio(total.pinball, total.quantiles),
    )


def score_columns(
    keys: tuple[str, ...], rows: Sequence[tuple[tuple[str, ...], Score]]
) -> dict[str, list[Any]]:
    """Scores as a table: what each is of under `keys`, then the measures, with NaN for None."""
    columns: dict[str, list[Any]] = {key: [of[place] for of, _ in rows] for place, key in enumerate(keys)}
    for measure in fields(Score):
        values = (getattr(each, measure.name) for _, each in rows)
        columns[measure.name] = [math.nan if value is None else value for value in values]
    return columns


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole and math.isfinite(part / whole) else None


Span = tuple[slice, NDArray[np.bool_]]  # some origins, and which of their points count


def sums_by_lead(trial: Trial, spans: Sequence[Span]) -> Iterator[tuple[str, Sums, list[Sums]]]:
    """Each model's: of all the points, and of each span's."""
    for model in trial.forecasts:
        terms = _Terms(trial, model)
        whole = terms.sums(0, slice(None), None, trial.origin_days)
        yield model, whole, [terms.sums(0, rows, among, trial.origin_days) for rows, among in spans]


def sums_by_origin(trial: Trial, model: str) -> Sums:
    return _Terms(trial, model).sums(1, slice(None), None, trial.origin_days)


class _Terms:
    """What each point adds to one model's sums: a table for each, with 0 where it is not scored."""

    @np.errstate(over="ignore", invalid="ignore")  # a diverged forecaster's measures become None
    def __init__(self, trial: Trial, model: str) -> None:
        forecast = trial.forecasts[model]
        actual = np.where(np.isfinite(forecast), trial.actual, np.nan)
        scored, load = ~np.isnan(actual), np.abs(actual)
        error = np.where(scored, forecast - actual, 0)
        absolute, nonzero = np.abs(error), load > 0
        self._relative = absolute / np.where(nonzero, load, np.nan)
        self._tables = {
            "points": scored,
            "load": np.where(scored, load, 0),
            "error": error,
            "absolute": absolute,
            "squared": error**2,
            "relative": np.where(nonzero, self._relative, 0),
            "nonzero": nonzero,
        }
        if model == trial.published:
            inside, pinball = _band(actual, trial.quantiles)
            self._tables |= _known("inside", "bands", inside) | _known("pinball", "quantiles", pinball)

    @np.errstate(over="ignore", invalid="ignore")
    def sums(self, axis: int, rows: slice, among: NDArray[np.bool_] | None, days: NDArray[np.int64]) -> Sums:
        tables, relative = {name: table[rows] for name, table in self._tables.items()}, self._relative[rows]
        if among is not None:
            tables = {name: np.where(among, table, 0) for name, table in tables.items()}
            relative = np.where(among, relative, np.nan)
        # An origin has one day.
        tables |= _known("worst", "leads", relative if axis else _worst_days(relative, days[rows]))
        sums = np.zeros((relative.shape[1 - axis], len(_SumFields._fields)))
        for name, table in tables.items():
            sums[:, _SumFields._fields.index(name)] = table.sum(axis)
        return sums


def _known(name: str, count: str, table: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    known = ~np.isnan(table)
    return {name: np.where(known, table, 0), count: known}


def _worst_days(relative: NDArray[np.float64], days: NDArray[np.int64]) -> NDArray[np.float64]:
    """One row: each lead's mean over its ten worst days. A day with many origins counts once."""
    daily = np.fmax.reduceat(relative, np.flatnonzero(np.diff(days, prepend=days[0] - 1)), axis=0)
    worst = -np.sort(-daily, axis=0)[:_WORST_DAYS]  # NaN sorts last
    mean: NDArray[np.float64] = np.nansum(worst, axis=0) / np.sum(~np.isnan(worst), axis=0)
    return mean[None]


def _band(
    actual: NDArray[np.float64], quantiles: dict[float, Floats]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Whether each actual lay between the outer quantiles, and its pinball loss over all of them."""
    levels = sorted(quantiles)
    inside, pinball = np.full_like(actual, np.nan), np.zeros_like(actual)
    if len(levels) > 1:
        rounded = actual.astype(np.float32)  # as the band is, or a steady 0.1 would lie outside its own
        within = (quantiles[levels[0]] <= rounded) & (rounded <= quantiles[levels[-1]])
        inside = np.where(np.isnan(actual), np.nan, within)
    for level, quantile in quantiles.items():
        pinball += np.maximum(level * (actual - quantile), (level - 1) * (actual - quantile))
    return inside, pinball / len(levels)
