"""`make bench`: speed and memory on Apache Kafka. It needs Linux, Java, Maven and an idle machine."""

import argparse
import os
import platform
import tempfile
from functools import partial
from pathlib import Path

import backtest
import disorder
import fleet
import gate
import in_process
import layouts
import library
import network
import on_kafka
import release
import sink
import throughput
import total_burst

from local_kafka import Cluster

ALONE = {
    "models": in_process.models,
    "network": network.network,
    "memory": in_process.memory,
    "state": in_process.state,
    "growth": in_process.growth,
    "disorder": disorder.disorder,
    "library": library.library,
    "backtest": backtest.backtest,
}
WITH_KAFKA = {
    "throughput": throughput.throughput,
    "release": release.release,
    "layouts": layouts.layouts,
    "latency": on_kafka.latency,
    "burst": on_kafka.burst,
    "gate": gate.gate,
    "total": total_burst.total_burst,
    "takeover-full": partial(
        on_kafka.takeover, case=fleet.WEATHER._replace(days=fleet.THREE_YEARS), meters=5000
    ),
    "takeover-compact": partial(on_kafka.takeover_against_release, case=fleet.COMPACT, meters=100_000),
    "large": on_kafka.large,
    "start": on_kafka.start,
    "sink": sink.sink,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(ALONE | WITH_KAFKA)}; default: all")
    parts = parser.parse_args().parts or [*ALONE, *WITH_KAFKA]
    if unknown := set(parts) - {*ALONE, *WITH_KAFKA}:
        parser.error(f"no such part: {', '.join(unknown)}")
    processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].split("\n")[0].strip(":\t ")
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in parts:
        print(f"\n{part}", flush=True)
        if part in ALONE:
            ALONE[part]()
            continue
        with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder) / "kafka") as cluster:
            WITH_KAFKA[part](cluster.bootstrap, Path(folder))


main()
