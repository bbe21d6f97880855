"""Turns a record's bytes into readings and the other messages, or says why it cannot."""

import calendar
import math
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from metercast.models._facade import CHANNEL_NAMES, CHANNELS, Channel
from metercast.stream._codecs.beside import BesideFinder
from metercast.stream._codecs.mapping import Root, kind_of, own_fields, renamed_paths
from metercast.stream._codecs.messages import (
    AdjustmentMessage,
    ClosedMessage,
    InputMessage,
    MaintenanceMessage,
    MeterMessage,
    ReadingMessage,
    RelearnMessage,
    RetireMessage,
    TickMessage,
    WeatherMessage,
    is_input_value,
)
from metercast.stream._codecs.total_records import decode_total_record, is_total_record
from metercast.stream._codecs.usual import UsualDecoder, epoch_seconds
from metercast.stream._common.columns import Columns
from metercast.stream._common.records import (
    CONTROL_CHARACTER,
    EARLIEST,
    LARGEST_VALUE,
    LATEST,
    Adjustment,
    Closed,
    Decoded,
    Fault,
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
from metercast.stream._common.total_records import ForTotal
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import declared_anywhere

_MOST_FAULTS = 100
_OTHER_UNITS = {"Fahrenheit": (70, 135), "kelvin": (180, 335)}  # what air can be in them, and not in °C
_REASONS = {"timestamp": "bad_timestamp", "value": "bad_value", "meter": "bad_meter"}
_ORDERS: dict[str, tuple[type[RetireMessage | RelearnMessage], type[Retire | Relearn]]] = {
    "retire": (RetireMessage, Retire),
    "relearn": (RelearnMessage, Relearn),
}


class Decoder:
    def __init__(self, settings: Settings) -> None:
        limits, mapping = settings.limits, settings.mapping
        self._finder = BesideFinder(settings) if declared_anywhere(settings) else None
        self._id_length = limits.id_length
        self._record_bytes = limits.record_bytes
        self._nesting = limits.nesting
        self._root = Root(mapping.root, mapping) if mapping and mapping.root else None
        self._paths = renamed_paths(mapping) if mapping else []
        self._usual = UsualDecoder(limits, self._paths, self._finder.names if self._finder else ())

    def decode(self, key: bytes | None, value: bytes | None) -> Decoded:
        """The objects of a record that can be used, and those that cannot."""
        try:
            if value and not self._root and (items := self._usual.items(key, value)):
                return tuple.__new__(Decoded, (items, [], value))
            return self._decode(key, value)
        except MemoryError:
            raise
        except Exception as error:  # no record may stop a worker, not even by a fault of ours
            refusal = Refusal("bad_record", f"decoding failed: {error!r}")
            return Decoded((), [Fault(None, refusal, value)], value)

    def columns(self, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Columns:
        """What `decode` gives for each record."""
        if self._root or not self._usual.reads_readings:
            return Columns.of(list(map(self.decode, keys, values)))
        return self._usual.columns(keys, values, lambda row: self.decode(keys[row], values[row]))

    def _decode(self, key: bytes | None, value: bytes | None) -> Decoded:
        try:
            if value and is_total_record(value):
                return ForTotal.of(decode_total_record(value))
            document = self._parse(value)
        except Refusal as refusal:
            return Decoded((), [Fault(self._blame(None, key), refusal, value)], value)
        objects = self._objects(document, bool(key))
        items: list[Item] = []
        faults: list[Fault] = []
        unlisted = 0
        for found in objects:
            refusals: list[Refusal] = []
            try:
                if not (self._finder and self._take_beside(found, key, items, refusals)):
                    items.append(self._item(found, key, refusals))
            except Refusal as refusal:
                refusals.append(refusal)
            if refusals and len(faults) < _MOST_FAULTS:
                payload = value if len(objects) == 1 else to_json(found)
                faults += (Fault(self._blame(found, key), refusal, payload) for refusal in refusals)
            elif refusals:
                unlisted += 1
        if unlisted:
            more = Refusal("bad_record", f"{unlisted} more objects of this record are bad")
            faults.append(Fault(self._blame(None, key), more, value))
        return Decoded(items, faults, value)

    def _parse(self, value: bytes | None) -> Any:
        if value is None:
            raise Refusal("tombstone", "the record has no value; to remove a meter, send a `retire` message")
        if len(value) > self._record_bytes:
            raise Refusal(
                "too_large", f"{len(value)} bytes is over limits.record_bytes, {self._record_bytes}"
            )
        try:
            document = from_json(value.removeprefix(b"\xef\xbb\xbf"))
        except ValueError as error:
            raise _unparsed(value, error) from None
        if value.count(b"{") + value.count(b"[") > self._nesting and _deeper(document, self._nesting):
            raise Refusal("too_deep", f"the JSON is nested deeper than limits.nesting, {self._nesting}")
        return document

    def _objects(self, document: Any, keyed: bool) -> list[Any]:
        objects = document if type(document) is list and document else [document]
        root = self._root
        return [found for each in objects for found in root.objects(each, keyed)] if root else objects

    def _item(self, found: Any, key: bytes | None, refusals: list[Refusal]) -> Item:
        """What an object holds. `refusals` gets why any of its weather was left out."""
        if type(found) is not dict:
            raise Refusal("bad_record", "a record must hold a JSON object, or an array of them")
        fields = own_fields(found, self._paths) if self._paths else found
        if reading := self._usual.reading(fields, key):
            return reading
        try:
            match kind := kind_of(found, fields):
                case "weather":
                    return self._weather(WeatherMessage.model_validate(found), key)
                case "input":
                    return self._input(found, key)
                case "maintenance":
                    return self._maintenance(MaintenanceMessage.model_validate(found), key)
                case "adjustment":
                    return self._adjustment(AdjustmentMessage.model_validate(found), key)
                case "closed":
                    return self._closed(ClosedMessage.model_validate(found), key)
                case "meter":
                    return self._listing(found | {"meter": fields.get("meter")}, key)
                case "retire" | "relearn":
                    model, order = _ORDERS[kind]
                    named = model.model_validate({"type": kind, "meter": fields.get("meter")})
                    return order(self._meter(named.meter, key))
                case "tick":
                    return _tick(TickMessage.model_validate(found))
            return self._reading(ReadingMessage.__pydantic_validator__.validate_python(fields), key, refusals)
        except ValidationError as error:
            raise _invalid(error, kind) from None

    def _take_beside(self, found: Any, key: bytes | None, items: list[Item], refusals: list[Refusal]) -> bool:
        """Take the inputs that stand beside a timestamp. Returns whether they are all that there is."""
        fields = own_fields(found, self._paths) if type(found) is dict else {}
        if not self._finder or fields.keys().isdisjoint(self._finder.names):
            return False
        if "timestamp" not in fields or kind_of(found, fields) != "reading":
            return False
        if not (beside := self._finder.find(fields, self._blame(found, key))):
            return False
        for message in beside.messages:
            if not is_input_value(message["values"][0]):
                detail = f"{message['name']} is not a number within ±{LARGEST_VALUE:g}"
                refusals.append(Refusal("bad_input", detail, load_used=not beside.alone))
                continue
            try:
                item = self._input(message, key)
            except Refusal:
                if beside.alone:
                    raise
                continue  # the reading has the same fault
            if beside.as_reading and type(item) is MeterInput:
                item = item._replace(interval=0, normalised=fields.get("normalised") is True)
            items.append(item)
        return beside.alone

    def _reading(self, message: ReadingMessage, key: bytes | None, refusals: list[Refusal]) -> Reading:
        quality, value = message.quality or "actual", message.value
        if quality == "missing":
            value = math.nan
        elif value is None or not abs(value) <= LARGEST_VALUE:
            detail = f"value is {_what_is_wrong(value)}"
            if value is None and self._finder:  # it may be an input whose name is misspelt
                names = self._finder.names_of(self._blame({"meter": message.meter}, key))
                detail += f", and so is each declared name: {', '.join(map(repr, names))}" * bool(names)
            raise Refusal("bad_value", detail)
        weather, left_out = _observed_weather(message)
        stamp = message.timestamp
        reading = Reading(
            self._meter(message.meter, key),
            epoch_seconds(stamp),
            value,
            weather,
            quality,
            bool(message.history),
            bool(message.normalised),
            stamp.tzinfo is None,
        )
        refusals += left_out
        return reading

    def _weather(self, message: WeatherMessage, key: bytes | None) -> Weather | StationWeather:
        start, station = message.start, message.station
        values = {name: given for name in CHANNEL_NAMES if (given := getattr(message, name))}
        if not values:
            raise Refusal("bad_weather", f"there is no {' or '.join(CHANNEL_NAMES)}")
        forecast = epoch_seconds(start), message.interval_seconds, values, not start.tzinfo
        if station is None or message.meter:
            return Weather(self._meter(message.meter, key), *forecast)
        return StationWeather(
            self._station(station, "bad_weather"), *forecast, message.relay, message.copied_from
        )

    def _input(self, found: dict[str, Any], key: bytes | None) -> MeterInput | StationInput:
        try:
            message = InputMessage.model_validate(found)
            start, step, station = epoch_seconds(message.start), message.interval_seconds, message.station
            if start + step * len(message.values) > LATEST:
                raise Refusal("bad_input", "it reaches past 2099")
            values = [math.nan if value is None else float(value) for value in message.values]
            series = message.name, start, step, values, not message.start.tzinfo
            if station is None or message.meter:
                return MeterInput(self._meter(message.meter, key), *series)
            return StationInput(
                self._station(station, "bad_input"), *series, message.relay, message.copied_from
            )
        except ValidationError as error:
            raise _invalid(error, "input") from None
        except Refusal as refusal:  # under another reason it would count as a lost reading
            raise Refusal("bad_input", refusal.detail) from None

    def _station(self, name: str, reason: str) -> str:
        if not 0 < len(name) <= self._id_length or CONTROL_CHARACTER.search(name):
            raise Refusal(reason, "the station's name is empty, is too long or holds a control character")
        return name

    def _maintenance(self, message: MaintenanceMessage, key: bytes | None) -> Maintenance:
        start, end, local = epoch_seconds(message.start), epoch_seconds(message.end), not message.start.tzinfo
        if end < start or local != (not message.end.tzinfo):
            raise Refusal(
                "bad_maintenance", "end must not precede start, and both or neither must have a zone"
            )
        return Maintenance(self._meter(message.meter, key), start, end, local)

    def _closed(self, message: ClosedMessage, key: bytes | None) -> Closed:
        start, end = (calendar.timegm(day.timetuple()) for day in (message.start, message.end))
        if not EARLIEST <= start <= end <= LATEST:
            raise Refusal("bad_closed", "end must not precede start, and both must lie from 1971 to 2099")
        return Closed(self._meter(message.meter, key), start, end)

    def _adjustment(self, message: AdjustmentMessage, key: bytes | None) -> Adjustment:
        meter, step, name = self._meter(message.meter, key), message.interval_seconds, message.id
        values = message.values or [message.value or 0.0]
        if (message.value is None) == (message.values is None) or (message.values and not step):
            raise Refusal("bad_adjustment", "give either value, or values with interval_seconds")
        if name is not None and (not 0 < len(name) <= self._id_length or CONTROL_CHARACTER.search(name)):
            raise Refusal("bad_adjustment", "the id is empty, is too long or holds a control character")
        if not message.start:
            if any(values) or not name:
                raise Refusal("bad_adjustment", "there is no start")
            return Adjustment(meter, EARLIEST, EARLIEST, name, 0, [0.0])
        start, local = epoch_seconds(message.start), not message.start.tzinfo
        end = epoch_seconds(message.end) if message.end else LATEST
        if end < start or (message.end and local != (not message.end.tzinfo)):
            raise Refusal(
                "bad_adjustment", "end must not precede start, and both or neither must have a zone"
            )
        step = step if message.values and step else 0
        return Adjustment(meter, start, end, name or iso(start), step, values, local)

    def _listing(self, found: dict[str, Any], key: bytes | None) -> Listing:
        try:
            message = MeterMessage.model_validate(found)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
            raise Refusal("bad_meter", f"{fault['loc'][0]}: {fault['msg']}") from None
        facts: dict[str, Any] = {
            name: getattr(message, name) for name in ("station", "part_of", "rating") if name in found
        }
        if not facts:
            raise Refusal("bad_meter", "there is no station, part_of or rating")
        totals = [message.part_of] if isinstance(message.part_of, str) else message.part_of or []
        for name in (*totals, *[message.station] * (message.station is not None)):
            if not name or len(name) > self._id_length or CONTROL_CHARACTER.search(name):
                raise Refusal("bad_meter", "a name is empty, is too long or holds a control character")
        if totals:
            facts["part_of"] = list(dict.fromkeys(totals))
        meter, start = self._meter(message.meter, key), message.start
        return (
            Listing(meter, facts, not start.tzinfo, epoch_seconds(start)) if start else Listing(meter, facts)
        )

    def _meter(self, meter: str | None, key: bytes | None) -> str:
        try:
            meter = meter or (key or b"").decode()
        except UnicodeError:
            raise Refusal("bad_meter", "there is no meter field, and the key is not UTF-8") from None
        if not meter:
            raise Refusal("bad_meter", "there is no meter field, and the record has no key")
        if len(meter) > self._id_length:
            raise Refusal("bad_meter", f"the id is longer than limits.id_length, {self._id_length}")
        if CONTROL_CHARACTER.search(meter):
            raise Refusal("bad_meter", "the id holds a control character")
        return meter

    def _blame(self, found: Any, key: bytes | None) -> str | None:
        """The meter that a bad object belongs to, if that can be told."""
        fields = own_fields(found, self._paths) if type(found) is dict else found
        kind = kind_of(found, fields) if type(found) is dict else None
        if kind == "tick" or (kind in ("weather", "input") and "station" in found and "meter" not in found):
            return None  # its key is no meter's
        if kind in ("adjustment", "input"):
            fields = found  # a mapping may take the meter from `id` or `name`
        named = fields.get("meter") if type(fields) is dict else None
        try:
            return self._meter(str(named) if type(named) in (str, int) else None, key)
        except Refusal:
            return None


def _tick(message: TickMessage) -> Tick:
    try:
        return Tick(epoch_seconds(message.time), not message.time.tzinfo)
    except Refusal as refusal:  # under another reason it would count as a lost reading
        raise Refusal("bad_tick", refusal.detail) from None


def _unparsed(value: bytes, error: ValueError) -> Refusal:
    try:
        value.decode()
    except UnicodeDecodeError as bad:
        return Refusal("bad_encoding", f"the record is not UTF-8 at byte {bad.start}")
    return Refusal("too_deep" if "recursion" in str(error) else "bad_json", f"not valid JSON: {error}")


def _deeper(document: Any, depth: int) -> bool:
    level = [document]
    for _ in range(depth + 1):
        nests = [node for node in level if type(node) in (dict, list)]
        if not nests:
            return False
        level = [child for node in nests for child in (node.values() if type(node) is dict else node)]
    return True


def _invalid(error: ValidationError, kind: str) -> Refusal:
    fault = error.errors()[0]
    field = str(fault["loc"][0]) if fault["loc"] else "record"
    own_reason = kind != "reading" and kind not in _ORDERS
    reason = f"bad_{kind}" if own_reason else _REASONS.get(field, "bad_record")
    if fault["type"] == "missing":
        return Refusal(reason, f"there is no {field}")
    if field == "value" and not own_reason:
        return Refusal(reason, "value is not a number")
    return Refusal(reason, f"{field}: {fault['msg']}{_likely_unit(field, fault['input'])}")


def _likely_unit(channel: str, given: Any) -> str:
    if channel == "temperature" and type(given) in (int, float):
        for unit, (lowest, highest) in _OTHER_UNITS.items():
            if lowest < given <= highest:
                return f"; it looks like {unit}, so convert it to °C"
    return ""


def _what_is_wrong(value: float | None) -> str:
    if value is None:
        return "absent or null"
    return "NaN" if math.isnan(value) else "infinite" if math.isinf(value) else f"beyond ±{LARGEST_VALUE:g}"


def _observed_weather(message: ReadingMessage) -> tuple[tuple[float, ...], list[Refusal]]:
    """A broken sensor must not cost the load, so a bad value is only left out."""
    weather, refusals, measured = [], [], False
    for channel in CHANNELS:
        given = getattr(message, channel.name)
        weather.append(math.nan if given is None else _in_range(given, channel))
        if not math.isnan(weather[-1]):
            measured = True
        elif given is not None:
            span = f"{channel.lowest} to {channel.highest} {channel.unit}"
            detail = f"it is not from {span}{_likely_unit(channel.name, given)}"
            refusals.append(Refusal(f"bad_{channel.name}", detail, load_used=True))
    return tuple(weather) if measured else (), refusals


def _in_range(given: Any, channel: Channel) -> float:
    """NaN for anything but a number that the channel can have."""
    try:
        if not isinstance(given, bool) and channel.lowest <= (number := float(given)) <= channel.highest:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    return math.nan
