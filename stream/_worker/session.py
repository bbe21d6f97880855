"""The main loop, for as long as Kafka raises no error."""

import logging
import time
from collections.abc import Generator, Sequence

from kafka import ConsumerGroupMetadata, TopicPartition, errors

from metercast.stream._errors import UserError
from metercast.stream._kafka.limits import Pace
from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Topic, TopicGone
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._worker.connections import Connections
from metercast.stream._worker.health import READY, Health
from metercast.stream._worker.membership import BACKLOG_RECORDS
from metercast.stream._worker.metrics.worker import WorkerMetrics
from metercast.stream._worker.pipeline import Pipeline
from metercast.stream._worker.stage import PutOff, Stage, Task

log = logging.getLogger(__name__)

_POLL_MS = 100
_BRIEF_POLL_MS = 5
_BUSY_POLL_MS = 1  # restores, or the snapshots after a backlog, stand still for this long in each turn
_JOINING_POLL_MS = 500
# A turn ends by waiting for its last commit. So in a backlog a poll takes more, if they fit in this long.
_POLL_RECORDS, _FULL_TURN_SECONDS = 20_000, 2
_IDLE_REST_SECONDS = 0.05  # some brokers answer an empty fetch at once, and a poll would spin
_RESTORE_SECONDS_A_TURN = 0.1
_PUT_OFF_SECONDS = 60
_SURVEY_SECONDS = 1
_PROBE_AFTER_SECONDS = 5


class Session:
    """Follows the group's assignment, and keeps a task running for each partition in it."""

    def __init__(
        self,
        settings: KafkaSettings,
        kafka: Connections,
        stages: Sequence[Stage],
        pace: Pace,
        health: Health,
        metrics: WorkerMetrics,
    ) -> None:
        self._settings = settings
        self._kafka = kafka
        self._group = kafka.group
        self._readings, self._state = kafka.topics["readings"], kafka.topics["state"]
        self._stages = {stage.topic.name: stage for stage in stages}
        self._health = health
        self._metrics = metrics
        self._tasks: dict[TopicPartition, Task] = {}
        self._restores: dict[TopicPartition, Generator[None, None, Task]] = {}
        self._put_off: dict[TopicPartition, float] = {}  # restores, each with when to try it again
        self._paused: set[TopicPartition] = set()  # of the tasks that are waiting
        self._pipeline = Pipeline(kafka, stages, self._tasks, settings.partitioner, pace, health, metrics)
        self._member: ConsumerGroupMetadata | None = None  # under which the partitions were last sorted out
        self._settled = False
        self._last_contact = time.monotonic()
        self._last_survey = 0.0
        self._unreachable = False
        self._idle = False
        self._storing = False  # the snapshots that a backlog has left
        self._poll_records = _POLL_RECORDS

    def run(self) -> None:
        self._group.standing.recall(self._kafka.catalogue.committed_with())
        try:
            while not self._health.stopping:
                self._turn()
        except UserError:  # a refusal: the partitions already restored are sound
            if self._group.member and self._settled:
                self._pipeline.store_all()
            raise
        self._finish()

    def _turn(self) -> None:
        if self._idle and not self._storing:
            time.sleep(_IDLE_REST_SECONDS)
        was_streaming = self._settled and not self._restores
        polled = self._poll()
        self._idle = was_streaming and self._settled and not polled
        if self._settled:
            count = self._process(polled)
            surveyed = self._survey()
            self._storing = self._pipeline.commit() and not 0 < count < BACKLOG_RECORDS  # live ones go first
            if surveyed:
                self._update_metrics()
            self._pause_waiting()
            self._restore_a_little()
        self._probe(heard=bool(polled))
        self._health.report(self._status())

    def _process(self, polled: dict[TopicPartition, list[Polled]]) -> int:
        """Returns how many records were polled."""
        # A turn may not get through them all, so the one that has waited longest goes first.
        in_turn, began = sorted(polled, key=self._metrics.progress.last_moved), time.monotonic()
        taken = self._pipeline.process({source: polled[source] for source in in_turn})
        if (count := sum(map(len, polled.values()))) >= BACKLOG_RECORDS:
            fitting = int(taken * _FULL_TURN_SECONDS / max(time.monotonic() - began, 1e-3))
            self._poll_records = max(fitting, _POLL_RECORDS)
        for source in polled:  # or the markers behind these records would take a transaction of their own
            self._follow_client(source)
        return count

    def _follow_client(self, source: TopicPartition) -> int | None:
        """Move a task past what holds no record. Returns the end of the log, if that is known."""
        task, (reached, end) = self._tasks[source], self._group.progress(source)
        task.position = max(task.position, reached or 0)
        return end

    def _finish(self) -> None:
        self._restores.clear()
        deadline = time.monotonic() + self._settings.session_timeout.total_seconds()
        while not self._settled and self._tasks and time.monotonic() < deadline:
            self._poll()
            self._health.beat()
        if self._settled:
            self._pipeline.store_all()

    def _poll(self) -> dict[TopicPartition, list[Polled]]:
        """Until the group has settled, this is all that runs: work between polls can make it rejoin."""
        try:
            polled = self._group.poll(
                self._poll_ms(), _POLL_RECORDS if self._restores else self._poll_records
            )
        except errors.OffsetOutOfRangeError as error:
            self._require_same_topics()
            self._skip_expired(error)
            return {}
        member = self._group.member
        if member is not None and self._settled and member == self._member:
            if polled:
                self._require_same_topics()
            return polled
        self._settled = False
        if member is not None:
            self._follow_assignment(member)
            self._settled = True
            for stage in self._stages.values():
                stage.check_topic()
        return {}  # what was polled comes again, from where the partitions stand

    def _require_same_topics(self, *also: Topic) -> None:
        """Before anything that was fetched is believed."""
        held = {self._stages[at.topic].topic for at in (*self._tasks, *self._restores)}
        for name in self._kafka.catalogue.gone({self._readings, *held, *also}):
            if name in self._stages:
                self._stages[name].check_topic()  # which may refuse the new one
            raise TopicGone(name)

    def _poll_ms(self) -> int:
        if not self._settled:
            return _JOINING_POLL_MS
        if self._restores or self._storing:
            return _BUSY_POLL_MS
        return _BRIEF_POLL_MS if self._idle else _POLL_MS

    def _follow_assignment(self, member: ConsumerGroupMetadata) -> None:
        assigned, revoked = self._group.assigned(), self._group.take_revoked()
        previous, self._member = self._member, member
        # The client can miss a generation, in which another worker may have owned the partition.
        unbroken = previous is not None and member.generation_id - previous.generation_id in (0, 1)
        kept = assigned - revoked
        for source, task in list(self._tasks.items()):
            if source in kept and (
                unbroken or self._group.committed(task.topic, task.number) == task.group_offset
            ):
                self._group.read_from(source, task.position)
                if not unbroken:
                    task.doubt_stored_state()
            else:
                del self._tasks[source]
                self._stages[source.topic].drop(source.partition)
        self._paused.clear()
        self._put_off.clear()
        self._metrics.progress.assigned(assigned)
        self._restores = {at: steps for at, steps in self._restores.items() if unbroken and at in kept}
        for source in sorted(assigned - self._tasks.keys() - self._restores.keys()):
            self._group.pause(source)
            self._restores[source] = self._stages[source.topic].restore(source.partition)
        for topic in self._stages:
            numbers = sorted(source.partition for source in assigned if source.topic == topic)
            log.info("group %s gives this worker the partitions %s of %s", member.group_id, numbers, topic)

    def _pause_waiting(self) -> None:
        waiting = {source for source, task in self._tasks.items() if task.waiting}
        for source in waiting:
            self._group.pause(source)
        for source in self._paused - waiting:
            self._group.resume(source)
        self._paused = waiting

    def _restore_a_little(self) -> None:
        for source in [source for source, due in self._put_off.items() if due < time.monotonic()]:
            del self._put_off[source]
            self._restores[source] = self._stages[source.topic].restore(source.partition)
        self._metrics.restoring.set(len(self._restores) + len(self._put_off))
        deadline = time.monotonic() + _RESTORE_SECONDS_A_TURN
        while self._restores and time.monotonic() < deadline:
            source, steps = next(iter(self._restores.items()))
            try:
                next(steps)
            except StopIteration as done:
                del self._restores[source]
                self._tasks[source] = done.value
                self._group.read_from(source, done.value.position)
            except PutOff as cause:
                del self._restores[source]
                self._put_off[source] = time.monotonic() + _PUT_OFF_SECONDS
                log.error("%s. Its records wait, and it is tried again in %d s", cause, _PUT_OFF_SECONDS)
        self._metrics.restoring.set(len(self._restores) + len(self._put_off))

    def _skip_expired(self, error: errors.OffsetOutOfRangeError) -> None:
        for source, offset in error.args[0].items():
            first = self._stages[source.topic].skip_expired(source.partition, offset)
            if first == offset:  # it lies beyond the end, which a restore will explain
                raise error
            self._tasks[source].position = first
            self._group.read_from(source, first)
        self._settled = False  # the same poll may have seen a rebalance

    def _survey(self) -> bool:
        """Find out how far behind each task is, and let it act on that. Returns whether it was time to."""
        if time.monotonic() - self._last_survey < _SURVEY_SECONDS:
            return False
        self._last_survey = time.monotonic()
        for source, task in self._tasks.items():
            end = self._follow_client(source)
            task.lag = None if end is None else max(end - task.done, 0)
        self._pipeline.tick()
        return True

    def _update_metrics(self) -> None:
        """After the commit, so that they claim nothing that may yet fail."""
        if not self._unreachable:
            self._metrics.progress.moved(source for source, task in self._tasks.items() if task.caught_up)
        for stage in self._stages.values():
            stage.update_metrics()

    def _probe(self, heard: bool) -> None:
        """To a consumer, an absent broker looks like an idle topic, and so may one that was made again."""
        if heard:
            self._unreachable = False
        elif time.monotonic() - self._last_contact < _PROBE_AFTER_SECONDS:
            return
        elif fault := self._kafka.catalogue.fault():
            self._unreachable = True
            log.warning("cannot reach Kafka at %s (%s); retrying", self._settings.bootstrap_servers, fault)
        else:
            if self._unreachable:
                self._unreachable = False
                log.info("Kafka answers again")
            self._require_same_topics(self._state)
        self._last_contact = time.monotonic()

    def _status(self) -> str:
        if self._unreachable:
            return "cannot reach Kafka"
        if not self._settled:
            return "joining the group"
        if self._restores or self._put_off or not all(task.claimed for task in self._tasks.values()):
            return "restoring"
        return READY
