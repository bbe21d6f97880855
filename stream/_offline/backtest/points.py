"""Every scored point of the published model. A fleet's are many, so they wait in a temporary file."""

import pickle
import tempfile
import weakref
from datetime import datetime
from itertools import repeat
from typing import Any, NamedTuple, TextIO
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.stream._codecs.spreadsheet import as_text, write_rows
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._offline.frames import Columns

_MOST_IN_MEMORY = 32 << 20  # bytes
_TIMES = ("origin", "timestamp")


class MeterPoints(NamedTuple):
    meter: str
    zone: str
    levels: list[float]
    packed: bytes


def points_of(trial: Trial) -> MeterPoints:
    series, scored = trial.series, ~np.isnan(trial.actual)
    tables = {"forecast": trial.forecasts[trial.published]} | {str(q): t for q, t in trial.quantiles.items()}
    forecasts = {name: table[scored] for name, table in tables.items()}
    packed = pickle.dumps((series.time, series.value, trial.origins, scored, forecasts))
    return MeterPoints(series.meter, series.settings.timezone, list(trial.quantiles), packed)


class ScoredPoints:
    def __init__(self) -> None:
        self._meters: dict[str, tuple[int, str]] = {}  # each one's place in the file, and its zone
        self._levels: set[float] = set()
        self._file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __reduce__(self) -> tuple[Any, ...]:
        self._file.seek(0)
        return ScoredPoints, (), (self._meters, self._levels, self._file.read())

    def __setstate__(self, state: tuple[dict[str, tuple[int, str]], set[float], bytes]) -> None:
        self._meters, self._levels, content = state
        self._file.write(content)

    def add(self, points: MeterPoints) -> None:
        self._meters[points.meter] = self._file.tell(), points.zone
        self._levels.update(points.levels)
        try:
            self._file.write(points.packed)
        except OSError as error:
            raise UserError(
                f"cannot keep the points in {tempfile.gettempdir()}: {error.strerror};"
                " set TMPDIR to another folder"
            ) from None

    def table(self) -> tuple[Columns, str]:
        """All the points, and the zone to show their times in."""
        parts = {meter: self._of(meter) for meter in sorted(self._meters)}
        counts = [len(part["actual"]) for part in parts.values()]
        columns: Columns = {"meter": np.array(list(parts), object).repeat(counts).tolist()}
        for name in self._names:
            values = np.concatenate([part.pop(name) for part in parts.values()])
            columns[name] = (
                (values * 10**6).astype("datetime64[us]") if name in _TIMES else values.astype(float)
            )
        zones = {zone for _, zone in self._meters.values()}
        return columns, min(zones) if len(zones) == 1 else "UTC"

    def write_csv(self, file: TextIO) -> None:
        """In each meter's local time, as `metercast forecast` writes it."""
        write_rows(file, [("meter", *self._names)], self._meters)
        for meter, (_, zone) in sorted(self._meters.items()):
            cells = [
                _local_times(values, ZoneInfo(zone)) if name in _TIMES else _numbers(values)
                for name, values in self._of(meter).items()
            ]
            write_rows(file, zip(repeat(as_text(meter)), *cells), [meter])

    @property
    def _names(self) -> list[str]:
        return [*_TIMES, "actual", "forecast", *map(str, sorted(self._levels))]

    def _of(self, meter: str) -> dict[str, NDArray[Any]]:
        """A quantile that only other meters have is NaN."""
        self._file.seek(self._meters[meter][0])
        time, actual, origins, scored, forecasts = pickle.load(self._file)
        rows, leads = np.nonzero(scored)
        targets, unknown = origins[rows] + 1 + leads, np.full(len(rows), np.nan)
        columns = {"origin": time[origins[rows]], "timestamp": time[targets], "actual": actual[targets]}
        return {name: (columns | forecasts).get(name, unknown) for name in self._names}


def _local_times(times: NDArray[np.int64], zone: ZoneInfo) -> list[str]:
    distinct, which = np.unique(times, return_inverse=True)
    texts = [datetime.fromtimestamp(time, zone).isoformat() for time in distinct.tolist()]
    return [texts[number] for number in which.tolist()]


def _numbers(values: NDArray[Any]) -> list[float | None]:
    """With the digits that a message would have."""
    return [None if text == "nan" else float(text) for text in values.astype(str).tolist()]
