"""Unpacks fetched batches. The client's own way costs more than a forecast, and stops for good at a record
that it cannot read, such as one with a header name that is not UTF-8."""

import contextlib
import itertools
import logging
import struct
from collections.abc import Collection, Iterator
from typing import Any

from crc32c import crc32c
from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import decode_varint

from metercast.stream._kafka.internals import require
from metercast.stream._kafka.records import SCHEMA_HEADERS, Polled, ids_in_front

log = logging.getLogger(__name__)

_SCHEMA_HEADERS = {name.encode() for name in SCHEMA_HEADERS}
_HEADER = struct.Struct(">qiibIhiqq14xi")  # a batch's, less the producer's three fields
_header, _HEADER_BYTES = _HEADER.unpack_from, _HEADER.size
_LENGTH_ENDS, _CHECKED_FROM = DefaultRecordBatch.AFTER_LEN_OFFSET, DefaultRecordBatch.ATTRIBUTES_OFFSET
_APPEND_TIME = DefaultRecordBatch.TIMESTAMP_TYPE_MASK
_NOT_PLAIN = DefaultRecordBatch.CODEC_MASK | DefaultRecordBatch.CONTROL_MASK
_RECORDS_A_STRETCH = 1000


def unpack_quickly(consumer: Any, inputs: Collection[str], sources: Collection[str]) -> None:
    """From now on, that consumer gives `Polled` records. See `Poller` for the two sets of topics."""
    settings = {"inputs": inputs, "sources": sources, "damaged": set()}
    consumer._fetcher.PartitionRecords = type("PartitionRecords", (_PartitionRecords,), settings)


def fetch_ahead(consumer: Any) -> None:
    """A poll that had to wait for its records asks for no more, so the next one would wait too."""
    consumer._fetcher.send_fetches()


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    inputs: Collection[str] = ()
    sources: Collection[str] = ()
    damaged: set[tuple[TopicPartition, int]]  # the batches that have failed once
    leader_epoch: int
    next_fetch_offset: int

    def take(self, n: int | None = None) -> list[Polled]:
        records: list[Polled] = super().take(n)
        if records:
            self.next_fetch_offset = max(records[-1].offset + 1, self.next_fetch_offset)
        return records

    def _unpack_records(self, source: TopicPartition, batches: Any, *_: Any) -> Iterator[Polled]:
        return itertools.chain.from_iterable(self._stretches(source, batches))

    def _stretches(self, source: TopicPartition, batches: Any) -> Iterator[list[Polled]]:
        with_schema_ids = source.topic in self.sources
        while batches.has_next():
            found = self._plain_batches(batches, with_schema_ids)
            if not (found := found or self._any_batch(source, batches.next_batch(), with_schema_ids)):
                break  # it may have been damaged on the way, so it is fetched again
            records, end = found
            yield records
            reached = records[-1].offset + 1 if records else self.next_fetch_offset
            self.next_fetch_offset = max(end, reached)  # compaction may have emptied its end
        self.drain()

    def _any_batch(
        self, source: TopicPartition, batch: Any, with_schema_ids: bool
    ) -> tuple[list[Polled], int] | None:
        try:
            if self.check_crcs and not batch.validate_crc():
                raise ValueError("its checksum is wrong")
            records = [] if self._is_hidden(batch) else _records_of(batch, with_schema_ids)
            return records, batch.next_offset if batch.magic == 2 else records[-1].offset + 1
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            return (
                None
                if self._is_first_failure(source, batch, error)
                else self._stand_ins(source, batch, error)
            )

    def _plain_batches(self, batches: Any, with_schema_ids: bool) -> tuple[list[Polled], int] | None:
        """The records and the end of the next batches that are whole, uncompressed and visible, if any are.

        They are read together and in place, since many producers send one record a batch.
        """
        if self.aborted_transactions or self.aborted_producer_ids:
            return None
        data, at = bytes(batches._buffer), batches._pos - len(batches._next_slice)
        view, reached = memoryview(data), None
        records: list[Polled] = []
        with contextlib.suppress(struct.error, ValueError, IndexError):  # the long way says what is wrong
            while len(records) < _RECORDS_A_STRETCH:
                base, length, epoch, magic, crc, flags, last, began, ended, count = _header(data, at)
                end = at + _LENGTH_ENDS + length
                if magic != 2 or flags & _NOT_PLAIN or end > len(data):
                    break
                if (reached and epoch != self.leader_epoch) or crc32c(view[at + _CHECKED_FROM : end]) != crc:
                    break
                appended = ended if flags & _APPEND_TIME else None
                records += _parse(
                    data, at + _HEADER_BYTES, end, count, base, began, appended, with_schema_ids
                )
                at, reached, self.leader_epoch = end, base + last + 1, epoch
        if reached is None:
            return None
        batches._pos = at
        batches._cache_next()
        return records, reached

    def _is_hidden(self, batch: Any) -> bool:
        """Whether it is a transaction's marker, or was aborted. Every consumer here is read_committed."""
        if batch.magic < 2:
            return False
        self.leader_epoch = batch.leader_epoch
        if batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
            if self._contains_abort_marker(batch):
                self.aborted_producer_ids.discard(batch.producer_id)
        return bool(batch.is_control_batch or self._is_batch_aborted(batch))

    def _is_first_failure(self, source: TopicPartition, batch: Any, error: Exception) -> bool:
        if source.topic not in self.inputs:  # passing over stored state would bring older state back
            raise errors.CorruptRecordError(f"{_place(source, batch)} cannot be read: {error}")
        first = (source, batch.base_offset) not in self.damaged
        self.damaged.add((source, batch.base_offset))
        return first

    def _stand_ins(self, source: TopicPartition, batch: Any, error: Exception) -> tuple[list[Polled], int]:
        """A record for each of the batch's, which says what happened, and which every decoder rejects."""
        log.error("%s cannot be read (%s); its records are rejected", _place(source, batch), error)
        if batch.magic == 2 and batch.records_count == batch.last_offset_delta + 1:
            offsets = range(batch.base_offset, batch.next_offset)
            if batch.is_control_batch or self._is_batch_aborted(batch):
                return [], offsets.stop
        else:  # its header cannot be trusted to say where it ends
            start = max(batch.base_offset, self.next_fetch_offset)
            offsets = range(start, start + 1)
        note = f"Kafka holds this record in a batch that cannot be read: {error}".encode()
        return [Polled(offset, -1, None, note) for offset in offsets], offsets.stop


def _place(source: TopicPartition, batch: Any) -> str:
    return f"the batch at offset {batch.base_offset} of partition {source.partition} of {source.topic}"


def _records_of(batch: Any, with_schema_ids: bool) -> list[Polled]:
    if batch.magic < 2:  # written before Kafka 0.11
        return [Polled(each.offset, each.timestamp or -1, each.key, each.value) for each in batch]
    batch._maybe_uncompress()
    data = bytes(batch._buffer)
    times = (
        batch.first_timestamp,
        batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None,
    )
    return _parse(
        data, batch._pos, len(data), batch.records_count, batch.base_offset, *times, with_schema_ids
    )


def _parse(
    data: bytes,
    at: int,
    end: int,
    count: int,
    base_offset: int,
    base_time: int,
    append_time: int | None,
    with_schema_ids: bool,
) -> list[Polled]:
    """Calls cost more than the rest, so each varint is read in place where it has its usual width."""
    records = []
    for _ in range(count):
        start = at
        while data[at] > 0x7F:  # its size, which only headers call for
            at += 1
        delay, at = _read_varint(data, at + 2) if data[at + 2] else (0, at + 3)  # past the attributes
        if (low := data[at]) < 0x80:
            distance, at = low >> 1, at + 1
        elif (high := data[at + 1]) < 0x80:
            distance, at = (low - 0x80 >> 1) + high * 64, at + 2
        else:
            distance, at = decode_varint(data, at)
        length, at = _read_varint(data, at) if (low := data[at]) & 0x81 else (low >> 1, at + 1)
        key = data[at : (at := at + length)] if length >= 0 else None
        if (low := data[at]) & 0x81 == 0x80 and (high := data[at + 1]) < 0x80:
            length, at = (low - 0x80 >> 1) + high * 64, at + 2
        else:
            length, at = _read_varint(data, at)
        value = data[at : (at := at + length)] if length >= 0 else None
        if data[at]:  # it has headers
            if with_schema_ids:
                key, value = ids_in_front(key, value, _schema_headers(data, at))
            at = sum(_read_varint(data, start))
        else:
            at += 1
        records.append(_new(Polled, (base_offset + distance, append_time or base_time + delay, key, value)))
    if at != end:
        raise ValueError("its records do not add up to its length")
    return records


def _schema_headers(data: bytes, at: int) -> dict[str, bytes | None]:
    """Of the headers that start there. The last of a name counts, as in Confluent's Java client."""
    found: dict[str, bytes | None] = {}
    count, at = _read_varint(data, at)
    for _ in range(count):
        length, at = _read_varint(data, at)
        name = data[at : (at := at + length)]
        length, at = _read_varint(data, at)
        value = data[at : (at := at + max(length, 0))]
        if name in _SCHEMA_HEADERS:
            found[name.decode()] = value
    return found


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The short way, for the numbers from 0 to 8191."""
    low = data[at]
    if not low & 0x81:
        return low >> 1, at + 1
    if low & 0x81 == 0x80 and data[at + 1] < 0x80:
        return (low & 0x7F) >> 1 | data[at + 1] << 6, at + 2
    return decode_varint(data, at)  # type: ignore[no-any-return]


_new = tuple.__new__  # twice as fast as calling the class


def check() -> None:
    """Read an aborted batch, a compressed one and a plain one, from the middle of the second."""
    require("_fetcher" in KafkaConsumer.__init__.__code__.co_names, "the consumer")
    require("PartitionRecords" in Fetcher._parse_fetched_data.__code__.co_names, "the fetcher")
    require(hasattr(Fetcher, "send_fetches"), "the fetcher")
    log_bytes = b""
    for base, compression, producer in ((0, 0, 7), (2, 1, 8), (4, 0, 7), (6, 0, 8)):
        builder = MemoryRecordsBuilder(2, compression, 1000, 0, True, producer, 0, 0)
        for step in range(2):
            builder.append(50 + step, b"key", b"value" * 20, [("name", b"x")])
        builder.close()
        log_bytes += base.to_bytes(8) + bytes(builder.buffer())[8:]
    aborted = type("Aborted", (), {"producer_id": 7, "first_offset": 0})
    source = TopicPartition("topic", 0)
    fetched = _PartitionRecords(3, source, MemoryRecords(log_bytes), aborted_transactions=[aborted])
    expected = [Polled(offset, 50 + offset % 2, b"key", b"value" * 20) for offset in (3, 6, 7)]
    require(fetched.take(10) == expected and fetched.next_fetch_offset == 8, "the reading of batches")
