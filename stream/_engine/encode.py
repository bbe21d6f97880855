"""Writes the output messages. Building them as pydantic models would cost more than the forecast."""

import math
from collections.abc import Mapping
from typing import Any

import orjson

from metercast.models._meter import MeterModel
from metercast.stream._records import Item, Reading, Refusal
from metercast.stream._times import iso

SCHEMA = 1
PAYLOAD_BYTES = 4096


class ForecastEncoder:
    """Holds views of a model's outputs, so that only a few fields change from message to message."""

    def __init__(self, model: MeterModel, unit: str | None) -> None:
        spec = model.spec
        self._interval = spec.interval
        self._message = _head("forecast", "") | {
            "origin": "",
            "start": "",
            "interval_seconds": spec.interval,
            "timezone": spec.timezone,
            "status": "",
            "model": spec.model,
            **_unit(unit),
            "actual": None,
            "values": model.forecast[0],
            "quantiles": dict(zip(map(str, spec.quantiles), model.forecast[1:], strict=True)),
        }
        if spec.members:
            self._message["members"] = dict(zip(model.names, model.members, strict=True))

    def __call__(self, meter: str, origin: int, actual: float, warming: bool) -> bytes:
        message = self._message
        message["meter"] = meter
        message["origin"] = iso(origin)
        message["start"] = iso(origin + self._interval)
        message["status"] = "warming" if warming else "ok"
        message["actual"] = actual  # orjson writes NaN as null
        return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


def energy(meter: str, period: str, start: int, value: float, members: Mapping[str, float], unit: str | None) -> bytes:
    fields = {"period": period, "start": iso(start), "value": value, "members": members}
    return orjson.dumps(_head("energy", meter) | fields | _unit(unit), option=orjson.OPT_SERIALIZE_NUMPY)


def alert(meter: str, fields: dict[str, Any], unit: str | None) -> bytes:
    return orjson.dumps(_head("alert", meter) | fields | _unit(unit))


def rejected(meter: str | None, refusal: Refusal, payload: bytes | None, source: dict[str, int]) -> bytes:
    text = None if payload is None else payload[:PAYLOAD_BYTES].decode(errors="backslashreplace")[:PAYLOAD_BYTES]
    fields = {"reason": refusal.reason, "detail": refusal.detail, "payload": text}
    return orjson.dumps(_head("rejected", meter) | fields | source)


def reading(given: Reading) -> bytes:
    """A reading as a producer would send it."""
    time = iso(given.time)
    fields: dict[str, Any] = {"meter": given.meter, "timestamp": time[:-1] if given.local else time}
    fields["value"] = given.value
    if not math.isnan(given.temperature):
        fields["temperature"] = given.temperature
    if given.quality != "actual":
        fields["quality"] = given.quality
    if given.history:
        fields["history"] = True
    if given.normalised:
        fields["normalised"] = True
    return orjson.dumps(fields)


def item(given: Item) -> bytes:
    """Stands in for a payload whose own bytes are gone."""
    if isinstance(given, Reading):
        return reading(given)
    return orjson.dumps(given._asdict(), option=orjson.OPT_SERIALIZE_NUMPY)


def _head(kind: str, meter: str | None) -> dict[str, Any]:
    return {"type": kind, "schema": SCHEMA, "meter": meter}


def _unit(unit: str | None) -> dict[str, str]:
    return {"unit": unit} if unit else {}
