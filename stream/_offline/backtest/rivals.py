"""River forecasters, run at the engine's origins. river's own `evaluate` scores one step off."""

import copy
import logging
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import HALF_HOUR, Floats
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.series import LoadSeries
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._settings.meter import values_are
from metercast.stream._tables.table import InputRows

if TYPE_CHECKING:
    from river.time_series.base import Forecaster

log = logging.getLogger(__name__)

HOLT_WINTERS = "holt_winters"


def add_rivals(trial: Trial, forecasters: Mapping[str, "Forecaster"], perfect_weather: bool) -> None:
    """Add river's HoltWinters and the user's forecasters. Each meter gets copies, so none is changed."""
    if taken := forecasters.keys() & {*trial.forecasts, HOLT_WINTERS}:
        raise UserError(f"{min(taken)!r} names one of metercast's models; give the forecaster another name")
    series, origins = trial.series, trial.origins
    trial.forecasts[HOLT_WINTERS] = _run(_holt_winters(series, int(origins[0]) + 1), series, origins)
    features = _features(series) if forecasters else []
    ahead = features if perfect_weather else [{"time": x["time"]} for x in features]
    features = _with_inputs(features, trial.inputs)

    def targets(row: int) -> list[dict[str, Any]]:
        known = trial.inputs_ahead[row] if trial.inputs_ahead else {}
        return _with_inputs(ahead[origins[row] + 1 : origins[row] + 1 + series.horizon], known)

    for name, forecaster in forecasters.items():
        inputs = (features, targets) if _takes_features(forecaster) else ()
        _add(trial, name, _run(copy.deepcopy(forecaster), series, origins, *inputs))


def add_present_forecast(trial: Trial, name: str, rows: InputRows) -> None:
    """Add a column that holds the forecast which the user makes today, each on the row that it is for."""
    if name in trial.forecasts.keys() - trial.external:
        raise UserError(f"the column {name!r} is named like another model; give it another name")
    trial.external.discard(name)  # as a rival, it is held to the same points as the rest
    series, values = trial.series, rows.columns[name]
    cells = series.time.searchsorted(rows.start, "right") - 1
    within = (cells >= 0) & (rows.start < series.time[-1] + max(series.interval, 1)) & ~np.isnan(values)
    sums, counts = (np.bincount(cells[within], each, len(series.time)) for each in (values[within], None))
    # A meter whose interval grew has several rows to a cell.
    shares = np.where(counts > 0, counts if values_are(series.settings) == "power" else 1, np.nan)
    _add(trial, name, (series.settings.scale * sums / shares)[trial.targets])


def _add(trial: Trial, name: str, forecasts: NDArray[np.float64]) -> None:
    trial.forecasts[name] = forecasts
    wanted = trial.asked & ~np.isnan(trial.series.value[trial.targets])
    if lacking := np.count_nonzero(wanted & ~np.isfinite(forecasts)):
        log.warning("%r has no finite forecast for %d points, so no model is scored there", name, lacking)


def _holt_winters(series: LoadSeries, learning: int) -> "Forecaster":
    from river.time_series import HoltWinters  # slow to import

    make: Any = HoltWinters
    if not series.period:
        # The best single setting of 16 on ten real series. river insists on a trend, so it is kept faint.
        alpha = 1 - (1 - 0.05) ** (series.interval / HALF_HOUR)
        rates = {"alpha": alpha, "beta": 1e-4, "gamma": 0.35, "seasonality": series.season}
    elif 1 < series.season <= learning:
        rates = {"alpha": 0.5, "beta": 0.01, "gamma": 0.2, "seasonality": series.season}
    else:
        rates = {"alpha": 0.8, "beta": 0.3}
    forecaster: Forecaster = make(**rates)
    return forecaster


def _takes_features(forecaster: "Forecaster") -> bool:
    """SNARIMAX would regress on the time."""
    from river.time_series import SNARIMAX

    return not issubclass(type(forecaster), SNARIMAX)  # to isinstance, a pipeline is its last step


def _features(series: LoadSeries) -> list[dict[str, Any]]:
    zone = ZoneInfo(series.settings.timezone)
    features: list[dict[str, Any]] = [{"time": datetime.fromtimestamp(t, zone)} for t in series.time.tolist()]
    for channel, values in series.weather.items():
        for cell in np.flatnonzero(~np.isnan(values)).tolist():
            features[cell][channel] = float(values[cell])
    return features


def _with_inputs(features: list[dict[str, Any]], inputs: dict[str, Floats]) -> list[dict[str, Any]]:
    """Copies, each with the inputs that are known for it."""
    features = [dict(x) for x in features]
    for name, values in inputs.items():
        # By way of text, so that single precision gives 0.12 back as 0.12.
        for cell in np.flatnonzero(~np.isnan(values)).tolist():
            features[cell][name] = float(str(values[cell]))
    return features


def _run(
    forecaster: "Forecaster",
    series: LoadSeries,
    origins: NDArray[np.int64],
    features: list[dict[str, Any]] | None = None,
    targets: Callable[[int], list[dict[str, Any]]] | None = None,
) -> NDArray[np.float64]:
    loads, horizon = series.filled(), series.horizon
    forecasts = np.empty((len(origins), horizon))
    learned = 0
    for row, end in enumerate((origins + 1).tolist()):
        # By keyword, since a pipeline takes x first; and copies, since a transformer may change them.
        for cell in range(learned, end):
            forecaster.learn_one(y=loads[cell], x=dict(features[cell]) if features else None)
        values = forecaster.forecast(horizon=horizon, xs=targets(row) if targets else None)
        if len(values) != horizon:
            raise UserError(f"{type(forecaster).__name__}.forecast({horizon}) returned {len(values)} values")
        forecasts[row], learned = values, end
    return forecasts
