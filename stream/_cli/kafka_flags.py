"""The flags of every command that talks to Kafka."""

from metercast.stream._cli.flags import Flags, flag

KAFKA_FLAGS: Flags = (
    flag("bootstrap_servers", "HOST:PORT,…", "The brokers. Default: 127.0.0.1:9092.", "Kafka"),
    flag("topic_prefix", "PREFIX", "Topics are PREFIX.readings and so on. Default: metercast.", "Kafka"),
    flag("group", "NAME", "The consumer group. Default: the prefix.", "Kafka"),
)
