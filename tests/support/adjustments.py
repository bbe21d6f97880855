"""Adjustments, and what they do to readings. The yardstick is a twin: the same meter left undisturbed."""

import numpy as np
import pytest

from support.engine import seconds, stamp


def adjustment(start, end, value=None, meter="m", id="a", **more):
    message = {"type": "adjustment", "meter": meter, "id": id, "start": stamp(start)}
    return message | {"end": end and stamp(end)} | ({} if value is None else {"value": value}) | more


def between(start, end, value):
    """A change of load, as a function of time."""
    return lambda time: value if start <= time and (end is None or time < end) else 0


def changed(records, change, meter=None):
    return [
        each | {"value": each["value"] + change(seconds(each["timestamp"]))}
        if meter in (None, each["meter"])
        else each
        for each in records
    ]


def targets(forecast):
    start, step = seconds(forecast["start"]), forecast["interval_seconds"]
    return range(start, start + step * len(forecast["values"]), step)


def assert_added(forecasts, twins, change, within=0.02):
    """Each forecast is its twin's with the change on top, and says so exactly where there is one."""
    assert forecasts
    for forecast, twin in zip(forecasts, twins, strict=True):
        added = np.array([change(time) for time in targets(forecast)])
        assert ("adjustment" in forecast) == added.any(), forecast["origin"]
        assert forecast.get("adjustment", added) == pytest.approx(added, rel=1e-6, abs=0)
        assert forecast["values"] == pytest.approx(twin["values"] + added, abs=within), forecast["origin"]
        for rows in ("quantiles", "members"):
            for name, row in twin.get(rows, {}).items():
                assert forecast[rows][name] == pytest.approx(row + added, abs=within)
