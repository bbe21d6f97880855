"""Moves a meter's models between their buffer and a snapshot, in a few large copies."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from metercast.models._facade.compiled import Buffer, MeterModel, ModelSpec
from metercast.stream._engine.snapshots import triangles
from metercast.stream._engine.snapshots.format import StoredArrays
from metercast.stream._engine.snapshots.manifest import Bytes, Entry, Manifest, Storage

_LARGE_BYTES = 4096  # a smaller array is not worth a test of its own: it is copied along with its neighbours


class _Placed(NamedTuple):
    """An array's place in the buffer."""

    entry: Entry
    start: int
    end: int

    def view(self, state: Buffer) -> NDArray[Any]:
        return np.ndarray(self.entry.shape, self.entry.dtype, state, self.start)


class _Copies(NamedTuple):
    """How one manifest's body maps onto the buffer."""

    runs: list[tuple[slice, slice]]  # of the buffer, and of the body
    halved: list[tuple[_Placed, int]]  # with the offset in the body


class ModelPacking:
    def __init__(self, model: MeterModel) -> None:
        self._model = model
        self._prior = model.new()
        self._arrays = sorted(_places(model, self._prior), key=lambda array: array.start)
        self._large = [array for array in self._arrays if array.end - array.start >= _LARGE_BYTES]
        self._tested = [
            (array, place, self._prior[place].tobytes(), array.entry.name in model.symmetric)
            for array in self._large
            for place in [slice(array.start, array.end)]
        ]
        # As they come back from a snapshot, for comparing.
        self._notes = orjson.loads(orjson.dumps({"spec": model.spec.to_json(), "labels": model.labels}))
        self._stored = functools.lru_cache(256)(self._plan_storing)
        self._copies = functools.lru_cache(256)(self._plan_copies)
        for array in self._large:  # so that no snapshot has to wait for the compiler
            if array.entry.name in model.symmetric:
                triangles.pack(array.view(self._prior))

    def dump(self, state: Buffer) -> tuple[Manifest, list[Bytes]]:
        """The pieces may be views of the state."""
        memory, storages, halves = _memory(state), [], []
        for array, place, prior, is_symmetric in self._tested:
            storage: Storage = "whole"
            if prior.startswith(memory[place]):  # a comparison with no copy
                storage = "prior"
            elif is_symmetric and (half := triangles.pack(array.view(state))):
                storage = "triangles"
                halves.append(half)
            storages.append(storage)
        manifest, runs = self._stored(tuple(storages))
        return manifest, [memory[run] if run else halves.pop(0) for run in runs]

    def load(self, models: StoredArrays) -> Buffer:
        manifest, body = models
        if not (copies := self._copies(manifest)):
            return self._model.adopt(models.arrays(), _spec_of(manifest), labels=manifest.notes["labels"])
        state = self._model.new()
        memory = _memory(state)
        for target, source in copies.runs:
            memory[target] = body[source]
        for array, offset in copies.halved:
            half = np.frombuffer(body, array.entry.dtype, triangles.count(array.entry.shape), offset)
            triangles.unpack(half, array.view(state))
        return state

    def _plan_storing(self, storages: tuple[Storage, ...]) -> tuple[Manifest, list[slice | None]]:
        """The manifest, and where each piece of its body lies in the buffer; None for triangles."""
        manifest = self._make_manifest(storages)
        copies = self._copies(manifest)
        assert copies
        runs = {run.start: run for run, _ in copies.runs} | {array.start: None for array, _ in copies.halved}
        return manifest, [runs[start] for start in sorted(runs)]

    def _make_manifest(self, storages: tuple[Storage, ...]) -> Manifest:
        """Each array is padded as in the buffer, so that neighbours are one run of bytes in both."""
        storage_of = {array.start: storage for array, storage in zip(self._large, storages, strict=True)}
        entries = []
        for array, following in zip(self._arrays, [*self._arrays[1:], None], strict=True):
            storage = storage_of.get(array.start, "whole")
            gap = following.start - array.end if following and storage == "whole" else 0
            entries.append(array.entry._replace(storage=storage, padding=gap))
        return Manifest(entries, self._notes)

    def _plan_copies(self, manifest: Manifest) -> _Copies | None:
        """None if other settings or another release shaped the arrays."""
        forms = [array.entry[:3] for array in self._arrays]
        if manifest.notes != self._notes or [entry[:3] for entry in manifest.entries] != forms:
            return None
        copies = _Copies([], [])
        ends = [*(array.start for array in self._arrays[1:]), len(self._prior)]
        for array, limit, entry, offset in zip(
            self._arrays, ends, manifest.entries, manifest.offsets, strict=True
        ):
            if entry.storage == "triangles":
                copies.halved.append((array, offset))
            elif entry.storage == "whole":
                start, end = array.start, min(array.end + entry.padding, limit)
                if copies.runs and (last := copies.runs[-1])[0].stop == start and last[1].stop == offset:
                    start, offset = (run.start for run in copies.runs.pop())
                copies.runs.append((slice(start, end), slice(offset, offset + end - start)))
        return copies


def _memory(state: Buffer) -> memoryview:
    """Through a view, or numpy would keep a description of the buffer with each meter."""
    return state[:].data


def _places(model: MeterModel, state: Buffer) -> Iterable[_Placed]:
    for name, array in model.arrays(state).items():
        assert array.flags.c_contiguous
        assert np.shares_memory(array, state)
        start = array.ctypes.data - state.ctypes.data
        yield _Placed(Entry(name, array.dtype, array.shape), start, start + array.nbytes)


@functools.lru_cache(maxsize=64)
def _spec_of(manifest: Manifest) -> ModelSpec:
    return ModelSpec.from_json(manifest.notes["spec"])
