"""How to reach Kafka, and how the worker runs."""

from metercast.stream._settings.fields import Section


class KafkaSettings(Section):
    bootstrap_servers: str = "127.0.0.1:9092"
    topic_prefix: str = "metercast"
    group: str | None = None
