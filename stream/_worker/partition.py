"""The partitions that a worker owns, each with its engine."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from kafka import TopicPartition

from metercast.stream._codecs.decode import Decoder
from metercast.stream._engine import Engine
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.tally import Tally
from metercast.stream._kafka.records import Polled, Record
from metercast.stream._worker.batch import Batch
from metercast.stream._worker.memory_guard import MemoryGuard
from metercast.stream._worker.metrics.worker import WorkerMetrics
from metercast.stream._worker.roll_calls import RollCalls
from metercast.stream._worker.schedule import Schedule
from metercast.stream._worker.stage import Task
from metercast.stream._worker.state.pages import WrittenPages
from metercast.stream._worker.state.records import Checkpoint
from metercast.stream._worker.ticker import Ticker

log = logging.getLogger(__name__)

_MOST_LOGGED = 20  # of each kind of fault; the metrics count the rest
_SHARES_AT_A_TIME = 10  # it looks at the batch after each, and decodes them together


@dataclass(eq=False)
class Partition(Task):
    """The engine of one partition of the readings topic, and what is stored of it."""

    decoder: Decoder
    engine: Engine
    identity: Checkpoint  # the fields that stay the same from one checkpoint to the next
    meter_pages: WrittenPages
    kept_pages: WrittenPages
    unreadable: int
    schedule: Schedule
    roll_calls: RollCalls
    ticker: Ticker | None = field(default=None, init=False)
    set_aside: list[Meter] = field(default_factory=list, init=False)  # as it was restored
    # Workers also write to the partition, and their records must not hide a feed that has stopped.
    last_read: float = field(default_factory=time.time, init=False)  # when it last took a reading

    @property
    def waiting(self) -> bool:
        return self.engine.is_ticking

    @property
    def caught_up(self) -> bool:
        return super().caught_up and not self.waiting

    def records_at_a_time(self, batch: Batch) -> int:
        return _SHARES_AT_A_TIME * batch.records_at_a_time

    def has_set_aside(self) -> bool:
        while self.set_aside and self.engine.meters.get(self.set_aside[-1].id) is not self.set_aside[-1]:
            self.set_aside.pop()
        return bool(self.set_aside)

    def process(self, records: Sequence[Polled], batch: Batch) -> int:
        """Stops after a long tick, or once the batch has enough."""
        if self.waiting:
            return 0
        engine, taken, readings = self.engine, 0, self.engine.readings_taken
        offsets, times, keys, values = zip(*records, strict=True)
        engine.share = batch.records_at_a_time
        for reached, messages in engine.play(self.decoder.columns(keys, values), offsets):
            self.position = offsets[reached - 1] + 1
            if engine.stations.unstamped:
                engine.stations.stamp((offsets[row], times[row] / 1000) for row in range(taken, reached))
            batch.add_messages(messages)
            batch.contents.record_times += times[taken:reached]
            batch.contents.input_bytes += sum(map(len, filter(None, values[taken:reached])))
            self._store_what_no_replay_repeats(batch)
            self.store(list(engine.urgent), batch)
            taken = reached
            if engine.is_ticking or batch.has_enough_messages:
                break
        if engine.readings_taken != readings:
            self.last_read = time.time()
        return taken

    def go_on(self, batch: Batch) -> None:
        """With a tick that has more to say than one transaction holds."""
        self.engine.share = batch.records_at_a_time
        batch.add_messages(self.engine.go_on())
        self._store_what_no_replay_repeats(batch)

    def tick(self, batch: Batch) -> None:
        batch.add_messages(self.roll_calls.due())
        if self.ticker and (tick := self.ticker.due()):
            batch.send("readings", None, tick, self.number)

    def seal(self, batch: Batch) -> bool:
        self._store_what_no_replay_repeats(batch)  # a restore from a backup can leave some
        batch.add_messages(self.engine.totals.take_outputs())
        for key, snapshot in self.engine.keepers.take_changes():
            batch.add_state(self.number, self.kept_pages.records(key, snapshot))
        if moved := self.has_news or batch.has_state(self.number):
            batch.add_state(self.number, [self.checkpoint()])
        return moved

    def doubt_stored_state(self) -> None:
        self.meter_pages.forget_contents()
        self.kept_pages.forget_contents()

    def store(self, meters: list[str], batch: Batch) -> None:
        """Snapshot them all, in as many transactions as that takes."""
        for meter in meters:
            batch.commit_if_full()
            batch.add_snapshot(self.number, self.snapshot(meter))

    def snapshot(self, meter: str) -> list[Record]:
        try:
            snapshot = self.engine.snapshot(meter)
        except MemoryError:
            raise
        except Exception as error:  # a fault of ours, which must not stop the other meters
            log.exception(
                "cannot store meter %r; it is set aside until a restart, and its last snapshot kept", meter
            )
            self.engine.quarantine(meter, f"it could not be written ({error!r})")
            return []
        return self.meter_pages.records(meter, snapshot)

    def checkpoint(self) -> Record:
        oldest = next(iter(self.engine.changed.values()), None)
        replay_from = self.position if oldest is None else oldest.first_offset
        forgotten = {meter: at for meter, at in self.identity.forgotten.items() if at > replay_from}
        moved = {"replay_from": replay_from, "committed": self.position, "forgotten": forgotten}
        self.identity = self.identity.model_copy(update=moved | {"engine": self.engine.checkpoint()})
        if self.identity.strays and self.identity.strays.until <= replay_from:
            self.identity.strays = None
        return self.identity.record()

    def _store_what_no_replay_repeats(self, batch: Batch) -> None:
        for meter in list(self.engine.unrepeatable):
            batch.add_snapshot(self.number, self.snapshot(meter))


class Partitions:
    """The restored partitions, with the counters that outlive them."""

    def __init__(self) -> None:
        self.metrics = WorkerMetrics()
        self.tally = Tally()
        self.memory = MemoryGuard()
        self.metrics.registry.register(self.memory)
        self._owned: dict[int, Partition] = {}
        self._splits = self._errors = 0

    def __iter__(self) -> Iterator[Partition]:
        return iter(list(self._owned.values()))

    def __contains__(self, number: int) -> bool:
        return number in self._owned

    def __getitem__(self, number: int) -> Partition:
        return self._owned[number]

    def engines(self) -> list[Engine]:
        return [partition.engine for partition in self]

    def add(self, partition: Partition) -> None:
        meters = partition.engine.meters.keys()
        for other in self:
            for meter in sorted(meters & other.engine.meters.keys()):
                self._report_split(meter, partition, other)
        partition.engine.on_new_meter = lambda meter: self._check_split(meter, partition)
        partition.engine.admission.has_room = self.memory.has_room
        self._owned[partition.number] = partition
        self.metrics.partition_added(partition.number, partition.unreadable)

    def drop(self, number: int) -> None:
        partition = self._owned.pop(number)
        self.memory.note_garbage()
        self.metrics.partition_dropped(number, partition.unreadable)

    def clear(self) -> None:
        for partition in self:
            self.drop(partition.number)
        self.metrics.restoring.set(0)

    def report_error(self, source: TopicPartition, meter: str, offset: int | None, error: Exception) -> None:
        self.metrics.model_errors.inc()
        self._errors += 1
        log.log(
            logging.ERROR if self._errors <= _MOST_LOGGED else logging.DEBUG,
            "meter %r failed on offset %s of partition %d of %s; that record is rejected, and all go on",
            *(meter, offset, source.partition, source.topic),
            exc_info=error,
        )

    def _check_split(self, meter: str, partition: Partition) -> None:
        for other in self._owned.values():
            if other is not partition and meter in other.engine.meters:
                self._report_split(meter, partition, other)

    def _report_split(self, meter: str, partition: Partition, other: Partition) -> None:
        self.metrics.split_meters.inc()
        self._splits += 1
        log.log(
            logging.ERROR if self._splits <= _MOST_LOGGED else logging.DEBUG,
            "meter %r is on partitions %d and %d, and each learns from its own share; key every record by "
            "its meter, with the same partitioner in every producer, or read the topic as a source",
            *(meter, *sorted((partition.number, other.number))),
        )
