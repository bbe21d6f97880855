"""Finds, creates and describes topics."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, cast

from kafka import OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from metercast.stream._errors import UserError
from metercast.stream._kafka.failures import retried
from metercast.stream._settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

# A restore reads all that compaction has not yet removed: the active segment, superseded snapshots,
# and a checkpoint and a marker for every transaction.
STATE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.25",
    "min.compaction.lag.ms": "60000",
    "max.compaction.lag.ms": "3600000",
    "delete.retention.ms": "3600000",
}


class Topic(NamedTuple):
    name: str
    id: str | None  # brokers before 2.8 give none
    partitions: int


class Catalogue:
    """The topics of one cluster, by role: readings, forecasts, energy, alerts, rejected or state."""

    def __init__(self, admin: Any, settings: KafkaSettings) -> None:
        self._admin = admin
        self._settings = settings

    def find(self, role: str) -> Topic | None:
        name = self._settings.topic(role)
        [found] = retried(lambda: self._admin.describe_topics([name]), self._settings)
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise error(name)
        return Topic(name, found.get("topic_id"), len(found["partitions"]))

    def fault(self) -> Exception | None:
        """Why no broker answers, if none does."""
        try:
            retried(
                lambda: self._admin.describe_topics([self._settings.topic("readings")]), self._settings, 1
            )
        except errors.RetriableError as error:
            return cast(Exception, error)
        return None

    def ensure(self, roles: Iterable[str]) -> dict[str, Topic]:
        """Create those that are missing, with the cluster's default replication."""
        found = {role: self.find(role) for role in roles}
        if missing := [role for role, topic in found.items() if topic is None]:
            model = found.get("readings") or found.get("state")
            self._create(missing, model.partitions if model else self._settings.partitions)
        return {role: topic or self._once_visible(role) for role, topic in found.items()}

    def config(self, topic: str) -> Mapping[str, str]:
        """Empty where this client may not see it."""
        resource = ConfigResource("TOPIC", topic, ["cleanup.policy", "retention.ms", "max.message.bytes"])
        found = retried(lambda: self._admin.describe_configs([resource], config_filter="all"), self._settings)
        return {name: entry["value"] for name, entry in found.get("topic", {}).get(topic, {}).items()}

    def first_offset(self, partition: TopicPartition) -> int:
        return self._offset(partition, OffsetSpec.EARLIEST, "read_uncommitted")

    def high_watermark(self, partition: TopicPartition) -> int:
        """The end of the log, open transactions included."""
        return self._offset(partition, OffsetSpec.LATEST, "read_uncommitted")

    def stable_offset(self, partition: TopicPartition) -> int:
        """The end of the log, or the start of its oldest open transaction."""
        return self._offset(partition, OffsetSpec.LATEST, "read_committed")

    def _offset(self, partition: TopicPartition, which: Any, isolation: str) -> int:
        found = retried(
            lambda: self._admin.list_partition_offsets({partition: which}, isolation), self._settings
        )
        return int(found[partition].offset)

    def _once_visible(self, role: str) -> Topic:
        def look() -> Topic:
            if topic := self.find(role):
                return topic
            raise errors.UnknownTopicOrPartitionError(self._settings.topic(role))

        return retried(look, self._settings)

    def _create(self, roles: list[str], partitions: int) -> None:
        configs = {"state": STATE_CONFIG, "readings": {"cleanup.policy": "delete"}}
        wanted = {
            self._settings.topic(role): {"num_partitions": partitions, "configs": configs.get(role, {})}
            for role in roles
        }
        results = retried(lambda: self._admin.create_topics(wanted, raise_errors=False), self._settings)
        refused = {}
        for result in results["topics"]:
            error = errors.for_code(result["error_code"])
            if error is errors.NoError:
                log.info("created the topic %s with %d partitions", result["name"], partitions)
            elif issubclass(error, errors.RetriableError):
                raise error(result["name"])
            elif error is not errors.TopicAlreadyExistsError:  # another worker was quicker
                refused[result["name"]] = result["error_message"] or error.__name__
        if refused:
            state = self._settings.topic("state")
            note = f", and {state} with cleanup.policy=compact" if state in refused else ""
            raise UserError(
                f"cannot create {', '.join(sorted(refused))} ({next(iter(refused.values()))}); "
                f"have them created with {partitions} partitions{note}"
            )
