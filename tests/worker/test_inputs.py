"""Inputs and an external member through Apache Kafka, a source and a kill."""

import json

import tomli_w
from kafka import KafkaAdminClient

from support import metercast
from support.engine import Stream, of_type
from support.inputs import priced_days
from support.kafka import read_messages, read_records, send

PARTITIONS, METERS = 3, [f"feeder-{number}" for number in range(5)]
SETTINGS = {"inputs": ["price"], "external_members": ["tso"], "station": "uk", "interval": "1h"}
SETTINGS |= {"gate": "11:00", "publish_members": True}


def test_the_schedules_are_those_of_one_engine(apache_kafka, workers, tmp_path):
    prefix, config = workers.prefix, tmp_path / "settings.toml"
    source = {"topic": f"{prefix}-market", "mapping": {"root": "values", "timestamp": "start"}}
    config.write_text(tomli_w.dumps(SETTINGS | {"sources": {"market": source}}))
    with KafkaAdminClient(bootstrap_servers=apache_kafka) as admin:
        admin.create_topics({source["topic"]: {"num_partitions": 1}}, wait_for_metadata=True)
    flags = "--config", config, "--partitions", PARTITIONS, "--session-timeout", "6s"
    worker, log, written = workers.start(*flags).wait_until_ready(), [], 0

    days = list(priced_days(9, METERS, "uk"))
    for first in (0, 3, 6):
        prices = [ahead[0] for ahead, _ in days[first : first + 3]]
        own = [each for ahead, records in days[first : first + 3] for each in (*ahead[1:], *records)]
        send(apache_kafka, source["topic"], [(None, json.dumps(each).encode()) for each in prices])
        written += len(prices) * (1 + PARTITIONS)
        read_records(apache_kafka, f"{prefix}.readings", written)  # every partition has its copies
        keyed = [(each["meter"].encode(), json.dumps(each).encode()) for each in own]
        send(apache_kafka, f"{prefix}.readings", keyed)
        log, written = log + prices + own, written + len(own)
        if first == 3:
            worker.kill()
            worker = workers.start(*flags)

    expected = of_type("day_ahead", Stream(**SETTINGS).send(*log))
    published = read_messages(apache_kafka, f"{prefix}.day_ahead", len(expected))
    assert sorted(published, key=lambda each: (each["origin"], each["meter"])) == expected
    assert len(expected) == 9 * len(METERS)
    assert None not in expected[-1]["members"]["tso"]
    assert worker.metric("metercast_replayed_records_total") > 0
    assert worker.metric("metercast_forecast_absolute_error_total", model="tso", lead="24h") > 0

    preview = metercast("sources", *workers.flags, "--config", config, "--json", "--count", 1)
    assert json.loads(preview.stdout)["records"][0]["decoded"] == [prices[-1]]
