"""Decides where each of a meter's readings falls: next, late, repeated, or somewhere doubtful."""

import enum
import math
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from metercast.stream._records import INTERVALS, Reading, Refusal
from metercast.stream._times import DAY, instants, iso

LATE_WINDOW = 7 * DAY
JITTER = 59
TRUSTED_JUMP = DAY  # further than this, a reading is learned only once the next one agrees
LIKELY_JUMP = 400 * DAY  # further than this, it is not even forecast from
STEPS_TO_COARSEN = 6
MOST_WAITING = 4

_NEVER = math.nan
_MISSING = math.inf  # the meter reported, with no value


class Verdict(enum.Enum):
    NEXT = enum.auto()
    PREVIEW = enum.auto()  # forecast from it, but keep nothing yet
    LATE = enum.auto()
    CORRECTED = enum.auto()
    DUPLICATE = enum.auto()
    HELD = enum.auto()
    REFUSED = enum.auto()
    REGRID = enum.auto()  # the interval is new
    RESTART = enum.auto()  # the only reading so far was the wrong one


class Placed(NamedTuple):
    verdict: Verdict
    reading: Reading
    start: int = 0
    replaced: float = math.nan
    refusal: Refusal | None = None


class Timeline:
    """`place` also yields the fate of earlier readings that this one settles. Exhaust it."""

    __slots__ = (
        "ahead",
        "count",
        "end_stamps",
        "fixed",
        "interval",
        "origin",
        "recent",
        "run",
        "stray",
        "waiting",
    )

    def __init__(self, fixed: int | None, end_stamps: bool) -> None:
        self.fixed = fixed
        self.end_stamps = end_stamps
        self.interval = 0
        self.origin = 0
        self.count = 0
        self.recent = array("f")  # the values as reported, over the late window
        self.run = (0, 0)  # a step longer than the interval, and how many times running it was taken
        self.waiting: tuple[Reading, ...] = ()  # for the interval to be known
        self.ahead: Reading | None = None  # far in the future, until the next reading agrees
        self.stray: Reading | None = None  # off the grid, until another one is

    def place(self, reading: Reading) -> Iterator[Placed]:
        if not self.interval:
            yield from self._begin(reading)
            return
        start = self.start_of(reading)
        jump = start - self.origin
        if jump == self.interval and not (self.ahead or self.stray or self.run[1]):
            yield self._advance(reading, start)
        elif self.count == 1 and not -LATE_WINDOW < jump <= LIKELY_JUMP:
            yield from self._restart(reading)
        elif jump <= 0:
            yield self._behind(reading, start)
        elif self.ahead:
            yield from self._settle(self.ahead, reading)
        elif jump > TRUSTED_JUMP:
            yield self._hold(reading, start)
        elif jump % self.interval:
            yield from self._off_grid(reading, start)
        else:
            yield from self._forward(reading, start)

    def start_of(self, reading: Reading) -> int:
        """The start of a reading's interval, rid of clock jitter."""
        start = reading.time - (self.interval if self.end_stamps and not reading.normalised else 0)
        drift = (start - self.origin + JITTER) % self.interval - JITTER
        return start - drift if drift <= JITTER else _minute(start)

    def in_zone(self, reading: Reading, zone: str) -> Reading:
        """Read a time with no zone. The order of arrival tells the two 02:30s of autumn apart."""
        first, second = instants(reading.time, zone)
        # An interval that ends as the clock goes forward may be stamped with either hour.
        if first > second and not (self.end_stamps and len(set(instants(reading.time - 60, zone))) == 1):
            raise Refusal("bad_timestamp", f"the clock in {zone} skips {iso(reading.time)[:-1]}")
        choices = [reading._replace(time=time, local=False) for time in (first, second)]
        if first >= second:
            return choices[0]
        if self.interval:
            for choice in choices:
                if self.start_of(choice) == self.origin + self.interval:
                    return choice
            for choice in choices:
                if self._reported(self.start_of(choice)) == _stored(reading.value):
                    return choice
            # Just after the first pass, nothing is left that could be taken for it.
            if self.start_of(choices[0]) < self.origin < self.start_of(choices[1]):
                return choices[1]
        detail = f"{iso(reading.time)[:-1]} comes twice in {zone}; send the time with its offset"
        raise Refusal("ambiguous_time", detail)

    def _regrid(self, interval: int, origin: int) -> None:
        self.interval, self.origin, self.run = interval, origin, (0, 0)
        self.recent = array("f", [_NEVER]) * (LATE_WINDOW // interval)

    def _begin(self, reading: Reading) -> Iterator[Placed]:
        steps = {abs(_minute(reading.time - other.time)): other for other in self.waiting}
        if 0 in steps:
            self.waiting = tuple(reading if other is steps[0] else other for other in self.waiting)
            yield Placed(Verdict.DUPLICATE if steps[0].value == reading.value else Verdict.CORRECTED, reading)
        elif interval := self.fixed or min(steps.keys() & INTERVALS, default=0):
            yield from self._start(interval, reading)
        else:
            self.waiting += (reading,)
            yield Placed(Verdict.HELD, reading)
            if len(self.waiting) > MOST_WAITING:
                oldest, self.waiting = self.waiting[0], self.waiting[1:]
                yield _refused(
                    oldest, "unknown_interval", "no other reading is 5, 10, 15, 30 or 60 minutes away"
                )

    def _start(self, interval: int, reading: Reading) -> Iterator[Placed]:
        """Take the waiting readings in order, on the grid of the one that showed the interval."""
        waiting, self.waiting = sorted((*self.waiting, reading), key=lambda other: other.time), ()
        self._regrid(interval, _on_the_clock(reading.time))
        anchor = self.start_of(reading)
        yield Placed(Verdict.REGRID, reading)
        for other in waiting:
            start = self.start_of(other)
            if (start - anchor) % interval:
                yield self._refused_off_grid(other)
            elif not -LIKELY_JUMP <= start - anchor <= TRUSTED_JUMP:
                yield _refused(other, "time_jump", f"the meter's other readings are near {iso(anchor)}")
            else:
                yield (
                    self._advance(other, start)
                    if start > self.origin or not self.count
                    else self._behind(other, start)
                )

    def _restart(self, reading: Reading) -> Iterator[Placed]:
        value = self._reported(self.origin)
        first = Reading(reading.meter, self.origin, value)
        yield _refused(
            first, "time_jump", f"it was the meter's first, and the next is at {iso(reading.time)}"
        )
        yield Placed(Verdict.RESTART, reading)
        self.interval, self.count, self.ahead, self.stray = 0, 0, None, None
        yield from self._begin(reading)

    def _advance(self, reading: Reading, start: int) -> Placed:
        interval, recent = self.interval, self.recent
        if start - self.origin > interval:
            for skipped in range(max(self.origin, start - LATE_WINDOW) + interval, start, interval):
                recent[skipped // interval % len(recent)] = _NEVER
        value = reading.value
        recent[start // interval % len(recent)] = value if value == value else _MISSING
        self.origin = start
        self.count += 1
        return Placed(Verdict.NEXT, reading, start)

    def _forward(self, reading: Reading, start: int) -> Iterator[Placed]:
        step = start - self.origin
        if self.stray and start - self.start_of(self.stray) > self.interval:
            yield self._refused_off_grid(self.stray)
            self.stray = None
        coarser = step > self.interval and self._allows(step)
        self.run = (step, self.run[1] + 1 if step == self.run[0] else 1) if coarser else (0, 0)
        # A young meter's interval may have been guessed from a stray reading.
        if self.run[1] >= min(STEPS_TO_COARSEN, max(2, self.count // 2)):
            yield from self._move(step, reading)
        else:
            yield self._advance(reading, start)

    def _off_grid(self, reading: Reading, start: int) -> Iterator[Placed]:
        """Two readings running that leave the grid in the same way mean a new grid."""
        stray, self.stray = self.stray, reading
        before = self.start_of(stray) if stray else 0
        if stray and start == before:
            yield Placed(Verdict.DUPLICATE, reading)
            return
        step = start - max(self.origin, before)
        if (
            stray
            and self._allows(step)
            and (start - before) % step == 0
            and start - before <= 2 * self.interval
        ):
            self.stray = None
            yield from self._move(step, reading, stray)
            return
        if stray and self._may_begin_a_grid(stray):
            yield self._refused_off_grid(stray)
        yield (
            Placed(Verdict.HELD, reading)
            if self._may_begin_a_grid(reading)
            else self._refused_off_grid(reading)
        )

    def _may_begin_a_grid(self, reading: Reading) -> bool:
        return self._allows((self.start_of(reading) - self.origin) % self.interval)

    def _allows(self, interval: int) -> bool:
        return interval == self.fixed if self.fixed else interval in INTERVALS

    def _move(self, interval: int, reading: Reading, stray: Reading | None = None) -> Iterator[Placed]:
        time = self.start_of(reading) + (self.interval if self.end_stamps and not reading.normalised else 0)
        self._regrid(interval, time)
        start = self.start_of(reading)
        yield Placed(Verdict.REGRID, reading)
        yield self._advance(reading, start)
        if stray:
            yield self._behind(stray, self.start_of(stray))

    def _hold(self, reading: Reading, start: int) -> Placed:
        self.ahead = reading
        if start - self.origin > LIKELY_JUMP:
            detail = (
                f"it is far past the newest reading, {iso(self.origin)}; it is used if the next one agrees"
            )
            return _refused(reading, "time_jump", detail)
        on_grid = (start - self.origin) % self.interval == 0
        return Placed(Verdict.PREVIEW if on_grid else Verdict.HELD, reading, start)

    def _settle(self, ahead: Reading, reading: Reading) -> Iterator[Placed]:
        """A reading near or after the one far ahead shows a real gap; an earlier one, a wrong stamp."""
        held, start = self.start_of(ahead), self.start_of(reading)
        if start == held:
            self.ahead = reading
            yield Placed(Verdict.DUPLICATE if ahead.value == reading.value else Verdict.CORRECTED, reading)
            return
        self.ahead = None
        unlikely = held - self.origin > LIKELY_JUMP
        near = abs(start - held) <= TRUSTED_JUMP and abs(start - held) < start - self.origin
        if near or (start > held and not unlikely):
            off_grid = (held - self.origin) % self.interval
            yield self._refused_off_grid(ahead) if off_grid and not near else self._advance(ahead, held)
        elif not unlikely:
            yield _refused(ahead, "time_jump", f"undone, since the meter went on from {iso(start)}")
        yield from self.place(reading)

    def _behind(self, reading: Reading, start: int) -> Placed:
        if self.origin - start >= LATE_WINDOW:
            return _refused(
                reading, "too_late", f"it is 7 days or more behind the newest, {iso(self.origin)}"
            )
        if (start - self.origin) % self.interval:
            return self._refused_off_grid(reading)
        before, value = self._reported(start), _stored(reading.value)
        if value == before or (value == _MISSING and math.isfinite(before)):
            return Placed(Verdict.DUPLICATE, reading)
        self.recent[start // self.interval % len(self.recent)] = value
        if math.isfinite(before):
            return Placed(Verdict.CORRECTED, reading, start, before)
        return Placed(Verdict.LATE, reading, start)

    def _reported(self, start: int) -> float:
        inside = 0 <= self.origin - start < LATE_WINDOW
        return self.recent[start // self.interval % len(self.recent)] if inside else _NEVER

    def _refused_off_grid(self, reading: Reading) -> Placed:
        grid = f"{self.interval // 60}-minute intervals, one of which starts at {iso(self.origin)}"
        return _refused(reading, "off_grid", f"it does not fall on the meter's {grid}")

    def dump(self) -> dict[str, Any]:
        return {
            "interval": self.interval,
            "origin": self.origin,
            "count": self.count,
            "recent": np.array(self.recent, np.float32),
            "run": self.run,
            "waiting": [reading._asdict() for reading in self.waiting],
            "ahead": self.ahead and self.ahead._asdict(),
            "stray": self.stray and self.stray._asdict(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        self.interval, self.origin, self.count = saved["interval"], saved["origin"], saved["count"]
        self.recent = array("f", saved["recent"].tobytes())
        self.run = tuple(saved["run"])
        self.waiting = tuple(map(_loaded, saved["waiting"]))
        self.ahead = saved["ahead"] and _loaded(saved["ahead"])
        self.stray = saved["stray"] and _loaded(saved["stray"])


def _loaded(fields: dict[str, Any]) -> Reading:
    return Reading._make(math.nan if fields[name] is None else fields[name] for name in Reading._fields)


def _refused(reading: Reading, reason: str, detail: str) -> Placed:
    return Placed(Verdict.REFUSED, reading, refusal=Refusal(reason, f"{iso(reading.time)}: {detail}"))


def _stored(value: float) -> float:
    return float(np.float32(value)) if value == value else _MISSING


def _minute(time: int) -> int:
    return (time + 30) // 60 * 60


def _on_the_clock(time: int) -> int:
    """The nearest five minutes if jitter explains the difference, or else the nearest minute."""
    nearest = (time + 150) // 300 * 300
    return nearest if abs(time - nearest) <= JITTER else _minute(time)
