"""The live page with 10,000 half-hourly meters and two days of forecasts on Apache Kafka. Linux only.

.venv/bin/python benchmarks/dashboard.py
"""

import math
import re
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests", "ops/kafka", "benchmarks/speed")]

from rig import cpu_seconds, peak_bytes

from local_kafka import Cluster
from metercast.stream._demo.process import child_process
from metercast.stream._kafka import send_records
from metercast.stream._settings.kafka import KafkaSettings
from support import METERCAST
from support.dashboard import forecast, get_json
from support.kafka import wait_for

METERS = 10_000
STEPS = 97


def forecasts():
    for step in range(STEPS):
        values = [round(400 + 90 * math.sin((step + ahead) / 7.6), 2) for ahead in range(1, 49)]
        template = forecast("METER", step, values[-1] + 3, values)
        for number in range(METERS):
            meter = b"meter-%d" % number
            yield meter, template.replace(b"METER", meter)


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def measure(url, process, started):
    wait_for(lambda: get_json(f"{url}api/status")["meters"] == METERS)
    print(f"every meter's latest forecast: {time.perf_counter() - started:.1f} s")
    wait_for(lambda: time.sleep(1) or not get_json(f"{url}api/status")["catching_up"], seconds=550)
    print(f"all {METERS * STEPS:,} forecasts: {time.perf_counter() - started:.0f} s")
    print(f"CPU so far: {cpu_seconds(process):.0f} s")
    listings = [seconds(lambda: get_json(f"{url}api/meters")) for _ in range(11)]
    print(f"/api/meters: {listings[0]:.3f} s when all have changed, then {statistics.median(listings):.3f} s")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        print(f"page drawn: {seconds(lambda: (page.goto(url), page.wait_for_selector('text.peak'))):.2f} s")
        search = seconds(
            lambda: (page.fill("#search", "r-7777"), page.wait_for_selector("[title=meter-7777]"))
        )
        print(f"search: {search:.2f} s")
    print(f"peak memory: {peak_bytes(process) / 1e6:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        topics = {"readings": "metercast.forecasts", "forecasts": "unused"}  # the sender writes readings
        send_records(KafkaSettings(bootstrap_servers=cluster.bootstrap, topics=topics), forecasts())
        command = [
            METERCAST,
            "dashboard",
            "--bootstrap-servers",
            cluster.bootstrap,
            "--address",
            "127.0.0.1:0",
        ]
        log, started = Path(folder, "page.log"), time.perf_counter()
        with child_process(command, log) as process:
            measure(wait_for(lambda: re.search(r"http://\S+", log.read_text()))[0], process, started)


if __name__ == "__main__":
    main()
