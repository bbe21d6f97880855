"""Reads stretches of single partitions, a poll at a time, so that a worker can do other things between."""

import itertools
import logging
import time
from collections.abc import Iterator

from kafka import TopicPartition

from metercast.stream._kafka.clients import open_consumer
from metercast.stream._kafka.poller import Poller
from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Catalogue
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._worker.state.records import StoredState

log = logging.getLogger(__name__)

_REPORT_SECONDS = 30


class Reader:
    def __init__(self, settings: KafkaSettings, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._consumer = open_consumer(
            settings, auto_offset_reset="none", fetch_max_wait_ms=20, max_partition_fetch_bytes=8 << 20
        )
        self._poller = Poller(self._consumer, inputs=[settings.topic("readings")])

    def load(self, stored: StoredState) -> Iterator[None]:
        """Fill it with what is committed. An open transaction in the partition is waited out."""
        source = TopicPartition(stored.topic, stored.number)
        start, end = self._catalogue.first_offset(source), self._catalogue.high_watermark(source)
        for records in self.records(source, start, end):
            for record in records:
                stored.add(record.key, record.value)
            yield
        # Beside a running worker, that end may have fallen within a transaction. Its checkpoint ends it.
        if stored.unfinished:
            for records in self.records(source, end, self._catalogue.high_watermark(source)):
                for record in itertools.takewhile(lambda _: stored.unfinished, records):
                    stored.add(record.key, record.value)
                if not stored.unfinished:
                    break
                yield
        if stored.strangers:
            log.warning("%s holds %d records that are not metercast's state", stored.where, stored.strangers)

    def records(self, source: TopicPartition, start: int, end: int) -> Iterator[list[Polled]]:
        """What each poll brings of the records from `start` up to `end`; often nothing."""
        if start >= end:
            return
        self._consumer.assign([source])
        self._consumer.seek(source, start)
        position, moved = start, time.monotonic()
        # By position, not by record: the stretch may end in a marker, or in what compaction removed.
        while position < end:
            records = self._poller.poll(50, max_records=2000).get(source, [])
            if records and records[-1].offset >= end:
                records = [each for each in records if each.offset < end]
            if (reached := self._consumer.position(source, timeout_ms=50) or 0) < end:
                self._poller.fetch_ahead()
            yield records
            if reached > position:
                position, moved = reached, time.monotonic()
            elif time.monotonic() - moved > _REPORT_SECONDS:
                log.warning(
                    "partition %d of %s is held up at offset %d by an open transaction or an absent broker; "
                    "if this lasts, see `kafka-transactions.sh find-hanging`",
                    *(source.partition, source.topic, position),
                )
                moved = time.monotonic()

    def close(self) -> None:
        self._consumer.close()
