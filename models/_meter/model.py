"""The engine's handle on the compiled models."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metercast.models._calendar import ClosedDays
from metercast.models._kernels.meter import step
from metercast.models._kernels.observation import TINY
from metercast.models._kernels.punctual.links import ModelFields
from metercast.models._kernels.rows import HIGHEST, model_names
from metercast.models._kernels.runtime.addresses import address, array_address, code_of
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.layout import Buffer, Layout
from metercast.models._kernels.weather.channels import CHANNEL_NAMES
from metercast.models._meter.adopt import carry_over
from metercast.models._meter.build import new_shared, new_state
from metercast.models._meter.format_1 import from_format_1
from metercast.models._meter.spec import ModelSpec
from metercast.models._meter.stored import AXES, PATHS, SYMMETRIC, Arrays, Labels, Learned, all_labels


class MeterModel(ModelFields):
    """Shared by all the meters of one specification. A meter itself is only a buffer.

    Each `step` overwrites these outputs:

    - `forecast[0]` is the published model over the horizon, and the other rows its quantiles;
    - `path` is the same for a day at least, however short the horizon, before it is multiplied by `unit`;
    - `members` is every model over the horizon, if the specification asks for them;
    - `past[model, anchor]` is what was forecast for this reading at each of `leads`, or NaN.
      Its last two rows are the lowest and the highest quantile, whatever the profile;
    - `external` and `external_past` are the same two for the external members, as they were sent.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.names = model_names(spec.profile)
        if spec.model not in self.names:
            raise ValueError(f"the {spec.profile} profile has no model {spec.model!r}")
        self.leads = spec.leads
        self._calendar, self._reach = spec.calendar, spec.reach
        self._layout = Layout(new_state(spec))
        blank = self._layout.arrays(self.new())
        self._shapes = {name: blank[path].shape for name, path in PATHS.items() if blank[path].size}
        axes = {axis for name in self._shapes for axis in AXES[name]}
        self.labels = {axis: labels for axis, labels in all_labels(spec).items() if axis in axes}
        self.symmetric = SYMMETRIC
        shared = Layout(new_shared(spec, self._layout.table))
        self._shared, self._table = shared.new(), shared.table
        outputs = shared.arrays(self._shared)
        self.forecast: NDArray[np.float32] = outputs["forecast"]
        self.members: NDArray[np.float32] = outputs["members"]
        self.past: NDArray[np.float32] = outputs["past"][: HIGHEST + 1]
        self.path: NDArray[np.float32] = outputs["paths"][int(outputs["published"])]
        self._horizon_origin: NDArray[np.int64] = outputs["horizon.origin"]
        self._horizon_page: Buffer | None = None
        self._measured: NDArray[np.float64] = outputs["weather.conditions.measured"]
        self._station: NDArray[np.float32] = outputs["weather.conditions.station"]
        self._has_station: NDArray[np.int64] = outputs["weather.conditions.has_station"]
        sent, past = outputs["informing.sent"], outputs["informing.past"]
        self.external: NDArray[np.float32] = sent[:, 1 : 1 + spec.horizon]
        self.external_past: NDArray[np.float32] = past[len(past) - len(sent) :]
        rows = (*outputs["informing.inputs"], *sent)
        self._inputs = dict(zip(spec.inputs + spec.external_members, rows, strict=True))
        self._lasting = outputs["informing.gain"], outputs["informing.offsets"]

    def new(self) -> Buffer:
        return self._layout.new()

    def link(self) -> int:
        """Its address, for the compiled loop."""
        if not self.step_at:
            state = self.new()
            self.state_bytes, self.shared_bytes, self.table_rows = (
                len(state),
                len(self._shared),
                len(self._table),
            )
            self.shared_at, self.table_at = array_address(self._shared), array_address(self._table)
            self.step_at = code_of(step.step, state, self._shared, self._table, state, 0, 0.0, True, 0)
        return address(self)

    def step(
        self,
        state: Buffer,
        time: int,
        value: float,
        weather: Sequence[float],
        learn: bool,
        closed: ClosedDays | None = None,
        station: NDArray[np.float32] | None = None,
        inputs: Mapping[str, Floats] | None = None,
        lasting: tuple[float, ArrayLike] | None = None,
        wanted: int | None = None,
    ) -> int:
        """Learn a reading that is later than the last, then forecast. Returns the flags of `step.py`.

        `weather` is what was measured with it: empty, or a number or NaN for each of CHANNELS.
        `station[channel, lead]` is a station's weather from this interval (lead 0) to `spec.reach`, NaN where
        unknown. What was announced to the meter itself takes precedence. `inputs` has such a row for any
        of the inputs and external members. Those forecast gain × `value` + offset, if `lasting` gives them.
        With `wanted`, only so many leads of `forecast`, `members` and `path` may be read.
        """
        page, load, leads = self._page(time, closed), float(value), wanted or self._reach
        if page is not self._horizon_page:  # the kernels keep the horizon's calendar while its origin stays
            self._horizon_page, self._horizon_origin[0], self.page_at = page, -1, array_address(page)
            is_common = page is self._calendar.page(time)
            self.page_start, self.page_end = self._calendar.page_span(time) if is_common else (0, 0)
        if weather:
            self._measured[:] = weather
        if station is not None:
            self._station[...], self._has_station[0] = station, 1
        if self._inputs:
            self._inform(inputs or {}, lasting or (1.0, 0.0))
        flags = step.step(state, self._shared, self._table, page, time, load, learn, leads)
        if flags == step.FALSE_START:
            self.clear(state)
            flags = step.step(state, self._shared, self._table, page, time, load, learn, leads)
        if weather:
            self._measured.fill(math.nan)
        if station is not None:
            self._has_station[0] = 0
        return flags

    def _inform(self, inputs: Mapping[str, Floats], lasting: tuple[float, ArrayLike]) -> None:
        for name, row in self._inputs.items():
            given = inputs.get(name, row[:0])[: len(row)]
            row[: len(given)], row[len(given) :] = given, math.nan
        self._lasting[0][0], self._lasting[1][:] = lasting

    def _page(self, time: int, closed: ClosedDays | None) -> Buffer:
        return closed.page(self._calendar, time) if closed else self._calendar.page(time)

    def clear(self, state: Buffer) -> None:
        """Forget the load, but not the weather to come."""
        blank = self.arrays(self.new())
        for name, array in self.arrays(state).items():
            if not name.startswith("weather.outlook."):
                array[...] = blank[name]

    def amend(self, state: Buffer, time: int, value: float, closed: ClosedDays | None = None) -> None:
        """Use a late or corrected reading of the last seven days where it still can be used."""
        step.amend(state, self._shared, self._table, self._page(time, closed), time, float(value))

    def forget(self, state: Buffer, start: int, end: int, closed: ClosedDays | None = None) -> None:
        """Take the readings of a span out of what was learned, as far as they lie in the last seven days."""
        origin = self._layout.array(state, PATHS["origin"]).item()
        step.forget(state, self._shared, self._table, self._page(origin, closed), start, end)

    def announce(self, state: Buffer, channel: str, start: int, interval: int, values: ArrayLike) -> None:
        """Take a forecast of one weather channel, in place of any older one for those times."""
        row = np.array(values, np.float64)
        step.announce(state, self._shared, self._table, CHANNEL_NAMES.index(channel), start, interval, row)

    def arrays(self, state: Buffer) -> Arrays:
        """Views of what a meter has learned, by stored name. Store `labels` and `spec` with them."""
        return {name: self._layout.array(state, PATHS[name]) for name in self._shapes}

    def adopt(
        self, arrays: Arrays, old: ModelSpec, scale: float = 1.0, labels: Labels | None = None
    ) -> Buffer:
        """A meter from stored arrays, its loads times `scale`. Raises ValueError if it cannot be.

        Without `labels`, the arrays are those of snapshot format 1. What is absent starts from its prior.
        """
        saved, state = (
            from_format_1(arrays, old) if labels is None else Learned(old, labels, arrays),
            self.new(),
        )
        same_shapes = all(self._shapes.get(name) == array.shape for name, array in saved.arrays.items())
        if scale == 1 and old == self.spec and saved.labels == self.labels and same_shapes:
            for name, array in saved.arrays.items():  # the usual restore, and many times quicker
                self._layout.array(state, PATHS[name])[...] = array
        else:
            every = {name: self._layout.array(state, path) for name, path in PATHS.items()}
            carry_over(saved, Learned(self.spec, self.labels, every), scale)
        return state

    def unit(self, state: Buffer) -> float:
        """The readings' present unit, as a multiple of the one that the meter began with."""
        return float(self._layout.array(state, PATHS["guard.gain"])[0])

    def age(self, state: Buffer) -> float:
        """The days of readings that it has learned."""
        return int(self._layout.array(state, PATHS["learned"])[0]) / self.spec.slots

    def has_exported(self, state: Buffer) -> bool:
        return bool(self._layout.array(state, PATHS["negative"])[0])

    def weights(self, state: Buffer) -> dict[str, NDArray[np.float64]]:
        """Each blended member's weight at each of `leads`, the external ones' among them."""
        table = self._layout.array(state, PATHS["blend.weights"]).T.astype(np.float64)
        names = self.labels["member"]
        if externals := self.spec.external_members:
            outer = self._layout.array(state, PATHS["externals.blend.weights"]).T.astype(np.float64)
            heard = self._layout.array(state, PATHS["externals.bias.days"])[:, -1:] > 0
            shares = outer[1:].reshape(len(externals), -1, len(self.leads)).sum(axis=1) * heard
            table, names = np.vstack([table * (outer[0] + TINY), shares]), [*names, *externals]
            table /= table.sum(axis=0)
        return dict(zip(names, table, strict=True))
