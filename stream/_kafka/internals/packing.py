"""Packs whole batches for a producer. `send` spends most of its time on locks, checks and futures."""

import functools
import time
from collections.abc import Sequence
from typing import Any

import kafka
from kafka import KafkaProducer, TopicPartition
from kafka.producer.producer_batch import ProducerBatch
from kafka.producer.record_accumulator import RecordAccumulator
from kafka.producer.sender import Sender
from kafka.producer.transaction_manager import TransactionManager
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.util import encode_varint

from metercast.stream._kafka.internals import Delivery, require
from metercast.stream._kafka.records import Record

# No check short of a broker shows that a batch put in by hand still joins its transaction.
_TESTED_VERSIONS = ("3.0.13",)
_LONGEST_VARINT = 5  # bytes
_KEPT_VARINTS = 1 << 14


def enqueue(producer: Any, target: TopicPartition, records: Sequence[Record], size: int) -> list[Delivery]:
    """Hand them to the producer's sender, in batches of up to `size` bytes."""
    # To split a refused batch, the sender would need a future for each record and one batch in flight.
    producer._sender._can_split = lambda *_: False
    if producer.config["transactional_id"]:
        producer._transaction_manager.maybe_add_partition_to_transaction(target)
    accumulator, deliveries = producer._accumulator, []
    for batch in _batches(target, records, producer.config["compression_attrs"], size):
        error = functools.partial(_error_of, batch)
        deliveries.append(Delivery(target.topic, batch.records.size_in_bytes(), batch.record_count, error))
        with accumulator._tp_lock(target):
            accumulator._incomplete.add(batch)
            accumulator._batches[target].append(batch)
    producer._sender.wakeup()
    return deliveries


def force_close(producer: Any) -> None:
    """`close` raises, and leaves its thread running, while records are unsent."""
    producer._sender.force_close()
    producer._unregister_cleanup()
    producer._closed = True


def check() -> None:
    require(kafka.__version__ in _TESTED_VERSIONS, "the version")
    require(hasattr(KafkaProducer, "_unregister_cleanup"), "the producer")
    require(all(hasattr(Sender, name) for name in ("wakeup", "force_close", "_can_split")), "the sender")
    require(hasattr(TransactionManager, "maybe_add_partition_to_transaction"), "the transaction manager")
    require(hasattr(RecordAccumulator, "_tp_lock"), "the accumulator")
    records: list[Record] = [(b"key", b"value"), (None, b"x" * 200), (b"tombstone", None)]
    [batch] = _batches(TopicPartition("topic", 0), records, 0, 1000)
    batch.records.close()
    packed = [(each.key, each.value) for each in MemoryRecords(bytes(batch.records.buffer())).next_batch()]
    require(packed == records and batch.record_count == len(records), "the packing of batches")


def _error_of(batch: Any) -> Exception | None:
    error_of_record = batch.produce_future.value[2] if batch.produce_future.is_done else None
    return error_of_record(0) if error_of_record else None


def _batches(target: TopicPartition, records: Sequence[Record], compression: int, size: int) -> list[Any]:
    now = time.time_ns() // 1_000_000
    batches, taken = [], 0
    while taken < len(records):
        builder = MemoryRecordsBuilder(2, compression, size)
        batches.append(ProducerBatch(target, builder))
        batches[-1].try_append(now, *records[taken], [])
        taken = _fill(builder, records, taken + 1)
    return batches


def _fill(builder: Any, records: Sequence[Record], start: int) -> int:
    """Append from `start` while there is room, with the batch's timestamp. Returns the first one left out."""
    inner, varints, count = builder._builder, _varints, 1
    parts, room = [inner._buffer], builder._batch_size - inner.size()
    for index in range(start, len(records)):
        key, value = records[index]
        # Attributes, time and offset after the first record's, key, and the value's length
        head = b"\0\0%b%b%b%b" % (
            varints[count],
            varints[-1 if key is None else len(key)],
            key or b"",
            varints[length := -1 if value is None else len(value)],
        )
        size = len(head) + (length + 1 or 1)
        if (room := room - size - _LONGEST_VARINT) < 0:
            break
        parts += varints[size], head, value or b"", b"\0"  # no headers
        count += 1
    inner._buffer = bytearray().join(parts)
    builder._next_offset = inner._num_records = count
    inner._last_offset = count - 1
    return start + count - 1


class _Varints(dict[int, bytes]):
    """Quicker than a cached function."""

    def __missing__(self, number: int) -> bytes:
        encoded = bytearray()
        encode_varint(number, encoded.append)
        return self.setdefault(number, bytes(encoded)) if number < _KEPT_VARINTS else bytes(encoded)


_varints = _Varints()
