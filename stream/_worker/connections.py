"""The clients of one session, and the topics as they found them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from kafka import KafkaAdminClient

from metercast.stream._errors import UserError
from metercast.stream._kafka.clients import connect
from metercast.stream._kafka.cluster import too_few_brokers, warn_of_lost_markers
from metercast.stream._kafka.failures import Unreachable
from metercast.stream._kafka.topics import Catalogue, Topic
from metercast.stream._kafka.transactions import NoCoordinator, Transactions
from metercast.stream._settings import Settings
from metercast.stream._worker.health import Health
from metercast.stream._worker.membership import Membership
from metercast.stream._worker.state.checks import check_topics, check_width
from metercast.stream._worker.state.reader import Reader

_ROOM_FOR_PARTS = 128 << 10  # of totals, which cannot be divided to fit the topic


@dataclass
class Connections:
    catalogue: Catalogue
    topics: dict[str, Topic]
    transactions: Transactions
    reader: Reader
    group: Membership


def prepare_topics(catalogue: Catalogue, settings: Settings) -> dict[str, Topic]:
    topics = catalogue.ensure(settings._roles())
    check_topics(catalogue, topics, settings)
    readings = topics["readings"]
    if (settings.sources or settings.totals) and not readings.writable:
        raise UserError(f"sources and totals write to {readings.name}; grant Write on it")
    if settings.totals:
        check_width(readings.name, catalogue.config(readings.name), _ROOM_FOR_PARTS)
    return topics


@contextlib.contextmanager
def connected(settings: Settings, health: Health) -> Iterator[Connections]:
    with contextlib.ExitStack() as stack:
        admin = stack.enter_context(connect(KafkaAdminClient, settings, request_timeout_ms=10_000))
        catalogue = Catalogue(admin, settings)
        topics = prepare_topics(catalogue, settings)
        health.beat()
        warn_of_lost_markers(admin)
        try:
            transactions = stack.enter_context(contextlib.closing(Transactions(settings)))
        except NoCoordinator as error:  # no refusal, since the other brokers may yet start
            raise Unreachable(too_few_brokers(admin) or str(error)) from None
        health.beat()
        reader = stack.enter_context(contextlib.closing(Reader(settings, catalogue)))
        group = stack.enter_context(contextlib.closing(Membership(settings)))
        yield Connections(catalogue, topics, transactions, reader, group)
