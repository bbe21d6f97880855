"""Which totals a meter is in, and from when to when, by the settings and by `meter` messages."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from metercast.stream._common.changes import Change
from metercast.stream._common.records import LATEST, Reading
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import DAY, HOUR, WEEK
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.listings import Facts, Listings
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.member import Cause, Member
from metercast.stream._engine.totals.meter_member import MeterMember, to_power
from metercast.stream._engine.totals.nesting import NestedMember
from metercast.stream._engine.totals.roster import Roster
from metercast.stream._engine.totals.stint import ESTIMATED_BY_SENDER, READ, UNSOUND, WAS_LIVE
from metercast.stream._engine.totals.total import Total
from metercast.stream._settings.meter import values_are
from metercast.stream._settings.totals import MemberRules

_MOST_ENDED = 32  # each keeps a week of loads, in case a late reading comes for it

_Span = tuple[str, int, int, int]  # a total, a sign, a start and an end


class Memberships:
    __slots__ = (
        "_counting",
        "_energy",
        "_roster",
        "_rules",
        "_welcome",
        "members",
        "meter",
        "review_at",
        "total",
    )

    def __init__(
        self,
        meter: Meter,
        rules: MemberRules,
        roster: Callable[[str], Roster],
        welcome: Callable[[Roster], None],
    ) -> None:
        self.meter = meter
        self.total: Total | None = None  # if the meter is one
        self.members: list[Member] = []
        self.review_at = LATEST  # when its readings get there, there may be something to renew or to drop
        self._counting: list[MeterMember] = []
        self._energy = values_are(meter.group.settings) == "energy"
        self._rules = rules
        self._roster = roster
        self._welcome = welcome  # for each total that it joins with no past

    def signs(self, facts: Facts) -> Mapping[str, int]:
        signs = self._rules.totals_of(self.meter.id, self.total is not None)
        return signs if (listed := facts.get("part_of")) is None else {to: signs.get(to, 1) for to in listed}

    def totals(self) -> list[str]:
        """Those that it is in, or will be."""
        return list(dict.fromkeys(each.roster.total for each in self.members if each.until > self._now()))

    def take(self, learner: Learner, reading: Reading, start: int, sound: bool) -> None:
        """Just after the meter's models have stepped to it."""
        if sound:
            load, how = reading.value, READ if reading.quality == "actual" else ESTIMATED_BY_SENDER
        else:
            load, how = learner.expected_now(), UNSOUND
        interval = learner.plan.interval
        if self._energy:
            load *= HOUR / interval
        for member in self._counting:
            member.take(start, interval, load, how if reading.history else how + WAS_LIVE)

    def catch_up(self, learner: Learner, start: int, live: bool) -> None:
        for member in self._counting:
            member.catch_up(learner, start, live)

    def take_late(self, learner: Learner, reading: Reading, start: int) -> None:
        load = reading.value * to_power(learner)
        how = READ if reading.quality == "actual" else ESTIMATED_BY_SENDER
        for member in self._counting:
            member.take_late(learner, start, load, how if reading.history else how + WAS_LIVE)

    def leave_out(self, learner: Learner, starts: Iterable[int]) -> None:
        """Readings that a late maintenance window covers count at the forecast for that time of the week."""
        if (starts := sorted(starts)) and self._counting:
            interval = learner.plan.interval
            loads = learner.expected(starts[0], (starts[-1] - starts[0]) // interval + 1)
            self._replace(learner, {at: loads[(at - starts[0]) // interval] for at in starts}, UNSOUND)

    def admit(self, learner: Learner, loads: Mapping[int, float]) -> None:
        """A late adjustment accounts for these readings, so they are no longer suspects."""
        self._replace(learner, loads, READ)

    def replan(self) -> None:
        changes = self._changes()
        for member in self.members:
            member.replan(changes, self.meter.stepped)

    def start_over(self) -> None:
        for member in list(self.members):
            if member.until <= max(member.through, member.start):
                self._drop(member)
            else:
                member.start_over()
        self.review()

    def review(self, cause: Cause | None = None) -> list[str]:
        """Follow the meter's listings and the settings. Returns the totals that it is to join.

        Without a `cause`, any change is the settings'.
        """
        now, stepped = self._now(), self.meter.stepped
        wanted, leaves = self._spans(now), False
        for member in list(self.members):
            if member.until < now:
                self._end(member, member.until)
                continue
            key = member.roster.total, member.sign, max(member.start, now)
            if span := next((span for span in wanted if span[:3] == key), None):
                wanted.remove(span)
                if cause and member.cause == "found" and not member.through:  # it is now asked for by name
                    with member.changing():
                        member.cause, member.front = cause, member.start
            leaves |= not span and member.until > now
            self._end(member, span[3] if span else now)
        for total, sign, start, until in wanted:
            self._join(total, sign, start, until, "dated" if start > now else cause, leaves)
        ended = [member for member in self.members if member.until <= now]
        for member in ended:
            if member.until < stepped - WEEK or member in ended[:-_MOST_ENDED]:
                self._drop(member)
        self._describe_moves(now)
        self._list()
        self.replan()
        unsettled = any(each.moves or each.until < LATEST or each.start > now for each in self.members)
        self.review_at = stepped + DAY if unsettled else LATEST
        return [span[0] for span in wanted]

    def become(self, total: Total | None) -> None:
        """The meter, which has no readings, is now a total or no longer one."""
        for member in list(self.members):
            self._drop(member)
        self.total = total
        self.review("listed" if "part_of" in self.meter.listings.facts else None)

    def leave_all(self) -> None:
        """For a meter that will not be there to see it through."""
        self.meter.listings = Listings({"part_of": []})
        self.review("listed")
        for member in list(self.members):
            self._drop(member)

    def forget(self) -> None:
        for member in self.members:
            member.roster.remove(member, forgotten=True)
        self.members = []

    def dump(self) -> tuple[list[Saved], Arrays]:
        saved, arrays = [], Arrays()
        for index, member in enumerate(self.members):
            own, more = member.dump()
            saved.append(own | {"review_at": self.review_at})
            arrays |= under(f"{index}.", more)
        return saved, arrays

    def load(self, saved: Sequence[Saved], arrays: Arrays) -> None:
        """If the settings have changed, it follows them from where its snapshot stands."""
        for index, each in enumerate(saved):
            if ("stints" in each) == (self.total is None):
                member = self._new_member(each["total"], each["sign"])
                member.load(each, within(f"{index}.", arrays))
                member.plan = member.plan_of(self._changes(), self.meter.stepped)
                self.review_at = each["review_at"]
                member.roster.add(member, restored=True)
                self.members.append(member)
        now = self._now()
        held = {(each.roster.total, each.sign, max(each.start, now), each.until) for each in self.members}
        if {span for span in held if span[3] > now} != set(self._spans(now)):
            self.review()
        self._list()

    def _now(self) -> int:
        """From when a change applies, so that a move loses no interval and counts none twice."""
        if self.total:
            return self.total.intervals.closed
        learner = self.meter.learner
        reached = learner.stepped + learner.plan.interval if learner and learner.stepped else 0
        counting = (member for member in self.members if isinstance(member, MeterMember))
        return max((member.estimated_through(reached) for member in counting), default=reached)

    def _spans(self, now: int) -> list[_Span]:
        interval = self.total.intervals.length if self.total else self.meter.timeline.interval
        spans, began = [], dict[tuple[str, int], int]()
        for start, facts in (*self.meter.listings.periods(now), (LATEST, {"part_of": ()})):
            start += (now - start) % interval if now and start < LATEST else 0
            present = self.signs(facts).items()
            spans += [(*key, began.pop(key), start) for key in list(began) if key not in present]
            began |= {key: start for key in present if key not in began}
        return [span for span in spans if span[2] < span[3]]

    def _join(self, total: str, sign: int, start: int, until: int, cause: Cause | None, leaves: bool) -> None:
        member, running = self._new_member(total, sign), self._now() > 0
        named = self.meter.id in member.roster.rule.named
        member.cause = cause or ("settings" if named or running else "found")
        member.start, member.front, member.until, member.running = start, start, until, running
        if self.meter.was_heard and member.cause != "dated":
            member.vote = self.meter.stepped
        # A new glob may take a whole fleet, whose forecasts its new total does not need.
        if cause == "dated" or (running and (cause or named or leaves)):  # it is described later
            member.moves[1] = Change("move", start, HOUR, start, LATEST, 0, np.zeros(1))
        member.roster.add(member)
        if not running:
            self._welcome(member.roster)
        member.roster.news().count(member.counts())
        self.members.append(member)

    def _end(self, member: Member, until: int) -> None:
        if not member.through and until <= member.start:
            self._drop(member)
            return
        with member.changing():
            if until != member.until:
                member.until = until
                member.moves.pop(-1, None)
                # A total that has left the settings is not there to follow, and may come back.
                if until < LATEST and (member.roster.rule.patterns or member.cause in ("listed", "dated")):
                    member.moves[-1] = Change("move", until, HOUR, until, LATEST, 0, np.zeros(1))
            member.vote = 0 if until <= self._now() else member.vote
        if isinstance(member, MeterMember) and member.through > until + HOUR:
            member.withdraw(until)

    def _drop(self, member: Member) -> None:
        """What it has counted stays so."""
        with member.changing():
            member.vote = 0
        if not member.through:
            member.moves = {}
            member.replan((), self.meter.stepped)
            member.roster.news().count(member.counts(), -1)
        member.roster.remove(member)
        self.members.remove(member)

    def _describe_moves(self, now: int) -> None:
        """By the meter's forecast, which is renewed until the move is made."""
        learner, count = self.meter.learner, self.total.meters if self.total else 1
        interval = learner.plan.interval if learner else 0
        first = self.meter.stepped + interval
        week = functools.cache(lambda: self.meter.usual_week(first, interval))
        for member in self.members:
            for way, move in list(member.moves.items()):
                if move.start > now or not move.meters:
                    is_known = way < 0 or self.meter.timeline.count * interval >= DAY
                    if learner and is_known and (loads := week()) is not None:
                        loads = np.roll(loads, (first - move.start) // interval) * to_power(learner)
                        move = move._replace(
                            interval=interval, meters=way * count, loads=way * member.sign * loads
                        )
                member.moves[way] = move
                if move.is_past(self.meter.stepped) or not (move.meters or move.start > now):
                    del member.moves[way]

    def _changes(self) -> list[Change]:
        """In mean power."""
        own = self.meter.adjustments.own.values() if self.meter.adjustments else ()
        power = HOUR / (self.meter.timeline.interval or HOUR) if self._energy else 1.0
        return [*(change.times(power) for change in own), *(self.total.plan if self.total else ())]

    def _replace(self, learner: Learner, loads: Mapping[int, float], how: int) -> None:
        for member in self._counting:
            for start, load in loads.items():
                member.replace(start, learner.plan.interval, load * to_power(learner), how)

    def _new_member(self, total: str, sign: int) -> Member:
        if self.total:
            return NestedMember(self.meter.id, self._roster(total), sign, self.total.intervals)
        return MeterMember(self.meter.id, self._roster(total), sign, self.meter.group.power_unit)

    def _list(self) -> None:
        self._counting = [member for member in self.members if isinstance(member, MeterMember)]
        if self.total:
            self.total.closer.above = [member for member in self.members if isinstance(member, NestedMember)]
            self.total.report()
        self.meter.brief_learner()
