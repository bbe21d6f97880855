"""Checks on what a caller passes."""

import math
from collections.abc import Collection
from numbers import Integral
from typing import Any

Features = dict[str, Any]


def check_share(name: str, value: float) -> float:
    if isinstance(value, str) or not 0 <= value <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)


def check_strict_share(name: str, value: float) -> float:
    if isinstance(value, str) or not 0 < value < 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value!r}")
    return float(value)


def check_count(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_load(y: float | None) -> float:
    """NaN for a missing value."""
    load = math.nan if y is None else float(y)
    if math.isinf(load):
        raise ValueError(f"cannot learn {y!r}; pass None or NaN for a missing value")
    return load


def check_targets(horizon: int, xs: list[Features] | None) -> list[Features]:
    """The features of each step of the horizon."""
    check_count("horizon", horizon, 0)
    if xs is None:
        return [{}] * horizon
    if len(xs) != horizon:
        raise ValueError(f"xs has {len(xs)} items, but the horizon is {horizon}")
    return xs
