"""The engine's handle on the compiled models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._calendar import shared_calendar
from metercast.models._kernels import meter
from metercast.models._kernels.layout import Buffer, Layout
from metercast.models._kernels.rows import BLENDED, model_names
from metercast.models._meter.adopt import carry_over
from metercast.models._meter.build import new_shared, new_state
from metercast.models._meter.spec import ModelSpec


class MeterModel:
    """Shared by all the meters of one specification. A meter itself is only a buffer.

    Each `step` overwrites three outputs:

    - `forecast[0]` is the published model over the horizon, and the other rows its quantiles;
    - `members` is every model over the horizon, if the specification asks for them;
    - `past[model, anchor]` is what was forecast for this reading at each of `leads`, or NaN.
      Its last two rows are the lowest and the highest quantile.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.names = model_names(spec.profile)
        if spec.model not in self.names:
            raise ValueError(f"the {spec.profile} profile has no model {spec.model!r}")
        self.leads = spec.leads
        self._page = shared_calendar(spec.timezone, spec.holidays, spec.extra_holidays).page
        self._layout = Layout(new_state(spec))
        shared = Layout(new_shared(spec, self._layout.table))
        self._shared, self._table = shared.new(), shared.table
        outputs = shared.arrays(self._shared)
        self.forecast: NDArray[np.float32] = outputs["forecast"]
        self.members: NDArray[np.float32] = outputs["members"]
        self.past: NDArray[np.float32] = outputs["past"]

    def new(self) -> Buffer:
        return self._layout.new()

    def step(self, state: Buffer, time: int, value: float, temperature: float, learn: bool) -> int:
        """Learn a reading that is later than the last, then forecast. Returns WARMING and SUSPECT flags."""
        return meter.step(state, self._shared, self._table, self._page(time), time, float(value), learn)

    def amend(self, state: Buffer, time: int, value: float) -> None:
        """Use a late or corrected reading of the last seven days where it still can be used."""
        meter.amend(state, self._shared, self._table, self._page(time), time, float(value))

    def weather(self, state: Buffer, start: int, interval: int, temperatures: NDArray[np.float64]) -> None:
        """None of the published methods uses temperature."""

    def arrays(self, state: Buffer) -> dict[str, NDArray[Any]]:
        """Views of what a meter has learned, by name."""
        return self._layout.arrays(state)

    def adopt(self, arrays: dict[str, NDArray[Any]], old: ModelSpec, scale: float = 1.0) -> Buffer:
        """A meter from a snapshot's arrays, its loads times `scale`. Raises ValueError if it cannot."""
        state = self.new()
        carry_over(arrays, old, self.arrays(state), self.spec, scale)
        return state

    def weights(self, state: Buffer) -> dict[str, NDArray[np.float64]]:
        """Each blended member's weight at each of `leads`."""
        return dict(zip(BLENDED, self.arrays(state)["mv.weights"].T.copy(), strict=True))
