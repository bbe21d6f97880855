"""Scores the probabilities of overload. A case is the span of one forecast, in one direction of flow."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.ratings import FLOWS, rating_for
from metercast.stream._offline.backtest.measures import Sums, ratio
from metercast.stream._offline.backtest.trial import Trial

_USUAL_THRESHOLD = 0.5
_NEARLY_COMPLETE = 0.95  # of a span's intervals
_BIN_EDGES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # of the reliability plot


def rating_of(fields: Mapping[str, Any], flow: str) -> Any:
    """From the fields of a forecast message, or None."""
    return rating_for(FLOWS[flow], fields.get("rating"), fields.get("reverse_rating"))


def note_overloads(trial: Trial, row: int, fields: Mapping[str, Any]) -> None:
    """Keep what one origin's message said. Its `rating` may be one for each lead."""
    for flow in FLOWS:
        if (rating := rating_of(fields, flow)) is None:
            continue
        if flow not in trial.risks:
            trial.risks[flow] = np.full(len(trial.origins), np.nan), np.full(trial.targets.shape, np.inf)
        probabilities, ratings = trial.risks[flow]
        probabilities[row], ratings[row] = fields.get(flow, {}).get("probability", np.nan), rating


def _cases(trial: Trial, flow: str) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Each one's probability, whether it passed the rating, and whether that is known."""
    probability, ratings = trial.risks[flow]
    span = ~np.isnan(trial.forecasts[trial.published])
    loads = np.where(span, FLOWS[flow] * trial.series.value[trial.targets], np.nan)
    passed = np.any(loads > ratings, axis=1)
    is_complete = np.sum(~np.isnan(loads), axis=1) >= _NEARLY_COMPLETE * span.sum(axis=1)
    # A meter that has never exported gives no probability. If it then overloads, that is a miss.
    is_case = ~np.isnan(probability) | (passed & (FLOWS[flow] < 0))
    return np.nan_to_num(probability)[is_case], passed[is_case], (passed | is_complete)[is_case]


class _CaseSums(NamedTuple):
    cases: float
    hits: float
    misses: float
    false_alarms: float
    unknown: float
    said: float
    squared: float


def case_sums(trial: Trial) -> dict[str, Sums]:
    """By flow, for those that have a case."""
    threshold = trial.series.settings.alerts.overload_probability or _USUAL_THRESHOLD
    sums: dict[str, Sums] = {}
    for flow in trial.risks:
        said, passed, known = _cases(trial, flow)
        if not len(said):
            continue
        called = known & (said >= threshold)
        counts = known, passed & called, passed & ~called, called & ~passed, ~known
        columns = *counts, known * said, known * (said - passed) ** 2
        bins = np.digitize(said, _BIN_EDGES)
        sums[flow] = np.column_stack([np.bincount(bins, column, len(_BIN_EDGES) + 1) for column in columns])
    return sums


class Overloads:
    """Adds up the meters' cases, by the bin of their probability."""

    def __init__(self) -> None:
        self._sums: dict[str, dict[str, Sums]] = {}  # by flow and meter

    def add(self, meter: str, by_flow: dict[str, Sums]) -> None:
        for flow, sums in by_flow.items():
            by_meter = self._sums.setdefault(flow, {})
            by_meter[meter] = by_meter.get(meter, 0.0) + sums

    def __bool__(self) -> bool:
        return bool(self._sums)

    def scores(self) -> dict[str, dict[str, Any]]:
        """By flow, for those that have a case."""
        return {flow: _scores(self._sums[flow]) for flow in FLOWS if flow in self._sums}


def _scores(by_meter: dict[str, Sums]) -> dict[str, Any]:
    pooled = np.sum(list(by_meter.values()), axis=0)
    bins = (_CaseSums(*row) for row in pooled.tolist() if row[0])
    return _score(pooled) | {
        "reliability": [
            {
                "cases": int(each.cases),
                "probability": each.said / each.cases,
                "observed": (each.hits + each.misses) / each.cases,
            }
            for each in bins
        ],
        "by_meter": {meter: _score(by_meter[meter]) for meter in sorted(by_meter)},
    }


def _score(sums: Sums) -> dict[str, Any]:
    total = _CaseSums(*sums.sum(axis=0).tolist())
    counts = {name: int(getattr(total, name)) for name in _CaseSums._fields[:5]}
    return counts | {"brier": ratio(total.squared, total.cases)}
