"""The `weather` field of a forecast message."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._engine.stations.station import Window

_DECIMALS = 1  # more than any forecast knows, and half the text


def weather_field(window: Window | None, observed: Sequence[float], horizon: int) -> dict[str, Any]:
    """By channel, the values from the origin on. What a reading carried stands first, over its station's."""
    if window is None:
        return {name: [value] for name, value in zip(CHANNEL_NAMES, observed, strict=False) if value == value}
    rows = window[:, : 1 + horizon].round(_DECIMALS)
    if observed:
        rows[:, 0] = np.where(np.isnan(observed), rows[:, 0], observed)
    return {CHANNEL_NAMES[row]: rows[row] for row in np.flatnonzero(~np.isnan(rows).all(axis=1)).tolist()}
