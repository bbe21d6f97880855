"""The three alerts that learn, kept in one record and judged in one call."""

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.alerts import drift, flatline, forecast_error
from metercast.models._kernels.alerts.terms import NO_CHANGE, Verdict, no_change
from metercast.models._kernels.meter.step import RETURNED, SUSPECT, WARMING
from metercast.models._kernels.rows import LAST_WEEK
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

Records = NDArray[np.void]

STATES = {"forecast_error": forecast_error.STATE, "drift": drift.STATE, "flatline": flatline.STATE}
# Beside them, the forecast of the next reading, which a `silent` alert quotes
STATE = np.dtype([*STATES.items(), ("next_expected", np.float64)], align=True)
# These join the flags of the model's step.
LIVE, FORECAST_ERROR_FIRING, DRIFT_FIRING, FLATLINE_FIRING = (RETURNED << bit for bit in range(1, 5))


def new() -> Records:
    states = np.zeros(1, STATE)
    states["next_expected"] = np.nan
    states["forecast_error"]["tail"] = forecast_error.NORMAL_TAIL
    return states


def rescale(states: Records, scale: float) -> None:
    for kind, fields in (("forecast_error", forecast_error.IN_LOAD_UNITS), ("drift", drift.IN_LOAD_UNITS)):
        for field in fields:
            states[kind][field] = states[kind][field].astype(np.float64) * scale
    states["drift"]["variance"] *= scale**2
    if scale != 1:  # the first reading of the new size looked like a fault
        states["forecast_error"]["gap"] = 0.0


@kernel
def judge(
    states: Records,
    all_terms: Records,
    past: Floats,
    forecast: Floats,
    published: int,
    time: int,
    of_day: int,
    actual: float,
    flags: int,
    verdicts: Floats,
) -> bool:
    """Learn a reading, and write a row of `verdicts` for each alert. Returns whether any is a change."""
    state, terms, forecasts = states[0], all_terms[0], past[published]
    state.next_expected = forecast[0, 0]
    warming, expected = flags & WARMING != 0, float(np.float64(forecasts[terms.day_ahead]))
    if flags & FORECAST_ERROR_FIRING:
        last_week = float(np.float64(past[LAST_WEEK, terms.day_ahead]))
        sudden = forecast_error.follow(
            state.forecast_error, terms, time, actual, forecasts, last_week, state.drift.recent_error
        )
    else:
        # When a surprise too small to fire ends, the forecast that followed it is wrong, and not the load.
        armed = flags & LIVE != 0 and not warming and (terms.share_alone or not flags & RETURNED)
        sudden = forecast_error.watch(state.forecast_error, terms, time, of_day, actual, forecasts, armed)
    slow = no_change()
    if not flags & SUSPECT:
        slow = drift.watch(state.drift, terms, actual, expected, flags & DRIFT_FIRING != 0)
    stuck = flatline.watch(state.flatline, terms, actual, expected, flags & FLATLINE_FIRING != 0, warming)
    return _write(verdicts[0], sudden) | _write(verdicts[1], slow) | _write(verdicts[2], stuck)


@kernel
def _write(row: Floats, verdict: Verdict) -> bool:
    row[0], row[1], row[2], row[3] = verdict
    return verdict.change != NO_CHANGE


@kernel
def error_ratio(states: Records) -> float:
    return drift.error_ratio(states[0].drift)
