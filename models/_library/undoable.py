"""One meter whose newest value can be learned again, as `Ensemble` needs."""

import functools
import math
import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.layout import Buffer
from metercast.models._kernels.weather.channels import CHANNEL_NAMES
from metercast.models._meter import MeterModel, ModelSpec

_STEPS_BETWEEN_COPIES = 32


class PendingValue(NamedTuple):
    time: int
    load: float
    weather: dict[str, float]  # by channel, as measured with it
    outlook: dict[str, Floats]  # by channel, for the steps that follow
    inputs: dict[str, Floats]  # by name, for this step and any that follow


class UndoableMeter:
    """The kernel learns and forecasts in one step, but the weather for a forecast comes after the value.

    So the newest value is taken at the first forecast. If other weather or another value then comes for
    it, the steps since the last copy of the state are taken again: a copy costs more than a step.

    Inputs are known ahead. So values are held back until a forecast is wanted, to see those that follow.
    """

    _since_copy: list[PendingValue]
    _path: Floats | None  # the forecast, once `_state` has taken the newest value

    def __init__(
        self, spec: ModelSpec, state: Buffer | None = None, newest: PendingValue | None = None
    ) -> None:
        self.spec, self.newest = spec, newest
        self._lock = threading.Lock()  # a forecast changes the state, and threads may ask at once
        self._thread = 0
        self._held: list[PendingValue] = []  # between `_state` and the newest value
        self._start_from(self._model().new() if state is None else state)

    def follow(self, value: PendingValue) -> None:
        """The newest value is final, and this one comes after it."""
        if self._path is not None and self.newest:
            self._note_step(self.newest)
        elif self.newest:
            self._held.append(self.newest)
        self.newest, self._path = value, None
        if not value.inputs or len(self._held) >= 2 * self.spec.reach:
            self._take_held(leave=self.spec.reach if value.inputs else 0)

    def replace(self, value: PendingValue) -> None:
        if self._path is not None:
            self._start_from(self._before_newest())
        self.newest = value

    def forecast(self, steps: int, outlook: dict[str, Floats], inputs: dict[str, Floats]) -> Floats:
        """At least `steps` values. With no `outlook`, the one given since the newest value stands."""
        with self._lock:
            if steps > self.spec.horizon:
                self._reach(steps)
            if not self.newest:
                return np.zeros(steps)
            self._take_held(leave=0)
            if outlook and not _same_series(outlook, self.newest.outlook):
                self.replace(self.newest._replace(outlook=outlook))
            given = {
                name: np.append(own[0], inputs.get(name, ())) for name, own in self.newest.inputs.items()
            }
            if not _same_series(given, self.newest.inputs):
                self.replace(self.newest._replace(inputs=given))
            if self._path is None:
                self._path = self._step(self._state, self.newest).forecast[0].astype(np.float64)
            return self._path

    def __getstate__(self) -> dict[str, Any]:
        """By name, as in a snapshot, so that any later layout can adopt it."""
        with self._lock:
            model, newest = self._model(), self.newest and self.newest._asdict()
            arrays, held = model.arrays(self._before_newest()), [value._asdict() for value in self._held]
        spec = self.spec.to_json()
        return {"spec": spec, "labels": model.labels, "arrays": arrays, "held": held, "newest": newest}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        spec, newest = ModelSpec.from_json(stored["spec"]), stored["newest"]
        state = _shared_model(spec, threading.get_ident()).adopt(
            stored["arrays"], spec, labels=stored["labels"]
        )
        UndoableMeter.__init__(self, spec, state, newest and PendingValue(**{"inputs": {}} | newest))
        self._held = [PendingValue(**value) for value in stored.get("held", ())]

    def _take_held(self, leave: int) -> None:
        assert self.newest
        values, count = [*self._held, self.newest], len(self._held) - leave
        for value in (_looking_ahead(values, self.spec) if self.newest.inputs else values)[:count]:
            self._step(self._state, value)
            self._note_step(value)
        del self._held[:count]

    def _note_step(self, value: PendingValue) -> None:
        self._since_copy.append(value)
        if len(self._since_copy) >= _STEPS_BETWEEN_COPIES:
            self._copy[:], self._since_copy = self._state, []

    def _reach(self, steps: int) -> None:
        """Forecast whole days enough from now on. Each further day costs every later step."""
        old, state = self._model(), self._before_newest()
        self.spec = replace(self.spec, horizon=math.ceil(steps / self.spec.slots) * self.spec.slots)
        self._thread = 0
        self._start_from(self._model().adopt(old.arrays(state), old.spec, labels=old.labels))

    def _start_from(self, state: Buffer) -> None:
        self._state, self._copy = state, state.copy()
        self._since_copy, self._path = [], None

    def _before_newest(self) -> Buffer:
        if self._path is None:
            return self._state
        state = self._copy.copy()
        for value in self._since_copy:
            self._step(state, value)
        return state

    def _step(self, state: Buffer, value: PendingValue) -> MeterModel:
        """Returns the model that holds the forecast."""
        model, interval = self._model(), self.spec.interval
        for channel, values in value.outlook.items():
            model.announce(state, channel, value.time + interval, interval, values)
        weather = [value.weather.get(name, math.nan) for name in CHANNEL_NAMES] if value.weather else ()
        model.step(state, value.time, value.load, weather, not math.isnan(value.load), inputs=value.inputs)
        return model

    def _model(self) -> MeterModel:
        """Shared only within a thread, since it holds the outputs."""
        if (thread := threading.get_ident()) != self._thread:
            self._thread, self._thread_model = thread, _shared_model(self.spec, thread)
        return self._thread_model


@functools.lru_cache(maxsize=64)
def _shared_model(spec: ModelSpec, _thread: int) -> MeterModel:
    return MeterModel(spec)


def _looking_ahead(values: list[PendingValue], spec: ModelSpec) -> list[PendingValue]:
    """Each with the inputs of those that follow it. A gap counts for no more than the models look ahead."""
    steps = np.minimum(np.diff([value.time for value in values]) // spec.interval, spec.reach + 1)
    places, rows = np.append(0, np.cumsum(steps)), {}
    for name in values[-1].inputs:
        rows[name] = np.full(places[-1] + 1, np.nan)
        rows[name][places] = [value.inputs[name][0] for value in values]
    return [
        value._replace(inputs={name: row[place:] for name, row in rows.items()})
        for value, place in zip(values, places.tolist(), strict=True)
    ]


def _same_series(one: dict[str, Floats], other: dict[str, Floats]) -> bool:
    return one.keys() == other.keys() and all(one[name].tobytes() == other[name].tobytes() for name in one)
