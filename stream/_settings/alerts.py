"""When a meter raises an alert."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveFloat

from metercast.stream._common.records import ALERT_KINDS, AlertKind
from metercast.stream._settings.fields import CommaSeparated, Duration, Section

_Wait = Annotated[Duration, Field(ge=timedelta(minutes=5), le=timedelta(days=30))]


class AlertSettings(Section):
    kinds: Annotated[tuple[AlertKind, ...], CommaSeparated] = ALERT_KINDS
    error_threshold: PositiveFloat = 8.0
    error_floor_percent: NonNegativeFloat = 8.0
    error_percent: PositiveFloat | None = None
    drift_threshold: PositiveFloat = 3.0
    flatline_after: _Wait = timedelta(hours=3)
    silent_after: _Wait = timedelta(hours=2)
    rating: PositiveFloat | None = None
    ratings: dict[str, PositiveFloat] = Field(default_factory=dict)
    reverse_rating: NonNegativeFloat | None = None
    overload_probability: float | None = Field(None, gt=0, lt=1)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle that named no kinds has all of today's."""
        kinds = {} if "kinds" in state["__pydantic_fields_set__"] else {"kinds": ALERT_KINDS}
        super().__setstate__(state | {"__dict__": state["__dict__"] | kinds})
