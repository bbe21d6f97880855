"""What becomes of a total's sums: its meter learns them, and the totals above count them."""

from collections.abc import Iterable, Mapping, Sequence

from metercast.stream._common.changes import Change
from metercast.stream._common.records import Refusal
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.total_records import GUESSED, MEASURED, MEMBERS, METERS, REPORTED, SIZE, Cell
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.books import SLACK
from metercast.stream._engine.totals.cells import Row
from metercast.stream._engine.totals.intervals import Intervals, summed
from metercast.stream._engine.totals.nesting import NestedMember
from metercast.stream._engine.totals.teaching import NOTICEABLE, Teacher
from metercast.stream._engine.totals.turnover import Turnover
from metercast.stream._settings.totals import unlike


class Closer:
    def __init__(self, meter: Meter, intervals: Intervals, teacher: Teacher, least_measured: float) -> None:
        self.above: Sequence[NestedMember] = ()
        self.turnover = Turnover()
        self.examples: dict[str, str | None] = {}  # a member in each unit; None once that was refused
        self._meter = meter
        self._intervals = intervals
        self._teacher = teacher
        self._least_measured = least_measured

    def choose(self, rows: Mapping[str, Row]) -> tuple[str | None, Row]:
        """An interval's unit, and the sums of the members that are in it."""
        unit = self._intervals.choose_unit(rows)
        for other in rows:
            if unlike(other, unit) and (example := self.examples.get(other)):
                self.examples[other] = None
                detail = (
                    f"the total is in {unit}, so its members in {other}, such as {example!r}, are left out"
                )
                self._teacher.outbox.reject(self._meter.id, Refusal("bad_total", detail), None)
        return unit, summed(rows, unit)

    def close(
        self, start: int, unit: str | None, sums: Row, absent: float, unknown: bool, plan: list[Change]
    ) -> bool:
        """With `unknown`, any number of members may be missing. Returns whether the sum was learned."""
        intervals = self._intervals
        if not intervals.closed and plan:  # only now is its interval known, and so its values' scale
            self.replan(plan, start)
        self.turnover.skip((start - intervals.closed) // intervals.length)
        # A member that is not counted stands, in the share, for an average one.
        sums[[SIZE, GUESSED]] += absent * sums[SIZE] / sums[MEMBERS]
        if unknown:
            sums[[MEASURED, GUESSED]] = 0, sums[SIZE]
        # A member that came or went within this interval leaves a sum that fits neither side.
        between = abs(sums[METERS] - round(sums[METERS])) > SLACK
        measured = self._is_measured(sums) and not unknown
        if sums[REPORTED] > 0 and not between and (measured or not (absent or unknown)):
            self._follow_members(start, sums, plan)
        else:
            self.turnover.skip(1)
        intervals.close(start, unit, sums)
        for member in self.above:
            member.take(start, sums)
        if sums[REPORTED] <= 0:  # a gap, as in any meter whose feed is down
            return False
        learn = measured and not (between and sums[METERS] < 1 / NOTICEABLE)
        self.turnover.founded |= learn
        self._give(start, sums, learn, 0.0 if unknown else _share(sums), in_doubt=not measured)
        plan[:] = [change for change in plan if not change.is_past(self._meter.stepped)]
        return learn

    def take_late(self, unit: str | None, added: Iterable[Cell], corrected: Iterable[Cell]) -> None:
        """Whatever of these is for closed intervals."""
        intervals = self._intervals
        if unlike(unit, intervals.unit):
            return
        self.turnover.note_latecomers(added, intervals.closed)
        for start, before in sorted(intervals.correct(corrected).items()):
            sums = intervals.recent[start]
            for member in self.above:
                member.correct(start, before, sums)
            # If the models took the interval, even a sum of estimates must replace that.
            measured = self._is_measured(sums)
            if start >= self._teacher.shifted_at and (measured or self._meter.has_learned(start)):
                self._give(start, sums, True, _share(sums), in_doubt=not measured)

    def replan(self, plan: Iterable[Change], now: int) -> None:
        """A move that has begun is a shift, and no longer planned."""
        changes = (*plan, *self.turnover.found)
        self._teacher.replan(change for change in changes if change.kind != "move" or change.start > now)

    def dump(self) -> tuple[Saved, Arrays]:
        (intervals, recent), (turnover, arrays) = self._intervals.dump(), self.turnover.dump()
        saved = {"intervals": intervals, "turnover": turnover, "shifted_at": self._teacher.shifted_at}
        saved["examples"] = dict(sorted(self.examples.items()))
        return saved, under("intervals.", recent) | under("turnover.", arrays)

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self._intervals.load(saved["intervals"], within("intervals.", arrays))
        self.turnover.load(saved["turnover"], within("turnover.", arrays))
        self._teacher.shifted_at, self.examples = saved["shifted_at"], saved["examples"]

    def _follow_members(self, start: int, sums: Row, plan: list[Change]) -> None:
        turnover, recent = self.turnover, self._intervals.recent
        if due := turnover.due(plan, start):
            self.replan(plan, start)
        elif turnover.meters is None and recent:  # release 0.2.0 counted only the members
            turnover.meters = round(next(reversed(recent.values()))[MEMBERS] + sums[METERS] - sums[MEMBERS])
        found = len(turnover.found)
        turnover.settle(self._teacher, start, sums, due, self._intervals, self._teacher.planned(start))
        if len(turnover.found) > found:
            self.replan(plan, start)

    def _give(self, start: int, sums: Row, learn: bool, share: float, in_doubt: bool) -> None:
        quality = "missing" if not learn else "actual" if share >= self._least_measured else "estimated"
        labels = {"measured_share": share, "member_count": round(sums[MEMBERS])}
        self._teacher.give(start, sums, quality, labels | {"in_doubt": True} if in_doubt else labels)

    def _is_measured(self, sums: Row) -> bool:
        """Values that the sender estimated are learned, as by any meter."""
        if sums[SIZE] <= 0:
            return bool(sums[REPORTED] >= self._least_measured * sums[MEMBERS])
        return bool(round(1 - sums[GUESSED] / sums[SIZE], 6) >= self._least_measured)


def _share(sums: Row) -> float:
    """How much of an interval was read, by size, or by number where all of it is zero."""
    share = sums[MEASURED] / sums[SIZE] if sums[SIZE] > 0 else sums[REPORTED] / sums[MEMBERS]
    return min(max(round(float(share), 6), 0.0), 1.0)
