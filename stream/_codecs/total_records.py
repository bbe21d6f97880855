"""Reads and writes the records that workers exchange to build totals."""

import functools
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from metercast.stream._common.records import Refusal
from metercast.stream._common.total_records import CycleProbe, Format2Part, Part, RollCall, TotalRecord

_KINDS: dict[bytes, type[TotalRecord]] = {
    b',"format":3,"type":"total_part"}': Part,
    b',"type":"total_part"}': Format2Part,
    b',"type":"total_roll_call"}': RollCall,
    b',"type":"total_cycle_probe"}': CycleProbe,
}
_ENDINGS = tuple(_KINDS)


def is_total_record(value: bytes) -> bool:
    return value.endswith(_ENDINGS)


def encode_total_record(record: TotalRecord) -> bytes:
    return orjson.dumps(record)


def decode_total_record(value: bytes) -> TotalRecord:
    """Any producer can write to their topic, so they are checked like other input."""
    try:
        record: TotalRecord = _adapter(next(filter(value.endswith, _ENDINGS))).validate_json(value)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        where = ".".join(map(str, fault["loc"])) or "record"
        raise Refusal("bad_total", f"only workers write this type; {where}: {fault['msg']}") from None
    return record


@functools.cache
def _adapter(ending: bytes) -> TypeAdapter[Any]:
    return TypeAdapter(_KINDS[ending])
