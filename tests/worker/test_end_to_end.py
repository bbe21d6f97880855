"""Files fed through Kafka come back as the forecasts that `replay` prints."""

import contextlib
import gzip
import itertools
import json
import math
import subprocess

import pytest
from kafka import KafkaProducer

from metercast.stream._common.times import iso
from metercast.stream._kafka import send_records
from metercast.stream._kafka.transactions import Transactions
from support import metercast, shared, tool
from support.fleet import START, STEADY, Fleet, assert_same, by_meter, fleet_records, reading, replayed
from support.kafka import read_messages, read_records, send


def generated(folder):
    rows = (
        f"{iso(START + 900 * step)},{meter},{size * (2 + math.sin(step * math.tau / 96)) + step % 7:.2f}"
        for step in range(96 * 10)
        for meter, size in (("north", 400), ("south", 250))
    )
    (folder / "feeders.csv").write_text("\n".join(["timestamp,meter,value", *rows]))
    return folder / "feeders.csv", ["--timezone", "Europe/Berlin"]


def victoria(_):
    return shared("series/victoria.csv.gz"), ["--timezone", "Australia/Melbourne", "--holidays", "AU-VIC"]


def month_of_germany(folder):
    with gzip.open(shared("series/germany.csv.gz"), "rt") as rows:
        (folder / "germany.csv").write_text("".join(itertools.islice(rows, 1 + 31 * 96)))
    return folder / "germany.csv", ["--timezone", "Europe/Berlin", "--holidays", "DE"]


@pytest.mark.parametrize("series", [generated, victoria, month_of_germany])
def test_kcat_reads_the_forecasts_that_replay_prints(series, apache_kafka, workers, tmp_path):
    kcat, (path, flags) = tool("kcat"), series(tmp_path)
    worker = workers.start(*flags)
    fed = metercast("feed", path, *flags, *workers.flags)
    assert fed.returncode == 0, fed.stderr
    expected = metercast("replay", path, *flags).stdout.splitlines()
    assert len(expected) > 1900
    Fleet(workers).catch_up(worker)

    def read():
        topic = ["-b", apache_kafka, "-t", f"{workers.prefix}.forecasts"]
        command = [kcat, "-C", "-e", "-q", *topic, "-X", "isolation.level=read_committed"]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        return len(lines) >= len(expected) and lines

    assert_same(by_meter(worker.wait_for(read)), by_meter(expected))
    assert worker.metric("metercast_readings_total", outcome="accepted") >= len(expected)
    for model, lead in itertools.product(("ensemble", "hwt", "last_week"), ("1h", "24h")):
        assert 0 < worker.metric("metercast_forecast_error_ratio", model=model, lead=lead) < 0.3


def test_a_clean_restart_replays_nothing_and_changes_nothing(workers):
    """On whichever broker there is."""
    fleet = Fleet(workers)
    fleet.env = {}  # the embedded broker refuses short time-outs
    fleet.send(5000)
    first = fleet.start()
    fleet.catch_up(first)
    first.wait_for(lambda: first.metric("metercast_latency_seconds_count") == 5000)
    assert first.stop() == 0
    second = fleet.start()
    fleet.assert_exact(second)
    assert second.metric("metercast_replayed_records_total") == 0
    assert {kind for kind, _ in replayed(fleet.records)} == {"forecast", "energy", "alert", "rejected"}


def test_bad_records_are_rejected_with_their_place_and_stop_nothing(fleet):
    good = tuple(reading("feeder-0", step, 100.0 + step) for step in range(48))
    bad = [(b"feeder-0", b"{broken"), (b"feeder-0", None), (None, b"\xff\xfe"), (b"k" * 900_000, b"{}")]
    bad += [(b"feeder-0", b"[" + b"x" * 900_000), reading("feeder-0", 20, math.nan)]
    worker = fleet.start("--partitions", "1", env=STEADY).wait_until_ready()
    send(fleet.workers.bootstrap, fleet.topic("readings"), [*good[:20], *bad, *good[20:]])
    expected = replayed(good)["forecast", "feeder-0"]
    forecasts = read_records(fleet.workers.bootstrap, fleet.topic("forecasts"), len(expected))
    assert [record.value.decode() for record in forecasts] == expected
    rejected = read_messages(fleet.workers.bootstrap, fleet.topic("rejected"), len(bad))
    assert [(each["partition"], each["offset"]) for each in rejected] == [
        (0, 20 + n) for n in range(len(bad))
    ]
    assert rejected[0]["payload"] == "{broken"
    assert all(each["reason"] and len(json.dumps(each)) < 20_000 for each in rejected)
    assert worker.metric("metercast_kafka_failures_total") == 0


def test_compressed_and_transactional_input_is_read_and_leaves_no_lag(fleet):
    worker = fleet.start("--partitions", "1").wait_until_ready()
    records = fleet_records(1, 1)
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        options = {"compression_type": codec, "transactional_id": fleet.workers.prefix, "linger_ms": 1000}
        with KafkaProducer(bootstrap_servers=fleet.workers.bootstrap, **options) as producer:
            producer.init_transactions()
            for share, end in (
                ([reading("aborted", n, 1.0) for n in range(5)], producer.abort_transaction),
                (records[12 * number : 12 * number + 12], producer.commit_transaction),
            ):
                producer.begin_transaction()
                for key, value in share:
                    producer.send(fleet.topic("readings"), value, key)
                producer.flush()
                end()
    fleet.catch_up(worker)
    expected = replayed(records[:48])
    assert_same(fleet.published(expected), expected)
    worker.wait_for(lambda: worker.metric("metercast_consumer_lag_records") == 0)


def test_a_paced_source_is_not_held_back(workers):
    fleet = Fleet(workers)

    def source():
        yield reading("early", 0, 1.0)
        assert len(read_records(workers.bootstrap, fleet.topic("readings"), 1)) == 1
        yield reading("late", 0, 1.0)

    assert send_records(fleet.settings, source()) == 2
    assert len(read_records(workers.bootstrap, fleet.topic("readings"))) == 2


def test_the_marker_behind_a_transaction_is_committed_with_its_records(apache_kafka, workers):
    """A commit for the marker alone would cost nearly as much as one for the records."""
    fleet = Fleet(workers, partitions=1)
    worker = fleet.start(env=STEADY)
    worker.wait_until_ready()
    [source] = fleet.partitions("readings")
    with contextlib.closing(Transactions(fleet.settings)) as sender:
        for first in (0, 10, 20):
            sender.commit({source: fleet.records[first : first + 10]}, {})
            worker.wait_for(lambda: worker.metric("metercast_latency_seconds_count") == first + 10)  # noqa: B023
    fleet.catch_up(worker)
    stored = read_records(apache_kafka, fleet.topic("state"))
    checkpoints = (json.loads(each.value) for each in stored if each.key == b"checkpoint")
    assert {each["committed"] for each in checkpoints} == {0, 11, 22, 33}
