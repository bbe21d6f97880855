"""Puts the verdicts of the alarms that learn into words."""

from collections.abc import Callable

from metercast.models._kernels.alarms.terms import FIRES, NEW_INTERVAL, NEW_NORMAL, RESOLVES, Verdict
from metercast.stream._engine.alarms.finding import Finding, plain, significant
from metercast.stream._times import HOUR

_MISS_ENDINGS = {
    RESOLVES: "the load is back with the forecast",
    NEW_INTERVAL: "the meter has changed its interval",
    NEW_NORMAL: "the change has lasted, and is now the normal load",
}


def _miss(verdict: Verdict) -> Finding:
    change, actual, expected, allowed = verdict
    if change != FIRES:
        return Finding(False, actual, expected, _MISS_ENDINGS[change])
    side = "above" if actual > expected else "below"
    how = f"{plain(abs(actual - expected), 3)} {side} the forecast {plain(expected)}"
    return Finding(True, actual, expected, f"{plain(actual)} is {how}; {plain(allowed, 3)} is allowed")


def _drift(verdict: Verdict) -> Finding:
    change, actual, expected, chart = verdict
    if change != FIRES:
        return Finding(False, significant(actual), expected, "the day-ahead forecast is no longer biased")
    detail = f"for days, the load has run {'above' if chart > 0 else 'below'} the day-ahead forecast"
    return Finding(True, significant(actual), expected, detail)


def _flatline(verdict: Verdict) -> Finding:
    change, actual, expected, seconds = verdict
    if change != FIRES:
        return Finding(False, actual, expected, "the readings are changing again")
    return Finding(True, actual, expected, f"stuck at {plain(actual)} for {plain(seconds / HOUR, 3)} hours")


# In the order of the verdicts
WORDING: dict[str, Callable[[Verdict], Finding]] = {
    "forecast_error": _miss,
    "drift": _drift,
    "flatline": _flatline,
}
