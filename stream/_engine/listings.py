"""What `meter` messages have set: the facts that hold now, and those that start later."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from metercast.stream._common.records import Refusal

Facts = Mapping[str, Any]

_MOST_DATED = 100


class Listings(NamedTuple):
    facts: Facts = MappingProxyType({})
    dated: tuple[tuple[int, Facts], ...] = ()  # by start. In these, None clears a fact

    def at(self, time: int) -> "Listings":
        """With those that have started by then among the facts."""
        if not self.dated:
            return self
        facts = self.facts
        for start, changed in self.dated:
            facts = _over(facts, changed) if start <= time else facts
        return Listings(facts, tuple(each for each in self.dated if each[0] > time))

    def periods(self, time: int) -> list[tuple[int, Facts]]:
        """The facts at that time, and from each later start."""
        now = self.at(time)
        return [(time, now.facts), *((start, now.at(start).facts) for start, _ in now.dated)]

    def changed(self, facts: Facts, start: int, now: int) -> "Listings":
        """A message adds to one with the same start, and replaces the fields that both have."""
        known, dated = self.at(now)
        if start <= now:
            return Listings(_over(known, facts), dated)
        by_start = dict(dated)
        by_start[start] = {**by_start.get(start, {}), **facts}
        if len(by_start) > _MOST_DATED:
            raise Refusal("bad_meter", f"the meter already has {_MOST_DATED} messages that start later")
        return Listings(known, tuple(sorted(by_start.items())))


UNLISTED = Listings()


def _over(facts: Facts, changed: Facts) -> Facts:
    return {name: fact for name, fact in {**facts, **changed}.items() if fact is not None}
