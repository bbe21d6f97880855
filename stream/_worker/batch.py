"""What one transaction will write."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from kafka import TopicPartition

from metercast.stream._kafka.producer import Record, key_hash
from metercast.stream._kafka.topics import Topic
from metercast.stream._worker.partition import Partition

_ROLE_OF_KIND = {"forecast": "forecasts", "energy": "energy", "alert": "alerts", "rejected": "rejected"}
# A transaction must commit well within its time-out, and snapshots must not hold its forecasts up.
_MOST_BYTES = 16 << 20
_ENOUGH_MESSAGE_BYTES = 5_800_000  # which leaves room for the snapshots that a backlog makes due
_ROUTINE_SNAPSHOTS = 20
_ROUTINE_SNAPSHOT_BYTES = 512 << 10


class Batch:
    def __init__(self, topics: Mapping[str, Topic]) -> None:
        self.record_times: list[int] = []  # of the input, in epoch milliseconds
        self._message_bytes = 0
        self.snapshots = 0
        self.snapshot_bytes = 0
        self._topics = topics
        self._messages: dict[tuple[str, int], list[Record]] = defaultdict(list)
        self._state: dict[int, list[Record]] = defaultdict(list)
        self._widths = {kind: topics[role].partitions for kind, role in _ROLE_OF_KIND.items()}

    @property
    def full(self) -> bool:
        return self._message_bytes + self.snapshot_bytes > _MOST_BYTES

    @property
    def has_enough_messages(self) -> bool:
        return self._message_bytes > _ENOUGH_MESSAGE_BYTES or self.full

    @property
    def has_routine_share(self) -> bool:
        return self.snapshots >= _ROUTINE_SNAPSHOTS or self.snapshot_bytes >= _ROUTINE_SNAPSHOT_BYTES

    def add_messages(self, messages: Iterable[tuple[str, bytes | None, bytes]]) -> None:
        lanes, widths, size = self._messages, self._widths, 0
        for kind, key, value in messages:
            lanes[kind, key_hash(key) % widths[kind]].append((key, value))
            size += len(value)
        self._message_bytes += size

    def add_snapshot(self, partition: Partition, meter: str) -> None:
        records = partition.snapshot(meter)
        self._state[partition.number] += records
        self.snapshots += 1
        self.snapshot_bytes += sum(len(value or b"") for _, value in records)

    def seal(self, partitions: Iterable[Partition]) -> list[Partition]:
        """Add a checkpoint for each partition that needs one, and return those."""
        moved = [each for each in partitions if each.has_news or each.number in self._state]
        for partition in moved:
            self._state[partition.number].append(partition.checkpoint())
        return moved

    def writes(self) -> dict[TopicPartition, list[Record]]:
        writes: dict[TopicPartition, list[Record]] = defaultdict(list)
        for (kind, number), records in self._messages.items():  # kinds may share a topic
            writes[TopicPartition(self._topics[_ROLE_OF_KIND[kind]].name, number)] += records
        for number, records in self._state.items():
            writes[TopicPartition(self._topics["state"].name, number)] = records
        return writes
