"""This worker's place in the consumer group."""

import contextlib
import sys
import time
from collections.abc import Iterable

from kafka import ConsumerGroupMetadata, ConsumerRebalanceListener, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.structs import MemberState

from metercast.stream._kafka import internals
from metercast.stream._kafka.clients import open_consumer
from metercast.stream._kafka.offsets import OffsetNote
from metercast.stream._kafka.poller import Poller
from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Topic
from metercast.stream._settings import Settings
from metercast.stream._worker.standing import GroupStanding

_METADATA_MS = 5000
BACKLOG_RECORDS = 1000  # in one poll or transaction


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Partitions arrive paused. The listener only takes notes, as it runs on the client's I/O thread."""

    def __init__(self, settings: Settings, standing: GroupStanding | None = None) -> None:
        self.standing = standing or GroupStanding(settings)
        self.member: ConsumerGroupMetadata | None = None  # None while rebalancing or evicted
        self._revoked: set[TopicPartition] = set()
        sources = [source.topic for source in settings.sources.values()]
        undivided = [source.topic for source in settings.sources.values() if not source.parallel]
        own = internals.checked("assignor")
        referee = self.standing if internals.checked("workarounds") else None  # it must be able to rejoin
        self._assignor = own.TopicByTopicAssignor(undivided, referee) if own else CooperativeStickyAssignor()
        self._fetched_all: dict[TopicPartition, bool] = {}
        self._ends_after_pause: dict[TopicPartition, int | None] = {}  # None until it has been asked for
        self._poll_was_full = False
        session_ms = int(settings.session_timeout.total_seconds() * 1000)
        longest_pause_ms = int(settings.watchdog_timeout.total_seconds() * 1000) + session_ms
        self._longest_join = (longest_pause_ms + session_ms) / 1000  # the group waits for its slowest member
        self._last_stable = time.monotonic()
        self._consumer = open_consumer(
            settings,
            group_id=settings.group_id,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            max_poll_interval_ms=longest_pause_ms,
            auto_offset_reset="none",
            # The broker gathers a batch for this long, which spreads the cost of its transaction.
            fetch_max_wait_ms=50,
            fetch_min_bytes=128 * 1024,
        )
        topics = [settings.topic("readings"), *sources]
        self._poller = Poller(self._consumer, topics, sources)
        self._consumer.subscribe(topics, listener=self)
        # A leader that has yet to hear of the topics shares out nothing, and its group would look ready.
        with contextlib.suppress(errors.KafkaError):  # a poll says what is wrong
            self._consumer.end_offsets([TopicPartition(topics[0], 0)], timeout_ms=_METADATA_MS)

    def poll(self, timeout_ms: int, most: int = sys.maxsize) -> dict[TopicPartition, list[Polled]]:
        """Records by partition. Afterwards, `member` is the identity to commit them under."""
        workarounds = internals.checked("workarounds")
        most = min(most, self._consumer.config["max_poll_records"])
        if workarounds and not self.member:
            workarounds.await_join(self._consumer, timeout_ms)
            polled = {}
        else:
            polled = self._poller.poll(timeout_ms, most)
        self._fetched_all.clear()
        count = sum(map(len, polled.values()))
        self._poll_was_full = count >= most
        if count >= BACKLOG_RECORDS:
            self._poller.fetch_ahead()
        member = self._consumer.group_metadata()
        # An evicted member has generation -1, which the broker would not fence.
        self.member = member if member.state == MemberState.STABLE and member.generation_id > 0 else None
        if member.state == MemberState.REBALANCING and workarounds:
            # Else the client never finishes a join that a change of metadata began in an earlier poll.
            workarounds.request_rejoin(self._consumer)
        elif self.member and self.standing.must_appeal():
            self.member = None
            workarounds.request_rejoin(self._consumer)
        if self.member:
            self._last_stable = time.monotonic()
        elif time.monotonic() - self._last_stable > self._longest_join:
            raise errors.KafkaTimeoutError(
                f"could not join the group within {self._longest_join:g} s; check that Kafka has as many "
                "brokers up as offsets.topic.replication.factor asks for"
            )
        return polled

    def assigned(self) -> set[TopicPartition]:
        return set(self._consumer.assignment())

    def take_revoked(self) -> set[TopicPartition]:
        revoked, self._revoked = self._revoked, set()
        return revoked

    def read_from(self, source: TopicPartition, offset: int) -> None:
        self._consumer.seek(source, offset)
        self.resume(source)

    def pause(self, source: TopicPartition) -> None:
        self._consumer.pause(source)
        self._ends_after_pause[source] = None

    def resume(self, source: TopicPartition) -> None:
        self._consumer.resume(source)

    def committed(self, topic: Topic, number: int) -> int | None:
        found = self._consumer.committed(TopicPartition(topic.name, number), metadata=True, timeout_ms=15_000)
        return int(found.offset) if found and OffsetNote.of(found).holds_for(topic.id) else None

    def progress(self, source: TopicPartition) -> tuple[int | None, int | None]:
        """The client's position, which passes over transaction markers, and the end of the log."""
        return self._consumer.position(source, timeout_ms=0), self._consumer.highwater(source)

    def has_fetched_all(self, source: TopicPartition) -> bool:
        """Whether the polls so far have brought all that the partition held a moment ago."""
        if source not in self._fetched_all:
            reached, end = self.progress(source)
            # After a full poll, the client may hold a fetch whose end it has not yet looked at.
            at_end = not self._poll_was_full and end is not None and (reached or 0) >= end
            self._fetched_all[source] = at_end and self._has_made_up_for_pause(source, reached or 0)
        return self._fetched_all[source]

    def close(self) -> None:
        self._consumer.close(timeout_ms=2000)

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        for source in assigned:
            self._consumer.pause(source)
            self._consumer.seek(source, 0)  # without a position, polling would raise

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._revoked.update(revoked)

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        self.on_partitions_revoked(lost)
        self._assignor.member_assignment = None  # else it claims them on rejoining, beside their new owner

    def _has_made_up_for_pause(self, source: TopicPartition, reached: int) -> bool:
        """A paused partition is not fetched, so the end that the client knows may be long out of date."""
        if self._ends_after_pause.get(source, 0) is None:
            with contextlib.suppress(errors.KafkaTimeoutError):
                self._ends_after_pause[source] = self._consumer.end_offsets([source], timeout_ms=500)[source]
        end = self._ends_after_pause.get(source, 0)
        return end is not None and reached >= end
