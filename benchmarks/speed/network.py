"""What the network adds to the models' time, against release 0.2.0, which had none.

Each version runs this file as a script, and steps its meters through a day for each line that it is sent.
"""

import math
import os
import random
import statistics
import subprocess
import sys
import time

from metercast.models._meter import MeterModel, ModelSpec
from support import released_source

METERS, SLOTS, INTERVAL = 500, 48, 1800
WARM_DAYS, TURNS = 30, 14
MOST_ADDED = 0.4  # of the release's time in `full`


def network() -> None:
    """The two take turns, so that they share any noise."""
    paths = [f"{released_source('d666eee')}:{os.environ['PYTHONPATH']}", os.environ["PYTHONPATH"]]
    for profile in ("full", "compact"):
        before, now = _costs(profile, paths)
        if profile == "full":
            whole = before
        print(f"  {profile:8}{before:5.1f} µs a reading before, and {now:5.1f} now;", end=" ")
        print(f"that adds {(now - before) / whole:.0%} of `full` before, where {MOST_ADDED:.0%} is allowed")


def _costs(profile: str, paths: list[str]) -> list[float]:
    command, pipes = (
        [sys.executable, __file__, profile],
        {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE},
    )
    versions = [subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **pipes) for path in paths]
    costs: list[list[float]] = [[] for _ in versions]
    for _ in range(WARM_DAYS + TURNS):
        for version, days in zip(versions, costs, strict=True):
            version.stdin.write(b"\n")
            version.stdin.flush()
            days.append(float(version.stdout.readline()))
    for version in versions:
        version.communicate()
    return [statistics.median(days[WARM_DAYS:]) for days in costs]


def _step_days(profile: str) -> None:
    """The meters take turns, so each is cold in the cache."""
    model, noise = MeterModel(ModelSpec(INTERVAL, SLOTS, profile)), random.Random(0)
    meters, errors = [model.new() for _ in range(METERS)], [0.0] * METERS
    for day, _ in enumerate(sys.stdin, 20_000):
        seconds = 0.0
        for slot in range(SLOTS):
            usual = 400 - 50 * ((day + 3) % 7 >= 5) - 90 * math.cos(slot / SLOTS * math.tau)
            errors = [0.95 * error + noise.gauss(0, 4) for error in errors]  # they last, as a feeder's do
            now, began = (day * SLOTS + slot) * INTERVAL, time.process_time()
            for meter, error in zip(meters, errors, strict=True):
                model.step(meter, now, usual + error, (), True)
            seconds += time.process_time() - began
        print(1e6 * seconds / SLOTS / METERS, flush=True)


if __name__ == "__main__":
    _step_days(sys.argv[1])
