"""A total on its own partition: it takes the parts, and closes its intervals."""

from collections.abc import Mapping, Sequence

from metercast.stream._common.changes import Change
from metercast.stream._common.records import EARLIEST, LATEST, Refusal
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import DAY, LONGEST_DAY, WEEK, iso
from metercast.stream._common.total_records import (
    GUESSED,
    LIVE,
    MEASURED,
    MEMBERS,
    METERS,
    REPORTED,
    SIZE,
    Cell,
    Format2Part,
    Part,
    RollCall,
)
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals import format_2
from metercast.stream._engine.totals.books import SLACK
from metercast.stream._engine.totals.cells import Row
from metercast.stream._engine.totals.census import Census
from metercast.stream._engine.totals.clock import EventClock
from metercast.stream._engine.totals.intervals import Intervals, summed
from metercast.stream._engine.totals.meter_member import SHORT_GAP
from metercast.stream._engine.totals.nesting import NestedMember
from metercast.stream._engine.totals.teaching import NOTICEABLE, SumListener, Teacher
from metercast.stream._engine.totals.turnover import Turnover
from metercast.stream._engine.totals.watch import Watch
from metercast.stream._settings.totals import MemberRule, unlike

_CLOSED_A_RECORD = 500  # so that a long backlog's forecasts do not all fall into one transaction


class Total:
    def __init__(
        self, meter: Meter, rule: MemberRule, partitions: int, position: int, on_sum: SumListener | None
    ) -> None:
        interval = meter.group.settings.interval
        self.intervals = Intervals(
            int(interval.total_seconds()) if interval else None, meter.group.power_unit
        )
        self.teacher = Teacher(meter, self.intervals, on_sum)
        self.above: Sequence[NestedMember] = ()
        self._meter = meter
        self._rule = rule
        self._wait = int(rule.settings.wait.total_seconds())
        self._census = Census(rule, partitions, position)
        self._clock = EventClock()
        self._turnover = Turnover()
        self._watch = Watch(meter, self._wait)
        # Until every partition has answered a worker of this release:
        self._former: format_2.FormerProgress | None = format_2.FormerProgress(len(rule.named), partitions)
        self._examples: dict[str, str | None] = {}  # a member in each unit; None once that was refused
        self._ended = False

    @property
    def is_empty(self) -> bool:
        """Whether all of its members left before they had a reading."""
        return not (
            self._census.members or self.intervals.closed or self._census.books.firsts(0) or self._clock.time
        )

    @property
    def plan(self) -> list[Change]:
        return [*self._census.books.plan, *self._turnover.found]

    @property
    def meters(self) -> int:
        return self._turnover.meters or 0

    def take(self, part: Part, position: int, outbox: Outbox) -> None:
        self.teacher.outbox, census = outbox, self._census
        plan, is_news = census.books.plan, census.take(part, self.intervals.closed, position)
        if part.unit:
            self._examples.setdefault(part.unit, part.example)
        if plan is not census.books.plan and (plan or census.books.plan):
            self._replan(self.intervals.closed - self.intervals.length)
        if is_news:
            self._take_late(part.unit, part.added, part.corrected)
        if not census.round_is_open:
            self._former = None
        live = [cell[:2] for cell in (*part.added, *part.corrected) if is_news and cell[2][LIVE] > 0]
        self._clock.hear(live, census.books.counts["votes"])
        if live and 0 < self._clock.time < self.intervals.closed - DAY:
            self._come_back(position)

    def take_former(self, part: Format2Part, position: int, outbox: Outbox) -> None:
        self.teacher.outbox = outbox
        if not self._census.recounted:
            self._census.recount(position)
        if self._former:
            self._former.take(part.standing)
            added, corrected = format_2.cells(part.cells), format_2.cells(part.corrections)
            self._census.books.add(part.unit, (*added, *corrected), self.intervals.closed)
            self._turnover.found += map(format_2.move, part.changes)
            self._take_late(part.unit, added, corrected)

    def hear_from_above(self, call: RollCall) -> None:
        if call.recount:
            self._clock.outer = 0
        self._clock.reach(call.clock)

    def stop_waiting(self) -> None:
        self._ended = True
        self._clock.reach(max(self._clock.time + self._wait, EARLIEST))

    def complete_through(self) -> int:
        if self._former and self._former.gathered:
            return self._former.complete_through()
        return self._census.complete_through(bool(self._clock.time))

    def close_intervals(self, position: int, outbox: Outbox) -> bool:
        """Those that are complete. Returns whether it stopped early, and has more to close."""
        self.teacher.outbox, books = outbox, self._census.books
        through, closed = self.complete_through(), 0
        while closed < _CLOSED_A_RECORD and (start := self.intervals.upcoming(books, through)):
            rows = books.sums(start, start + self.intervals.length)
            if not self._may_close(start, summed(rows, None), through):
                break
            self._close(start, rows, outbox)
            closed += 1
        if closed:
            books.drop_before(self.intervals.closed)
        if closed < _CLOSED_A_RECORD:
            self._look_for_a_stall(position, outbox)
        self.report()
        return closed == _CLOSED_A_RECORD

    def report(self) -> None:
        """Tell the totals above how far they need not wait for this one."""
        if self.above:
            front = max(min(self.complete_through(), self._first_open() or LATEST), self.intervals.closed)
            for member in self.above:
                member.report(front, self._watch.stalled)

    def roll_call(self) -> RollCall | None:
        """The call that is needed now, if any."""
        census, name, now, closed = self._census, self._meter.id, self._clock.time, self.intervals.closed
        if census.recounted:
            census.since = census.since or closed or self._first_open() or self._clock.outer
            return RollCall(name, census.round, 0, 0, census.since, recount=True) if census.since else None
        if not census.gathered:
            return RollCall(name, census.round, 0, 0) if now else None
        until = max(now - self._wait, 0)
        if until <= self.complete_through() and not census.round_is_open:
            return None
        # Nobody needs estimates for a long gap in every member, unless a total above has gone on.
        is_wanted = closed and (until - closed <= SHORT_GAP or now == self._clock.outer)
        return RollCall(name, census.round, until, now, closed if is_wanted else self._first_open() or until)

    def dump(self) -> tuple[Saved, Arrays]:
        saved: Saved = {
            "clock": self._clock.dump(),
            "watch": self._watch.dump(),
            "former": self._former and self._former.dump(),
            "shifted_at": self.teacher.shifted_at,
            "examples": dict(sorted(self._examples.items())),
        }
        arrays: Arrays = {}
        for name, part in (
            ("census", self._census),
            ("intervals", self.intervals),
            ("turnover", self._turnover),
        ):
            saved[name], own = part.dump()
            arrays |= under(f"{name}.", own)
        return saved, arrays

    def load(self, saved: Saved, arrays: Arrays, imported: bool) -> None:
        self._census.load(saved["census"], within("census.", arrays), imported)
        self.intervals.load(saved["intervals"], within("intervals.", arrays))
        self._turnover.load(saved["turnover"], within("turnover.", arrays))
        self._clock.load(saved["clock"])
        self._watch.load(saved["watch"])
        self.teacher.shifted_at, self._examples = saved["shifted_at"], saved["examples"]
        if self._former and saved["former"] and not imported:  # or else the log's old parts are in it already
            self._former.load(saved["former"])
        else:
            self._former = None

    def _first_open(self) -> int:
        return min(self._census.books.firsts(self.intervals.closed), default=(0,))[0]

    def _replan(self, after: int) -> None:
        """A move that has begun is a shift, and no longer planned."""
        self.teacher.replan(change for change in self.plan if change.kind != "move" or change.start > after)

    def _take_late(self, unit: str | None, added: Sequence[Cell], corrected: Sequence[Cell]) -> None:
        if unlike(unit, self.intervals.unit):
            return
        self._turnover.note_latecomers(added, self.intervals.closed)
        for start, before in sorted(self.intervals.correct(corrected).items()):
            sums = self.intervals.recent[start]
            for member in self.above:
                member.correct(start, before, sums)
            # If the models took the interval, even a sum of estimates must replace that.
            if start >= self.teacher.shifted_at and (
                self._is_measured(sums) or self._meter.has_learned(start)
            ):
                self._give(start, sums, True)

    def _come_back(self, position: int) -> None:
        """The clock is far behind what has closed. That is undone, unless it would cost much learning."""
        intervals, stepped, now = self.intervals, self._meter.stepped, self._clock.time
        if 0 < stepped < now:
            intervals.reopen(
                intervals.closed - (intervals.closed - stepped - 1) // intervals.length * intervals.length
            )
            for member in self.above:
                member.rewind(intervals.closed)
        elif not stepped or now < intervals.began >= intervals.closed - WEEK:
            intervals.reopen(0)
            self._turnover = Turnover()
            self.teacher.start_over()
        else:
            return
        self._watch.learned_through = intervals.closed
        self._census.recount(position)

    def _may_close(self, start: int, sums: Row, through: int) -> bool:
        """An interval whose members have all been counted may still be worth waiting for."""
        end, now = start + self.intervals.length, self._clock.time
        if not sums[REPORTED]:  # a gap in every member, which a backlog may yet fill
            reported = self._census.books.firsts(end, REPORTED)
            if end > self._clock.outer - self._wait and not any(sum(first) <= through for first in reported):
                return False
        if self._ended or not now or (self._former and self._former.gathered):
            return True
        if sums[REPORTED] < sums[MEMBERS] - SLACK and end > now - self._wait:
            return False
        # Only time can tell what a new total's globs will take, since meters may send a day at once.
        has_globs = len(self._rule.named) < len(set(self._rule.patterns))
        return bool(self.intervals.closed) or not has_globs or now - start > min(self._wait, LONGEST_DAY)

    def _close(self, start: int, rows: Mapping[str, Row], outbox: Outbox) -> None:
        intervals, end = self.intervals, start + self.intervals.length
        sums = summed(rows, unit := intervals.choose_unit(rows))
        self._refuse_units(rows, unit, outbox)
        if intervals.closed < start:
            self._turnover.skip((start - intervals.closed) // intervals.length)
        if sums[MEMBERS] <= 0:
            intervals.close(start, unit, None)
            return
        absent, doubt = self._absent(start, end, sums), self._doubt()
        # A member that is not counted stands, in the share, for an average one.
        sums[[SIZE, GUESSED]] += absent * sums[SIZE] / sums[MEMBERS]
        if doubt:
            sums[[MEASURED, GUESSED]] = 0, sums[SIZE]
        # A member that came or went within this interval leaves a sum that fits neither side.
        between = abs(sums[METERS] - round(sums[METERS])) > SLACK
        measured = self._is_measured(sums) and not doubt
        if sums[REPORTED] > 0 and not between and (measured or not (absent or doubt)):
            self._follow_members(start, sums)
        else:
            self._turnover.skip(1)
        intervals.close(start, unit, sums)
        for member in self.above:
            member.take(start, sums)
        if sums[REPORTED] <= 0:  # a gap, as in any meter whose feed is down
            self._watch.go_on(self._clock.elapsed)
            return
        if learn := measured and not (between and sums[METERS] < 1 / NOTICEABLE):
            self._turnover.founded, self._watch.learned_through = True, end
        self._give(start, sums, learn, bool(doubt))
        self._watch.go_on(self._clock.elapsed)
        if sums[LIVE] > 0:
            self._watch.judge(start, end, sums, self.teacher.value(sums), round(absent), doubt, outbox)
        plan = self._census.books.plan
        plan[:] = [change for change in plan if not change.is_past(self._meter.stepped)]

    def _absent(self, start: int, end: int, sums: Row) -> float:
        if self._former and self._former.gathered:
            self._turnover.meters = None  # its parts did not count them
            return self._former.absent()
        books = self._census.books
        members = min(books.count("members", start), books.count("members", end - 1))
        if start < (self.intervals.began or start) + DAY:
            members += books.count("awaited", start)
        missed = float(members - sums[MEMBERS])
        return self._census.unseen + (missed if missed > SLACK else 0)

    def _doubt(self) -> str | None:
        if not (dissenters := self._census.dissenters):
            return None
        return (
            f"it does not know its members: partition {dissenters[0]} has a worker with other settings for it"
        )

    def _follow_members(self, start: int, sums: Row) -> None:
        if due := self._turnover.due(self._census.books.plan, start):
            self._replan(start)
        found = len(self._turnover.found)
        self._turnover.settle(self.teacher, start, sums, due, self.intervals, self.teacher.planned(start))
        if len(self._turnover.found) > found:
            self._replan(start)

    def _give(self, start: int, sums: Row, learn: bool, in_doubt: bool = False) -> None:
        share = _share(sums)
        quality = "actual" if share >= self._rule.settings.min_measured_share else "estimated"
        labels = {"measured_share": 0.0 if in_doubt else share, "member_count": round(sums[MEMBERS])}
        self.teacher.give(
            start, sums, quality if learn else "missing", labels | {"in_doubt": True} if in_doubt else labels
        )

    def _look_for_a_stall(self, position: int, outbox: Outbox) -> None:
        """Readings come, and nothing closes. A partition may just be behind, so the roll is called first."""
        census, watch, elapsed = self._census, self._watch, self._clock.elapsed
        inner = min((each.stalled for each in census.standings.values() if each.stalled), default=None)
        is_deserted = (
            bool(self._rule.patterns and self.intervals.closed) and self.complete_through() == LATEST
        )
        if watch.suspected and not census.round_is_open:
            until = self._clock.time - self._wait
            if inner or self.complete_through() >= min(
                until, *(each.until for each in census.standings.values())
            ):
                watch.stall(
                    self.intervals.closed or self._clock.time, elapsed, self._why_stalled(inner), outbox
                )
            else:  # it waits for a total inside it, which has its own watch
                watch.go_on(elapsed)
        elif watch.is_overdue(elapsed) and self._former and self._former.is_heard and census.recounted:
            cause = "some of its members are with a worker of an earlier release"
            watch.stall(self.intervals.closed or self._clock.time, elapsed, cause, outbox)
        elif (watch.is_overdue(elapsed) or (is_deserted and not watch.stalled)) and not census.round_is_open:
            watch.suspected = True
            census.open_round(position)

    def _why_stalled(self, inner: str | None) -> str:
        closed, now = self.intervals.closed, self._clock.time
        if inner:
            return f"its member {inner!r} cannot"
        if self.complete_through() == LATEST:
            return "it has no members"
        if now < closed:
            return (
                f"it has reached {iso(closed)}, and most members only {iso(now)}; if they are right, reset it"
            )
        if None in self._examples.values():
            return f"it is in {self.intervals.unit}, and the members that report are not"
        return f"since {iso(closed or now)}, too few members report, or their clocks are far from the others'"

    def _refuse_units(self, rows: Mapping[str, Row], unit: str | None, outbox: Outbox) -> None:
        for other in rows:
            if unlike(other, unit) and (example := self._examples.get(other)):
                self._examples[other] = None
                detail = (
                    f"the total is in {unit}, so its members in {other}, such as {example!r}, are left out"
                )
                outbox.reject(self._meter.id, Refusal("bad_total", detail), None)

    def _is_measured(self, sums: Row) -> bool:
        """Values that the sender estimated are learned, as by any meter."""
        least = self._rule.settings.min_measured_share
        if sums[SIZE] <= 0:
            return bool(sums[REPORTED] >= least * sums[MEMBERS])
        return bool(round(1 - sums[GUESSED] / sums[SIZE], 6) >= least)


def _share(sums: Row) -> float:
    """How much of an interval was read, by size, or by number where all of it is zero."""
    share = sums[MEASURED] / sums[SIZE] if sums[SIZE] > 0 else sums[REPORTED] / sums[MEMBERS]
    return min(max(round(float(share), 6), 0.0), 1.0)
