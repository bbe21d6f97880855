"""One interval's reading, as a meter's models, energy totals and alerts take it."""

import math
from array import array
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._common.saved import under, within
from metercast.stream._engine.snapshots.manifest import Arrays

_LEARN, _MEASURED, _LIVE = 1, 2, 4  # a step's marks. These numbers are stored.


class Step(NamedTuple):
    start: int
    value: float
    weather: tuple[float, ...]
    learn: bool  # else its value counts for nothing
    measured: bool  # and not estimated by its sender, so it is scored and alerted on
    live: bool  # and not history
    arrived: int  # the start of the meter's newest reading when this one came
    station: NDArray[np.float32] | None = None  # its station's weather, as known then
    inputs: Mapping[str, NDArray[np.float32]] | None = None  # by name, as known then


class Steps:
    """Steps in order of time, column by column: a day of them as objects would double a compact meter."""

    __slots__ = "_inputs", "_marks", "_stations", "_values", "_weather", "arrivals", "starts"

    def __init__(self) -> None:
        self.starts, self.arrivals = array("I"), array("I")
        self._values, self._marks = array("d"), bytearray()
        # By start, for those that have any:
        self._weather: dict[int, tuple[float, ...]] = {}
        self._stations: dict[int, NDArray[np.float32]] = {}
        self._inputs: dict[int, Mapping[str, NDArray[np.float32]]] = {}

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> Step:
        start, marks = self.starts[row], self._marks[row]
        learn, measured, live = marks & _LEARN != 0, marks & _MEASURED != 0, marks & _LIVE != 0
        weather, ahead = self._weather.get(start, ()), (self._stations.get(start), self._inputs.get(start))
        return Step(start, self._values[row], weather, learn, measured, live, self.arrivals[row], *ahead)

    def __iter__(self) -> Iterator[Step]:
        return map(self.__getitem__, range(len(self)))

    def insert(self, row: int, step: Step) -> None:
        self.starts.insert(row, step.start)
        self.arrivals.insert(row, step.arrived)
        self._values.insert(row, step.value)
        self._marks.insert(row, _LEARN * step.learn | _MEASURED * step.measured | _LIVE * step.live)
        if step.weather:
            self._weather[step.start] = step.weather
        if step.station is not None:
            self._stations[step.start] = step.station
        if step.inputs:
            self._inputs[step.start] = step.inputs

    def append(self, step: Step) -> None:
        self.insert(len(self), step)

    def replace(self, row: int, step: Step) -> None:
        self.remove(slice(row, row + 1))
        self.insert(row, step)

    def remove(self, rows: slice) -> None:
        for start in self.starts[rows]:
            self._weather.pop(start, None)
            self._stations.pop(start, None)
            self._inputs.pop(start, None)
        del self.starts[rows], self.arrivals[rows], self._values[rows], self._marks[rows]

    def dump(self) -> Arrays:
        columns = {
            "start": self.starts,
            "arrived": self.arrivals,
            "value": self._values,
            "marks": self._marks,
        }
        arrays: Arrays = {name: np.array(column) for name, column in columns.items()}
        for kind, by_start in (("weather", self._weather), ("station", self._stations)):
            if starts := sorted(by_start):
                arrays[f"{kind}.start"] = np.array(starts, np.uint32)
                by_channel = np.stack([by_start[start] for start in starts], axis=1)
                arrays |= under(f"{kind}.", dict(zip(CHANNEL_NAMES, by_channel, strict=True)))
        for name in sorted({name for inputs in self._inputs.values() for name in inputs}):
            starts = sorted(start for start, inputs in self._inputs.items() if name in inputs)
            arrays[f"input.start.{name}"] = np.array(starts, np.uint32)
            arrays[f"input.values.{name}"] = np.stack([self._inputs[start][name] for start in starts])
        return arrays

    def load(self, arrays: Arrays, reach: int) -> None:
        """`reach` is how many intervals the models now look ahead."""
        self.starts, self.arrivals = (array("I", arrays[name].tolist()) for name in ("start", "arrived"))
        self._values, self._marks = array("d", arrays["value"].tolist()), bytearray(arrays["marks"])
        for row, start in enumerate(np.ravel(arrays.get("weather.start", ())).tolist()):
            stored = (arrays.get(f"weather.{name}") for name in CHANNEL_NAMES)
            self._weather[start] = tuple(math.nan if each is None else each.item(row) for each in stored)
        for row, start in enumerate(np.ravel(arrays.get("station.start", ())).tolist()):
            window = self._stations[start] = np.full((len(CHANNEL_NAMES), 1 + reach), np.nan, np.float32)
            for channel, name in enumerate(CHANNEL_NAMES):
                if (known := arrays.get(f"station.{name}")) is not None:
                    window[channel, : known.shape[1]] = known[row, : 1 + reach]
        for name, known in within("input.values.", arrays).items():
            windows = np.full((len(known), 1 + reach), np.nan, np.float32)
            windows[:, : known.shape[1]] = known[:, : 1 + reach]
            for start, window in zip(arrays[f"input.start.{name}"].tolist(), windows, strict=True):
                self._inputs[start] = {**self._inputs.get(start, {}), name: window}
