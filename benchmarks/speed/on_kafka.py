"""The waits that are measured on Apache Kafka, with exactly-once, bands and snapshots on."""

import os
import re
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import fleet
from kafka import TopicPartition
from rig import METERCAST, RELEASE, Rig, peak_bytes

from metercast.stream._kafka import open_consumer
from metercast.stream._worker.schedule import records_per_snapshot

METERS = 1000


def latency(bootstrap: str, folder: Path) -> None:
    """From handing a reading to the producer until a read_committed consumer has its forecast."""
    rate, rounds = 500, range(1, 31)
    sent: list[float] = []

    def paced() -> Iterator[tuple[bytes, bytes]]:
        began = time.monotonic()
        for number, record in enumerate(fleet.records(METERS, rounds)):
            time.sleep(max(0, began + number / rate - time.monotonic()))
            sent.append(time.monotonic())
            yield record

    with Rig(bootstrap, folder, "latency") as rig:
        rig.warm(METERS)
        rig.worker()
        rig.send(fleet.records(METERS, range(1)))
        rig.catch_up()
        consumer = rig.enter_context(open_consumer(rig.settings, auto_offset_reset="earliest"))
        consumer.assign([TopicPartition("latency.forecasts", n) for n in range(rig.settings.partitions)])
        sender = threading.Thread(target=rig.send, args=[paced()])
        sender.start()
        seen, delays = dict.fromkeys(range(METERS), -1), []
        deadline = time.monotonic() + 300
        while len(delays) < METERS * len(rounds):
            assert time.monotonic() < deadline, rig.log()
            polled, now = consumer.poll(100), time.monotonic()
            for meter in (int(record.key[-6:]) for records in polled.values() for record in records):
                if seen[meter] >= 0:
                    delays.append(now - sent[seen[meter] * METERS + meter])
                seen[meter] += 1
        sender.join()
    cuts = statistics.quantiles(delays, n=100)
    print(f"  median {cuts[49] * 1e3:.0f} ms, p99 {cuts[98] * 1e3:.0f} ms, worst {max(delays) * 1e3:.0f} ms")


def burst(bootstrap: str, folder: Path) -> None:
    """From the first reading sent until the last forecast is committed. A day's close costs the most."""
    meters = 100_000
    with Rig(bootstrap, folder, "burst", fleet.COMPACT) as rig:
        rig.warm(meters)
        worker = rig.worker()
        rig.wait_for_restore()
        for number, what in enumerate(("the first", "the second", "one that closes the day")):
            records = list(fleet.records(meters, range(number, number + 1)))
            began = time.monotonic()
            rig.send(records)
            rig.catch_up()
            print(f"  {what}: {time.monotonic() - began:.1f} s", flush=True)
        print(f"  peak memory {peak_bytes(worker) / 1e9:.2f} GB")


def large(bootstrap: str, folder: Path) -> None:
    """Half a million meters on two workers. One round closes the day, and the next is published."""
    meters = 500_000
    with Rig(bootstrap, folder, "large", fleet.COMPACT, publish_every="6h") as rig:
        rig.warm(meters)
        workers = [rig.worker(), rig.worker()]
        rig.wait(lambda: rig.log().count("serving") == len(workers) and rig.metric("metercast_meters"))
        rig.wait_for_restore()
        rig.send(fleet.records(rig.settings.partitions * 10, range(-1, 0)))  # repeats, which change nothing
        rig.catch_up()
        for number in range(4):
            records = list(fleet.records(meters, range(number, number + 1)))
            published, began = rig.written("forecasts"), time.monotonic()
            rig.send(records)
            rig.catch_up()
            seconds, forecasts = time.monotonic() - began, rig.written("forecasts") - published
            print(f"  round {number}: {seconds:.1f} s, with about {forecasts:,} forecasts", flush=True)
        print(f"  peak memory of both {sum(map(peak_bytes, workers)) / 1e9:.2f} GB")


def takeover(
    bootstrap: str, folder: Path, case: fleet.Case, meters: int, release: str | None = None
) -> float:
    """One partition, so that every meter moves; killed when the most input is left to replay.

    Returns the seconds that the restore took.
    """
    with Rig(bootstrap, folder, f"takeover-{release or 'now'}", case, release, partitions=1) as rig:
        rig.warm(meters)
        owner, most = rig.worker(), records_per_snapshot(meters) - 1
        rounds = max(n for n in range(most + 1) if len(list(fleet.records(1, range(n), case))) <= most)
        rig.send(fleet.records(meters, range(rounds), case))
        rig.catch_up()
        rig.worker()
        rig.wait(lambda: "the partitions []" in rig.log())
        assert rig.log().count("meters restored") == 1, "the partition moved before the kill"
        began = time.monotonic()
        rig.kill(owner)
        rig.send(fleet.records(1, range(rounds, rounds + 1), case))
        rig.catch_up()
        print(f"  {meters:,} meters ({case}), {release or 'now'}: {time.monotonic() - began:.1f} s", end="; ")
        print(re.findall(r"restored and (.*)", rig.log())[-1], flush=True)
        return rig.metric("metercast_restore_seconds_sum")


def takeover_against_release(bootstrap: str, folder: Path, case: fleet.Case, meters: int) -> None:
    before, now = (takeover(bootstrap, folder, case, meters, release) for release in (RELEASE, None))
    print(f"  the restore takes {now / before:.2f}× as long as in {RELEASE}")


def start(bootstrap: str, folder: Path) -> None:
    readings = b"\n".join(value for _, value in fleet.records(1, range(2)))

    def timed(*arguments: str) -> float:
        began = time.monotonic()
        done = subprocess.run([METERCAST, *arguments], input=readings, capture_output=True, check=True)
        assert done.stdout
        return time.monotonic() - began

    def first_committed(name: str) -> float:
        with Rig(bootstrap, folder, name) as rig:
            rig.send(fleet.records(1, range(2)))
            began = time.monotonic()
            rig.worker()
            rig.catch_up()
            return time.monotonic() - began

    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    print(f"  first committed forecast from run, compiling: {first_committed('cold'):.1f} s")
    compiled = statistics.median(first_committed(f"warm{number}") for number in range(3))
    print(f"  first committed forecast from run: {compiled:.2f} s")
    print(f"  first forecast from replay: {statistics.median(timed('replay', '-') for _ in range(5)):.2f} s")
    print(f"  --help: {statistics.median(timed('--help') for _ in range(5)):.2f} s")
    del os.environ["NUMBA_CACHE_DIR"]
