"""How long the sink takes over a whole fleet's schedules, and over one interval's actuals."""

import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson
from kafka import KafkaAdminClient
from rig import METERCAST

from metercast.stream._kafka.topics import Catalogue
from metercast.stream._settings import Settings
from support.kafka import send
from support.postgres import Postgres
from support.sink import actual, count, query, schedule

INTERVALS = 96
TARGET_SECONDS = 300


def sink(bootstrap: str, folder: Path, meters: int = 100_000) -> None:
    """From the start of `sink --once` to its exit, with the messages waiting in Kafka."""
    settings = Settings(bootstrap_servers=bootstrap)
    with KafkaAdminClient(bootstrap_servers=bootstrap) as admin:
        Catalogue(admin, settings).ensure(["day_ahead", "actuals"])
    ids = [f"meter-{number:06}" for number in np.random.default_rng(1).permutation(meters)]
    with Postgres() as server:
        urls = {"SQLite": f"sqlite:///{folder}/metercast.db", "PostgreSQL": server.new_database()}
        send(bootstrap, settings.topic("day_ahead"), _schedules(ids))
        for name, url in urls.items():
            seconds = _timed("sink", "--once", "--database", url, "--bootstrap-servers", bootstrap)
            assert count(url, "schedule_values") == meters * INTERVALS
            verdict = "within" if seconds <= TARGET_SECONDS else "MISSES"
            print(
                f"  {name}: {meters:,} schedules in {seconds:.0f} s, {verdict} {TARGET_SECONDS} s", end="; "
            )
            print(f"{_size(url, folder) / 1e9:.2f} GB", flush=True)
        send(bootstrap, settings.topic("actuals"), ((id.encode(), orjson.dumps(actual(id))) for id in ids))
        for name, url in urls.items():
            seconds = _timed("sink", "--once", "--database", url, "--bootstrap-servers", bootstrap)
            assert count(url, "actuals") == meters
            print(f"  {name}: {meters:,} actuals in {seconds:.0f} s", end="; ")
            print(
                f"export in {_timed('export', '--database', url, '--date', '2026-01-06'):.0f} s", flush=True
            )


def _schedules(ids: list[str]) -> Iterator[tuple[bytes, bytes]]:
    chance = np.random.default_rng(2)
    for meter in ids:
        low, middle, high = np.sort(chance.uniform(100, 900, (3, INTERVALS)).astype(np.float32), axis=0)
        message = schedule(meter) | {"values": middle, "quantiles": {"0.05": low, "0.95": high}}
        yield meter.encode(), orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


def _timed(*arguments: str) -> float:
    began = time.monotonic()
    subprocess.run(
        [METERCAST, *arguments],
        check=True,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"METERCAST_LOG_LEVEL": "warning"},
    )
    return time.monotonic() - began


def _size(url: str, folder: Path) -> int:
    if url.startswith("sqlite"):
        return (folder / "metercast.db").stat().st_size
    return query(url, "SELECT pg_database_size(current_database())")[0][0]
