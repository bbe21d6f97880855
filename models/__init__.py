"""Recursive load-forecasting methods, each a river forecaster."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metercast.models._library import (
        EWMA,
        HWT,
        BlendedEWMA,
        Ensemble,
        GreyModel,
        RatioCorrectedEWMA,
        TrendFit,
        TripleEWMA,
        VarianceCovariance,
        WeightedMovingAverage,
    )

__all__ = [
    "EWMA",
    "HWT",
    "BlendedEWMA",
    "Ensemble",
    "GreyModel",
    "RatioCorrectedEWMA",
    "TrendFit",
    "TripleEWMA",
    "VarianceCovariance",
    "WeightedMovingAverage",
]


def __getattr__(name: str) -> Any:
    """Import the classes on first use: river takes a second to load, and the service does without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from metercast.models import _library

    return getattr(_library, name)


def __dir__() -> list[str]:
    return list(__all__)
