"""The manual's program that sends forecasts of its own, against a worker."""

import json
import re
import subprocess
import sys

import pytest

from local_kafka import end_with_this_process
from support import ROOT
from support.kafka import read_messages, send, wait_for
from support.meter import feeder, span

RECIPE = re.search(r"```python\n(.*?)```", (ROOT / "docs/inputs.md").read_text("utf-8"), re.DOTALL)[1]


def test_its_forecasts_are_taken_and_scored(workers):
    times = span(7.5, interval=3600)
    loads, topic = feeder(times).round().tolist(), f"{workers.prefix}.readings"
    readings = [
        (b"site", json.dumps({"meter": "site", "timestamp": time, "value": load}).encode())
        for time, load in zip(times.tolist(), loads, strict=True)
    ]
    worker = workers.start("--external-members", "mine", "--publish-members", "--interval", "1h")
    worker.wait_until_ready()
    send(workers.bootstrap, topic, readings[:10] + readings[11:168])
    command = [sys.executable, "-c", RECIPE, workers.bootstrap, workers.prefix]
    with subprocess.Popen(command) as program, end_with_this_process(program) as guard:
        try:
            read_messages(workers.bootstrap, topic, at_least=168)
        finally:
            program.kill()
            guard.kill()
    send(workers.bootstrap, topic, readings[168:170])

    forecast = read_messages(workers.bootstrap, f"{workers.prefix}.forecasts", at_least=169)[-1]
    assert forecast["members"]["mine"] == [*loads[2:10], None, *loads[11:26]]
    labels = {"model": "mine"}
    assert wait_for(lambda: worker.samples("metercast_forecast_absolute_error_total", **labels))
    assert worker.metric("metercast_forecast_absolute_error_total", **labels) == pytest.approx(0)
