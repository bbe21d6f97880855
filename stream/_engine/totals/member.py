"""The time that a meter or a total spends in a total, and what it says there beside its loads."""

import contextlib
import zlib
from collections.abc import Iterable, Iterator
from typing import Literal

from metercast.stream._common.changes import Change, load_change
from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved
from metercast.stream._common.times import DAY, LONGEST_DAY
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.roster import Count, Roster, Statement

# Why it is a member. One by the `settings` is missed in any interval before it came; one that is
# `listed` in those of a new total's first day; and one that is `dated`, or `found` by a glob, in none.
Cause = Literal["settings", "listed", "dated", "found"]


class Member:
    __slots__ = (
        "cause",
        "entries",
        "front",
        "meter",
        "moves",
        "plan",
        "roster",
        "running",
        "sign",
        "start",
        "until",
        "vote",
        "weight",
        "young_until",
    )

    def __init__(self, meter: str, roster: Roster, sign: int) -> None:
        self.meter = meter
        self.roster = roster
        self.sign = sign
        self.cause: Cause = "found"
        self.start, self.until = 0, LATEST  # it counts the intervals that start between these
        self.running = False  # whether its meter can be estimated from `start` on
        self.front = 0  # the total need not wait for it before this time
        self.vote = 0  # the start of its newest live reading
        self.young_until = 0
        self.moves: dict[int, Change] = {}  # its coming under 1, and its going under -1
        self.plan: list[Change] = []  # as the total has been told it
        self.entries = 1  # how often it has told the total something
        self.weight = zlib.crc32(meter.encode()) | 1

    @property
    def checksum(self) -> int:
        return self.weight * self.entries

    @property
    def waits_from(self) -> int:
        return self.front if self.front < self.until else LATEST

    @property
    def through(self) -> int:
        """The end of the last interval that it has counted, or 0."""
        raise NotImplementedError

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """The total hears of what this changes in its counts."""
        before, waited = self.counts(), self.waits_from
        yield
        if (after := self.counts()) != before:
            self._entry().count(before, -1)
            self.roster.news().count(after)
        if self.waits_from != waited:
            self.roster.news()
        if self.waits_from < waited:
            self.roster.look_again()

    def counts(self) -> list[Count]:
        counts: list[Count] = [("votes", self.vote, 1)] if self.vote else []
        first = 0 if self.cause == "settings" else self.start
        if first < self.until and (self.start or self.cause != "found"):
            counts += [("members", first, 1), ("members", self.until, -1)]
        if self.cause == "listed" and self.start:
            counts += [("awaited", self.start - LONGEST_DAY, 1), ("awaited", self.start, -1)]
        return counts

    def replan(self, changes: Iterable[Change], now: int) -> None:
        """Tell the total of its moves, and of those of its planned changes that fall in its time there."""
        told = [change for change in self.plan if not change.is_past(now)]
        self.plan = self.plan_of(changes, now)
        if [each.dump() for each in told] != [each.dump() for each in self.plan]:
            self._entry().plan += (*(change.undone() for change in told), *self.plan)

    def plan_of(self, changes: Iterable[Change], now: int) -> list[Change]:
        plan = [move for _, move in sorted(self.moves.items()) if move.meters]
        for change in changes:
            start, end = max(change.start, self.start), min(change.end, self.until)
            if change.kind != "move" and start < end:
                plan.append(change._replace(start=start, end=end).times(self.sign))
            elif change.start == start < end:
                plan.append(change.times(self.sign))
        return [change for change in plan if not change.is_past(now)]

    def restate(self, statement: Statement, since: int) -> None:
        statement.count(self.counts())
        statement.plan += self.plan

    def start_over(self) -> None:
        """Its meter has disowned all that it counted."""
        self.start = self.front = self.vote = 0
        self.running, self.moves, self.plan = False, {}, []
        self.roster.break_chain()

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {name: getattr(self, name) for name in _STORED}
        moves = [(way, move.dump()) for way, move in sorted(self.moves.items())]
        return {"total": self.roster.total, "sign": self.sign, "moves": moves} | saved, {}

    def load(self, saved: Saved, arrays: Arrays) -> None:
        for name in _STORED:
            setattr(self, name, saved[name])
        self.moves = {way: load_change(move) for way, move in saved["moves"]}

    def _begin(self, start: int) -> None:
        """At the first interval that it counts, which for a meter with no past is when it joins."""
        if not self.running:
            with self.changing():
                self.start, self.front, self.running = start, start, True
        self.young_until = 0 if 1 in self.moves else start + DAY

    def _entry(self) -> Statement:
        self.entries += 1
        self.roster.checksum += self.weight
        return self.roster.news()


_STORED = ("cause", "start", "until", "running", "front", "vote", "young_until", "entries")
