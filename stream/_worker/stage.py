"""What the exactly-once loop runs: a stage for each input topic, and a task for each of its partitions.

Whatever a task adds to the batch is committed together with the offsets of the records that it took.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

from kafka import TopicPartition

from metercast.stream._kafka.records import Polled
from metercast.stream._kafka.topics import Topic
from metercast.stream._worker.batch import Batch


class PutOff(Exception):
    """Why a partition cannot be restored now. The others go first, and it is tried again later."""


@dataclass(eq=False)
class Task(ABC):
    """A stage's work on one partition. After any failure it is dropped, and restored anew."""

    topic: Topic
    number: int
    position: int  # the next input offset
    group_offset: int | None  # what the consumer group holds for it
    claimed: bool = field(default=False, init=False)  # whether this owner has committed for it
    lag: int | None = field(default=None, init=False)  # offsets not yet read; None before the first fetch

    @property
    def source(self) -> TopicPartition:
        return TopicPartition(self.topic.name, self.number)

    @property
    def done(self) -> int:
        """The first offset whose output is not yet in a batch. Only a task that queues records lags in it."""
        return self.position

    @property
    def yielding(self) -> bool:
        """Whether it is ready, and only lets the other partitions of its topic go first."""
        return False

    @property
    def caught_up(self) -> bool:
        """Whether it has taken all that the partition held at the last fetch, with no transaction open."""
        return self.lag == 0

    @property
    def waiting(self) -> bool:
        """While this is true its partition is paused, and the others go on."""
        return False

    @property
    def has_news(self) -> bool:
        return not self.claimed or self.done != self.group_offset

    def records_at_a_time(self, batch: Batch) -> int:
        """The most that `process` is given."""
        return batch.records_at_a_time

    @abstractmethod
    def process(self, records: Sequence[Polled], batch: Batch) -> int:
        """Take records from the front, move `position` past them, and return how many.

        It must not block. If it takes none, they are fetched again.
        """

    def tick(self, batch: Batch) -> None:
        """Called about once a second, with `lag` fresh, whether or not records came.

        A restore cannot repeat this, so what it changes must go into the batch.
        """
        return

    def seal(self, batch: Batch) -> bool:
        """Add what must be in the commit that follows. Returns whether to commit `done` too."""
        return self.has_news

    def doubt_stored_state(self) -> None:
        """Another worker may have owned the partition for a while. It read nothing, but may have stored."""
        return


class Stage(ABC):
    """The work on one input topic."""

    @property
    @abstractmethod
    def topic(self) -> Topic: ...

    @abstractmethod
    def restore(self, number: int) -> Generator[None, None, Task]:
        """Make a partition's task, in short steps between which the loop does other work."""

    @abstractmethod
    def drop(self, number: int) -> None:
        """The partition has gone to another worker."""

    @abstractmethod
    def skip_expired(self, number: int, wanted: int) -> int:
        """The first offset from `wanted` on that Kafka still holds."""

    @abstractmethod
    def check_topic(self) -> None:
        """Called after each rebalance, which may mean that it has grown, and once it has been deleted."""

    @abstractmethod
    def update_metrics(self) -> None:
        """Called about once a second."""

    def work(self, batch: Batch) -> bool:
        """Do a little of what the tasks have queued. Returns whether more can be done at once."""
        return False

    def add_due_state(self, batch: Batch) -> bool:
        """Add a share of the state that is due to be stored. Returns whether a backlog has left more."""
        return False

    def add_all_state(self, batch: Batch) -> None:
        """The worker is stopping: add all that the next owner would otherwise have to replay."""
        return
