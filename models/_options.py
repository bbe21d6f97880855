"""The methods' rates and options, with the service's defaults.

Snapshots store them by name, so a field can be added but never renamed or removed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal

HwtCycle = Literal["day", "week", "month", "year"]
EwmaCycle = Literal["year", "52_weeks", "week"]
RatioBase = Literal["mean", "last_cycle"]
StandIn = Literal["forecast", "last_week"]


@dataclass(frozen=True)
class HwtOptions:
    """In the service `alpha`, `beta` and `phi` are per half-hour, whatever the meter's interval."""

    cycles: tuple[HwtCycle, ...] = ("day", "week")
    alpha: float = 0.01
    beta: float = 0.0
    day: float = 0.2
    week: float = 0.2
    month: float = 0.032
    year: float = 0.01
    phi: float = 0.95
    stand_in: StandIn = "forecast"
    holiday_profile: bool = True
    holiday: float = 0.2


def cycles_kept(cycles: Iterable[HwtCycle], profile: str) -> list[HwtCycle]:
    """A compact meter has no room for a month or a year."""
    return [cycle for cycle in cycles if profile == "full" or cycle in ("day", "week")]


WU = HwtOptions(
    ("day", "week", "month", "year"), beta=0.25, day=0.04, week=0.1, phi=0.0, holiday_profile=False
)


@dataclass(frozen=True)
class EwmaOptions:
    alpha: float = 0.3
    cycle: EwmaCycle = "52_weeks"
    ratio_days: int = 4
    ratio_against: RatioBase = "mean"


@dataclass(frozen=True)
class TripleEwmaOptions:
    alpha: float = 0.2


@dataclass(frozen=True)
class EwmaBlendOptions:
    weight: float = 0.8


@dataclass(frozen=True)
class WmaOptions:
    weights: tuple[float, ...] = (6.0, 2.0, 1.0)


@dataclass(frozen=True)
class GreyOptions:
    window: int = 5


@dataclass(frozen=True)
class TrendOptions:
    degree: int = 2
    window: int = 28


@dataclass(frozen=True)
class MvOptions:
    diagonal: bool = False
    memory_days: float = 60.0
    ridge: float = 0.02


@dataclass(frozen=True)
class MethodOptions:
    hwt: HwtOptions = HwtOptions()
    ewma: EwmaOptions = EwmaOptions()
    triple_ewma: TripleEwmaOptions = TripleEwmaOptions()
    ewma_blend: EwmaBlendOptions = EwmaBlendOptions()
    wma: WmaOptions = WmaOptions()
    grey: GreyOptions = GreyOptions()
    trend: TrendOptions = TrendOptions()
    mv: MvOptions = MvOptions()

    @classmethod
    def from_json(cls, tables: dict[str, dict[str, Any]]) -> "MethodOptions":
        """The inverse of `dataclasses.asdict`. What is absent takes its default."""
        kinds: dict[str, Any] = {field.name: field.type for field in fields(cls)}
        return cls(**{name: kinds[name](**_hashable(table)) for name, table in tables.items()})


def _hashable(table: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}
