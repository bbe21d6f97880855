"""A partition's side of every total: it takes the other partitions' records, and writes its own."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from metercast.stream._codecs import encode
from metercast.stream._codecs.total_records import encode_total_record
from metercast.stream._common.changes import load_change
from metercast.stream._common.records import Listing, Refusal, Tick
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.total_records import CycleProbe, Format2Part, Part, RollCall, TotalRecord
from metercast.stream._engine.listings import UNLISTED
from metercast.stream._engine.meter import NO_OFFSET, Meter
from metercast.stream._engine.outbox import Outbox, Output
from metercast.stream._engine.silence import judge_member
from metercast.stream._engine.snapshots.format import Snapshot, SnapshotError
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals import format_2
from metercast.stream._engine.totals.census import Census
from metercast.stream._engine.totals.cycles import CycleSearch
from metercast.stream._engine.totals.memberships import Memberships
from metercast.stream._engine.totals.meter_member import MeterMember
from metercast.stream._engine.totals.name_sets import RETIRED, VACATED, NameSet
from metercast.stream._engine.totals.roster import Roster
from metercast.stream._engine.totals.teaching import SumListener
from metercast.stream._engine.totals.total import Total
from metercast.stream._errors import UserError
from metercast.stream._settings import Settings
from metercast.stream._settings.totals import describe_cycle, power_unit, unlike


class PartitionPlace(NamedTuple):
    """An engine's partition among all those of its topic."""

    number: int = 0
    partitions: int = 1
    home_of: Callable[[bytes], int] = lambda key: 0  # the partition to which a key is sent


class MeterSource(Protocol):
    def __call__(self, meter_id: str, create: bool = False) -> Meter | None:
        """The meter, noted as changed by this record; None if its snapshot covers the record already."""


class Exchange:
    def __init__(
        self,
        settings: Settings,
        place: PartitionPlace,
        meter_to_change: MeterSource,
        contain: Callable[[str, Exception], Refusal],
    ) -> None:
        self.wanted_calls: dict[str, RollCall] = {}  # by total. The caller chooses when to `call` them
        self.replaying = False  # what has gathered to be sent was committed before
        self.on_sum: SumListener | None = None
        self.position = -1  # of the record that is being taken
        self._settings = settings
        self._rules = settings._member_rules
        self._place = place
        self._meter = meter_to_change
        self._contain = contain
        self._memberships: dict[str, Memberships] = {}
        self._rosters: dict[str, Roster] = {}
        self._due: dict[str, Roster] = {}  # those with something to send
        self._totals: dict[str, Total] = {}
        self._cycles = CycleSearch()
        self._called: dict[str, tuple[int, int]] = {}
        self._to_send: list[Part | CycleProbe] = []
        self.retired = NameSet(*RETIRED, self._account_for)
        self.vacated = NameSet(*VACATED)

    @property
    def in_use(self) -> bool:
        return bool(self._rosters or self._totals)

    def lives_elsewhere(self, meter_id: str) -> bool:
        """Whether it is a total of the settings, on a partition that is not its own."""
        return meter_id in self._rules.by_total and not self._is_home(meter_id)

    def add_meter(self, meter: Meter, saved: Saved, arrays: Arrays) -> None:
        """A new meter, or one from a snapshot."""
        if "total" in saved or meter.id in self._rules.by_total:
            total = self._make_total(meter, saved.get("sum_labels", {}))
            if "total" in saved:
                total.load(saved["total"], within("total.", arrays), imported=meter.offset == NO_OFFSET)
                self._plan_call(meter.id, total)
        self._account_for(meter.id)
        self.retired.discard(meter.id)
        listed = meter.listings is not UNLISTED or "member_of" in saved
        if listed or self._rules.totals_of(meter.id, meter.is_total):
            self._memberships_of(meter).load(saved.get("member_of", ()), within("member.", arrays))
        meter.brief_learner()

    def restore_meter(self, meter: Meter, snapshot: Snapshot) -> None:
        saved = snapshot.header
        if ("total" in saved or meter.id in self._rules.by_total) and not self._is_home(meter.id):
            raise UserError(
                f"the total {meter.id!r} is stored on partition {self._place.number}, where `partitioner` "
                "does not put its name. Give the workers the partitioner that it was stored or imported "
                "with, or forget it with `metercast state reset`"
            )
        try:
            arrays = snapshot.own.arrays() if "total" in saved or "member_of" in saved else {}
            self.add_meter(meter, *format_2.upgraded(meter, saved, arrays))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            self.forget(meter.id)
            raise SnapshotError(f"its part in totals is not whole: {error!r}") from None

    def dump_meter(self, meter: Meter) -> tuple[Saved, Arrays]:
        """What `add_meter` takes up again. For most meters that is nothing."""
        saved, arrays = Saved(), Arrays()
        if total := self._totals.get(meter.id):
            saved["total"], own = total.dump()
            arrays |= under("total.", own)
        if (memberships := self._memberships.get(meter.id)) and memberships.members:
            saved["member_of"], own = memberships.dump()
            arrays |= under("member.", own)
        return saved, arrays

    def forget(self, meter_id: str) -> None:
        if memberships := self._memberships.pop(meter_id, None):
            memberships.forget()
        for name in self._rules.naming(meter_id):
            self._roster(name).named.discard(meter_id)
        for by_total in (self._totals, self.wanted_calls, self._called):
            by_total.pop(meter_id, None)

    def replace_meter(self, old: Meter, new: Meter) -> None:
        """By one that has learned nothing. Its totals have a recount, and so does a total itself."""
        was_total = old.id in self._totals
        self.forget(old.id)
        if was_total and old.id not in self._rules.by_total:
            self._make_total(new, {})
        self.add_meter(new, {}, {})

    def retire(self, meter_id: str) -> None:
        """It leaves as by a `meter` message, so that its totals move by its forecast."""
        if memberships := self._memberships.get(meter_id):
            for member in memberships.members:
                self.vacated.add(member.roster.total)
            memberships.leave_all()
        self.forget(meter_id)
        if self._rules.naming(meter_id):
            self.retired.add(meter_id)

    def tick(self, time: int, outbox: Outbox) -> None:
        for name in sorted(self._totals):
            total = self._totals[name]
            if total.is_moved_by(time) and (meter := self._meter(name)):
                try:
                    total.tick(time, self.position, outbox)
                    self._advance(meter, total, outbox)
                except Exception as error:
                    outbox.refuse(Tick(time), self._contain(name, error))

    def take_listing(self, meter: Meter, listing: Listing, outbox: Outbox) -> None:
        try:
            self._check(meter, listing)
        except Refusal as refusal:
            outbox.refuse(listing, refusal)
            return
        start = listing.start and meter.instant(listing.start, listing.local)
        former = meter.listings.at(max(start, meter.stepped)).facts.get("part_of")
        meter.take(listing, outbox)
        if "part_of" in listing.facts:
            joined = self._memberships_of(meter).review("listed")
            if total := self._totals.get(meter.id):
                self._to_send += [CycleProbe(to, [meter.id], former, start, self._search()) for to in joined]
                self._advance(meter, total, outbox)

    def take(self, record: TotalRecord, outbox: Outbox) -> None:
        with self._errors_kept_to(record.meter, record, outbox):
            if isinstance(record, RollCall):
                self._answer(record, outbox)
            elif isinstance(record, CycleProbe):
                self._follow_probe(record, outbox)
            else:
                self._take_part(record, outbox)

    def take_outputs(self) -> list[Output]:
        """They must be committed together with the records taken so far."""
        self.set_replaying(False)
        if not (self._due or self._to_send):
            return []
        records = [
            part for roster in list(self._due.values()) for part in roster.take_parts(self._place.number)
        ]
        outputs = [_output("forward", record) for record in (*records, *self._to_send)]
        self._to_send = []
        return outputs

    def set_replaying(self, replaying: bool) -> None:
        if self.replaying and not replaying:
            self._to_send = []
            for roster in list(self._due.values()):
                roster.discard()
                roster.news()  # only its standing, from which the total sees whether the chain holds
        self.replaying = replaying

    def stop_waiting(self) -> None:
        """No more will come, so totals need wait neither for late members nor for a live reading."""
        for name, total in self._totals.items():
            total.stop_waiting()
            self._to_send.append(Part(name))

    def without_members(self) -> list[str]:
        """The totals of the settings that no meter of this partition has been part of."""
        return [total for total in self._rules.by_total if not self._roster(total).examples]

    def complete_through(self, total: str) -> int:
        return self._totals[total].complete_through()

    def call(self, roll_call: RollCall) -> Output:
        """Calling twice does no harm, so nothing of this is stored."""
        self._called[roll_call.meter] = roll_call.round, roll_call.until
        self._plan_call(roll_call.meter, self._totals[roll_call.meter])
        return _output("broadcast", roll_call)

    @contextlib.contextmanager
    def _errors_kept_to(self, meter_id: str, record: TotalRecord, outbox: Outbox) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            outbox.reject(meter_id, self._contain(meter_id, error), encode_total_record(record))

    def _account_for(self, meter_id: str) -> None:
        for name in self._rules.naming(meter_id):
            self._roster(name).named.add(meter_id)
            self._roster(name).news()

    def _is_home(self, total: str) -> bool:
        return self._place.home_of(total.encode()) == self._place.number

    def _welcome(self, roster: Roster) -> None:
        """A new meter may be a retired one come back, with intervals that are counted already."""
        if not self.replaying and self.vacated.discard(roster.total):
            roster.break_chain()

    def _roster(self, total: str) -> Roster:
        if total not in self._rosters:
            self._rosters[total] = Roster(self._rules.of(total), self._due)
        return self._rosters[total]

    def _memberships_of(self, meter: Meter) -> Memberships:
        if meter.id not in self._memberships:
            meter.member = self._memberships[meter.id] = Memberships(
                meter, self._rules, self._roster, self._welcome
            )
            self._memberships[meter.id].total = self._totals.get(meter.id)
        return self._memberships[meter.id]

    def _check(self, meter: Meter, listing: Listing) -> None:
        own = total.intervals.unit if (total := self._totals.get(meter.id)) else meter.group.power_unit
        for name in listing.facts.get("part_of") or ():
            if name == meter.id:
                raise Refusal("bad_total", describe_cycle([name, name]))
            if unlike(own, its := power_unit(self._settings.for_meter(name))):
                raise Refusal(
                    "bad_total", f"the meter is in {own} and {name!r} in {its}, which do not add up"
                )

    def _take_part(self, part: Part | Format2Part, outbox: Outbox) -> None:
        if not self._is_home(part.meter):  # the topic has grown since, so there will be a recount
            return
        if part.meter not in self._totals and isinstance(part, Part) and _is_blank(part):
            return
        try:
            if not (meter := self._meter(part.meter, create=True)):
                return
            if not meter.is_total and meter.has_readings:
                raise Refusal("bad_total", "it has readings of its own, so it cannot be a total")
        except Refusal as refusal:
            # Said when members join, and not again with each of their readings.
            if isinstance(part, Part) and any(
                name == "members" and step > 0 for name, _, step in part.counts
            ):
                detail = f"{part.example!r} is part of {part.meter!r}, but {refusal.detail}"
                outbox.reject(part.meter, Refusal("bad_total", detail), None)
            return
        total = self._totals.get(meter.id) or self._found_total(meter)
        if isinstance(part, Part):
            total.take(part, self.position, outbox)
        else:
            total.take_former(part, self.position, outbox)
            if part.standing and part.standing.round:  # this release's question has to be asked again
                self._called.pop(meter.id, None)
        self._advance(meter, total, outbox)
        if isinstance(part, Part) and part.state and total.is_empty and meter.id not in self._rules.by_total:
            del self._totals[meter.id]  # so a name that was given by mistake can still have readings
            self.wanted_calls.pop(meter.id, None)
            meter.set_total(None)
            self._memberships_of(meter).become(None)

    def _found_total(self, meter: Meter) -> Total:
        """One that only `meter` messages name."""
        total, memberships = self._make_total(meter, {}), self._memberships_of(meter)
        memberships.become(total)
        for start, facts in meter.listings.periods(0):
            for name in (listed := facts.get("part_of") or []):
                others = [other for other in listed if other != name] or None
                self._to_send.append(CycleProbe(name, [meter.id], others, start, self._search()))
        return total

    def _answer(self, call: RollCall, outbox: Outbox) -> None:
        roster = self._roster(call.meter)
        behind = (each for each in roster.members if call.recount or each.waits_from < call.until)
        # A restore changes the roster's order, and with it the last bits of a sum.
        for member in sorted(behind, key=lambda member: member.meter):
            with self._errors_kept_to(member.meter, call, outbox):
                if isinstance(member, MeterMember):
                    self._answer_for(member, call, outbox)
                elif meter := self._meter(member.meter):  # it closes its own intervals
                    self._totals[meter.id].hear_from_above(call)
                    self._advance(meter, self._totals[meter.id], outbox)
        roster.answer(call)

    def _answer_for(self, member: MeterMember, call: RollCall, outbox: Outbox) -> None:
        meter = self._memberships[member.meter].meter
        if call.recount:
            time = max(call.since, meter.stepped + meter.timeline.interval)
            if member.is_ahead_of(time) and self._meter(meter.id):
                member.withdraw(time)
        elif self._meter(meter.id):
            held = max([meter.timeline.origin, *(reading.time for reading in meter.timeline.waiting)])
            member.answer(meter.learner, call, held)
            if member.until > call.until:
                judge_member(meter, call.clock, member.missed_at(call.clock, meter.stepped), outbox)

    def _follow_probe(self, probe: CycleProbe, outbox: Outbox) -> None:
        if not (memberships := self._memberships.get(probe.meter)):
            return
        above = memberships.totals()
        if probe.meter != probe.path[0]:
            self._to_send += self._cycles.onward(probe, above)
        elif probe.path[1:] and probe.path[1] in above and (meter := self._meter(probe.meter)):
            listed = meter.listings.at(max(probe.start, meter.stepped)).facts.get("part_of") or ()
            if probe.path[1] in listed:
                payload = encode.item(Listing(meter.id, {"part_of": listed}, start=probe.start))
                outbox.reject(
                    meter.id, Refusal("bad_total", describe_cycle([*probe.path, meter.id])), payload
                )
                self.take_listing(
                    meter, Listing(meter.id, {"part_of": probe.former}, start=probe.start), outbox
                )

    def _search(self) -> int:
        return max(self.position, 0)

    def _make_total(self, meter: Meter, labels: Saved) -> Total:
        meter.set_total(labels)
        rule = self._rules.of(meter.id)
        census = Census(rule, self._place.number, self._place.partitions, self.position)
        self._totals[meter.id] = Total(meter, rule, census, self.on_sum)
        self._roster(meter.id).news()  # which puts this worker's settings for it into the log
        return self._totals[meter.id]

    def _advance(self, meter: Meter, total: Total, outbox: Outbox) -> None:
        if total.close_intervals(self.position, outbox):
            self._to_send.append(Part(meter.id))  # which makes it go on, in a later transaction
        if meter.member and meter.stepped >= meter.member.review_at:
            meter.member.review()
        self._plan_call(meter.id, total)

    def _plan_call(self, name: str, total: Total) -> None:
        call = total.roll_call()
        if call and (call.round, call.until) > self._called.get(name, (0, 0)):
            self.wanted_calls[name] = call
        else:
            self.wanted_calls.pop(name, None)


def _is_blank(part: Part) -> bool:
    """Such a part makes no total, or one that was given up or retired would come back as its members go."""
    if part.state:
        return not part.state.members
    return not (part.added or part.counts or any(load_change(each).meters >= 0 for each in part.plan))


def _output(kind: str, record: TotalRecord) -> Output:
    return kind, record.meter.encode(), encode_total_record(record)
