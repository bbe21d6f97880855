"""Rebuilds a partition as its last owner committed it."""

import contextlib
import functools
import logging
import time
from collections.abc import Generator, Iterator
from importlib.metadata import version

from kafka import TopicPartition

from metercast.stream._codecs.decode import Decoder
from metercast.stream._engine import Engine
from metercast.stream._engine.snapshots.format import SnapshotError
from metercast.stream._engine.totals.exchange import PartitionPlace
from metercast.stream._errors import UserError
from metercast.stream._kafka.records import partition_of
from metercast.stream._settings import Settings, fingerprint
from metercast.stream._worker.connections import Connections
from metercast.stream._worker.digests import LEARNED_WITH, meter_digests
from metercast.stream._worker.memory_guard import Shortage
from metercast.stream._worker.metrics.worker import WorkerMetrics
from metercast.stream._worker.partition import Partition, Partitions
from metercast.stream._worker.roll_calls import RollCalls
from metercast.stream._worker.schedule import Schedule
from metercast.stream._worker.stage import PutOff
from metercast.stream._worker.state.checks import check_owner, warn_of_relearning
from metercast.stream._worker.state.records import START_OVER, Checkpoint, StoredState, new_checkpoint

log = logging.getLogger(__name__)

_VERSION = version("metercast")
_RECORDS_A_STEP = 500
_SNAPSHOT_BYTES_A_STEP = 512 << 10


def restore_in_memory(
    number: int, settings: Settings, kafka: Connections, partitions: Partitions
) -> Generator[None, None, Partition]:
    """A partition that does not fit is put off, so that it cannot take the worker's others down."""
    try:
        with contextlib.closing(Restore(number, settings, kafka, partitions).steps()) as steps:
            while True:
                partitions.memory.require_room_to_restore()
                yield next(steps)
    except StopIteration as done:
        partition: Partition = done.value
        return partition
    except MemoryError as error:
        shortage = str(error) if isinstance(error, Shortage) else "the system has refused it memory"
    except GeneratorExit:  # the partition has gone to another worker
        partitions.memory.note_garbage()
        raise
    partitions.memory.note_garbage()
    raise PutOff(f"partition {number} does not fit: {shortage}. Add memory or workers")


class Restore:
    """Runs in short steps, between which the worker serves its group and its other partitions."""

    def __init__(self, number: int, settings: Settings, kafka: Connections, partitions: Partitions) -> None:
        self._number = number
        self._settings = settings
        self._kafka = kafka
        self._metrics = partitions.metrics
        self._source = TopicPartition(kafka.topics["readings"].name, number)
        self._decoder = Decoder(settings)
        count = kafka.topics["readings"].partitions
        place = PartitionPlace(number, count, lambda key: partition_of(key, count, settings.partitioner))
        self._engine = Engine(settings, partitions.tally, number, place=place)
        self._engine.on_error = functools.partial(partitions.report_error, self._source)
        self._engine.admission.before_replaying_meter = partitions.memory.require_room_to_restore
        self._learned_with = meter_digests(settings, LEARNED_WITH)
        self._unreadable = 0
        self._replayed = 0

    def steps(self) -> Generator[None, None, Partition]:
        began = time.monotonic()
        stored = StoredState(self._settings.topic("state"), self._number)
        yield from self._kafka.reader.load(stored)
        group_offset = self._kafka.group.committed(self._kafka.topics["readings"], self._number)
        checkpoint = self._starting_point(stored.checkpoint(), group_offset)
        forgotten = {meter: at for meter, at in checkpoint.forgotten.items() if meter not in stored.meters}
        self._load_kept(stored)
        yield from self._load_meters(stored)
        position = yield from self._replay(checkpoint, forgotten)
        self._report(position, time.monotonic() - began)
        pending = {"forgotten": forgotten, "strays": checkpoint.strays}  # the next replay may need them too
        return Partition(
            self._kafka.topics["readings"],
            self._number,
            position,
            group_offset,
            self._decoder,
            self._engine,
            identity=self._checkpoint(position, position).model_copy(update=pending),
            meter_pages=stored.meters.written,
            kept_pages=stored.kept.written,
            unreadable=self._unreadable,
            schedule=Schedule(self._engine, self._settings.snapshot_interval.total_seconds(), position),
            roll_calls=RollCalls(self._engine.totals, self._kafka.catalogue, self._settings.sources.values()),
        )

    def _starting_point(self, stored: Checkpoint | None, group_offset: int | None) -> Checkpoint:
        if stored is not None:
            self._check(stored, group_offset)
            return stored
        if group_offset is None:
            first = self._kafka.catalogue.first_offset(self._source)
            if first:
                log.warning(
                    "partition %d of %s starts at offset %d: Kafka deleted the records before that, and no "
                    "worker had read them. Check the topic's retention.ms and message.timestamp.type",
                    *(self._number, self._source.topic, first),
                )
            return self._checkpoint(first, first)
        log.warning(
            "partition %d has no checkpoint, but the group has read it up to offset %d; "
            "its meters learn again from the input that is left",
            *(self._number, group_offset),
        )
        return self._checkpoint(0, group_offset)

    def _check(self, stored: Checkpoint, group_offset: int | None) -> None:
        check_owner(stored, self._kafka.topics["readings"], self._settings)
        if stored.committed > (end := self._kafka.catalogue.high_watermark(self._source)):
            raise UserError(
                f"partition {self._number} of {self._source.topic} ends at offset {end}, but was read up to "
                f"{stored.committed}: Kafka has lost records; carry the meters over with {START_OVER}"
            )
        if group_offset not in (None, stored.committed):
            log.warning(
                "partition %d goes on from its checkpoint, offset %d; the group's offset %d is ignored",
                *(self._number, stored.committed, group_offset),
            )
        if stored.settings and (stored.settings, stored.version) != (fingerprint(self._settings), _VERSION):
            log.info("partition %d last ran with other settings or another version", self._number)

    def _checkpoint(self, replay_from: int, committed: int) -> Checkpoint:
        readings = self._kafka.topics["readings"]
        checkpoint = new_checkpoint(self._settings.group_id, readings, replay_from, committed)
        checkpoint.settings, checkpoint.version = fingerprint(self._settings), _VERSION
        checkpoint.learned_with = self._learned_with
        return checkpoint

    def _load_kept(self, stored: StoredState) -> None:
        for key in stored.kept:
            try:
                self._engine.restore(stored.kept.take(key))
            except SnapshotError as error:
                self._unreadable += 1
                log.error("cannot read the entry %r in %s: %s. It starts afresh", key, stored.where, error)

    def _load_meters(self, stored: StoredState) -> Iterator[None]:
        snapshots: dict[str, bytes] = {}
        size = 0
        for meter in stored.meters:
            try:
                size += len(snapshots.setdefault(meter, stored.meters.take(meter)))
            except SnapshotError as error:
                self._set_aside(meter, error, stored)
            if size > _SNAPSHOT_BYTES_A_STEP or not stored.meters:
                for name, outcome in zip(
                    snapshots, self._engine.restore_all(snapshots.values()), strict=True
                ):
                    if isinstance(outcome, SnapshotError):
                        self._set_aside(name, outcome, stored)
                snapshots, size = {}, 0
                yield

    def _set_aside(self, meter: str, error: SnapshotError, stored: StoredState) -> None:
        self._engine.quarantine(meter, str(error))
        self._unreadable += 1
        log.error(
            "cannot read the snapshot of meter %r in %s: %s. It is kept, and the meter's records are "
            "rejected until you upgrade, or use `metercast state import` or `state reset`",
            *(meter, stored.where, error),
        )

    def _replay(self, checkpoint: Checkpoint, forgotten: dict[str, int]) -> Generator[None, None, int]:
        """Apply the uncovered input again, with output off. Returns the offset to go on from."""
        engine, strays, with_snapshot = self._engine, checkpoint.strays, set(self._engine.meters)
        engine_at = checkpoint.committed if checkpoint.engine_at is None else checkpoint.engine_at
        stops = {*forgotten.values(), engine_at, checkpoint.committed, *([strays.until] if strays else [])}
        position = skip_expired(self._source, checkpoint.replay_from, self._kafka, self._metrics)
        for stop in sorted(stops):
            # No checkpoint says who fell silent after a backup, and a quiet engine does not look.
            yield from self._apply(position, stop, quiet=stop <= engine_at)
            position = max(position, stop)
            for meter, reset_at in forgotten.items():
                if reset_at == stop:
                    engine.forget(meter)
            if strays and strays.until == stop:
                for meter in sorted(engine.meters.keys() - with_snapshot):
                    home = partition_of(meter.encode(), checkpoint.partitions, strays.partitioner)
                    if home != self._number:
                        engine.forget(meter)
            if engine_at == stop and checkpoint.engine is not None:
                engine.resume(checkpoint.engine)
        warn_of_relearning(checkpoint, self._learned_with, engine.meters.keys() - with_snapshot)
        return position

    def _apply(self, start: int, stop: int, quiet: bool) -> Iterator[None]:
        """Quiet or not, all that these records cause was committed before, and is dropped."""
        engine = self._engine
        for records in self._kafka.reader.records(self._source, start, stop):
            for first in range(0, len(records), _RECORDS_A_STEP):
                offsets, times, keys, values = zip(*records[first : first + _RECORDS_A_STEP], strict=True)
                for _ in engine.play(self._decoder.columns(keys, values), offsets, quiet):
                    pass
                if not quiet:
                    engine.stations.stamp((at, time / 1000) for at, time in zip(offsets, times, strict=True))
                    engine.totals.set_replaying(True)  # or their sums would be sent again
                yield
            self._replayed += len(records)
            yield

    def _report(self, position: int, seconds: float) -> None:
        self._metrics.replayed_records.inc(self._replayed)
        self._metrics.restore_seconds.observe(seconds)
        log.info(
            "partition %d goes on from offset %d: %d meters restored and %d records replayed in %.1f s",
            *(self._number, position, len(self._engine.meters), self._replayed, seconds),
        )


def skip_expired(source: TopicPartition, wanted: int, kafka: Connections, metrics: WorkerMetrics) -> int:
    """The first offset from `wanted` on that Kafka still holds."""
    first = kafka.catalogue.first_offset(source)
    if first > wanted:
        metrics.expired_records.inc(first - wanted)
        log.error(
            "%d records of partition %d of %s, from offset %d, expired before a snapshot covered them; "
            "its meters go on with a gap. Raise the topic's retention",
            *(first - wanted, source.partition, source.topic, wanted),
        )
    return max(first, wanted)
