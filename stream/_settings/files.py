"""How to read a table."""

from metercast.stream._settings.fields import Section


class FileSettings(Section):
    time_column: str | None = None
    value_column: str | None = None
    meter_column: str | None = None
