"""The variance-covariance blend with no negative weights, so that a bad member is simply left out.

w = argmin wᵀ·Σ·w + λ·|w − prior|², with every wᵢ ≥ 0 and Σwᵢ = 1; Σ is the covariance of the members' errors

A member abstains with a NaN. It then counts as having said what the others said together.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.observation import clip
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.lanes import (
    Lanes,
    between,
    choose,
    is_known,
    larger,
    root,
    smaller,
    take,
)
from metercast.models._kernels.runtime.stored import ANCHOR, Stored
from metercast.models._kernels.runtime.vectors import part_of

_MEMORY_DAYS = 60
_AGE_SHARE = 0.33  # a younger meter remembers this share of its life, since its members are still learning
_PRIOR_DAYS = 0.2  # λ is worth so long a record
_FASTEST = 3.0  # a day, of any weight
_ERROR_DAYS = 3
# A member with no prior weight must win by this margin, or the weights would chase its runs of luck.
_HANDICAP = 0.08
_FURTHEST = 3.0  # in usual errors
_WORST = 30.0  # times the blend's own error: a member that diverged for a while is forgiven in time
_LEAST = 1e-9  # added to each weight, so that those with none still speak when the others abstain


class BlendState(NamedTuple):
    covariance: Annotated[Floats, Stored("covariance", ANCHOR, "member", "member")]
    weights: Annotated[Floats, Stored("weights", ANCHOR, "member")]
    error: Annotated[Floats, Stored("error", ANCHOR)]  # by anchor: the blend's mean absolute error
    days: Annotated[Floats, Stored("days", ANCHOR)]  # by anchor: learned so far


def new(anchors: int, prior: Sequence[float]) -> BlendState:
    weights, blank = np.tile(np.array(prior, np.float32), (anchors, 1)), np.zeros(anchors, np.float32)
    return BlendState(np.zeros((anchors, len(prior), len(prior)), np.float32), weights, blank, blank)


def admit(weights: Floats, covariance: Floats, known: Sequence[bool], prior: Sequence[float]) -> None:
    """Mend a blend whose members have changed, in place. Only the `known` ones have a record of errors.

    A new member has no weight, and the record of one that has abstained until now.
    """
    for shares, errors in zip(weights, covariance, strict=True):
        shares[~np.array(known)] = 0
        if not shares.any():
            shares[:] = (np.array(prior) + _LEAST) * known
        shares /= shares.sum()
        said = np.where(np.array(known)[:, None], np.eye(len(known)), shares)
        # said·errors·saidᵀ, but a library's matrix product differs between machines, and is not symmetric.
        record = (said[:, None, :, None] * errors * said[:, None]).sum(axis=(2, 3))
        errors[...] = np.triu(record) + np.triu(record, 1).T


@kernel
def by_lead(values: Floats, shares: Floats, first: int) -> Lanes:
    """Values by anchor, for the leads from index `first` on."""
    result = values[0] * take(shares, 0, first)
    for anchor in range(1, len(values)):
        result += values[anchor] * take(shares, anchor, first)
    return result


@kernel
def behind(state: BlendState, shares: Floats, first: int, member: int) -> Lanes:
    """Its errors over those of the best member, so 1 or more."""
    best = own = by_lead(state.covariance[:, member, member], shares, first)
    for other in range(state.weights.shape[1]):
        best = smaller(by_lead(state.covariance[:, other, other], shares, first), best)
    return root((own + _LEAST) / (best + _LEAST))


@kernel
def _weight(state: BlendState, shares: Floats, first: int, member: int, values: Lanes) -> Lanes:
    """0 where it abstains."""
    return (by_lead(state.weights[:, member], shares, first) + _LEAST) * is_known(values)


@kernel
def combine(
    state: BlendState, shares: Floats, paths: Floats, rows: Integers, first: int, without: int
) -> Lanes:
    """The members' `rows` of `paths`, but for one. NaN where all abstain.

    One that strays far from the most trusted counts only as far as the usual error allows.
    """
    limit = _FURTHEST * by_lead(state.error, shares, first)
    trusted = most = total = whole = limit * 0
    for member, row in enumerate(rows):
        if row != without:
            values = take(paths, row, first)
            weight = _weight(state, shares, first, member, values)
            trusted, most = choose(weight - most, values, trusted), larger(weight, most)
    for member, row in enumerate(rows):
        if row != without:
            values = take(paths, row, first)
            weight = _weight(state, shares, first, member, values)
            total = total + weight * between(values - trusted, 0 - limit, limit)
            whole = whole + weight
    return trusted + total / whole


@inlined
def mean(state: BlendState, anchor: int, values: Floats) -> float:
    """Of the members' values, by their weights. NaN if all abstain."""
    total = whole = 0.0
    for member, value in enumerate(values):
        if not math.isnan(value):
            weight = state.weights[anchor, member] + _LEAST
            total, whole = total + weight * value, whole + weight
    return total / whole if whole else math.nan


@inlined
def learn(state: BlendState, prior: Floats, anchor: int, errors: Floats, slots: int, pace: float) -> None:
    """Σ ← keep·Σ + e·eᵀ, scaled so that it grows with the absolute error and not with its square.

    A `pace` below 1 slows the weights.
    """
    covariance, weights = state.covariance[anchor], part_of(state.weights[anchor], 0, len(errors))
    blended = mean(state, anchor, errors)
    if math.isnan(blended):
        return
    usual = state.error[anchor] or abs(blended)
    usual += (min(abs(blended), 3 * usual) - usual) / (_ERROR_DAYS * slots)
    if not 0 < usual < 1e30:
        return
    state.error[anchor] = usual
    unit = 1 / np.sqrt((abs(blended) + usual) * usual)
    for i in range(len(weights)):
        errors[i] = clip((blended if math.isnan(errors[i]) else errors[i]) * unit, _WORST)
    days = state.days[anchor] = min(state.days[anchor] + 1 / slots, _MEMORY_DAYS / _AGE_SHARE)
    keep = 1 - 1 / (min(_ERROR_DAYS + _AGE_SHARE * days, _MEMORY_DAYS) * slots)
    for i in range(len(weights)):
        for j in range(len(weights)):
            covariance[i, j] = keep * covariance[i, j] + errors[i] * errors[j]
    _improve(covariance, weights, prior, days, pace * _FASTEST / slots)


@inlined
def _improve(covariance: Floats, weights: Floats, prior: Floats, days: float, longest: float) -> None:
    """One exact step downhill: move weight from the member that adds most to the one that adds least."""
    giver = taker = 0
    most, least, size = -np.inf, np.inf, np.inf
    for i in range(len(weights)):
        size = min(size, covariance[i, i])
    pull, handicap = _PRIOR_DAYS / days * size, (_HANDICAP + 1 / days) * size
    for i in range(len(weights)):
        slope = pull * (weights[i] - prior[i]) + (0.0 if prior[i] else handicap)
        for j in range(len(weights)):
            slope += covariance[i, j] * weights[j]
        if slope > most and weights[i] > 0:
            giver, most = i, slope
        if slope < least:
            taker, least = i, slope
    curvature = (
        covariance[giver, giver] + covariance[taker, taker] - 2.0 * covariance[giver, taker] + 2 * pull
    )
    if curvature > 0 and most > least:
        weights[giver] -= min((most - least) / curvature, weights[giver], longest)
        weights[taker] = 0.0
        others = 0.0
        for share in weights:
            others += share
        weights[taker] = max(1 - others, 0.0)
