"""Where the record is kept, and how much of it."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SecretStr, field_validator

from metercast.stream._settings.fields import Duration, Section


def _or_none(value: Any) -> Any:
    return None if value == "none" else value


class RecordSettings(Section):
    database: SecretStr | None = None
    retention: Annotated[
        Annotated[Duration, Field(ge=timedelta(days=1), le=timedelta(days=36_500))] | None,
        BeforeValidator(_or_none),
    ] = None
    forecasts_every: Annotated[Duration | None, BeforeValidator(_or_none)] = timedelta(hours=6)

    @field_validator("forecasts_every")
    @classmethod
    def _divides_a_day(cls, span: timedelta | None) -> timedelta | None:
        if span is not None and (
            span < timedelta(minutes=5) or timedelta(days=1) % span or span.microseconds
        ):
            raise ValueError("give none, or a duration of 5m or more that divides a day, such as 1h or 6h")
        return span
