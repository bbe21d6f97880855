"""The variance-covariance (MV) combination: the weights that give a blend the least error variance."""

from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined
from metercast.models._kernels.runtime.stored import ANCHOR, Stored
from metercast.models._kernels.runtime.vectors import part_of

_JITTER = 1e-12  # of the mean variance, so that members which are perfect or identical can be solved for


class MvState(NamedTuple):
    # [lead, member, member]; a weighted sum, since its scale cancels:
    covariance: Annotated[Floats, Stored("covariance", ANCHOR)]
    weights: Annotated[Floats, Stored("weights", ANCHOR)]  # [lead, member]


class MvRates(NamedTuple):
    keep: float  # the share of Σ that outlasts each new error
    ridge: float  # the share added to the diagonal
    diagonal: bool  # take the members' errors to be independent


def new(leads: int, members: int) -> MvState:
    return MvState(np.zeros((leads, members, members)), np.full((leads, members), 1 / members))


@inlined
def learn(
    state: MvState, rates: MvRates, lead: int, forecasts: Floats, actual: float, scratch: Floats
) -> None:
    """Σ ← keep·Σ + e·eᵀ, from forecasts made beforehand. `scratch` is at least members × members."""
    covariance = state.covariance[lead]
    for i in range(len(forecasts)):
        for j in range(len(forecasts)):
            product = (forecasts[i] - actual) * (forecasts[j] - actual)
            covariance[i, j] = rates.keep * covariance[i, j] + product
    solve(covariance, rates, part_of(state.weights[lead], 0, len(forecasts)), scratch)


@inlined
def solve(covariance: Floats, rates: MvRates, weights: Floats, matrix: Floats) -> None:
    """w = Σ⁻¹1 / 1ᵀΣ⁻¹1. The weights stay as they are while no member has erred."""
    size = len(weights)
    variance = 0.0
    for i in range(size):
        variance += covariance[i, i] / size
    if not 1e-200 < variance < 1e300:
        return
    unit = 1 / variance
    for i in range(size):
        for j in range(size):
            matrix[i, j] = 0.0 if rates.diagonal else covariance[i, j] * unit
        matrix[i, i] = covariance[i, i] * unit * (1 + rates.ridge) + _JITTER
        weights[i] = 1.0
    _eliminate(matrix, weights)
    total = 0.0
    for i in range(size):
        total += weights[i]
    for i in range(size):
        weights[i] /= total


@inlined
def _eliminate(matrix: Floats, vector: Floats) -> None:
    """Solve in place. A positive definite matrix needs no pivoting."""
    size = len(vector)
    for i in range(size):
        for row in range(i + 1, size):
            factor = matrix[row, i] / matrix[i, i]
            for column in range(i + 1, size):
                matrix[row, column] -= factor * matrix[i, column]
            vector[row] -= factor * vector[i]
    for i in range(size - 1, -1, -1):
        for column in range(i + 1, size):
            vector[i] -= matrix[i, column] * vector[column]
        vector[i] /= matrix[i, i]
