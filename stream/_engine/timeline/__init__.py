"""Decides where each of a meter's readings falls: next, late, repeated, or somewhere doubtful.

State      Shown by            A reading that is                      Leads to
---------  ------------------  -------------------------------------  --------------------------------------
no grid    `grid` is None      one interval from a `waiting` one      REGRID, and all are placed; steady
                               any other                              HELD in `waiting`
steady     nothing is held     on the grid, up to TRUSTED_JUMP ahead  NEXT; REGRID after a run of long steps
                               further ahead                          PREVIEW; ahead
                               ahead, and off the grid                HELD or REFUSED; stray
                               far from the meter's only reading      HELD; contested
contested  `grid`, `waiting`   near the waiting one                   RESTART from those two; steady
                               any other                              the waiting one is REFUSED; steady
ahead      `ahead`             near or after those held               NEXT for each with enough witnesses
                               back near the origin                   those over two days ahead are REFUSED;
                                                                      with any others, overtaken
overtaken  `overtaken`         for the time of one held               that one is REFUSED
                               past one held, or late and near it     NEXT for that one
                               the last that their day lacked         NEXT for them all; steady
stray      `stray`             off the grid in the same way           REGRID; steady
                               on the grid, over an interval later    the stray is REFUSED; steady

With a grid and no contest, a reading at or before the origin is LATE, CORRECTED, DUPLICATE or REFUSED.
One that lies between the long steps of a recent REGRID undoes that REGRID.
"""

import math
from collections.abc import Iterator

from metercast.models._facade.compiled import address, grid_kernels
from metercast.stream._common.records import INTERVALS, Reading
from metercast.stream._common.saved import Saved, dump_reading, load_reading
from metercast.stream._common.times import DAY, HOUR, LONGEST_DAY, iso, time_of_day
from metercast.stream._engine.timeline.grid import (
    LATE_WINDOW,
    MISSING,
    IntervalGrid,
    as_reported,
    nearest_minute,
    on_the_clock,
)
from metercast.stream._engine.timeline.placement import Fate, Placement, off_the_grid, refused, repeated

# Up to this far ahead, a reading follows a gap or has overtaken others. Further, its stamp is in doubt.
TRUSTED_JUMP = 7 * HOUR
LIKELY_JUMP = 400 * DAY  # further than this, it is not even forecast from
STEPS_TO_COARSEN = 6  # equal long steps running; fewer may be lost readings
MOST_WAITING = 4  # enough to find the interval despite a gap and a stray reading
# A jump that is wrongly believed blocks the meter for its length, so a long one needs more witnesses.
_SHORT_JUMP = 2 * DAY
_WITNESSES_OF_A_LONG_JUMP = 6

_NO_RUN = (0, 0)


class Timeline:
    """`place` also yields the fate of earlier readings that this one settles. Exhaust it."""

    __slots__ = (
        "ahead",
        "end_stamps",
        "fixed",
        "former",
        "grid",
        "overtaken",
        "run",
        "shuffled",
        "stray",
        "undone",
        "waiting",
        "zone",
    )

    def __init__(self, fixed: int | None, end_stamps: bool, zone: str) -> None:
        self.zone = zone
        self.fixed = fixed
        self.end_stamps = end_stamps
        self.grid: IntervalGrid | None = None
        self.run = _NO_RUN  # a step longer than the interval, and how many times running it was taken
        self.waiting: tuple[Reading, ...] = ()  # until the interval is known, or a contest is decided
        self.ahead: tuple[Reading, ...] = ()  # far past the origin, until enough later readings follow them
        self.undone: Reading | None = None  # the latest reading of `ahead` that was refused
        self.overtaken: tuple[Reading, ...] = ()  # taken back out of `ahead`, but they may only be early
        self.former = _NO_RUN  # the interval before it grew longer, and the origin then
        self.shuffled = 0  # the origin when the last late reading came
        self.stray: Reading | None = None  # off the grid, until another one is

    @property
    def interval(self) -> int:
        return self.grid.interval if self.grid else 0

    @property
    def origin(self) -> int:
        return self.grid.origin if self.grid else 0

    @property
    def count(self) -> int:
        """Of the readings that it has placed."""
        return self.grid.count if self.grid else 0

    @property
    def is_steady(self) -> bool:
        """Whether nothing is in doubt, so that a reading for the next interval decides nothing else."""
        return not (self.ahead or self.stray or self.waiting or self.overtaken or self.run[1])

    def dump(self) -> Saved:
        """All but the grid's values, which are stored as an array."""
        rarer = {
            "overtaken": list(map(dump_reading, self.overtaken)),
            "shuffled": self.shuffled,
            "former": self.former[0] and self.former,
        }
        return {
            "interval": self.interval,
            "origin": self.origin,
            "count": self.count,
            "run": self.run,
            "waiting": [dump_reading(reading) for reading in self.waiting],
            "ahead": [dump_reading(reading) for reading in self.ahead],
            "undone": self.undone and dump_reading(self.undone),
            "stray": self.stray and dump_reading(self.stray),
        } | {name: value for name, value in rarer.items() if value}

    def load(self, saved: Saved, reported: bytes) -> None:
        if saved["interval"]:
            self.grid = IntervalGrid(saved["interval"], saved["origin"], self.end_stamps)
            self.grid.count, memoryview(self.grid.reported).cast("B")[:] = saved["count"], reported
        self.run = tuple(saved["run"]) if any(saved.get("run", ())) else _NO_RUN  # shared, to save memory
        self.waiting = tuple(map(load_reading, saved.get("waiting", ())))
        self.ahead = tuple(map(load_reading, saved.get("ahead", ())))
        self.overtaken = tuple(map(load_reading, saved.get("overtaken", ())))
        self.shuffled, self.former = saved.get("shuffled", 0), tuple(saved.get("former", _NO_RUN))
        self.undone = load_reading(saved["undone"]) if saved.get("undone") else None
        self.stray = load_reading(saved["stray"]) if saved.get("stray") else None

    def doubted(self) -> list[tuple[Reading, int]]:
        """The readings held far ahead that lie on the grid, with their starts."""
        grid = self.grid
        return [(held, start) for held in self.ahead if grid and grid.holds(start := grid.start_of(held))]

    def take_if_next(self, reading: Reading) -> int:
        """A punctual reading, as the compiled loop takes it. Returns its start, or else 0."""
        if not (self.grid and self.is_steady):
            return 0
        return grid_kernels.take_if_next(
            address(self.grid), reading.time, reading.normalised, float(reading.value)
        )

    def place(self, reading: Reading) -> Iterator[Placement]:
        if self.grid and (early := self._overtaken_at(self.grid, self.grid.start_of(reading))):
            if early.value == reading.value and self.grid.start_of(early) > self.origin + self.interval:
                yield Placement(Fate.DUPLICATE, reading)
                return
            self.overtaken = tuple(other for other in self.overtaken if other is not early)
            if early.value != reading.value:
                yield refused(early, "time_jump", "it came early, and then another came for that time")
        yield from self._place(reading)
        while self.grid and self.overtaken and self._were_only_early(self.grid):
            early, self.overtaken = self.overtaken[0], self.overtaken[1:]
            yield from self._place(early)

    def _were_only_early(self, grid: IntervalGrid) -> bool:
        """Whether the overtaken readings are near in a feed that is out of order, or just complete a day."""
        if grid.origin - self.shuffled < LONGEST_DAY:
            return grid.start_of(self.overtaken[0]) - grid.origin <= TRUSTED_JUMP
        last = grid.start_of(self.overtaken[-1])
        unbroken = last - grid.origin == len(self.overtaken) * grid.interval
        return unbroken and time_of_day(last + grid.interval, self.zone) < grid.interval

    def _belies_coarsening(self, grid: IntervalGrid, start: int) -> bool:
        """Whether a late reading shows that the long steps lately taken were a shuffled feed's."""
        finer, since = self.former
        if not finer or grid.holds(start) or grid.origin - since > LONGEST_DAY or grid.interval % finer:
            return False
        return (start - grid.origin) % finer == 0 and since - start < LONGEST_DAY

    def _overtaken_at(self, grid: IntervalGrid, start: int) -> Reading | None:
        return next((early for early in self.overtaken if grid.start_of(early) == start), None)

    def _place(self, reading: Reading) -> Iterator[Placement]:
        if not (grid := self.grid):
            yield from self._begin(reading)
            return
        start = grid.start_of(reading)
        jump = start - grid.origin
        if self.waiting or (self.count == 1 and not -TRUSTED_JUMP <= jump <= LIKELY_JUMP):
            yield from self._contest(grid, reading)
        elif jump <= 0:
            if self._belies_coarsening(grid, start):
                self.grid = grid = grid.refined_to(self.former[0])
                self.former = _NO_RUN
                start = grid.start_of(reading)
                yield Placement(Fate.REGRID, reading)
            yield self._behind(grid, reading, start)
        elif self.ahead or jump > TRUSTED_JUMP:
            yield from self._doubt(grid, reading, start)
        else:
            yield from self._believe(reading)

    def _begin(self, reading: Reading) -> Iterator[Placement]:
        steps = {abs(nearest_minute(reading.time - other.time)): other for other in self.waiting}
        if 0 in steps:
            self.waiting = tuple(reading if other is steps[0] else other for other in self.waiting)
            yield repeated(steps[0], reading)
        elif interval := self.fixed or min(steps.keys() & INTERVALS, default=0):
            yield from self._start(interval, reading)
        else:
            self.waiting += (reading,)
            yield Placement(Fate.HELD, reading)
            if len(self.waiting) > MOST_WAITING:
                oldest, self.waiting = self.waiting[0], self.waiting[1:]
                yield refused(oldest, "unknown_interval", "no other is 5, 10, 15, 30 or 60 minutes from it")

    def _start(self, interval: int, reading: Reading) -> Iterator[Placement]:
        """Take the waiting readings in order, on the grid of the one that showed the interval."""
        waiting, self.waiting = sorted((*self.waiting, reading), key=lambda other: other.time), ()
        self.grid = grid = IntervalGrid(interval, on_the_clock(reading.time), self.end_stamps)
        anchor = grid.start_of(reading)
        yield Placement(Fate.REGRID, reading)
        for other in waiting:
            start = grid.start_of(other)
            if not -LIKELY_JUMP <= start - anchor <= TRUSTED_JUMP:
                yield refused(other, "time_jump", f"the meter's other readings are near {iso(anchor)}")
            elif not grid.holds(start):
                yield off_the_grid(grid, other)
            elif self.count and start <= grid.origin:
                yield self._behind(grid, other, start)
            else:
                grid.origin = grid.origin if self.count else start
                yield self._advance(grid, other, start)

    def _contest(self, grid: IntervalGrid, reading: Reading) -> Iterator[Placement]:
        """A meter's first two readings are far apart, and the third says which to believe."""
        if not self.waiting:
            self.waiting = (reading,)
            yield Placement(Fate.HELD, reading)
        elif abs(reading.time - self.waiting[0].time) > TRUSTED_JUMP:
            (rival,), self.waiting = self.waiting, ()
            yield refused(rival, "time_jump", f"the meter's first reading is at {iso(grid.origin)}")
            yield from self.place(reading)
        else:
            first = Reading(reading.meter, grid.origin, grid.at(grid.origin), normalised=True)
            yield refused(first, "time_jump", f"the meter's other readings are near {iso(reading.time)}")
            self.grid, self.ahead, self.stray = None, (), None
            yield Placement(Fate.RESTART, reading)
            yield from self._start(grid.interval, reading)

    def _advance(self, grid: IntervalGrid, reading: Reading, start: int) -> Placement:
        grid.write(start, reading.value)
        grid.count += 1
        return Placement(Fate.NEXT, reading, start)

    def _forward(self, grid: IntervalGrid, reading: Reading, start: int) -> Iterator[Placement]:
        if self.stray and start - grid.start_of(self.stray) > grid.interval:
            yield from self._give_up(grid, self.stray)
            self.stray = None
        while self.overtaken and grid.start_of(self.overtaken[0]) < start:  # no other came for its time
            early, self.overtaken = self.overtaken[0], self.overtaken[1:]
            at = grid.start_of(early)
            forward = at > grid.origin and grid.holds(at)  # unless the grid has changed since
            yield self._advance(grid, early, at) if forward else self._behind(grid, early, at)
        if self.undone and grid.origin + grid.interval == grid.start_of(self.undone) < start:
            # Its stamp was right after all: it had only overtaken a backlog.
            yield self._advance(grid, self.undone, grid.origin + grid.interval)
        step = start - grid.origin
        coarser = step > grid.interval and self._allows(step)
        self.run = (step, self.run[1] + 1 if step == self.run[0] else 1) if coarser else _NO_RUN
        if self.run[1] >= self._steps_to_coarsen(step):
            yield from self._move(grid, step, reading)
        else:
            yield self._advance(grid, reading, start)

    def _steps_to_coarsen(self, step: int) -> int:
        if self.origin - self.shuffled < LATE_WINDOW:  # the readings between may be yet to come
            return LONGEST_DAY // step + 1
        # A young meter's interval may have been guessed from a stray reading.
        return min(STEPS_TO_COARSEN, max(2, self.count // 2))

    def _off_grid(self, grid: IntervalGrid, reading: Reading, start: int) -> Iterator[Placement]:
        """Two readings running that leave the grid in the same way mean a new grid."""
        stray, self.stray = self.stray, reading
        if stray:
            since = start - grid.start_of(stray)
            step = min(since, start - grid.origin)
            if not since and self._may_begin_a_grid(grid, stray):
                yield repeated(stray, reading)
                return
            if self._allows(step) and since % step == 0 and since <= 2 * grid.interval:
                yield from self._move(grid, step, reading, stray)
                return
            yield from self._give_up(grid, stray)
        held = self._may_begin_a_grid(grid, reading)
        yield Placement(Fate.HELD, reading) if held else off_the_grid(grid, reading)

    def _give_up(self, grid: IntervalGrid, stray: Reading) -> Iterator[Placement]:
        if self._may_begin_a_grid(grid, stray):  # else it was rejected when it came
            yield off_the_grid(grid, stray)

    def _may_begin_a_grid(self, grid: IntervalGrid, reading: Reading) -> bool:
        return self._allows((grid.start_of(reading) - grid.origin) % grid.interval)

    def _allows(self, interval: int) -> bool:
        return interval == self.fixed if self.fixed else interval in INTERVALS

    def _move(
        self, old: IntervalGrid, interval: int, reading: Reading, stray: Reading | None = None
    ) -> Iterator[Placement]:
        self.grid = grid = old.changed_to(interval, reading)
        self.run, self.stray = _NO_RUN, None
        self.former = (old.interval, grid.origin) if interval > old.interval else _NO_RUN
        yield Placement(Fate.REGRID, reading)
        yield self._advance(grid, reading, grid.origin)
        if stray:
            yield self._behind(grid, stray, grid.start_of(stray))

    def _doubt(self, grid: IntervalGrid, reading: Reading, start: int) -> Iterator[Placement]:
        """Hold a reading that is far ahead, until the next ones tell whether its stamp is right.

        If they follow it, the meter had a gap. If they go on from where the meter was, the stamp was wrong.
        """
        for held in (*self.ahead, self.undone):
            if (
                held
                and grid.start_of(held) == start
                and (held is not self.undone or held.value == reading.value)
            ):
                self.ahead = tuple(reading if other is held else other for other in self.ahead)
                yield repeated(held, reading)
                return
        while self.ahead and grid.start_of(self.ahead[-1]) - start > min(TRUSTED_JUMP, start - grid.origin):
            self.ahead, early = self.ahead[:-1], self.ahead[-1]
            if (at := grid.start_of(early)) - grid.origin <= _SHORT_JUMP and grid.holds(at):
                self.overtaken = tuple(sorted((*self.overtaken, early), key=grid.start_of))
                continue
            self.undone = early
            if at - grid.origin <= LIKELY_JUMP:  # else it was rejected when it came
                yield refused(early, "time_jump", f"undone, since the meter went on from {iso(start)}")
        self.ahead = tuple(sorted((*self.ahead, reading), key=grid.start_of))
        while self.ahead and len(self.ahead) > _witnesses(grid.start_of(self.ahead[0]) - grid.origin):
            believed, self.ahead = self.ahead[0], self.ahead[1:]
            yield from self._believe(believed)
            grid = self.grid or grid
        if not any(held is reading for held in self.ahead):
            return
        if start - grid.origin > LIKELY_JUMP:
            detail = (
                f"it is far past the newest reading, {iso(grid.origin)}; it is used if the next ones agree"
            )
            yield refused(reading, "time_jump", detail)
        else:
            newest = reading is self.ahead[-1] and grid.holds(start)
            yield Placement(Fate.PREVIEW if newest else Fate.HELD, reading, start)

    def _believe(self, reading: Reading) -> Iterator[Placement]:
        assert self.grid
        start = self.grid.start_of(reading)
        if start <= self.grid.origin:
            yield self._behind(self.grid, reading, start)
        elif start - self.grid.origin > TRUSTED_JUMP or self.grid.holds(start):
            yield from self._forward(self.grid, reading, start)
        else:
            yield from self._off_grid(self.grid, reading, start)

    def _behind(self, grid: IntervalGrid, reading: Reading, start: int) -> Placement:
        if grid.origin - start >= LATE_WINDOW:
            return refused(reading, "too_late", f"it is 7 days or more behind the newest, {iso(grid.origin)}")
        if not grid.holds(start):
            return off_the_grid(grid, reading)
        before, value = grid.at(start), as_reported(reading.value)
        if value == before or (value == MISSING and math.isfinite(before)):
            return Placement(Fate.DUPLICATE, reading)
        grid.write(start, value)
        if math.isfinite(before):
            return Placement(Fate.CORRECTED, reading, start, before)
        self.run, self.shuffled = _NO_RUN, grid.origin
        grid.count += 1
        return Placement(Fate.LATE, reading, start)


def _witnesses(jump: int) -> int:
    """How many later readings it takes to believe a jump."""
    return 0 if jump <= TRUSTED_JUMP else 1 if jump <= _SHORT_JUMP else _WITNESSES_OF_A_LONG_JUMP
