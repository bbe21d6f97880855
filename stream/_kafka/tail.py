"""Reads the last records before an offset."""

import time
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

_PATIENCE_SECONDS = 60


def read_before(consumer: Any, partition: TopicPartition, end: int, count: int) -> tuple[list[Any], bool]:
    """The records at the `count` offsets before `end`, and whether the partition holds none earlier."""
    first = consumer.beginning_offsets([partition])[partition]
    consumer.assign([partition])
    consumer.seek(partition, max(first, end - count))
    records: list[Any] = []
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (consumer.position(partition, 1000) or 0) < end:
        if time.monotonic() > deadline:
            raise KafkaTimeoutError(f"{partition.topic} gives no records")
        records += (each for each in consumer.poll(timeout_ms=100).get(partition, ()) if each.offset < end)
    return records, end - count <= first
