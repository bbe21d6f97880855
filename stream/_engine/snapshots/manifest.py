"""The list of a snapshot's arrays. Most meters have the same one, so each is made and read only once."""

import functools
import itertools
import math
import zlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from metercast.stream._common.saved import within
from metercast.stream._engine.snapshots import triangles

Arrays = dict[str, NDArray[Any]]
Bytes = bytes | memoryview
Shape = tuple[int, ...]
Storage = Literal["whole", "triangles", "prior"]

_MOST_CACHED = 1024  # a few for each specification in use


class Entry(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    shape: Shape
    storage: Storage = "whole"
    padding: int = 0  # bytes after it, which mean nothing

    @property
    def numbers(self) -> int:
        """How many of its numbers are stored."""
        if self.storage == "triangles":
            return triangles.count(self.shape)
        return {"whole": math.prod(self.shape), "prior": 0}[self.storage]

    @property
    def size(self) -> int:
        return self.numbers * self.dtype.itemsize + self.padding


class Manifest:
    """`notes` are any facts that the arrays share. Neither they nor the entries may be changed."""

    def __init__(self, entries: Sequence[Entry], notes: dict[str, Any]) -> None:
        self.entries, self.notes = entries, notes
        *self.offsets, self.size = itertools.accumulate((entry.size for entry in entries), initial=0)
        self._halved = [entry for entry in entries if entry.storage == "triangles"]
        self._layouts: dict[str | None, np.dtype[np.void]] = {}
        listed = {name: (dtype.str, *rest) for name, dtype, *rest in entries}
        self._text = orjson.dumps(notes | {"arrays": listed})

    @functools.cached_property
    def stored(self) -> bytes:
        return zlib.compress(self._text, 9)

    def arrays(self, body: Bytes, joined: str | None = None) -> Arrays:
        """Read-only, and without those that were still at their prior.

        Those whose names begin with `joined` come under that name, as one record.
        """
        if (layout := self._layouts.get(joined)) is None:
            layout = self._layouts[joined] = self._as_record(joined)
        arrays = fields_of(np.ndarray((), layout, body))
        for name, dtype, shape, _, _ in self._halved:
            half, arrays[name] = arrays[name], np.empty(shape, dtype)
            triangles.unpack(half, arrays[name])
        return arrays

    def _as_record(self, joined: str | None) -> np.dtype[np.void]:
        """The body as one record, whose fields are quicker to reach than each array is to make."""
        fields: dict[str, tuple[Any, int]] = {
            entry.name: ((entry.dtype, entry.shape if entry.storage == "whole" else (entry.numbers,)), offset)
            for entry, offset in zip(self.entries, self.offsets, strict=True)
            if entry.storage != "prior"
        }
        if joined and (inner := within(joined, fields)):
            start = min(offset for _, offset in inner.values())
            fields = {name: field for name, field in fields.items() if not name.startswith(joined)}
            fields[joined] = _record_of(inner, start), start
        return _record_of(fields, 0)


def fields_of(record: NDArray[np.void]) -> Arrays:
    return {name: record[name] for name in record.dtype.names or ()}


def _record_of(fields: dict[str, tuple[Any, int]], start: int) -> np.dtype[np.void]:
    formats, offsets = [form for form, _ in fields.values()], [at - start for _, at in fields.values()]
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets})


@functools.lru_cache(_MOST_CACHED)
def manifest_of(arrays: tuple[tuple[str, np.dtype[Any], Shape], ...]) -> Manifest:
    """A record with no padding stands for an array for each field, whose name is added to its own."""
    entries = []
    for name, dtype, shape in arrays:
        fields = [Entry(name + field, dtype[field].base, dtype[field].shape) for field in dtype.names or ()]
        entries += fields or [Entry(name, dtype, shape)]
    return Manifest(entries, {})


@functools.lru_cache(_MOST_CACHED)
def read_manifest(stored: bytes) -> Manifest:
    try:
        notes = orjson.loads(zlib.decompress(stored))
    except zlib.error as error:
        raise ValueError(error) from None
    entries = [
        Entry(name, np.dtype(dtype), tuple(shape), storage, padding)
        for name, (dtype, shape, storage, padding) in notes.pop("arrays").items()
    ]
    if any(entry.dtype.kind not in "biuf" for entry in entries):
        raise ValueError("an array does not hold numbers")
    return Manifest(entries, notes)
