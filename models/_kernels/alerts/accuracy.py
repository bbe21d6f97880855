"""Adds up how far the forecasts made beforehand were from a reading."""

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.runtime.jit import kernel

TOTAL, RECENT = range(2)
ERROR, EXCESS, ACTUAL = range(3)
HITS, CHECKS = range(2)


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
