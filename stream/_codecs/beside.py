"""Inputs that stand beside a timestamp, on a reading or alone, as the `input` messages that they mean."""

from typing import Any, NamedTuple

from metercast.stream._common.records import SHORTEST_WEATHER_STEP
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import declared_anywhere
from metercast.stream._settings.meter import input_names


class Beside(NamedTuple):
    messages: list[dict[str, Any]]
    alone: bool  # there is no load, so the object is no reading
    as_reading: bool  # they last the meter's interval, whatever their messages say


class BesideFinder:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.names = declared_anywhere(settings)

    def names_of(self, meter: str | None) -> list[str]:
        return list(input_names(self._settings.for_meter(meter))) if meter else self.names

    def find(self, fields: dict[str, Any], meter: str | None) -> Beside | None:
        """`fields` are a reading's, by their own names. Those that its meter does not declare are ignored."""
        alone = fields.get("value") is None and fields.get("quality") != "missing"
        step = fields.get("interval_seconds") if alone else None
        if alone and fields.get("meter") is None and fields.get("station") is not None:
            whose, names, as_reading = {"station": fields["station"]}, self.names, False
        else:
            whose, as_reading = {"meter": fields.get("meter")}, step is None
            names = self.names_of(meter)
        head = whose | {"type": "input", "start": fields.get("timestamp")}
        if as_reading or step is not None:
            head["interval_seconds"] = SHORTEST_WEATHER_STEP if as_reading else step
        given = [name for name in names if fields.get(name) is not None]
        messages = [head | {"name": name, "values": [fields[name]]} for name in given]
        return Beside(messages, alone, as_reading) if messages else None
