"""What the next transaction will write, and which topic and partition each message goes to."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from kafka import TopicPartition

from metercast.stream._codecs import encode
from metercast.stream._common.records import Refusal
from metercast.stream._kafka.cluster import warn_once
from metercast.stream._kafka.limits import Pace, topic_limits
from metercast.stream._kafka.records import Record, key_hash, partition_of
from metercast.stream._kafka.topics import Topic

EVERY_PARTITION = -1


class Route(NamedTuple):
    role: str  # of the topic
    partition: int | None = None  # None for the key's own


# Where each kind of the engine's messages goes.
ROUTES = {
    "forecast": Route("forecasts"),
    "day_ahead": Route("day_ahead"),
    "energy": Route("energy"),
    "alert": Route("alerts"),
    "actual": Route("actuals"),
    "rejected": Route("rejected"),
    "retired": Route("retired"),
    "forward": Route("readings"),
    "broadcast": Route("readings", EVERY_PARTITION),
}
_CHECKED = frozenset({"readings", "retired"})  # topics that a worker may lack the right to write

MOST_BYTES = 16 << 20  # a transaction must commit well within its time-out; a quota can lower this
_MESSAGE_SHARE = 0.35  # which leaves room for the snapshots that a backlog makes due
_MOST_READINGS = 20_000  # likewise, where they give no messages
_MOST_RECORDS_AT_A_TIME = 50
_ROOM_FOR_A_RECORD = 256 << 10  # a long forecast with its snapshot


@dataclass
class Contents:
    """One transaction's records, and the figures that the metrics take from it."""

    records: dict[tuple[str, int], list[Record]] = field(default_factory=lambda: defaultdict(list))
    record_times: list[int] = field(default_factory=list)  # of the readings taken, in epoch milliseconds
    input_bytes: int = 0
    message_bytes: int = 0
    state_bytes: int = 0  # the snapshots among them
    snapshots: int = 0
    snapshot_bytes: int = 0

    @property
    def size(self) -> int:
        return self.message_bytes + self.state_bytes

    def writes(self) -> dict[TopicPartition, list[Record]]:
        return {TopicPartition(*target): records for target, records in self.records.items()}


class Batch:
    """Gathers the stages' output. Topics are named by their role, such as "readings"."""

    def __init__(
        self, topics: Mapping[str, Topic], partitioner: str, pace: Pace, commit: Callable[[], None]
    ) -> None:
        self.contents = Contents()
        self._topics = topics
        self._partitioner = partitioner
        self._pace = pace
        self._commit = commit

    @property
    def full(self) -> bool:
        return self.contents.size > self._pace.most_bytes

    @property
    def has_enough_messages(self) -> bool:
        """Input counts too: stations' weather and totals' parts are added only as a batch is sealed."""
        contents, enough = self.contents, _MESSAGE_SHARE * self._pace.most_bytes
        size = max(contents.message_bytes, contents.input_bytes)
        return size > enough or len(contents.record_times) >= _MOST_READINGS or self.full

    @property
    def records_at_a_time(self) -> int:
        """How many a task may take between two looks at the batch's size."""
        return min(self._pace.most_bytes // _ROOM_FOR_A_RECORD + 1, _MOST_RECORDS_AT_A_TIME)

    def send(self, role: str, key: bytes | None, value: bytes, partition: int | None = None) -> None:
        """To the key's partition, or else to the one given, or to `EVERY_PARTITION`."""
        name, _, count, writable = topic = self._topics[role]
        if role == "retired" and not writable:  # only the page needs it
            return
        if role == "readings" and (refusal := _objection(topic, value)):
            self.send("rejected", key, encode.rejected(key.decode() if key else None, refusal, value, {}))
            return
        if partition is None:
            partition = partition_of(key, count, self._partitioner if role == "readings" else "murmur2")
        for number in range(count) if partition == EVERY_PARTITION else (partition,):
            self.contents.records[name, number].append((key, value))
            self.contents.message_bytes += len(value)

    def add_messages(self, messages: Iterable[tuple[str, bytes | None, bytes]]) -> None:
        """Send each (kind, key, value) by its route."""
        records, size, routed = self.contents.records, 0, None
        for kind, key, value in messages:
            if kind is not routed:
                role, partition = ROUTES[kind]
                if partition is not None or role in _CHECKED:
                    self.send(role, key, value, partition)
                    continue
                routed, (name, _, count, _) = kind, self._topics[role]
            records[name, key_hash(key) % count].append((key, value))  # nearly all, so without a call
            size += len(value)
        self.contents.message_bytes += size

    def add_state(self, number: int, records: list[Record]) -> int:
        """Returns their size."""
        size = sum(len(value or b"") for _, value in records)
        self.contents.records[self._topics["state"].name, number] += records
        self.contents.state_bytes += size
        return size

    def add_snapshot(self, number: int, records: list[Record]) -> None:
        self.contents.snapshot_bytes += self.add_state(number, records)
        self.contents.snapshots += 1

    def has_state(self, number: int) -> bool:
        return (self._topics["state"].name, number) in self.contents.records

    def commit_if_full(self) -> None:
        """For a task with much to add. Its position must match what it has added so far."""
        if self.full:
            self._commit()

    def take(self) -> Contents:
        contents, self.contents = self.contents, Contents()
        return contents


def _objection(readings: Topic, value: bytes) -> Refusal | None:
    """Why Kafka would refuse a record that is passed on, which would stop the worker for good."""
    if not readings.writable:
        detail = f"stations and totals need Write on {readings.name}; grant it, and restart the workers"
        warn_once(f"a record that the other partitions need is rejected as not_permitted: {detail}")
        return Refusal("not_permitted", detail)
    if len(value) > topic_limits.record_bytes(readings.name):  # it came compressed, or from a wider topic
        return Refusal("too_large", f"{len(value)} bytes is over the max.message.bytes of {readings.name}")
    return None
