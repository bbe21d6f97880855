"""Takes up the totals of release 0.2.0: their snapshots, and the parts that its workers wrote.

Those parts form no chain. They are added up and closed as that release did, until a recount replaces them.
"""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from metercast.stream._common.changes import Change, Loads, merged
from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import DAY
from metercast.stream._common.total_records import (
    LIVE,
    LOAD,
    MEMBERS,
    METERS,
    REPORTED,
    SIZE,
    Cell,
    Format2Cell,
    Format2Change,
    Format2Standing,
    Part,
)
from metercast.stream._engine.adjustments import Adjustments
from metercast.stream._engine.adjustments.baseline import Baseline
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.books import SLACK, Books
from metercast.stream._engine.totals.clock import EventClock
from metercast.stream._engine.totals.meter_member import to_power
from metercast.stream._engine.totals.stint import UNREPORTED, WAS_LIVE
from metercast.stream._engine.totals.turnover import Turnover


class FormerProgress:
    """How far the old workers' parts are complete."""

    def __init__(self, named: int, partitions: int, names_all: bool = False) -> None:
        self.imported = False  # then the old parts that the log replays may be in the total already
        self._named, self._partitions, self._names_all = named, partitions, names_all
        self._gathered = self._live = self._paused = False
        self._standings: dict[int, Format2Standing] = {}
        self._round = 1
        self._found: int | None = None

    @property
    def is_heard(self) -> bool:
        return bool(self._standings)

    @property
    def gathered(self) -> bool:
        """Whether that release would close intervals. It closed the history of named members as it came."""
        has_all_named = self._names_all and not (self._unseen() or self._live)
        return (self._gathered or has_all_named) and not (self._paused or self.imported)

    def hear(self, part: Part) -> None:
        """Members that have been recounted may have taken back what their old standing vouched for."""
        self._paused |= bool(part.recount and part.state and part.state.members)

    def take(self, standing: Format2Standing | None, sums: Iterable[Cell] = ()) -> None:
        self._live |= any(row[LIVE] > 0 for _, _, row in sums)
        if not standing or standing.partition >= self._partitions:
            return
        before = self._standings.get(standing.partition, standing)
        self._standings[standing.partition] = dataclasses.replace(
            standing, round=max(standing.round, before.round), until=max(standing.until, before.until)
        )
        answers = sum(each.round >= self._round for each in self._standings.values())
        if not self._gathered and answers == self._partitions:
            members = sum(each.members for each in self._standings.values()) + self._unseen()
            self._gathered, self._found, self._round = self._found == members, members, self._round + 1

    def complete_through(self) -> int:
        standings = self._standings.values()
        return min(min(each.through, each.until if self._unseen() else LATEST) for each in standings)

    def mark_as_history(self, books: Books) -> None:
        """What that release published after a backup is learned, and not published again."""
        if self.imported and self._gathered and (published := self.complete_through()) < LATEST:
            for unit, start, length in _places(books, 0):
                if start + length <= published:
                    books.cells[unit].cell(start, length)[LIVE] = 0

    def absent(self) -> int:
        return sum(standing.absent for standing in self._standings.values()) + self._unseen()

    def dump(self) -> Saved:
        standings = [dataclasses.asdict(each) for _, each in sorted(self._standings.items())]
        flags = {"live": self._live, "paused": self._paused, "imported": self.imported}
        rounds = {"round": self._round, "found": self._found, "gathered": self._gathered}
        return {"standings": standings} | rounds | flags

    def load(self, saved: Saved, imported: bool = False) -> None:
        self._standings = {each["partition"]: Format2Standing(**each) for each in saved["standings"]}
        self._round, self._found, self._gathered = saved["round"], saved["found"], saved["gathered"]
        self._live, self._paused, self.imported = (
            saved["live"],
            saved["paused"],
            saved["imported"] or imported,
        )

    def _unseen(self) -> int:
        return max(self._named - sum(standing.named for standing in self._standings.values()), 0)


def cells(former: Iterable[Format2Cell]) -> list[Cell]:
    found: list[Cell] = []
    for young, start, length, sums in former:
        # A total handed on its young meters as a bare load, which stands for one.
        meters = 1 if young and not any(sums[SIZE:]) else sums[MEMBERS]
        found.append((int(start), int(length), [*sums, meters, *((sums[LOAD], meters) if young else (0, 0))]))
    return found


def move(change: Format2Change) -> Change:
    """Its anchor is a whole round later, which tells it from a member's own in the totals above."""
    start, interval, loads = change.start, change.interval, np.array(change.loads)
    return Change("move", start + interval * len(loads), interval, start, LATEST, change.members, loads)


def hand_over(former: Books, recounted: Books, turnover: Turnover, closed: int) -> None:
    """End the first recount with what only the old parts knew."""
    moved_at = {change.start for change in turnover.found}
    for unit, start, length in _places(former, closed):
        old, new = (books.cells[unit].cell(start, length) for books in (former, recounted))
        lost = old[REPORTED] - new[REPORTED]
        # A member that left kept nothing of what it had counted.
        has_left = lost > SLACK and abs(old[MEMBERS] - new[MEMBERS] - lost) < SLACK
        if has_left and start < max(moved_at, default=0):
            new[:] = old
        elif lost > -SLACK and old[LIVE] <= 0:  # nor did any keep which of its readings were history
            new[LIVE] = 0
    # A member that has replayed its move has it in its plan, though an old part has told of it.
    restated = merged((*recounted.plan, *(change.undone() for change in former.plan)))
    turnover.found += [change.undone() for change in restated if _was_told(change, turnover.found, closed)]
    turnover.meters = None  # a total inside it counted as one


def _places(books: Books, after: int) -> Iterator[tuple[str, int, int]]:
    """The unit, start and length of each cell that ends after that time."""
    for unit, grids in books.cells.items():
        yield from ((unit, start, length) for length, starts in grids.starts(after) for start in starts)


def _was_told(change: Change, found: Iterable[Change], closed: int) -> bool:
    """A total told those above of a move only as it was made, and with no count."""
    is_own = change.anchor == change.start
    alike = (each for each in found if each.start == change.start and (is_own or not each.meters))
    return change.kind == "move" and (change.start < closed or any(alike))


def upgraded(meter: Meter, saved: Saved, arrays: Arrays) -> tuple[Saved, Arrays]:
    """A snapshot's part in totals, as this release stores it. An import changes only its version."""
    if "progress" in saved.get("total", ()):
        _take_shift(meter, saved["total"], within("total.", arrays))
        total, own = _total(saved["total"], within("total.", arrays))
        if saved["total"]["shift"] and total["turnover"]["founded"]:
            own["turnover.assumed"] = _assumed(meter, saved["total"])
        saved, arrays = (
            saved | {"total": total, "sum_labels": saved["total"]["labels"]},
            arrays | under("total.", own),
        )
    if any("to_power" in each for each in saved.get("member_of", ())):
        members: list[Saved] = []
        for index, each in enumerate(saved["member_of"]):
            if each["since"] or "part_of" in meter.listings.facts:  # any other joins by the settings afresh
                member, rings = _member(meter, each, saved, within(f"member.{index}.", arrays))
                if "total" in saved:
                    member["vote"] = _newest_live(arrays.get("total.recent", ()))
                arrays = arrays | under(f"member.{len(members)}.0.", rings)
                members.append(member)
        saved = saved | {"member_of": members}
    return saved, arrays


def _total(saved: Saved, arrays: Arrays) -> tuple[Saved, Arrays]:
    books, turnover, closed = Books(), saved["turnover"], saved["intervals"]["closed"]
    books.add(saved["unit"], _stored_cells(arrays.get("open", ())), closed)
    stored_books, tables = books.dump()
    census: Saved = {
        "books": stored_books,
        "recounted": None,
        "partitions": None,
        "found": None,
    }
    census |= {"round": saved["progress"]["round"], "recount_round": 0, "since": 0}
    census |= {"gathered": saved["progress"]["gathered"], "standings": [], "checksums": [], "answered": []}
    found = [move(Format2Change(**change)).dump() for change in turnover["announced"]]
    flags = {"live": bool(saved["progress"]["clock"]["time"]), "paused": False, "imported": False}
    meters = round(turnover["members"]) + sum(not size for _, size in turnover["cohort_sizes"])
    total = {
        "census": census,
        "former": saved["progress"] | flags,
        "intervals": saved["intervals"]
        | {"unit": saved["unit"], "began": closed and (turnover["founded"] or closed)},
        "turnover": {"meters": meters, "founded": bool(turnover["founded"]), "found": found, "made": []},
        "clock": EventClock().dump(),
        "watch": {
            "learned_through": saved["learned_through"],
            "went_on": 0,
            "stalled": False,
            "suspected": False,
        },
        "shifted_at": saved["shifted_at"],
        "examples": dict.fromkeys(saved["refused_units"]),
    }
    own = under("census.books.", tables)
    for old, new, times in (("recent", "intervals.recent", 1), ("latecomers", "turnover.latecomers", 2)):
        if (table := arrays.get(old)) is not None:
            own[new] = np.column_stack((table, table[:, times + MEMBERS], np.zeros((len(table), 2))))
    return total, own


def _stored_cells(table: Iterable[np.ndarray]) -> list[Cell]:
    return cells((row[0], row[1], row[2], row[3 : 3 + METERS].tolist()) for row in table)


def _assumed(meter: Meter, saved: Saved) -> Loads:
    """For each interval of the coming day, what the shift takes its young meters' load and number to be."""
    length, closed = saved["intervals"]["length"], saved["intervals"]["closed"]
    assumed, sizes = np.zeros((DAY // length, 2)), dict(saved["turnover"]["cohort_sizes"])
    modelled = np.full(len(assumed), np.nan)
    if sizes and meter.adjustments and (week := _usual_week(meter, closed, length)) is not None:
        baseline = meter.adjustments.baseline
        offsets = baseline.offsets(closed, length, len(assumed)) / _hours(meter)
        modelled = (week[: len(assumed)] - offsets) / baseline.gain
    for since, gain, flat in saved["shift"]["newcomers"]:
        young = max((since + DAY - closed) // length, 0)
        assumed[:young, 0] += gain * modelled[:young] + flat
        assumed[:young, 1] += round(sizes.get(since, 0)) or 1
    return assumed


def _usual_week(meter: Meter, start: int, length: int) -> Loads | None:
    """In mean power."""
    meter.brief_learner()
    week = meter.usual_week(start, length)
    return None if week is None else week / _hours(meter)


def _hours(meter: Meter) -> float:
    """What turns mean power into the meter's values."""
    return 1 / to_power(meter.learner) if meter.learner else 1.0


def _newest_live(recent: Iterable[np.ndarray]) -> int:
    return max((int(row[0]) for row in recent if row[1 + LIVE] > 0), default=0)


def _take_shift(meter: Meter, saved: Saved, arrays: Arrays) -> None:
    shift, learner = saved["shift"], meter.learner
    if not (shift and learner and (shift["gain"] != 1 or arrays["offsets"].any())):
        return
    hours = _hours(meter)
    meter.adjustments = Adjustments(meter.group.settings.timezone)
    baseline, offsets = meter.adjustments.baseline, np.asarray(arrays["offsets"], np.float64)
    baseline.gain, baseline.week, baseline.since = shift["gain"], offsets * hours, learner.stepped
    _unshift_energy(learner, baseline, hours)


def _unshift_energy(learner: Learner, baseline: Baseline, hours: float) -> None:
    """Its energy totals had learned the shifted sums, and now learn what the models do."""
    stored, offset = learner.energy.arrays(), baseline.week.mean() / hours
    start, _, step = stored["clock"].tolist()
    if step:
        stored["today"] -= baseline.offsets(start, step, len(stored["today"])) / hours
    stored["energy"] -= offset * stored["hours"]
    for member in within("member.", stored).values():
        member[:, 0] -= offset  # what it expects
    learner.energy.load(stored)
    learner.energy.rescale(1 / baseline.gain)


def _member(meter: Meter, saved: Saved, header: Saved, arrays: Arrays) -> tuple[Saved, Arrays]:
    since, through, interval = saved["since"], saved["through"], saved["interval"]
    member = {"total": saved["total"], "sign": saved["sign"], "moves": [], "entries": 1, "review_at": LATEST}
    member |= {"cause": "dated" if "part_of" in meter.listings.facts else "found", "running": True}
    member |= {"start": since, "until": LATEST, "front": saved["awaited"] or through}
    member |= {"young_until": 0 if saved["describes"] else since + DAY}
    member["vote"] = meter.stepped if meter.was_heard else 0
    closed = header["total"]["intervals"]["closed"] if "total" in header else None
    if not since:
        member |= _yet_to_count(meter, saved, closed)
    if closed is not None:
        return member | {"through": since and min(through, closed)}, {}
    if not since or since == through:
        return member | {"stints": []}, {}
    how = np.array(arrays["how"], np.uint8)
    known = int(np.argmin(np.append(np.roll(how, -(through // interval))[::-1], 0) > 0))
    how[(how != UNREPORTED) & (how > 0)] += WAS_LIVE * meter.was_heard
    # The shortest decimal that gives each single-precision load is most often the one that was sent.
    loads = arrays["counted"].astype(str).astype(np.float64)
    stint = {"since": since + (through - since) % interval, "through": through, "interval": interval}
    stint |= {"held": through - known * interval, "unit": meter.group.power_unit}
    first = stint["since"] // interval  # its rings started at the epoch
    return member | {"stints": [stint]}, {"loads": np.roll(loads, -first), "how": np.roll(how, -first)}


def _yet_to_count(meter: Meter, saved: Saved, closed: int | None) -> Saved:
    """A listed member, which has not reported since. `closed` is None unless it is a total."""
    interval = meter.timeline.interval
    start = (meter.stepped and meter.stepped + interval) if closed is None else closed
    member: Saved = {"cause": "listed", "running": start > 0, "start": start, "front": start}
    if saved["describes"] and closed is None and (week := _usual_week(meter, start, interval)) is not None:
        member["moves"] = [
            (1, Change("move", start, interval, start, LATEST, 1, saved["sign"] * week).dump())
        ]
        member["review_at"] = 0
    return member
