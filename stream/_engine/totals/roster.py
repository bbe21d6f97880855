"""One partition's members of one total, and what has changed among them since the last commit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from metercast.stream._common.changes import Change, merged
from metercast.stream._common.records import LATEST, MOST_ADJUSTMENT_VALUES
from metercast.stream._common.total_records import (
    COLUMNS,
    LIVE,
    LOAD,
    MEASURED,
    MEMBERS,
    METERS,
    NEW_CHAIN,
    REPORTED,
    SIZE,
    YOUNG_LOAD,
    YOUNG_METERS,
    Cell,
    CountName,
    Part,
    RollCall,
    Standing,
)
from metercast.stream._settings.totals import MemberRule

Count = tuple[CountName, int, int]  # a step, and its time and size
_Each = TypeVar("_Each")

# So that a record stays under 100 KB.
_CELLS_A_RECORD, _COUNTS_A_RECORD, _CHANGES_A_RECORD = 400, 2000, 200
_CHECKSUMS = 1 << 53


class Rows(dict[tuple[str | None, int, int], list[float]]):
    """Sums by unit, start and length."""

    def __missing__(self, key: tuple[str | None, int, int]) -> list[float]:
        row = self[key] = [0.0] * COLUMNS
        return row

    def by_unit(self) -> Iterator[tuple[str | None, Sequence[Cell]]]:
        found: dict[str | None, list[Cell]] = defaultdict(list)
        for unit, start, length in sorted(self, key=lambda key: key[1:]):
            found[unit].append((start, length, self[unit, start, length]))
        return ((unit, run) for unit, cells in found.items() for run in _runs(cells, _CELLS_A_RECORD))


class Statement:
    """What one or more parts will say."""

    def __init__(self) -> None:
        self.added, self.corrected = Rows(), Rows()
        # Live readings that followed one, signed. By unit, start, length and whether they are young.
        self.punctual: dict[tuple[str | None, int, int, bool], list[float]] = defaultdict(list)
        self.counts: dict[tuple[CountName, int], int] = defaultdict(int)
        self.plan: list[Change] = []

    def count(self, steps: Iterable[Count], direction: int = 1) -> None:
        for name, time, step in steps:
            self.counts[name, time] += direction * step

    def move_votes(self, before: int, after: int, count: int = 1) -> None:
        """`before` is 0 for members that had none."""
        self.count([("votes", after, count), ("votes", before, -count if before else 0)])

    def parts(self, total: str, examples: dict[str | None, str]) -> list[Part]:
        """The plan comes first, since the sums are learned without it. Small ones share a record."""
        self._add_punctual()
        counts = [(*key, step) for key, step in sorted(self.counts.items()) if step]
        plan = merged(self.plan)
        size = min(
            MOST_ADJUSTMENT_VALUES // max((len(each.loads) for each in plan), default=1), _CHANGES_A_RECORD
        )
        parts = [Part(total, plan=[change.dump() for change in run]) for run in _runs(plan, size)]
        *first, last = [*_runs(counts, _COUNTS_A_RECORD)] or [[]]
        parts += [Part(total, counts=list(run)) for run in first]
        sums = [Part(total, unit=unit, added=list(cells)) for unit, cells in self.added.by_unit()]
        sums += [Part(total, unit=unit, corrected=list(cells)) for unit, cells in self.corrected.by_unit()]
        sums = sums or [Part(total)]
        for part in sums:
            part.example = examples.get(part.unit) or next(iter(examples.values()), None)
        sums[0].counts = list(last)
        return parts + sums

    def _add_punctual(self) -> None:
        for (unit, start, length, young), loads in self.punctual.items():
            row, count = self.added[unit, start, length], len(loads)
            load, size = math.fsum(loads), math.fsum(map(abs, loads))
            row[LOAD] += load
            row[YOUNG_LOAD] += young * load
            row[YOUNG_METERS] += young * count
            for column in (SIZE, MEASURED):
                row[column] += size
            for column in (MEMBERS, METERS, REPORTED, LIVE):
                row[column] += count
            self.move_votes(start - length, start, count)


class Counted(Protocol):
    """A member, as its roster sees it."""

    meter: str

    @property
    def checksum(self) -> int: ...
    @property
    def waits_from(self) -> int: ...
    def restate(self, statement: Statement, since: int) -> None: ...


class Roster:
    """It is rebuilt from the members at a restore. Its news leaves with every commit, so is never stored."""

    def __init__(self, rule: MemberRule, due: dict[str, "Roster"]) -> None:
        self.total = rule.total
        self.rule = rule
        self.members: dict[Counted, None] = {}  # in a fixed order, unlike a set
        self.named: set[str] = set()  # with those that a `meter` message has taken out
        self.stalled: set[Counted] = set()  # members that are totals, and cannot go on
        self.examples: dict[str | None, str] = {}  # a member in each unit
        self.checksum = 0  # the sum of the members'
        self.pending: Statement | None = None
        self._stated = 0  # the checksum when the news began
        self._restarts = True
        self._calls: dict[int, RollCall] = {}  # by round. An old one may come again after a new one
        self._due = due  # the partition's rosters that have something to send
        # The members that were furthest behind at the last look, so that one look serves a whole interval.
        self._hindmost: list[Counted] = []
        self._through = 0

    def news(self) -> Statement:
        if self.pending is None:
            self.pending, self._due[self.total] = Statement(), self
        return self.pending

    def add(self, member: Counted, restored: bool = False) -> None:
        self.members[member] = None
        self._weigh(member.checksum, restored)

    def remove(self, member: Counted, forgotten: bool = False) -> None:
        del self.members[member]
        self.stalled.discard(member)
        self._weigh(-member.checksum, forgotten)

    def break_chain(self) -> None:
        """Something that was sent no longer holds, so the total must ask for a recount."""
        self._stated, self._restarts = self._stated + 1, True
        self.look_again()

    def look_again(self) -> None:
        """A member has come or gone, or moved back in time."""
        self._hindmost = []
        self.news()

    def answer(self, call: RollCall) -> None:
        self._calls[call.round] = max(
            self._calls.get(call.round, call), call, key=lambda each: (each.recount, each.until)
        )
        self.news()

    def discard(self) -> None:
        """Forget news that was committed before."""
        self.pending, self._calls, self._stated = None, {}, self.checksum
        self._due.pop(self.total, None)

    def take_parts(self, partition: int) -> list[Part]:
        news = self.news().parts(self.total, self.examples)
        self._chain(news, partition, self._stated % _CHECKSUMS)
        news[0].restarts, self._restarts = self._restarts, False
        for call in self._calls.values():
            if call.recount:
                news += self._recount(call, partition)
            elif news[-1].state and news[-1].state.round:
                self._chain(more := [Part(self.total)], partition, news[-1].after)
                news += more
            assert news[-1].state
            news[-1].state.round, news[-1].state.until = call.round, call.until
        self.discard()
        return news

    def _recount(self, call: RollCall, partition: int) -> list[Part]:
        whole = Statement()
        for member in sorted(self.members, key=lambda member: member.meter):  # as after a restore
            member.restate(whole, call.since)
        parts = whole.parts(self.total, self.examples)
        self._chain(parts, partition, NEW_CHAIN)
        for part in parts:
            part.recount = call.round
        return parts

    def _chain(self, parts: list[Part], partition: int, before: int) -> None:
        """The standing comes last, since it vouches for all before it."""
        for left, part in enumerate(parts, 1 - len(parts)):
            part.partition, part.before, part.after = partition, before, (self.checksum + left) % _CHECKSUMS
            before = part.after
        front = self._front()
        stalled = min((each.meter for each in self.stalled if each.waits_from == front), default=None)
        parts[-1].state = Standing(
            front, len(self.members), self.rule.checksum, len(self.rule.named), len(self.named), stalled
        )

    def _weigh(self, checksum: int, unsaid: bool) -> None:
        self.checksum += checksum
        if unsaid:
            self._stated, self._restarts = self._stated + checksum, True
        self.look_again()

    def _front(self) -> int:
        hindmost = self._hindmost
        while hindmost and hindmost[-1].waits_from > self._through:
            hindmost.pop()
        if not hindmost:
            fronts = [member.waits_from for member in self.members]
            self._through = through = min(fronts, default=LATEST)
            self._hindmost = [
                each for each, front in zip(self.members, fronts, strict=True) if front == through
            ]
        return self._through


def _runs(items: Sequence[_Each], size: int) -> Iterator[Sequence[_Each]]:
    return (items[first : first + size] for first in range(0, len(items), size))
