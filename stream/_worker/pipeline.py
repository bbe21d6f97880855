"""Gives polled records to their tasks, and commits what comes of them."""

import functools
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from kafka import ConsumerGroupMetadata, TopicPartition, errors

from metercast.stream._kafka.limits import Pace
from metercast.stream._kafka.offsets import OffsetNote
from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Topic, TopicGone
from metercast.stream._kafka.transactions import Offsets
from metercast.stream._worker.batch import Batch, Contents
from metercast.stream._worker.connections import Connections
from metercast.stream._worker.health import Health
from metercast.stream._worker.metrics.worker import WorkerMetrics
from metercast.stream._worker.stage import Stage, Task

_LONGEST_TURN_SECONDS = 3  # a rebalance waits for the next poll
_LONGEST_WORK_SECONDS = 1  # for what is queued, after that


class Pipeline:
    """In a backlog, one batch is committed while the next is made. None is left open between polls."""

    def __init__(
        self,
        kafka: Connections,
        stages: Sequence[Stage],
        tasks: Mapping[TopicPartition, Task],
        partitioner: str,
        pace: Pace,
        health: Health,
        metrics: WorkerMetrics,
    ) -> None:
        self._kafka = kafka
        self._state = kafka.topics["state"]
        self._stages = stages
        self._tasks = tasks
        self._pace = pace
        self._health = health
        self._metrics = metrics
        self._batch = Batch(kafka.topics, partitioner, pace, self._start_commit)
        self._committer = ThreadPoolExecutor(1, "committer")
        self._in_flight: Future[None] | None = None

    def process(self, polled: Mapping[TopicPartition, list[Polled]]) -> int:
        """Returns how many it took. The rest, after a few seconds or a signal to stop, is polled again."""
        deadline, count = time.monotonic() + _LONGEST_TURN_SECONDS, 0
        for source, records in polled.items():
            task, done = self._tasks[source], 0
            task.lag = records[-1].offset + 1 - task.position  # at least
            while done < len(records) and self._has_time(deadline):
                taken = task.process(records[done : done + task.records_at_a_time(self._batch)], self._batch)
                if not taken:
                    break
                done += taken
                self._commit_if_enough()
            count += done
            if done < len(records):
                self._kafka.group.read_from(source, task.position)
        deadline = time.monotonic() + _LONGEST_WORK_SECONDS
        busy = self._stages
        while busy and self._has_time(deadline):
            busy = [stage for stage in busy if stage.work(self._batch)]
            self._commit_if_enough()
        return count

    def tick(self) -> None:
        for task in self._tasks.values():
            task.tick(self._batch)

    def commit(self) -> bool:
        """Commit the rest, with a share of the state that is due. Returns whether a backlog has left more."""
        is_behind = self._add_due_state()
        self._start_commit()
        self._await_commit()
        return is_behind

    def store_all(self) -> None:
        for stage in self._stages:
            stage.add_all_state(self._batch)
        self._start_commit()
        self._await_commit()

    def _has_time(self, deadline: float) -> bool:
        return time.monotonic() < deadline and not self._health.stopping

    def _commit_if_enough(self) -> None:
        self._health.beat()
        if self._batch.has_enough_messages:
            self._add_due_state()
            self._start_commit()

    def _add_due_state(self) -> bool:
        left = [stage.add_due_state(self._batch) for stage in self._stages]
        return any(left)

    def _start_commit(self) -> None:
        moved = [task for task in self._tasks.values() if task.seal(self._batch)]
        if not moved and self._batch.contents.records:
            moved = list(self._tasks.values())  # only offsets let Kafka refuse a worker that was replaced
        if not moved:
            return
        member = self._kafka.group.member
        assert member is not None
        note = functools.partial(OffsetNote, settings=self._kafka.group.standing.note)
        offsets = {task.source: note(topic_id=task.topic.id).beside(task.done) for task in moved}
        inputs, advanced = {task.topic for task in moved}, self._advanced(moved)
        self._await_commit()
        self._in_flight = self._committer.submit(
            self._commit, self._batch.take(), inputs, offsets, member, advanced
        )
        for task in moved:  # should the commit fail, the session ends and drops them
            task.group_offset, task.claimed = task.done, True

    def _advanced(self, moved: list[Task]) -> list[TopicPartition]:
        """The partitions for which this commit is progress. Merely claiming one is not."""
        ahead = [task.source for task in moved if task.done > (task.group_offset or 0)]
        topics = {source.topic for source in ahead}
        return ahead + [at for at, task in self._tasks.items() if task.yielding and at.topic in topics]

    def _await_commit(self) -> None:
        if self._in_flight:
            self._in_flight.result()  # after a failure this raises every time, so nothing follows it
            self._in_flight = None
            self._health.beat()

    def _commit(
        self,
        contents: Contents,
        inputs: set[Topic],
        offsets: Offsets,
        member: ConsumerGroupMetadata,
        advanced: list[TopicPartition],
    ) -> None:
        began, review = time.monotonic(), functools.partial(self._review, inputs)
        try:
            self._kafka.transactions.commit(contents.writes(), offsets, member, review)
        except errors.KafkaError as error:
            if not isinstance(error, errors.CommitFailedError | TopicGone):  # these say nothing of the size
                self._pace.failed(contents.size)
            raise
        self._pace.wrote(contents.size, began)
        metrics = self._metrics
        metrics.progress.moved(advanced)
        metrics.commit_seconds.observe(time.monotonic() - began)
        metrics.latency.observe_since(contents.record_times)
        metrics.snapshots.inc(contents.snapshots)
        metrics.snapshot_bytes.inc(contents.snapshot_bytes)

    def _review(self, inputs: set[Topic], offsets: Offsets) -> Offsets:
        """A new state topic lacks the pages that are not written again.

        What came of an old input is kept, since it cannot be read again. But its position is not.
        """
        gone = self._kafka.catalogue.gone([self._state, *inputs])
        for name, made_again in gone.items():
            if name == self._state.name or not made_again:
                raise TopicGone(name)
        return {at: each._replace(offset=0) if at.topic in gone else each for at, each in offsets.items()}
