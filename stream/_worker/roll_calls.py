"""Chooses the moment for a total's roll call, after which missing members are estimated.

Any moment is correct, since the call goes through the log. A later one estimates fewer readings
that were merely on their way.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kafka import TopicPartition

from metercast.stream._common.total_records import RollCall
from metercast.stream._engine import Output
from metercast.stream._engine.totals.exchange import Exchange
from metercast.stream._kafka.topics import Catalogue
from metercast.stream._settings.intake import Source

_STANDSTILL_SECONDS = 2  # far longer than a producer holds one partition's batch behind another's
# A source that forwards nothing for this long is paused, and not just moving to another worker.
_PAUSED_SECONDS = 300

_Feed = tuple[str, int | None]  # what pauses as one: a source's topic, or a partition of a parallel source


@dataclass
class _HeldCall:
    call: RollCall
    since: float
    complete_through: int
    source_ends: dict[TopicPartition, int] | None = None


class RollCalls:
    def __init__(self, exchange: Exchange, catalogue: Catalogue, sources: Iterable[Source]) -> None:
        self._exchange = exchange
        self._catalogue = catalogue
        self._parallel = {source.topic: source.parallel for source in sources}
        self._held: dict[str, _HeldCall] = {}
        self._stuck: dict[_Feed, tuple[int, float]] = {}  # the sum of its offsets, and since when

    def due(self) -> Iterator[Output]:
        """The calls of the totals that have stood still for a while."""
        now, earlier, self._held = time.monotonic(), self._held, {}
        for total, call in self._exchange.wanted_calls.items():
            through, held = self._exchange.complete_through(total), earlier.get(total)
            still = held and (held.complete_through, held.call.round) == (through, call.round)
            self._held[total] = held if held and still else _HeldCall(call, now, through)
        ripe = [held for held in self._held.values() if now - held.since >= _STANDSTILL_SECONDS]
        for held in self._past_the_sources(ripe) if ripe and self._parallel else ripe:
            del self._held[held.call.meter]
            yield self._exchange.call(held.call)

    def _past_the_sources(self, ripe: list[_HeldCall]) -> Iterator[_HeldCall]:
        """A source's backlog is not yet in the readings topic, where a call would queue behind it."""
        ends, forwarded = self._catalogue.ends_of(list(self._parallel)), self._catalogue.group_offsets()
        paused = self._paused(ends, forwarded)
        for held in ripe:
            # A topic may have been deleted, or made again. An end that it no longer has is never reached.
            awaited = held.source_ends or ends
            held.source_ends = {at: min(end, ends[at]) for at, end in awaited.items() if at in ends}
            behind = {self._feed(at) for at, end in held.source_ends.items() if forwarded.get(at, 0) < end}
            if behind <= paused:
                yield held

    def _paused(self, ends: dict[TopicPartition, int], forwarded: dict[TopicPartition, int]) -> set[_Feed]:
        """The feeds that no total should wait for. Their readings will correct it when they come."""
        now, earlier, self._stuck = time.monotonic(), self._stuck, {}
        for feed in {self._feed(at) for at, end in ends.items() if forwarded.get(at, 0) < end}:
            reached = sum(forwarded.get(at, 0) for at in ends if self._feed(at) == feed)
            before, since = earlier.get(feed, (reached, now))
            self._stuck[feed] = reached, since if before == reached else now
        return {feed for feed, (_, since) in self._stuck.items() if now - since >= _PAUSED_SECONDS}

    def _feed(self, at: TopicPartition) -> _Feed:
        return at.topic, at.partition if self._parallel[at.topic] else None
