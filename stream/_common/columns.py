"""A batch of records, with those that are one reading each laid out as columns for the compiled loop."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._common.records import Decoded, Item, Reading

_NO_WEATHER = (math.nan,) * len(CHANNEL_NAMES)
_NO_READING = Reading("", 0, math.nan)


class Columns(NamedTuple):
    """A row for each record. It is filled only for a sound reading with a value, and a zone in its time.

    Any other row has "" as its meter, and numbers that mean nothing. So may any row: that only costs time.
    """

    meters: Sequence[str]
    times: NDArray[np.int64]
    values: NDArray[np.float64]
    weather: NDArray[np.float64] | None  # [row, channel], NaN where unknown; None if no reading has any
    history: NDArray[np.bool_]
    estimated: NDArray[np.bool_]
    normalised: NDArray[np.bool_]
    record: Callable[[int], Decoded]  # any row's, whole

    @classmethod
    def of(cls, records: Sequence[Decoded]) -> "Columns":
        sole = [items[0] if len(items) == 1 and not faults else None for items, faults, _ in records]
        return cls.of_items(sole, records.__getitem__)

    @classmethod
    def of_items(cls, items: Sequence[Item | None], record: Callable[[int], Decoded]) -> "Columns":
        """Each is all that its record holds, or None."""
        readings = [
            item if type(item) is Reading and not item.local and item.quality != "missing" else _NO_READING
            for item in items
        ]
        meters, times, values, weather, quality, history, normalised, _ = (
            zip(*readings, strict=True) if readings else [()] * len(Reading._fields)
        )
        return cls(
            meters,
            np.array(times, np.int64),
            np.array(values, np.float64),
            np.array([each or _NO_WEATHER for each in weather], np.float64) if any(weather) else None,
            np.array(history, bool),
            np.array([each != "actual" for each in quality], bool),
            np.array(normalised, bool),
            record,
        )

    def filled(self, rows: Sequence[int], records: Sequence[Decoded]) -> "Columns":
        """With these records in those rows, which are empty. It may write into its own arrays."""
        if not any(len(items) == 1 and type(items[0]) is Reading for items, _, _ in records):
            return self
        more = Columns.of(records)
        meters, weather = list(self.meters), self.weather
        for row, meter in zip(rows, more.meters, strict=True):
            meters[row] = meter
        for name in ("times", "values", "history", "estimated", "normalised"):
            getattr(self, name)[rows] = getattr(more, name)
        if weather is None and more.weather is not None:
            weather = np.full((len(meters), len(CHANNEL_NAMES)), np.nan)
        if weather is not None:
            weather[rows] = np.nan if more.weather is None else more.weather
        return self._replace(meters=meters, weather=weather)
