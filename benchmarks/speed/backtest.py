"""`metercast backtest` of a fleet's year, from start to exit, against release 0.2.0 on the same file."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from support import released_source

SLOTS, INTERVAL = 48, 1800
TARGET = 1 / 3  # of the release's time, on two cores


def backtest(meters: int = 200, days: int = 365) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    paths = {
        "0.2.0": f"{released_source('d666eee')}:{os.environ['PYTHONPATH']}",
        "now": os.environ["PYTHONPATH"],
    }
    readings, seconds = meters * days * SLOTS, []
    print(f"  {meters} half-hourly meters for {days} days, on {len(cores)} cores")
    with tempfile.TemporaryDirectory() as folder:
        small, fleet = (
            _write(Path(folder, "small.csv"), 1, 40),
            _write(Path(folder, "fleet.csv"), meters, days),
        )
        for version, path in paths.items():
            _run(small, path, cores)  # compiles
            wall, cpu = _run(fleet, path, cores)
            seconds.append(wall)
            print(
                f"  {version:6}{wall:7.1f} s, and {1e6 * cpu / readings:5.1f} µs of CPU a reading", flush=True
            )
    print(f"  that is {seconds[1] / seconds[0]:.2f} of the release's time, where the target is {TARGET:.2f}")


def _write(file: Path, meters: int, days: int) -> Path:
    """In order of time. The errors last, as a feeder's do."""
    noise, errors = np.random.default_rng(0), np.zeros(meters)
    sizes = noise.uniform(50, 500, meters)
    with file.open("w") as out:
        out.write("meter,timestamp,value\n")
        for step in range(days * SLOTS):
            day, start = step / SLOTS, np.datetime64("2025-01-01T00:00:00") + step * INTERVAL
            usual = 1 - 0.25 * np.cos(day * 2 * np.pi) + 0.1 * np.cos(day / 365 * 2 * np.pi)
            errors = 0.95 * errors + noise.normal(0, 0.01, meters)
            loads = sizes * (usual - 0.12 * ((day + 2) % 7 >= 5) + errors)
            stamp = f"{start}Z"
            out.writelines(f"m{meter:03},{stamp},{load:.3f}\n" for meter, load in enumerate(loads.tolist()))
    return file


def _run(file: Path, path: str, cores: list[int]) -> tuple[float, float]:
    """Its seconds by the clock, and of CPU in all of its processes."""
    command = [sys.executable, "-c", "from metercast.stream._cli import main; main()", "backtest", file]
    began, used = time.perf_counter(), _cpu_of_children()
    subprocess.run(
        ["taskset", "-c", ",".join(map(str, cores)), *command],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - began, _cpu_of_children() - used


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
