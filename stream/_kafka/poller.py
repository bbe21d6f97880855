"""A consumer whose polls give `Polled` records, and which no record can stop."""

import time
from collections.abc import Collection
from typing import Any

from kafka import TopicPartition, errors

from metercast.stream._kafka import internals
from metercast.stream._kafka.records import Polled, ids_in_front

_PATIENCE_SECONDS = 60


class Poller:
    """A damaged batch of one of the `inputs` comes as records that no decoder accepts; elsewhere it raises.

    In the `sources`, a schema id that a header carries is put in front of the key or value, where most
    serializers write it.
    """

    def __init__(self, consumer: Any, inputs: Collection[str], sources: Collection[str] = ()) -> None:
        self._consumer = consumer
        self._sources = sources
        self._unpacking = internals.checked("unpacking")
        if self._unpacking:
            self._unpacking.unpack_quickly(consumer, inputs, sources)

    def poll(self, timeout_ms: int, max_records: int | None = None) -> dict[TopicPartition, list[Polled]]:
        if self._unpacking:
            return dict(self._consumer.poll(timeout_ms, max_records))
        try:
            polled = self._consumer.poll(timeout_ms, max_records)
        except errors.CorruptRecordError as error:
            places = (
                f"offset {self._consumer.position(at, 0)} of partition {at.partition} of {at.topic}"
                for at in sorted(self._consumer.assignment())
            )
            raise errors.CorruptRecordError(f"{error}, at {' or '.join(places)}") from None
        return {source: [self._polled(each) for each in records] for source, records in polled.items()}

    def fetch_ahead(self) -> None:
        """Have the next poll's records fetched while the caller works."""
        if self._unpacking:
            self._unpacking.fetch_ahead(self._consumer)

    def _polled(self, record: Any) -> Polled:
        headers = dict(record.headers) if record.topic in self._sources else {}
        return Polled(record.offset, record.timestamp, *ids_in_front(record.key, record.value, headers))


def read_before(consumer: Any, partition: TopicPartition, end: int, count: int) -> tuple[list[Any], bool]:
    """The records at the `count` offsets before `end`, and whether the partition holds none earlier."""
    first = consumer.beginning_offsets([partition])[partition]
    consumer.assign([partition])
    consumer.seek(partition, max(first, end - count))
    records: list[Any] = []
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (consumer.position(partition, 1000) or 0) < end:
        if time.monotonic() > deadline:
            raise errors.KafkaTimeoutError(f"{partition.topic} gives no records")
        records += (each for each in consumer.poll(timeout_ms=100).get(partition, ()) if each.offset < end)
    return records, end - count <= first
