"""Keeps a total's books true to its members, and knows how far they are complete.

A roll call queues behind a partition's backlog, so its answer is never early, and always comes. The calls
of one round ask the same question: who is there, or for a recount.
"""

import dataclasses

from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.total_records import NEW_CHAIN, Part, Standing
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.books import Books
from metercast.stream._settings.totals import MemberRule


class Census:
    def __init__(self, rule: MemberRule, home: int, partitions: int, position: int) -> None:
        self.books = Books()
        self.round = position + 2  # so that no answer to a total that was reset is taken for its own
        self.recounted: Books | None = None  # while there is a recount
        self.since = 0  # from when that is, once it has been asked for
        # At first nobody knows where the members are. The roll is called until two rounds find as many.
        self.gathered = False
        self.standings: dict[int, Standing] = {}
        self._found: int | None = None
        self._rule = rule
        self._home = home
        self.partitions = partitions
        self._checksums: dict[int, int] = {}
        self._answered: dict[int, bool] = {}  # this round. False while a recount's parts are coming
        self._recount_round = 0  # the last. Calls before it may have gone by a wrong clock

    @property
    def round_is_open(self) -> bool:
        return sum(self._answered.values()) < self.partitions

    @property
    def members(self) -> int:
        return sum(standing.members for standing in self.standings.values()) + self.unseen

    @property
    def unseen(self) -> int:
        """Meters that the settings name, and no partition has."""
        named = own.names if (own := self.standings.get(self._home)) else len(self._rule.named)
        return max(named - sum(standing.named for standing in self.standings.values()), 0)

    @property
    def called_until(self) -> int:
        return max((standing.until for standing in self.standings.values()), default=0)

    @property
    def dissenters(self) -> list[int]:
        """The partitions whose workers have other members in their settings than the total's own has.

        The log says what its settings were, so that a replay under new ones closes what was closed then.
        """
        rule = own.rule if (own := self.standings.get(self._home)) else self._rule.checksum
        return sorted(at for at, standing in self.standings.items() if standing.rule != rule)

    def stalled_member(self, closed: int) -> str | None:
        """A total inside this one that cannot go on, and holds it up."""
        return min(
            (each.stalled for each in self.standings.values() if each.stalled and each.through <= closed),
            default=None,
        )

    def take(self, part: Part, closed: int, position: int) -> bool:
        """Returns whether it is news, and has been entered."""
        if (partition := part.partition) is None or partition >= self.partitions:
            return False
        if part.recount:
            self._take_recount(part, partition, closed, position)
            return False
        fits, before = part.before == self._checksums.get(partition, 0), self.standings.get(partition)
        has_other_rule = part.state and before and part.state.rule != before.rule
        if (has_other_rule or not fits) and (not self.recounted or partition in self._answered):
            self.recount(position)
        if not (fits or part.restarts or partition not in self._checksums):
            return False
        self._checksums[partition] = part.after
        self.books.enter(part, closed)
        if self.recounted and partition in self._answered:
            self.recounted.enter(part, closed)
        if part.state:
            self._stand(partition, part.state, not self.recounted, position)
        return True

    def open_round(self, position: int) -> None:
        self.round, self._answered = max(self.round + 1, position + 2), {}

    def recount(self, position: int) -> None:
        """Nothing closes until every partition has stated its share afresh."""
        self.open_round(position)
        self.recounted, self.since, self._recount_round = Books(), 0, self.round
        for standing in self.standings.values():
            standing.until = 0

    def complete_through(self, live: bool) -> int:
        """The time up to which every member is summed, or has been waited for long enough."""
        # History may come member by member. Only a list of names can tell that all of it has.
        if self.recounted or not (self.gathered or (self._rule.names_all and not self.unseen and not live)):
            return 0
        times = [standing.through for standing in self.standings.values()]
        if self.unseen or self.dissenters:
            times += [standing.until for standing in self.standings.values()]
        return min(times, default=LATEST)

    def dump(self) -> tuple[Saved, Arrays]:
        books, arrays = self.books.dump()
        recounted, more = self.recounted.dump() if self.recounted else (None, {})
        saved = {
            "books": books,
            "recounted": recounted,
            "partitions": self.partitions,
            "round": self.round,
            "recount_round": self._recount_round,
            "since": self.since,
            "gathered": self.gathered,
            "found": self._found,
            "standings": [(at, dataclasses.asdict(each)) for at, each in sorted(self.standings.items())],
            "checksums": sorted(self._checksums.items()),
            "answered": sorted(self._answered.items()),
        }
        return saved, under("books.", arrays) | under("recounted.", more)

    def load(self, saved: Saved, arrays: Arrays, imported: bool) -> None:
        self.books.load(saved["books"], within("books.", arrays))
        if saved["recounted"]:
            self.recounted = Books()
            self.recounted.load(saved["recounted"], within("recounted.", arrays))
        self.round, self._recount_round, self.since = saved["round"], saved["recount_round"], saved["since"]
        self.gathered, self._found = saved["gathered"], saved["found"]
        self.standings = {at: Standing(**each) for at, each in saved["standings"] if at < self.partitions}
        self._checksums, self._answered = dict(saved["checksums"]), dict(saved["answered"])
        if imported or saved["partitions"] != self.partitions:
            self.recount(0)

    def _take_recount(self, part: Part, partition: int, closed: int, position: int) -> None:
        follows = self._checksums[partition] if partition in self._answered else NEW_CHAIN
        if not self.recounted or (part.recount, part.before) != (self.round, follows):
            return
        self._checksums[partition], self._answered[partition] = part.after, False
        self.recounted.enter(part, closed)
        if part.state:
            recounted = self.recounted
            self._answered[partition] = True
            if not self.round_is_open:
                recounted.take_from(self.books, self.since, closed)
                self.books, self.recounted = recounted, None
            self._stand(partition, part.state, True, position)

    def _stand(self, partition: int, standing: Standing, may_answer: bool, position: int) -> None:
        until = standing.until if standing.round >= self._recount_round else 0
        if before := self.standings.get(partition):
            until = max(until, before.until)
        self.standings[partition] = dataclasses.replace(standing, round=0, until=until)
        if may_answer and standing.round == self.round:
            self._answered[partition] = True
            if not (self.gathered or self.round_is_open):
                self.gathered, self._found = self._found == self.members, self.members
                if not self.gathered:
                    self.open_round(position)
