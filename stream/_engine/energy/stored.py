"""The energy totals' arrays in a snapshot.

They are many and small, so they travel as one record with a field for each, which is made and read as bytes.
"""

import functools
import struct
from array import array
from operator import itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import energy_kernels
from metercast.stream._engine.energy.ledger import USUAL_EVIDENCE, new_ledgers
from metercast.stream._engine.energy.periods import PERIODS
from metercast.stream._engine.snapshots.manifest import Arrays, fields_of

_LEDGER, _MEMBERS, _ROWS = energy_kernels.LEDGER, energy_kernels.MEMBERS, range(len(PERIODS))
_WHOLE = ("number", "energy", "hours", "coverage", "typical")
_BY_MEMBER = ("expected", "loss", "evidence")  # each member is stored under its name, as [period, these]

# The pieces of the ledgers, as (row, field, member), with their codes for `struct`
_KEPT = {
    (row, name, member): _LEDGER[name].base.char if name in _BY_MEMBER else f"{_LEDGER[name].itemsize}s"
    for row in _ROWS
    for name in _LEDGER.names or ()
    for member in (_MEMBERS if name in _BY_MEMBER else [""])
}
_STORED = {(row, name, ""): _KEPT[row, name, ""] for name in _WHOLE for row in _ROWS} | {
    (row, name, member): "d" for member in _MEMBERS for row in _ROWS for name in _BY_MEMBER
}
_AS_KEPT, _AS_STORED = (struct.Struct("=" + "".join(codes.values())) for codes in (_KEPT, _STORED))
_stored_order = itemgetter(*map(list(_KEPT).index, _STORED))
_kept_order = itemgetter(*map(list(_STORED).index, _KEPT))
_NUMBERS = struct.Struct("=3q2d")  # `clock`, `peak` and `unit`


def to_record(ledgers: NDArray[np.void], today: "array[float]", *numbers: float) -> NDArray[np.void]:
    pieces = _stored_order(_AS_KEPT.unpack(ledgers.tobytes()))
    data = b"".join((_AS_STORED.pack(*pieces), today, _NUMBERS.pack(*numbers)))
    return np.ndarray((), _layout(len(today)), data)


def from_record(record: NDArray[np.void], ledgers: NDArray[np.void]) -> tuple["array[float]", Any]:
    """Fills the ledgers, and returns the rest of what `to_record` was given."""
    if not _is_current(record.dtype):
        record = from_arrays(fields_of(record))
    data = record.tobytes()
    # Through a view, or numpy would keep a description of the buffer with each meter.
    _AS_KEPT.pack_into(cast(Any, ledgers[:]), 0, *_kept_order(_AS_STORED.unpack_from(data)))
    today = array("d", data[_AS_STORED.size : -_NUMBERS.size])
    *clock, peak, unit = _NUMBERS.unpack(data[-_NUMBERS.size :])
    return today[:], (*_shared(*clock), peak, unit)  # the copy has no room to spare


@functools.lru_cache(256)
def _shared(*clock: int) -> tuple[int, ...]:
    """A fleet's meters have the same few, and need not each hold their own."""
    return clock


def from_arrays(arrays: Arrays) -> NDArray[np.void]:
    """Of any format. A member that is absent has its prior."""
    today = array("d", arrays["today"].tolist())
    record = to_record(new_ledgers(PERIODS), today, 0, 0, 0, 0.0, 0.0).copy()
    if "covariance" in arrays:
        arrays = _from_format_1(arrays, fields_of(record))
    for name, field in fields_of(record).items():
        if name in arrays or name in (*_WHOLE, "clock", "peak"):
            field[...] = arrays[name]
    return record


def _from_format_1(arrays: Arrays, prior: Arrays) -> Arrays:
    """Format 1 held three members by position, with the sums of their squared errors."""
    names = [f"member.{name}" for name in ("wma", "grey", "trend")]
    _, loss, evidence = np.array([prior[name] for name in names]).T
    errors = np.sqrt(np.diagonal(arrays["covariance"][:, 0], axis1=1, axis2=2))
    mean = errors.mean(axis=1, keepdims=True)
    loss = np.divide(errors, mean, out=loss.copy(), where=mean > 0)
    members = np.stack([arrays["expected"], loss, np.where(mean > 0, USUAL_EVIDENCE, evidence)], axis=-1)
    named = {name: members[:, column] for column, name in enumerate(names)}
    return arrays | named | {"typical": prior["typical"]}


@functools.cache
def _layout(cells: int) -> np.dtype[np.void]:
    whole = [(name, _LEDGER[name].base, (len(_ROWS), *_LEDGER[name].shape)) for name in _WHOLE]
    members = [(f"member.{name}", "f8", (len(_ROWS), len(_BY_MEMBER))) for name in _MEMBERS]
    own = [("today", "f8", (cells,)), ("clock", "i8", (3,)), ("peak", "f8", (1,)), ("unit", "f8", (1,))]
    return np.dtype([*whole, *members, *own])


@functools.lru_cache(256)
def _is_current(layout: np.dtype[np.void]) -> bool:
    return layout == _layout(layout["today"].shape[0])
