"""A least-squares polynomial in time."""

import math

from metercast.models._kernels.methods.window import known
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.vectors import assume


@kernel
def forecast(values: Floats, window: int, degree: int, ahead: int) -> float:
    """Fit values that are newest first, and extend the curve. NaN if there are none.

    Gram's polynomials are orthogonal over evenly spaced points, so each coefficient is one sum,
    and there are no equations to solve.
    """
    count = known(values, window)
    if count == 0:
        return math.nan
    total, lowest = 0.0, _lowest_coefficients(values, count)
    for order in range(min(degree, count - 1) + 1):
        coefficient = lowest[order] if order < len(lowest) else _coefficient(values, count, order)
        total += coefficient * _gram(order, count, (count - 1) / 2 + ahead)
    return total


@kernel
def forecast_path(values: Floats, window: int, degree: int, ahead: int, path: Floats) -> None:
    """`forecast` for `ahead` and each step after it."""
    count = known(values, window)
    for index in range(len(path)):
        path[index] = 0.0 if count else math.nan
    for order in range(min(degree, count - 1) + 1):
        coefficient = _coefficient(values, count, order)
        for index in range(len(path)):
            path[index] += coefficient * _gram(order, count, (count - 1) / 2 + ahead + index)


@kernel
def _coefficient(values: Floats, count: int, order: int) -> float:
    sums = 0.0, 0.0
    for age in range(count):
        sums = _add(sums, values, count, order, age)
    return sums[0] / sums[1]


@kernel
def _lowest_coefficients(values: Floats, count: int) -> tuple[float, float, float]:
    """In one pass, three take little longer than one."""
    level = slope = bend = 0.0, 0.0
    for age in range(count):
        level = _add(level, values, count, 0, age)
        slope = _add(slope, values, count, 1, age)
        bend = _add(bend, values, count, 2, age)
    return level[0] / level[1], slope[0] / slope[1], bend[0] / bend[1]


@inlined
def _add(sums: tuple[float, float], values: Floats, count: int, order: int, age: int) -> tuple[float, float]:
    """To a polynomial's projection and its norm."""
    assume(age >= 0)
    basis = _gram(order, count, (count - 1) / 2 - age)  # time is counted from the middle of the window
    return sums[0] + basis * values[age], sums[1] + basis * basis


@inlined
def _gram(order: int, count: int, t: float) -> float:
    """pₖ₊₁ = t·pₖ − k²(n²−k²) / (4(4k²−1)) · pₖ₋₁"""
    if order == 0:
        return 1.0
    previous, current = 1.0, t
    for k in range(1, order):
        beta = k * k * (count * count - k * k) / (4 * (4 * k * k - 1))
        previous, current = current, t * current - beta * previous
    return current
