"""Takes up the totals of release 0.2.0: their snapshots, and the parts that its workers wrote.

Those parts form no chain. They are added up and closed as that release did, until a recount replaces them.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np

from metercast.stream._common.changes import Change
from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import DAY, HOUR
from metercast.stream._common.total_records import (
    LOAD,
    MEMBERS,
    METERS,
    Cell,
    Format2Cell,
    Format2Change,
    Format2Standing,
)
from metercast.stream._engine.adjustments import Adjustments
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.books import Books
from metercast.stream._engine.totals.clock import EventClock
from metercast.stream._engine.totals.stint import UNREPORTED, WAS_LIVE
from metercast.stream._settings.meter import values_are


class FormerProgress:
    """How far the old workers' parts are complete."""

    def __init__(self, named: int, partitions: int) -> None:
        self.gathered = False
        self._named, self._partitions = named, partitions
        self._standings: dict[int, Format2Standing] = {}
        self._round = 1
        self._found: int | None = None

    @property
    def is_heard(self) -> bool:
        return bool(self._standings)

    def take(self, standing: Format2Standing | None) -> None:
        if not standing or standing.partition >= self._partitions:
            return
        before = self._standings.get(standing.partition, standing)
        self._standings[standing.partition] = dataclasses.replace(
            standing, round=max(standing.round, before.round), until=max(standing.until, before.until)
        )
        answers = sum(each.round >= self._round for each in self._standings.values())
        if not self.gathered and answers == self._partitions:
            members = sum(each.members for each in self._standings.values()) + self._unseen()
            self.gathered, self._found, self._round = self._found == members, members, self._round + 1

    def complete_through(self) -> int:
        standings = self._standings.values()
        return min(min(each.through, each.until if self._unseen() else LATEST) for each in standings)

    def absent(self) -> int:
        return sum(standing.absent for standing in self._standings.values()) + self._unseen()

    def dump(self) -> Saved:
        standings = [dataclasses.asdict(each) for _, each in sorted(self._standings.items())]
        return {"standings": standings, "round": self._round, "found": self._found, "gathered": self.gathered}

    def load(self, saved: Saved) -> None:
        self._standings = {each["partition"]: Format2Standing(**each) for each in saved["standings"]}
        self._round, self._found, self.gathered = saved["round"], saved["found"], saved["gathered"]

    def _unseen(self) -> int:
        return max(self._named - sum(standing.named for standing in self._standings.values()), 0)


def cells(former: Iterable[Format2Cell]) -> list[Cell]:
    return [
        (int(start), int(length), [*sums, sums[MEMBERS], *((sums[LOAD], sums[MEMBERS]) if young else (0, 0))])
        for young, start, length, sums in former
    ]


def move(change: Format2Change) -> Change:
    start = change.start
    return Change("move", start, change.interval, start, LATEST, change.members, np.array(change.loads))


def upgraded(meter: Meter, saved: Saved, arrays: Arrays) -> tuple[Saved, Arrays]:
    """A snapshot's part in totals, as this release stores it. An import changes only its version."""
    if "progress" in saved.get("total", ()):
        _take_shift(meter, saved["total"], within("total.", arrays))
        total, own = _total(saved["total"], within("total.", arrays))
        saved, arrays = (
            saved | {"total": total, "sum_labels": saved["total"]["labels"]},
            arrays | under("total.", own),
        )
    if any("to_power" in each for each in saved.get("member_of", ())):
        members: list[Saved] = []
        for index, each in enumerate(saved["member_of"]):
            if each["since"]:  # any other joins afresh
                member, rings = _member(meter, each, saved.get("total"), within(f"member.{index}.", arrays))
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
        "rule": None,
        "partitions": None,
        "found": None,
    }
    census |= {"round": saved["progress"]["round"], "recount_round": 0, "since": 0}
    census |= {"gathered": saved["progress"]["gathered"], "standings": [], "checksums": [], "answered": []}
    found = [move(Format2Change(**change)).dump() for change in turnover["announced"]]
    total = {
        "census": census,
        "former": saved["progress"],
        "intervals": saved["intervals"]
        | {"unit": saved["unit"], "began": closed and (turnover["founded"] or closed)},
        "turnover": {"meters": None, "founded": bool(turnover["founded"]), "found": found, "made": []},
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
    if "recent" in arrays:
        recent = arrays["recent"]
        own["intervals.recent"] = np.column_stack(
            (recent, recent[:, 1 + MEMBERS], np.zeros((len(recent), 2)))
        )
    return total, own


def _stored_cells(table: Iterable[np.ndarray]) -> list[Cell]:
    return cells((row[0], row[1], row[2], row[3 : 3 + METERS].tolist()) for row in table)


def _take_shift(meter: Meter, saved: Saved, arrays: Arrays) -> None:
    """Its energy totals had learned the shifted sums, and now learn what the models do."""
    shift, learner = saved["shift"], meter.learner
    if not (shift and learner and (shift["gain"] != 1 or arrays["offsets"].any())):
        return
    hours = learner.plan.interval / HOUR if values_are(meter.group.settings) == "energy" else 1.0
    meter.adjustments = Adjustments(meter.group.settings.timezone)
    baseline, offsets = meter.adjustments.baseline, np.asarray(arrays["offsets"], np.float64)
    baseline.gain, baseline.week, baseline.since = shift["gain"], offsets * hours, learner.stepped
    day = arrays["recent"][-DAY // learner.plan.interval :, 1 + LOAD].mean() if "recent" in arrays else 0
    learner.energy.rescale(float(1 - offsets.mean() / day if day else 1) / baseline.gain)


def _member(meter: Meter, saved: Saved, total: Saved | None, arrays: Arrays) -> tuple[Saved, Arrays]:
    since, through, interval = saved["since"], saved["through"], saved["interval"]
    member = {"total": saved["total"], "sign": saved["sign"], "moves": [], "entries": 1, "review_at": LATEST}
    member |= {"cause": "dated" if "part_of" in meter.listings.facts else "found", "running": True}
    member |= {"start": since, "until": LATEST, "front": saved["awaited"] or through}
    member |= {"young_until": 0 if saved["describes"] else since + DAY}
    member["vote"] = meter.stepped if total or meter.heard is not None else 0
    if total:
        return member | {"through": min(through, total["intervals"]["closed"])}, {}
    if since == through:
        return member | {"stints": []}, {}
    how = np.array(arrays["how"], np.uint8)
    known = int(np.argmin(np.append(np.roll(how, -(through // interval))[::-1], 0) > 0))
    how[(how != UNREPORTED) & (how > 0)] += WAS_LIVE * (meter.heard is not None)
    # The shortest decimal that gives each single-precision load is most often the one that was sent.
    loads = arrays["counted"].astype(str).astype(np.float64)
    stint = {"since": since + (through - since) % interval, "through": through, "interval": interval}
    stint |= {"held": through - known * interval, "unit": meter.group.power_unit}
    return member | {"stints": [stint]}, {"loads": loads, "how": how}
