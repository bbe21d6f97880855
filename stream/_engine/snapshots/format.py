"""A snapshot's bytes: a checksummed JSON header, a manifest, then the arrays. See docs/snapshots.md."""

import functools
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from crc32c import crc32c

from metercast.stream._common.records import LATEST
from metercast.stream._common.times import iso
from metercast.stream._engine.snapshots.manifest import (
    Arrays,
    Bytes,
    Entry,
    Manifest,
    manifest_of,
    read_manifest,
)

VERSION = 3  # laid out as 2 is. It keeps earlier releases from misreading the totals

_MAGIC = b"MCST"
_PREFIX = struct.Struct("<4sHI")  # magic, version, CRC-32C
_LENGTH_1 = struct.Struct("<I")  # of the header
_LENGTHS_2 = struct.Struct("<III")  # of the header, and of the two manifests


class SnapshotError(Exception):
    """The bytes are corrupt, or from a newer version."""


class StoredArrays(NamedTuple):
    """Some arrays, as they are stored."""

    manifest: Manifest
    body: Bytes

    def arrays(self, joined: str | None = None) -> Arrays:
        return self.manifest.arrays(self.body, joined)


class Snapshot(NamedTuple):
    version: int
    header: dict[str, Any]
    own: StoredArrays  # the engine's arrays
    models: StoredArrays  # its manifest also says what shaped them: `spec` and `labels`


def pack(
    header: dict[str, Any], arrays: Arrays, models: tuple[Manifest, Sequence[Bytes]] | None = None
) -> bytes:
    """`models` is a manifest, and the pieces of its body."""
    own = manifest_of(tuple([(name, array.dtype, array.shape) for name, array in arrays.items()]))
    return _join(
        header, own, [array.tobytes() for array in arrays.values()], *(models or (manifest_of(()), ()))
    )


def repack(snapshot: Snapshot, **changes: Any) -> bytes:
    """The same arrays under a changed header. It gets today's version, so loaders must go by its keys."""
    _, header, own, models = snapshot
    return _join(header | changes, own.manifest, [own.body], models.manifest, [models.body])


def unpack(data: bytes) -> Snapshot:
    """Of any version so far. The bodies are views of `data`."""
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise SnapshotError("it is not a metercast snapshot")
    _, version, checksum = _PREFIX.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise SnapshotError(
            f"it has format version {version}, and this metercast reads up to {VERSION}; upgrade"
        )
    checked = memoryview(data)[_PREFIX.size + (_LENGTH_1.size if version == 1 else 0) :]
    if crc32c(checked) != checksum:
        raise SnapshotError("it is corrupt: its checksum does not match")
    try:
        return _split_format_1(data) if version == 1 else _split(version, checked)
    except (ValueError, TypeError, KeyError, AttributeError, struct.error) as error:
        raise SnapshotError(f"it is corrupt: {error}") from None


def describe(data: bytes) -> dict[str, Any]:
    """What an operator would want to know of a meter's snapshot."""
    version, header, _, models = unpack(data)
    timeline, learner = header["timeline"], header["learner"]
    spec = models.manifest.notes.get("spec", {})
    return {
        "meter": header["meter"],
        "format": version,
        "bytes": len(data),
        "offset": header["offset"],
        "readings": timeline["count"],
        "origin": iso(timeline["origin"]) if timeline["count"] else None,
        "interval_seconds": timeline["interval"] or None,
        "timezone": spec.get("timezone"),
        "profile": spec.get("profile"),
        "model": spec.get("model"),
        "total": "total" in header,
        "totals": list(dict.fromkeys(each["total"] for each in header.get("member_of", ()) if _is_in(each))),
        "listing": header.get("listing", {}),
        "alerts": sorted(learner["alarms"]["firing"]) if learner else [],
    }


def _is_in(member: dict[str, Any]) -> bool:
    """One that has left a total is kept for a week, for its late readings."""
    return bool(member.get("until", LATEST) > member.get("front", 0) or member["until"] == LATEST)


def without_offsets(data: bytes) -> bytes:
    """The same meter for another log, where its old offsets mean nothing."""
    snapshot = unpack(data)
    heard = None if snapshot.header["heard"] is None else -1  # a meter that was live can still fall silent
    return repack(snapshot, offset=None, heard=heard)


def _join(
    header: dict[str, Any], own: Manifest, own_body: Sequence[Bytes], models: Manifest, body: Sequence[Bytes]
) -> bytes:
    texts = orjson.dumps(header, option=orjson.OPT_SERIALIZE_NUMPY), own.stored, models.stored
    head = b"".join((_LENGTHS_2.pack(*map(len, texts)), *texts, *own_body))
    checksum = crc32c(head)
    for part in body:
        checksum = crc32c(part, checksum)
    return b"".join((_PREFIX.pack(_MAGIC, VERSION, checksum), head, *body))


def _split(version: int, data: memoryview) -> Snapshot:
    header_length, own_length, models_length = _LENGTHS_2.unpack_from(data)
    at = _LENGTHS_2.size
    header = orjson.loads(data[at : (at := at + header_length)])
    own = read_manifest(bytes(data[at : (at := at + own_length)]))
    models = read_manifest(bytes(data[at : (at := at + models_length)]))
    if len(data) != at + own.size + models.size:
        raise ValueError("its arrays do not fill it")
    between = at + own.size
    return Snapshot(
        version, header, StoredArrays(own, data[at:between]), StoredArrays(models, data[between:])
    )


def _split_format_1(data: bytes) -> Snapshot:
    """Its header lists every array, the models' last, and holds the specification. It has no labels."""
    start = _PREFIX.size + _LENGTH_1.size
    at = start + _LENGTH_1.unpack_from(data, _PREFIX.size)[0]
    header = orjson.loads(data[start:at])
    notes = {"spec": header["learner"].pop("spec"), "labels": None} if header["learner"] else {}
    own, models = _manifests_of_format_1(orjson.dumps([header.pop("arrays"), notes]))
    body = memoryview(data)[at:]
    if len(body) != own.size + models.size:
        raise ValueError("its arrays do not fill it")
    return Snapshot(1, header, StoredArrays(own, body[: own.size]), StoredArrays(models, body[own.size :]))


@functools.lru_cache(maxsize=256)
def _manifests_of_format_1(text: bytes) -> tuple[Manifest, Manifest]:
    listed, notes = orjson.loads(text)
    own: list[Entry] = []
    models: list[Entry] = []
    for name, (dtype, shape) in listed.items():
        entry = Entry(name.removeprefix("model."), np.dtype(dtype), tuple(shape))
        (models if name.startswith("model.") else own).append(entry)
    return Manifest(own, {}), Manifest(models, notes)
