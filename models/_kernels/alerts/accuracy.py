"""Adds up how far the forecasts made beforehand were from a reading."""

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.runtime.addresses import Fields, array_reader, fields, fields_reader
from metercast.models._kernels.runtime.jit import kernel

TOTAL, RECENT = range(2)
ERROR, EXCESS, ACTUAL = range(3)
HITS, CHECKS = range(2)


@fields
class ScoresFields(Fields):
    sums_at: int
    models: int
    share: float  # of the recent span, that one interval is
    added: int
    keep: float  # what the last reading left of the recent sums


_scores_at, _sums_at = fields_reader(ScoresFields), array_reader(np.float64)


@kernel
def add(address: int, past: NDArray[np.float32], actual: float, previous: int) -> int:
    """`previous` is what this returned for the meter's last reading, or 0."""
    scores = _scores_at(address)
    # The readings between two of one meter's count the meters, so forgetting needs no clock.
    scores.added += 1
    scores.keep = 1 - scores.share / (scores.added - previous) if previous else 1.0
    score(_sums_at(scores.sums_at, (2, scores.models + 1, past.shape[1], 3)), past, actual, scores.keep)
    return scores.added


@kernel
def score(sums: NDArray[np.float64], past: NDArray[np.float32], actual: float, keep: float) -> None:
    """`sums` is [TOTAL or RECENT, model, lead, measure]; its last model is the band."""
    models = sums.shape[1] - 1
    score_errors(sums, past, models, actual, keep)
    for lead in range(past.shape[1]):
        low, high = past[-2, lead], past[-1, lead]
        if np.isfinite(low):
            _add(sums, models, lead, HITS, 1.0 if low <= np.float32(actual) <= high else 0.0, keep)
            _add(sums, models, lead, CHECKS, 1.0, keep)


@kernel
def score_errors(
    sums: NDArray[np.float64], past: NDArray[np.float32], models: int, actual: float, keep: float
) -> None:
    for model in range(models):
        for lead in range(past.shape[1]):
            error = past[model, lead] - actual
            if np.isfinite(error):
                _add(sums, model, lead, ERROR, abs(error), keep)
                _add(sums, model, lead, EXCESS, max(error, 0.0), keep)
                _add(sums, model, lead, ACTUAL, abs(actual), keep)


@kernel
def _add(sums: NDArray[np.float64], model: int, lead: int, measure: int, amount: float, keep: float) -> None:
    sums[TOTAL, model, lead, measure] += amount
    sums[RECENT, model, lead, measure] = keep * sums[RECENT, model, lead, measure] + amount
