"""A known change of load over time: one that was ordered or planned, or a member's coming or going."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.times import DAY, WEEK

Loads = NDArray[np.float64]
# A `bounded` change has an end, a `lasting` one is for good, and a `move` changes a total's members.
ChangeKind = Literal["bounded", "lasting", "move"]

TAKE_OVER_AFTER = 35 * DAY  # so long a lasting change is kept apart, and can be replaced or cancelled
_ROUNDING = 1e-9


class Change(NamedTuple):
    """Its `loads` repeat from `anchor` on, one each `interval`, and apply from `start` to `end`."""

    kind: ChangeKind
    anchor: int
    interval: int
    start: int
    end: int
    meters: int  # how many it is for. It is negative if they leave, or if it takes another back
    loads: Loads

    def means(self, first: int, interval: int, count: int) -> Loads:
        """What it adds to each of so many intervals."""
        edges = np.clip(first + interval * np.arange(count + 1), self.start, self.end)
        if len(self.loads) == 1:
            return np.diff(edges) / interval * float(self.loads[0])
        steps, seconds = np.divmod(edges - self.anchor, self.interval)
        rounds, step = np.divmod(steps, len(self.loads))
        sums = np.concatenate(([0.0], np.cumsum(self.loads)))
        whole = (np.diff(rounds) * sums[-1] + np.diff(sums[step])) * self.interval
        means: Loads = (whole + np.diff(self.loads[step] * seconds)) / interval
        return means

    def times(self, factor: float) -> "Change":
        return self._replace(loads=self.loads * factor)

    def undone(self) -> "Change":
        return self._replace(meters=-self.meters, loads=-self.loads)

    def is_past(self, now: int) -> bool:
        """Whether no late reading can need it any more, or the models have it."""
        if self.kind == "lasting":
            return self.anchor <= now - TAKE_OVER_AFTER
        return (self.start if self.kind == "move" else self.end) <= now - WEEK

    def dump(self) -> Any:
        return (*self[:-1], self.loads.tolist())


def load_change(saved: Sequence[Any]) -> Change:
    *fields, loads = saved
    return Change._make((*fields, np.array(loads, np.float64)))


def summed_means(changes: Iterable[Change], first: int, interval: int, count: int) -> Loads:
    total, end = np.zeros(count), first + count * interval
    for change in changes:
        if change.start < end and first < change.end:
            total += change.means(first, interval, count)
    return total


def merged(changes: Iterable[Change]) -> list[Change]:
    """Those of one timing are added up, so that an order to a whole fleet is one change."""
    found: dict[tuple[Any, ...], Change] = {}
    for change in changes:
        if other := found.pop(timing := (*change[:5], len(change.loads)), None):
            meters, loads = change.meters + other.meters, change.loads + other.loads
            if not meters and np.abs(loads).max() <= _ROUNDING * np.abs(change.loads).max():
                continue
            change = change._replace(meters=meters, loads=loads)
        found[timing] = change
    return [found[timing] for timing in sorted(found)]


def netted(plan: Iterable[Change], differences: Iterable[Change]) -> list[Change]:
    """An adjustment that no meter has any more leaves no remainder."""
    return [each for each in merged((*plan, *differences)) if each.kind == "move" or each.meters > 0]
