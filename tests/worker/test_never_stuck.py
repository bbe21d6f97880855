"""Quotas, narrow topics, records that the client cannot read and errors in the models, on Apache Kafka."""

import contextlib
import json
import subprocess
import sys
import time
from unittest.mock import Mock

import pytest
from confluent_kafka import Producer
from kafka import KafkaProducer, TopicPartition
from kafka.errors import KafkaTimeoutError
from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest

from metercast.stream._codecs.decode import Decoder
from metercast.stream._common.records import Decoded, Reading, Weather
from metercast.stream._engine.tally import Tally
from metercast.stream._engine.totals.meter_member import MeterMember
from metercast.stream._engine.totals.total import Total
from metercast.stream._kafka import limits, send_records, transactions
from metercast.stream._kafka.clients import connect
from metercast.stream._kafka.limits import Pace
from metercast.stream._kafka.producer import BatchProducer, BatchRefused
from metercast.stream._kafka.records import Polled, partition_of
from metercast.stream._kafka.topics import STATE_CONFIG, Topic
from metercast.stream._settings import Settings
from metercast.stream._worker.batch import Batch
from metercast.stream._worker.rekeying import Rekeyer
from support import metercast, tool, totals
from support.fleet import START, STEADY, TOPIC_OF, Fleet, assert_same, fleet_records, reading, replayed
from support.kafka import read_messages, read_records

COMPACT = ("--profile", "compact")


def create(fleet, roles, **config):
    config = {name.replace("_", "."): str(value) for name, value in config.items()}
    topics = {
        fleet.topic(role): {
            "num_partitions": 3,
            "configs": (STATE_CONFIG if role == "state" else {}) | config,
        }
        for role in roles
    }
    with fleet.admin() as admin:
        admin.create_topics(topics, wait_for_metadata=True)


@contextlib.contextmanager
def quota(fleet, byte_rate):
    """On a client id of this test's own. Gives the variable that makes a worker use it."""

    def alter(remove):
        entry = AlterClientQuotasRequest.EntryData
        client = entry.EntityData(entity_type="client-id", entity_name=fleet.workers.prefix)
        change = entry.OpData(key="producer_byte_rate", value=float(byte_rate), remove=remove)
        request = AlterClientQuotasRequest(
            entries=[entry(entity=[client], ops=[change])], validate_only=False
        )

        async def ask():
            return await admin._manager.send(request)

        assert admin._manager.run(ask).entries[0].error_code == 0

    with fleet.admin() as admin:
        alter(remove=False)
        yield {"METERCAST_CLIENT_OPTIONS__CLIENT_ID": fleet.workers.prefix}
        alter(remove=True)


def test_under_a_quota_a_worker_shrinks_its_transactions_and_says_so(apache_kafka, workers):
    """The backlog outlasts the two transactions of full size that a first turn may make."""
    records = [reading(f"m-{n}", step, 100.0 + step % 48) for step in range(1400) for n in range(10)]
    fleet = Fleet(workers, records)
    fleet.send()
    with quota(fleet, 262_144) as env:
        fleet.env = {}  # the default time-outs and sizes
        worker = fleet.start(*COMPACT, env=env)
        worker.wait_for_log("throttled by Kafka")
        worker.wait_for(lambda: worker.metric("metercast_latency_seconds_count") > 1000, "progress")
        assert worker.metric("metercast_throttled_seconds_total") > 0
        worker.wait_for(lambda: worker.metric("metercast_transaction_limit_bytes") < 10 * 262_144, "a cut")
        assert worker.metric("metercast_consumer_lag_records") > 0
    fleet.assert_exact(worker, *COMPACT)


@pytest.mark.parametrize(("delay", "words"), [(60, "throttled this client"), (-60, "metadata")])
def test_a_time_out_is_blamed_on_the_quota_only_during_a_throttle(monkeypatch, delay, words):
    producer = Mock(**{"send_all.side_effect": KafkaTimeoutError("Failed to update metadata")})
    monkeypatch.setattr(transactions, "connect", lambda *_, **__: producer)
    monkeypatch.setattr(limits.throttling, "until", time.monotonic() + delay)
    with pytest.raises(KafkaTimeoutError, match=words):
        transactions.Transactions(Settings()).commit({TopicPartition("t", 0): []}, {})


def test_under_a_quota_records_that_change_only_the_stations_get_through_too(apache_kafka, workers):
    """They cause no message and no snapshot, but 7 MB of state."""
    weather = {"type": "weather", "start": START, "interval_seconds": 3600, "relay": False}
    weather["temperature"] = [1] * 700
    records = [(b"k", json.dumps(weather | {"station": f"s-{n}"}).encode()) for n in range(500)]
    fleet = Fleet(workers, records, partitions=1)
    fleet.send()
    with quota(fleet, 262_144) as env:
        worker = fleet.start(*COMPACT, env=env)
        worker.wait_for(lambda: worker.metric("metercast_latency_seconds_count") > 0, "progress")
        assert worker.metric("metercast_latency_seconds_count") < len(records)
    fleet.catch_up(worker)


def test_the_pace_falls_for_a_throttle_but_not_for_latency_and_recovers(monkeypatch):
    pace, ten_seconds_ago = Pace(timeout=10, ceiling=1 << 24), time.monotonic() - 10
    monkeypatch.setattr(limits.throttling, "until", ten_seconds_ago - 1)
    pace.wrote(1 << 22, ten_seconds_ago)
    assert pace.most_bytes == 1 << 24
    monkeypatch.setattr(limits.throttling, "until", ten_seconds_ago + 1)
    pace.wrote(1 << 22, ten_seconds_ago)
    assert 1 << 20 < pace.most_bytes <= 1 << 21
    for _ in range(20):
        pace.wrote(pace.most_bytes, time.monotonic())
    assert pace.most_bytes == 1 << 24


def test_a_header_name_that_is_not_utf8_stops_nothing_even_in_a_replay(apache_kafka, workers):
    fleet = Fleet(workers, fleet_records(1, 2), partitions=1)
    fleet.send(10)
    kcat = [tool("kcat"), "-P", "-b", apache_kafka, "-t", fleet.topic("readings"), "-H", b"z\xe4hler=1"]
    subprocess.run(kcat, input=b"\n".join(value for _, value in fleet.records[10:30]), check=True)
    fleet.sent = 30
    fleet.run_through(10, how=9)
    worker = fleet.start()
    fleet.assert_exact(worker)
    assert worker.metric("metercast_replayed_records_total") >= 30


def test_an_error_in_one_meters_models_costs_only_those_records(apache_kafka, workers):
    records = [each for each in fleet_records(3, 4) if b"broken" not in each[1]]
    fleet = Fleet(workers, records, partitions=1)
    fleet.send(400)
    faulty = fleet.start_faulty("learning feeder-1", *COMPACT, "--session-timeout", "6s", env=STEADY)
    fleet.catch_up(faulty)
    faulty.wait_for_log(
        r"meter 'feeder-1' failed on offset \d+ of partition 0 of \S+readings(.|\n)*ZeroDivision"
    )
    errors = faulty.metric("metercast_model_errors_total")
    faulty.kill()
    fleet.finish()
    fleet.catch_up(fleet.start(*COMPACT))
    rejected = read_messages(apache_kafka, fleet.topic("rejected"))
    failed = {each["offset"] for each in rejected if each["reason"] == "model_error"}
    assert errors == len(failed) == len(rejected) > 0
    others = tuple(record for offset, record in enumerate(records) if offset not in failed)
    published = fleet.published(expected := replayed(others, *COMPACT))
    del published["rejected", "feeder-1"]
    assert_same(published, expected)


@pytest.mark.parametrize(
    ("owner", "method", "blamed"), [(Total, "close_intervals", "north"), (MeterMember, "answer", "feeder-1")]
)
def test_an_error_in_a_total_or_in_a_members_estimate_is_kept_to_that_meter(
    monkeypatch, owner, method, blamed
):
    cluster, errors = totals.Partitions(1, totals={"north": {"meters": ["feeder-*"]}}), []
    cluster.live(totals.fleet(totals.hours(0, 2)))
    [engine] = cluster.engines
    cluster.stored[0].clear()
    engine.on_error = lambda meter, *_: errors.append(meter)
    with monkeypatch.context() as patch:
        patch.setattr(owner, method, lambda *_: 1 / 0)
        cluster.live(totals.fleet(totals.hours(2, 2.25), totals.NAMES[1:]))
    assert set(errors) == {blamed}
    assert blamed in cluster.stored[0]  # at once, since no replay could be sure to fail at the same point
    assert [each["reason"] for each in cluster.of(blamed, "rejected")] == ["model_error"] * len(errors)
    cluster.live(totals.fleet(totals.hours(2.25, 3)))
    assert cluster.of("north")[-1]["origin"] == cluster.of("feeder-2")[-1]["origin"]


def test_what_is_too_large_for_the_readings_topic_is_divided_or_else_rejected(monkeypatch):
    topics = {role: Topic(role, None, 1) for role in ("readings", "rejected")}
    monkeypatch.setitem(limits.topic_limits.described, "readings", 3000)
    settings = Settings(sources={"scada": {"topic": "scada"}})
    batch = Batch(topics, "murmur2", Pace(10, 1 << 24), commit=None)
    items = [Reading("m", START + 1800 * step, 1.0) for step in range(100)]
    weather = Weather("m", START, 3600, {"temperature": [10.25] * 1000})
    rekeyer = Rekeyer("scada", settings, topics, Tally())
    rekeyer.forward(0, Polled(0, 0, None, b""), Decoded([*items, weather]), batch)
    sent = [value for _, value in batch.contents.records["readings", 0]]
    decoder = Decoder(settings)
    assert [item for value in sent for item in decoder.decode(None, value).items] == items
    assert max(map(len, sent)) < 3000
    assert [json.loads(v)["reason"] for _, v in batch.contents.records["rejected", 0]] == ["too_large"]


def test_feed_and_the_worker_fit_their_batches_to_narrow_topics(apache_kafka, workers):
    fleet = Fleet(workers, fleet_records(9, 7))
    create(fleet, ["readings", "state", *TOPIC_OF.values()], max_message_bytes=262_144)
    padded = "\n".join(value.decode() + " " * 400 for _, value in fleet.records if b"broken" not in value)
    assert len(padded) > 4 * 262_144
    done = metercast("feed", "-", *workers.flags, input=padded)
    assert done.returncode == 0, done.stderr
    fleet.records = tuple(each for each in fleet.records if b"broken" not in each[1])
    fleet.sent, fleet.env = len(fleet.records), {}
    worker = fleet.start()
    fleet.assert_exact(worker)
    assert worker.metric("metercast_kafka_failures_total") == 0
    assert worker.stop() == 0


def test_a_limit_that_cannot_be_described_is_learned_from_refusals(fleet):
    create(fleet, ["forecasts"], max_message_bytes=100_000)
    records, refusals = [(b"k", b"%999d" % number) for number in range(900)], 0
    while True:
        client = connect(BatchProducer, fleet.settings, transactional_id=fleet.workers.prefix)
        try:
            client.init_transactions()
            client.begin_transaction()
            client.send_all(TopicPartition(fleet.topic("forecasts"), 0), records)
            client.confirm(60)
            client.commit_transaction()
            break
        except BatchRefused:
            refusals += 1
        finally:
            client.abandon()
    assert refusals == 4
    found = read_records(fleet.workers.bootstrap, fleet.topic("forecasts"), 900)
    assert [(each.key, each.value) for each in found] == records


def test_a_worker_that_commits_nothing_shows_it(apache_kafka, workers):
    """A producer's open transaction holds one partition up, while the others go on."""
    fleet = Fleet(workers, fleet_records(3, 2))
    worker = fleet.start(*COMPACT).wait_until_ready()
    with KafkaProducer(bootstrap_servers=apache_kafka, transactional_id=f"other-{workers.prefix}") as other:
        other.init_transactions()
        other.begin_transaction()
        other.send(fleet.topic("readings"), b"{}", partition=0).get(60)
        fleet.send()
        worker.wait_for(lambda: worker.metric("metercast_stalled_seconds") > 4)
        worker.wait_for(lambda: worker.metric("metercast_consumer_lag_records", partition="0") > 0)
        other.abort_transaction()
    fleet.assert_exact(worker, *COMPACT)
    worker.wait_for(lambda: worker.metric("metercast_stalled_seconds") < 2)


def test_a_worker_on_an_unknown_kafka_python_falls_back_on_its_public_api(apache_kafka, workers):
    changes = """
import kafka, kafka.consumer.fetcher as fetcher, kafka.cluster as cluster
from kafka.record.default_records import DefaultRecordBatch as batch
kafka.__version__ = "3.0.99"
batch._maybe_decompress = batch._maybe_uncompress
del batch._maybe_uncompress
batch.__iter__ = lambda self: self._maybe_decompress() or self
read = batch.__next__
batch.__next__ = lambda self: self._maybe_decompress() or read(self)
from metercast.stream._cli import main
main()
"""
    fleet = Fleet(workers, fleet_records(3, 3))
    fleet.send(200)
    first = fleet.start(env=STEADY, program=(sys.executable, "-P", "-c", changes))
    fleet.catch_up(first)
    assert first.stop() == 0
    for part in ("packing", "unpacking"):
        assert f"kafka-python 3.0.99 is not as metercast's {part} expects" in first.log
    second = fleet.start(env=STEADY, program=(sys.executable, "-P", "-c", changes))
    fleet.assert_exact(second)
    assert second.metric("metercast_kafka_failures_total") == 0


@pytest.mark.parametrize(
    ("ours", "theirs"), [("murmur2", "murmur2"), ("crc32", "consistent"), ("fnv1a", "fnv1a")]
)
def test_feed_places_a_key_where_other_clients_do(fleet, ours, theirs):
    settings = fleet.settings.model_copy(update={"partitioner": ours, "partitions": 7})
    keys = [f"zähler-{number}".encode() for number in range(40)]
    send_records(settings, [(key, b"ours") for key in keys])
    other = Producer({"bootstrap.servers": fleet.workers.bootstrap, "partitioner": theirs})
    for key in keys:
        other.produce(fleet.topic("readings"), b"theirs", key)
    assert other.flush(60) == 0
    records = read_records(fleet.workers.bootstrap, fleet.topic("readings"), 80)
    assert {(r.key, r.partition) for r in records} == {(key, partition_of(key, 7, ours)) for key in keys}
