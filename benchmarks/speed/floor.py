"""The floor: a bare kafka-python loop that answers each reading with a forecast's worth of bytes."""

import sys

from kafka import KafkaConsumer, KafkaProducer

bootstrap, name, size = sys.argv[1:]
consumer = KafkaConsumer(
    f"{name}.readings",
    bootstrap_servers=bootstrap,
    group_id=name,
    auto_offset_reset="earliest",
    enable_auto_commit=False,
    isolation_level="read_committed",
    max_poll_records=20_000,
    metrics_enabled=False,
    max_poll_interval_ms=600_000,
)
producer = KafkaProducer(
    bootstrap_servers=bootstrap, linger_ms=20, batch_size=960 << 10, metrics_enabled=False
)
topic, payload = f"{name}.forecasts", b"7" * int(size)
while polled := consumer.poll(300_000):
    for records in polled.values():
        for record in records:
            producer.send(topic, payload, record.key)
    producer.flush()
    consumer.commit()
