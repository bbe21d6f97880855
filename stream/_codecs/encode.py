"""Writes messages as JSON. Building them as pydantic models would cost more than the forecast."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import orjson

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._common.records import (
    LATEST,
    Adjustment,
    Closed,
    EveryPartition,
    ForStation,
    Item,
    Listing,
    Maintenance,
    MeterInput,
    Reading,
    Refusal,
    Relearn,
    Retire,
    StationInput,
    StationWeather,
    Tick,
    Weather,
)
from metercast.stream._common.times import iso

if TYPE_CHECKING:  # `feed` encodes readings, and should not wait for numba
    from metercast.models._facade.compiled import Floats, MeterModel

SCHEMA = 1
PAYLOAD_BYTES = 4096


class ForecastEncoder:
    """Holds views of a model's outputs, so that only a few fields change from message to message."""

    def __init__(
        self, model: "MeterModel", unit: str | None, horizon: int, copy: "Floats | None" = None
    ) -> None:
        """It writes the model's own outputs, or a `copy` of them: the forecast's rows, then the members'."""
        self._model, self._unit, rows = model, unit, len(model.forecast)
        self._forecast: Floats = model.forecast if copy is None else copy[:rows]
        self._members: Floats = model.members if copy is None else copy[rows:]
        self._interval = model.spec.interval
        self._rolling = self._template("forecast", slice(horizon))

    def __call__(
        self,
        meter: str,
        origin: int,
        actual: float,
        warming: bool,
        in_doubt: bool,
        labels: Mapping[str, Any],
        day: range | None = None,
    ) -> bytes:
        """The rolling forecast, or with the leads of a `day`, its day_ahead message."""
        message = self._template("day_ahead", slice(day.start - 1, day.stop - 1)) if day else self._rolling
        message["meter"] = meter
        message["origin"] = iso(origin)
        message["start"] = iso(origin + self._interval * (day.start if day else 1))
        message["status"] = "warming" if warming else "ok"
        message["in_doubt"] = in_doubt
        message["actual"] = actual  # orjson writes NaN as null
        return orjson.dumps({**message, **labels} if labels else message, option=orjson.OPT_SERIALIZE_NUMPY)

    def _template(self, kind: str, steps: slice) -> dict[str, Any]:
        model, spec = self._model, self._model.spec
        message = _head(kind, "") | {
            "origin": "",
            "start": "",
            "interval_seconds": spec.interval,
            "timezone": spec.timezone,
            "status": "",
            "in_doubt": False,
            "model": spec.model,
            **_unit(self._unit),
            "actual": None,
            "values": self._forecast[0, steps],
            "quantiles": dict(zip(map(str, spec.quantiles), self._forecast[1:, steps], strict=True)),
        }
        if spec.members:
            rows = (*self._members[:, steps], *model.external[:, steps])
            message["members"] = dict(zip((*model.names, *spec.external_members), rows, strict=True))
        return message


class _PeriodTotal(Protocol):
    @property
    def period(self) -> str: ...
    @property
    def start(self) -> int: ...
    @property
    def value(self) -> float: ...
    @property
    def members(self) -> dict[str, float]: ...


def energy(meter: str, total: _PeriodTotal, unit: str | None) -> bytes:
    fields = {
        "period": total.period,
        "start": iso(total.start),
        "value": total.value,
        "members": total.members,
    }
    return orjson.dumps(_head("energy", meter) | fields | _unit(unit), option=orjson.OPT_SERIALIZE_NUMPY)


def actual(
    reading: Reading, start: int, interval: int, corrected: bool, timezone: str, unit: str | None
) -> bytes:
    fields = {"timestamp": iso(start), "interval_seconds": interval, "timezone": timezone}
    fields |= {"value": float(reading.value), "quality": reading.quality}
    marks = {name: True for name, on in (("history", reading.history), ("corrected", corrected)) if on}
    return orjson.dumps(_head("actual", reading.meter) | fields | marks | _unit(unit))


def alert(meter: str, fields: dict[str, Any], unit: str | None) -> bytes:
    return orjson.dumps(_head("alert", meter) | fields | _unit(unit))


def retired(meter: str) -> bytes:
    return orjson.dumps(_head("retired", meter))


def rejected(meter: str | None, refusal: Refusal, payload: bytes | None, source: dict[str, Any]) -> bytes:
    text = (
        None if payload is None else payload[:PAYLOAD_BYTES].decode(errors="backslashreplace")[:PAYLOAD_BYTES]
    )
    fields = {"reason": refusal.reason, "detail": refusal.detail, "payload": text}
    return orjson.dumps(_head("rejected", meter) | fields | source)


def item(given: Item) -> bytes:
    """An input message, as a producer would have sent it."""
    end = -1 if given.local else None
    if isinstance(given, Tick):
        return orjson.dumps({"type": "tick", "time": iso(given.time)[:end]})
    if isinstance(given, Retire | Relearn):
        return orjson.dumps({"type": type(given).__name__.lower(), "meter": given.meter})
    if isinstance(given, Listing):
        dated = {"start": iso(given.start)[:end]} if given.start else {}
        return orjson.dumps({"type": "meter", "meter": given.meter} | given.facts | dated)
    if isinstance(given, Adjustment):
        return _adjustment(given, end)
    if isinstance(given, MeterInput) and not given.interval:
        beside = {
            "meter": given.meter,
            "timestamp": iso(given.start)[:end],
            given.name: float(given.values[0]),
        }
        return orjson.dumps(beside | {"normalised": True} if given.normalised else beside)
    if isinstance(given, Weather | MeterInput | ForStation):
        return _series(given, iso(given.start)[:end])
    if isinstance(given, Closed):
        days = {"start": iso(given.start)[:10], "end": iso(given.end)[:10]}
        return orjson.dumps({"type": "closed", "meter": given.meter} | days)
    if isinstance(given, Maintenance):
        times = {"start": iso(given.start)[:end], "end": iso(given.end)[:end]}
        return orjson.dumps({"type": "maintenance", "meter": given.meter} | times)
    assert isinstance(given, Reading)
    reading: dict[str, Any] = {"meter": given.meter, "timestamp": iso(given.time)[:end], "value": given.value}
    for name, value in zip(CHANNEL_NAMES, given.weather, strict=False):
        if not math.isnan(value):
            reading[name] = value
    if given.quality != "actual":
        reading["quality"] = given.quality
    if given.history:
        reading["history"] = True
    if given.normalised:
        reading["normalised"] = True
    return orjson.dumps(reading)


def for_every_partition(given: ForStation) -> tuple[bytes, bytes]:
    """A record for `send_records`. It needs no relay, so it lies before whatever is sent after it."""
    return EveryPartition(given.station.encode()), item(given._replace(relay=False, copied_from=None))


def _adjustment(given: Adjustment, cut: int | None) -> bytes:
    message: dict[str, Any] = {"type": "adjustment", "meter": given.meter, "id": given.id}
    message["start"] = iso(given.start)[:cut]
    if given.end < LATEST:
        message["end"] = iso(given.end)[:cut]
    if not given.interval:
        return orjson.dumps(message | {"value": given.values[0]})
    return orjson.dumps(message | {"interval_seconds": given.interval, "values": given.values})


def _series(given: Weather | MeterInput | ForStation, start: str) -> bytes:
    message: dict[str, Any] = {"type": "weather" if isinstance(given, Weather | StationWeather) else "input"}
    message |= {"station": given.station} if isinstance(given, ForStation) else {"meter": given.meter}
    message |= {"start": start, "interval_seconds": given.interval}
    if isinstance(given, MeterInput | StationInput):
        message |= {"name": given.name, "values": list(map(float, given.values))}
    else:
        message |= {name: list(map(float, values)) for name, values in given.values.items()}
    if isinstance(given, ForStation) and not given.relay:
        message["relay"] = False
        if given.copied_from is not None:
            message["copied_from"] = given.copied_from
    return orjson.dumps(message)


def _head(kind: str, meter: str | None) -> dict[str, Any]:
    return {"type": kind, "schema": SCHEMA, "meter": meter}


def _unit(unit: str | None) -> dict[str, str]:
    return {"unit": unit} if unit else {}
