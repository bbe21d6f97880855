"""Messages for the page to show, and a way to ask its routes."""

import json
import time
import urllib.error
import urllib.parse
import urllib.request

from metercast.stream._common.times import iso

START = 1_767_571_200  # Monday 5 January 2026, 00:00 UTC
HALF_HOUR = 1800


def forecast(meter, step, actual=100.0, values=(100.0,) * 48, start=START, interval=HALF_HOUR, **fields):
    """The forecast made `step` intervals after `start`."""
    origin = start + step * interval
    message = {
        "type": "forecast",
        "schema": 1,
        "meter": meter,
        "origin": iso(origin),
        "start": iso(origin + interval),
        "interval_seconds": interval,
        "timezone": "UTC",
        "status": "ok",
        "model": "ensemble",
        "actual": actual,
        "values": values,
        "quantiles": {"0.05": [value - 5 for value in values], "0.95": [value + 5 for value in values]},
    }
    return json.dumps(message | fields).encode()


def publish(board, meter, steps=range(3), age=0, **fields):
    for step in steps:
        board.add_forecast(forecast(meter, step, **fields), time.time() - age)


def overload(probability):
    return {"probability": probability, "peak": {"0.05": 90, "0.5": 100, "0.95": 110}, "energy": 1.5}


def schedule(meter, step, start=START + 48 * HALF_HOUR, **fields):
    """A day_ahead message, by default for Tuesday."""
    message = json.loads(forecast(meter, step, **fields))
    return json.dumps(message | {"type": "day_ahead", "start": iso(start)}).encode()


def alert(meter, state="firing", kind="forecast_error", **fields):
    message = {"type": "alert", "schema": 1, "meter": meter, "kind": kind, "state": state}
    message |= {"timestamp": iso(START), "since": iso(START), "actual": 60.0, "expected": 100.0}
    return json.dumps(message | {"detail": "60 came where 100 was expected"} | fields).encode()


def fetch(url, method="GET", **query):
    """The response, whatever its status."""
    request = urllib.request.Request(f"{url}?{urllib.parse.urlencode(query)}", method=method)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
    except urllib.error.HTTPError as error:
        return error


def get_json(url, **query):
    with fetch(url, **query) as response:
        return json.load(response)
