"""Kafka clients and topics, as the settings describe them."""

from metercast.stream._kafka.clients import open_consumer
from metercast.stream._kafka.sender import send_records

__all__ = ["open_consumer", "send_records"]
