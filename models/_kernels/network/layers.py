"""The network's weights, and the steps that its layers share. `training/network.py` has the same names.

They are compiled into the kernel, so a process holds them once, however many meters it has.
"""

from pathlib import Path

import numpy as np

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import (
    WIDTH,
    Lanes,
    larger,
    lowest_bit,
    not_zero,
    put,
    root,
    scratch,
    take,
)
from metercast.models._kernels.runtime.vectors import assume

DAYS, AHEAD = 28, WIDTH  # that it reads, besides the last 24 hours; and hours that it forecasts
with np.load(Path(__file__).with_name("weights.npz")) as _file:
    _TRAINED = dict(_file)
_MOST_INPUTS = max(weights.shape[-1] for weights in _TRAINED.values())


def table(name: str) -> Floats:
    return np.atleast_2d(_TRAINED[name])


def layer(name: str) -> Floats:
    """[input, output], then a row of biases if it has them. The outputs are padded to whole lanes."""
    biases = [table(f"{name}.bias")] if f"{name}.bias" in _TRAINED else []
    rows = np.vstack([table(f"{name}.weight").T, *biases])
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % WIDTH)))


def hours(first: int, last: int) -> Floats:
    """1 in those lanes, and 0 in the others."""
    return np.array([[first <= lane < last for lane in range(WIDTH)]], np.float32)


@kernel
def squash(value: Lanes) -> Lanes:
    return value / root(1 + abs(value))


@kernel
def squash_one(value: float) -> float:
    return float(value / np.sqrt(1 + abs(value)))


@kernel
def multiply(left: Floats, right: Floats, sums: Floats, least: float) -> None:
    """sums ← max(sums + left·right, least), two rows at a time. Rows of zeros in `right` are passed over."""
    rows, count = scratch(1, _MOST_INPUTS), 0
    for inner in range(len(right)):
        bits = 0
        for column in range(0, sums.shape[1], WIDTH):
            bits |= not_zero(take(right, inner, column))
        rows[0, count] = inner
        count += bits != 0
    for row in range(0, len(sums), 2):
        upper, lower = left[row], left[row + 1]
        for column in range(0, sums.shape[1], WIDTH):
            one, other = take(sums, row, column), take(sums, row + 1, column)
            for number in rows[0, :count]:
                inner = int(number)
                assume(inner >= 0)
                lanes = take(right, inner, column)
                one += lanes * upper[inner]
                other += lanes * lower[inner]
            put(sums, row, column, larger(one, least))
            put(sums, row + 1, column, larger(other, least))


@kernel
def multiply_sparse(left: Floats, right: Floats, sums: Floats, least: float) -> None:
    """The same, where much of `left` is 0, as after a layer. Its rows are whole pairs of lanes."""
    for row in range(len(sums)):
        values = left[row]
        for column in range(0, sums.shape[1], 2 * WIDTH):
            second = min(column + WIDTH, sums.shape[1] - WIDTH)
            one, other = take(sums, row, column), take(sums, row, second)
            for first in range(0, len(values), 2 * WIDTH):
                bits = not_zero(take(left, row, first)) | not_zero(take(left, row, first + WIDTH)) << WIDTH
                while bits:
                    bit = lowest_bit(bits)
                    inner, bits = first + bit, bits ^ 1 << bit
                    assume(inner >= 0)
                    one += take(right, inner, column) * values[inner]
                    if second != column:
                        other += take(right, inner, second) * values[inner]
            put(sums, row, second, larger(other, least))
            put(sums, row, column, larger(one, least))


@kernel
def apply(inputs: Floats, weights: Floats, biases: Floats, row: int, outputs: Floats, least: float) -> None:
    """outputs ← max(biases[row] + inputs·weights, least), for one row of inputs."""
    for column in range(0, outputs.shape[1], WIDTH):
        put(outputs, 0, column, take(biases, row, column))
    multiply_sparse(inputs, weights, outputs, least)


@kernel
def share_out(scores: Floats, known: Floats, weights: Floats) -> None:
    """For each hour, the softmax of the known days' scores. The system's `exp` differs between machines."""
    best = take(known, 0, 0) - 1e30
    for day in range(DAYS):
        best = larger(take(scores, day, 0) - 1e4 * (1 - take(known, day, 0)), best)
    whole = take(known, 0, 0) * 0 + 1e-30
    for day in range(DAYS):
        if not not_zero(take(known, day, 0)):
            put(weights, day, 0, 0.0)
            continue
        small = larger((take(scores, day, 0) - best) * take(known, day, 0), -30) * (1 / 64)
        weight = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
        for _ in range(6):
            weight *= weight
        weight *= take(known, day, 0)
        put(weights, day, 0, weight)
        whole += weight
    each = 1 / whole
    for day in range(DAYS):
        put(weights, day, 0, take(weights, day, 0) * each)
