"""Collects the messages that one record causes, and counts them."""

from collections.abc import Collection

from metercast.stream._codecs import encode
from metercast.stream._common.records import BAD_CHANNEL_REASONS, LATEST, Item, Reading, Refusal, time_of
from metercast.stream._engine.tally import Tally

Output = tuple[str, bytes | None, bytes]  # its kind, key and value

_COST_NO_LOAD = (
    *BAD_CHANNEL_REASONS,
    "bad_weather",
    "bad_maintenance",
    "bad_total",
    "bad_closed",
    "bad_adjustment",
    "bad_input",
    "bad_tick",
)


class Outbox:
    """Only messages of `kinds`, caused by readings from `since` on, are worth encoding."""

    def __init__(
        self, tally: Tally | None, kinds: Collection[str], since: int = 0, partition: int | None = None
    ) -> None:
        self.tally = tally
        self.messages: list[Output] = []
        self.alerted: set[str] = set()  # meters whose alerts have changed, until they are snapshotted
        self.offset: int | None = None
        self.now = 0  # the newest tick's time. No replay knows it, so it may decide only what is sent
        self.sole: tuple[Item, bytes | None] | None = None  # a record's only item, and its bytes
        self.counts_readings = True  # but not the sums that a total gives its meter
        self._kinds = frozenset(kinds)
        self._since = since
        self._partition = partition

    def wants(self, kind: str, time: int) -> bool:
        return time >= self._since and kind in self._kinds

    def wanted_from(self, kind: str) -> int:
        return self._since if kind in self._kinds else LATEST

    def send(self, kind: str, meter: str | None, value: bytes) -> None:
        self.messages.append((kind, meter.encode() if meter else None, value))
        if self.tally:
            self.tally.messages[kind] += 1

    def count(self, outcome: str, reading: Reading) -> None:
        if self.tally and self.counts_readings:
            self.tally.readings[
                "missing" if reading.quality == "missing" and outcome == "accepted" else outcome
            ] += 1

    def note_zoneless(self) -> None:
        if self.tally:
            self.tally.zoneless += 1

    def refuse(self, item: Item, refusal: Refusal) -> None:
        """Reject something that was decoded."""
        payload = self.sole[1] if self.sole and self.sole[0] is item else encode.item(item)
        self.reject(item.meter or None, refusal, payload, item)

    def reject(
        self, meter: str | None, refusal: Refusal, payload: bytes | None, item: Item | None = None
    ) -> None:
        if self.tally:
            self.tally.rejections[refusal.reason] += 1
            if _costs_a_reading(refusal, item):
                self.tally.readings["rejected"] += 1
        if self.wants("rejected", self._since if item is None else time_of(item) or self._since):
            known = {"partition": self._partition, "offset": self.offset}
            source = {name: number for name, number in known.items() if number is not None}
            self.send("rejected", meter, encode.rejected(meter, refusal, payload, source))


def _costs_a_reading(refusal: Refusal, item: Item | None) -> bool:
    return (not item or type(item) is Reading) and refusal.reason not in _COST_NO_LOAD
