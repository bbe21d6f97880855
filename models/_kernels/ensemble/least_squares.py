"""Recursive least squares by time of day, as Kalman filters whose weights drift slowly.

One filter pools the whole day, so it learns within days. A bank of filters, one for each part of
the day, learns what that leaves. Inputs and target are all in the load's unit, so weights have none.

    prediction = (w_pooled + w_part)·x        w ← w + P·x·e / (σ² + xᵀ·P·x)
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.observation import HALF_HOURS, Observation
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.cache_lines import request
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import ANCHOR, INPUT, Input, Stored
from metercast.models._kernels.runtime.vectors import assume, dot, dots, fill, mix, part_of

HOURLY = 24  # samples a day
_NOISE_DAYS = 30
_CAUTIOUS_DAYS = 6  # at first the noise itself is uncertain
_HUBER = 0.6  # of the mean absolute error
_DRIFT = 3e-4  # the share of its prior uncertainty that a weight regains in a day
_HOLIDAY_ERRORS = 3.0  # times the usual: a holiday's error says little about ordinary days
_LEAST_NOISE = 1e-4  # of the mean load
_LARGEST_INPUT = 1e6  # in standard deviations of the noise
_USUAL_INPUTS = 16


class Regressions(NamedTuple):
    """Several regressions on the same inputs: [regression, part of the day, ...]. The last part is pooled."""

    weights: Annotated[Floats, Stored("weights", ANCHOR, None, INPUT)]
    covariance: Annotated[Floats, Stored("covariance", ANCHOR, None, INPUT, INPUT)]
    noise: Annotated[Floats, Stored("noise", ANCHOR)]  # mean absolute error
    days: Annotated[Floats, Stored("days", ANCHOR)]  # learned so far


class Prior(NamedTuple):
    variance: Floats  # of each weight
    # [regression, local or pooled]: how many half-hours are worth one independent observation.
    redundancy: Floats
    scaled: Floats  # working space
    gain: Floats


def new(means: Floats, inputs: tuple[Input, ...], parts: int) -> Regressions:
    """`means[regression]` are the weights to begin with."""
    count, variance = len(means), [each.variance for each in inputs]
    weights = np.zeros((count, parts + 1, len(inputs)), np.float32)
    weights[:, -1] = means
    covariance = np.tile(np.diag(variance).astype(np.float32), (count, parts + 1, 1, 1))
    return Regressions(weights, covariance, np.zeros((count, parts + 1)), np.zeros((count, parts + 1)))


def new_prior(inputs: tuple[Input, ...], redundancy: Floats) -> Prior:
    row = np.array([each.variance for each in inputs], np.float32)
    return Prior(row, redundancy, np.zeros_like(row), np.zeros_like(row))


@inlined
def predict(weights: Floats, phase: float, inputs: Floats) -> float:
    """From one regression's weights, between the two parts nearest to `phase`, the time of day in 0 to 1."""
    if len(weights) == 1:
        return dot(inputs, weights[0])
    pooled, before, after, share = parts_at(weights, phase)
    of_pooled, of_before, of_after = dots(inputs, (weights[pooled], weights[before], weights[after]))
    return of_pooled + of_before + share * (of_after - of_before)


@inlined
def parts_at(weights: Floats, phase: float) -> tuple[int, int, int, float]:
    """The pooled part, those before and after `phase`, and the later one's share."""
    parts = len(weights) - 1
    place = phase * parts + 0.5
    later = int(place)
    before, after = later - 1 if later else parts - 1, later if later < parts else 0
    assume(parts >= 0)
    assume(before >= 0)
    assume(after >= 0)
    return parts, before, after, place - later


@kernel
def is_sampled(now: Observation, which: int) -> bool:
    """One reading an hour, another each day, teaches a slow regression as much as all of them would."""
    return (now.slot + now.day + which) % (now.slots // HOURLY) == 0


@kernel
def prefetch(state: Regressions, which: int, now: Observation) -> None:
    """Ask the processor for what `learn` will read."""
    parts = state.weights.shape[1] - 1
    for part in (parts, int(now.phase * parts)):
        request(state.weights[which, part])
        request(state.noise[which, part : part + 1])
        request(state.days[which, part : part + 1])
        request(state.covariance[which, part])


@kernel
def learn(
    state: Regressions,
    prior: Prior,
    which: int,
    now: Observation,
    inputs: Floats,
    target: float,
    samples: int,
) -> None:
    """`samples` is how many times a day this regression learns."""
    phase, scale, inflation = now.phase, now.scale, _HOLIDAY_ERRORS if now.holiday else 1.0
    parts = state.weights.shape[1] - 1
    for pooled in range(1, -1 if parts else 0, -1):  # with no parts, there is only the pooled filter
        part = parts if pooled else int(phase * parts)
        weights = state.weights[which, part]
        target -= dot(weights, inputs)
        if not abs(target) < 1e30:
            return
        step = (1 if pooled else parts) / samples  # in days
        days = state.days[which, part] = min(state.days[which, part] + step, _NOISE_DAYS)
        state.noise[which, part] += (abs(target) / inflation - state.noise[which, part]) * min(
            step / days, 1.0
        )
        noise = inflation * max(state.noise[which, part], _LEAST_NOISE * scale)
        # Huber's rule: beyond the usual size, an error counts in proportion and not squared.
        variance = noise * max(_HUBER * noise, abs(target)) * (1 + _CAUTIOUS_DAYS / days)
        variance *= prior.redundancy[which, pooled] * samples / HALF_HOURS
        if 1e-70 < variance < 1e70:
            unit = 1 / math.sqrt(variance)
            covariance, drift = state.covariance[which, part], _DRIFT * step
            if len(inputs) == _USUAL_INPUTS:  # compiled apart, without loops
                _update(weights, covariance, prior, part_of(inputs, 0, _USUAL_INPUTS), target, unit, drift)
            else:
                _update(weights, covariance, prior, inputs, target, unit, drift)


@inlined
def _update(
    weights: Floats, covariance: Floats, prior: Prior, inputs: Floats, error: float, unit: float, drift: float
) -> None:
    """w ← w + P·x·e/s and P ← P − P·x·xᵀ·P/s, with s = 1 + xᵀ·P·x once the noise is scaled to 1."""
    size = len(inputs)
    scaled, gain = part_of(prior.scaled, 0, size), part_of(prior.gain, 0, size)
    mix(scaled, 0.0, inputs, unit)
    if not dot(scaled, scaled) < _LARGEST_INPUT**2:
        for i in range(len(scaled)):
            scaled[i] = 0.0
        return
    for i in range(size // 4):
        first = 4 * i
        assume(first >= 0)
        rows = covariance[first], covariance[first + 1], covariance[first + 2], covariance[first + 3]
        fill(part_of(gain, first, 4), dots(scaled, rows))
    for i in range(size - size % 4, size):
        gain[i] = dot(scaled, covariance[i])
    spread = dot(gain, scaled)
    if not 0 <= spread < 1e30:  # rounding has spoilt P
        for i in range(len(gain)):
            gain[i] = 0.0
            for j in range(len(gain)):
                covariance[i, j] = prior.variance[i] * (i == j)
        return
    # No one observation may leave P so small that float32 loses it.
    root = 1 / math.sqrt(1 + 1.01 * spread)
    mix(gain, root, gain, 0.0)
    mix(part_of(weights, 0, size), 1.0, gain, error * unit * root)
    for i in range(len(gain)):
        assume(i >= 0)
        row = part_of(covariance[i], 0, size)
        mix(row, 1 - drift, gain, -gain[i])
        row[i] += drift * prior.variance[i]
