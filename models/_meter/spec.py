"""Everything that shapes a meter's models."""

from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from metercast.models._calendar import Calendar, shared_calendar
from metercast.models._kernels.calendar import DAY, HOUR
from metercast.models._options import MethodOptions

_ANCHOR_HOURS = (1, 3, 6, 12, 24, 48, 72, 96, 120, 144, 168)
_NAMES = ("inputs", "external_members")  # stored only if there are any


@dataclass(frozen=True)
class ModelSpec:
    interval: int  # seconds
    horizon: int  # steps
    profile: str = "full"
    model: str = "ensemble"
    quantiles: tuple[float, ...] = (0.05, 0.95)
    timezone: str = "UTC"
    holidays: str | None = None
    extra_holidays: tuple[date, ...] = ()
    members: bool = False
    methods: MethodOptions = field(default_factory=MethodOptions)
    holiday_categories: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    external_members: tuple[str, ...] = ()

    @property
    def calendar(self) -> Calendar:
        return shared_calendar(self.timezone, self.holidays, self.extra_holidays, self.holiday_categories)

    @property
    def slots(self) -> int:
        """Intervals in a day."""
        return DAY // self.interval

    @property
    def reach(self) -> int:
        """Steps forecast: a day is scored even when less is published."""
        return max(self.horizon, self.slots)

    @property
    def leads(self) -> tuple[int, ...]:
        """The anchor leads, in steps, at which forecasts are scored."""
        steps = {1, *(hours * HOUR // self.interval for hours in _ANCHOR_HOURS)}
        return tuple(sorted(lead for lead in steps if lead <= self.reach))

    def to_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in asdict(self).items() if value or name not in _NAMES}
        return fields | {"extra_holidays": [day.isoformat() for day in self.extra_holidays]}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "ModelSpec":
        converted: dict[str, Any] = {
            "quantiles": tuple(data["quantiles"]),
            "extra_holidays": tuple(map(date.fromisoformat, data["extra_holidays"])),
            "holiday_categories": tuple(data.get("holiday_categories", ())),
            "methods": MethodOptions.from_json(data["methods"]),
            **{name: tuple(data.get(name, ())) for name in _NAMES},
        }
        return cls(**(data | converted))
