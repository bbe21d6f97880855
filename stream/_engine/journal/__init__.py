"""Lets a meter learn its readings in order, though they come in any.

Models can only step forward. So when a gap opens, the meter's stored state stays where it is, and the steps
after the gap go into a journal. Forecasts come from a working copy that has taken those steps too. A late
reading is put in its place in the journal, and the copy is made again. When the gap is filled or given up,
the steps are settled: the stored state takes them, and they leave the journal.

The working copy follows from the state and the journal, so it is only a cache. No snapshot holds it, and a
process keeps a bounded number. A meter without one takes its journal's steps again for each reading.
"""

import bisect
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from metercast.models._facade import CHANNEL_NAMES
from metercast.models._facade.compiled import Buffer
from metercast.stream._common.records import Weather
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import HOUR, LONGEST_DAY
from metercast.stream._engine.accounts import Accounts
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.step import Step, Steps
from metercast.stream._engine.timeline.grid import LATE_WINDOW

LONGEST_WAIT = LONGEST_DAY  # a day's readings may come in any order
_LOSSES_OF_A_LOSSY_METER = 2  # gaps given up, with no late reading between
_WAIT_OF_A_LOSSY_METER = 4  # times the gap's length, so that a feed that drops 5 % is mostly not waiting
_STEPS_TO_SHOW_ORDER = 2  # if a new meter's first readings come in order, no earlier ones are awaited
_SHORT_GAP = HOUR  # too little of a day to hold its energy message back for
_MOST_WEATHER = 50_000  # values in a journal; past this, its gaps are given up
_WEATHER_OVERHEAD = 32  # what a message costs beside its values, in values
_WORKING_COPY_BYTES = 128 << 20  # so that an outage of a whole fleet does not double its memory


@dataclass(slots=True)
class Losses:
    """The gaps that a meter never filled. They tell how long its next one is worth waiting for."""

    count: int = 0  # since its last late reading
    latest: int = 0  # when the last was given up

    def add(self, now: int) -> None:
        self.count, self.latest = self.count + 1 if self.any_lately(now) else 1, now

    def any_lately(self, now: int) -> bool:
        return now - self.latest < LATE_WINDOW

    def wait_for(self, gap: int, now: int) -> int:
        lossy = self.count >= _LOSSES_OF_A_LOSSY_METER and self.any_lately(now)
        return min(_WAIT_OF_A_LOSSY_METER * gap, LONGEST_WAIT) if lossy else LONGEST_WAIT


class Journal:
    __slots__ = (
        "after",
        "alerted",
        "announced",
        "interval",
        "late",
        "settled",
        "stale",
        "steps",
        "weather_size",
        "withheld",
    )

    def __init__(self, after: int, interval: int, settled: Accounts) -> None:
        self.after = after  # the start of the last settled step, or 0 for a new meter
        self.interval = interval
        self.settled = settled  # as of that step
        self.steps = Steps()
        self.announced: dict[int, list[Weather]] = {}  # by the start of the step that it came after
        self.weather_size = 0
        self.late = False  # whether any step came late
        self.stale = False  # whether the meter's accounts must take the steps again
        self.alerted: dict[str, int] = {}  # the time of each alert's last message, lest it be repeated
        self.withheld: list[tuple[str, int]] = []  # the period and start of each energy message that waits

    def insert(self, step: Step) -> bool:
        """Put a late or corrected reading in its place. Returns whether that closed a gap."""
        steps = self.steps
        at = bisect.bisect_left(steps.starts, step.start)
        self.changed()
        if (old := steps[at]).start == step.start:
            step = step._replace(live=old.live, arrived=old.arrived, station=old.station, inputs=old.inputs)
            steps.replace(at, step)
            return False
        steps.insert(at, step)
        self.late = True
        return not self._gap_before(at) and not self._gap_before(at + 1)

    def leave_out(self, start: int, end: int) -> None:
        """Learn nothing from the intervals that touch a span."""
        for at, step in enumerate(self.steps):
            if start - self.interval < step.start < end:
                self.steps.replace(at, step._replace(learn=False))
        self.changed()

    def announce(self, weather: Weather) -> bool:
        """Keep a weather forecast. Returns whether the journal has grown too large."""
        self.announced.setdefault(self.steps.starts[-1], []).append(weather)
        self.weather_size += _size(weather)
        return self.weather_size > _MOST_WEATHER

    def changed(self) -> None:
        self.stale = True
        working_copies.drop(self)

    def missing(self) -> int:
        """How many seconds its gaps add up to."""
        return self.steps.starts[-1] - self.after - len(self.steps) * self.interval

    def is_filling(self) -> bool:
        """Whether more is likely to come before the newest step.

        A day that is sent newest first begins with two steps after a long gap.
        """
        newest_two = range(len(self.steps))[-2:]
        return self.late or any(self._gap_before(at) > _SHORT_GAP for at in newest_two)

    def ready(self, now: int, losses: Losses) -> int:
        """How many steps have no gap before them that is still awaited. Notes those that are given up."""
        for at, (start, arrived) in enumerate(zip(self.steps.starts, self.steps.arrivals, strict=True)):
            if not (gap := self._gap_before(at)):
                continue
            first = not at and not self.after
            if first and not self.late:
                awaited = len(self.steps) < _STEPS_TO_SHOW_ORDER
            else:
                awaited = now - arrived <= losses.wait_for(gap, now) and now - start < LATE_WINDOW
            if awaited:
                return at
            if not first:
                losses.add(now)
        return len(self.steps)

    def remove(self, count: int) -> None:
        """The oldest steps have been settled."""
        for start in self.steps.starts[:count]:
            self.after = start
            self.weather_size -= sum(map(_size, self.announced.pop(start, ())))
        self.steps.remove(slice(count))

    def dump(self) -> tuple[Saved, Arrays]:
        accounts, arrays = self.settled.dump()
        runs = [
            (after, weather.start, weather.interval, channel, values)
            for after, some in self.announced.items()
            for weather in some
            for channel, values in weather.values.items()
        ]
        saved = {
            "after": self.after,
            "settled": accounts,
            "announced": [(*head, len(values)) for *head, values in runs],
            "late": self.late,
            "stale": self.stale,
            "alerted": self.alerted,
            "withheld": self.withheld,
        }
        if runs:
            arrays["announced"] = np.concatenate([run[-1] for run in runs], dtype=np.float64)
        return saved, arrays | under("steps.", self.steps.dump())

    def load(self, saved: Saved, arrays: Arrays, meter: str, reach: int) -> None:
        self.after, self.late, self.stale = saved["after"], saved["late"], saved["stale"]
        self.alerted = saved["alerted"]
        self.withheld = [(period, start) for period, start in saved["withheld"]]
        self.settled.load(saved["settled"], arrays)
        self.steps.load(within("steps.", arrays), reach)
        end = 0
        for after, start, interval, channel, count in saved["announced"]:
            end += count
            if channel in CHANNEL_NAMES:
                values = {channel: arrays["announced"][end - count : end].copy()}
                self.announced.setdefault(after, []).append(
                    weather := Weather(meter, start, interval, values)
                )
                self.weather_size += _size(weather)

    def _gap_before(self, at: int) -> int:
        """In seconds."""
        previous = self.steps.starts[at - 1] if at else self.after
        return max(self.steps.starts[at] - previous - self.interval, 0)


def _size(weather: Weather) -> int:
    return sum(_WEATHER_OVERHEAD + len(values) for values in weather.values.values())


class WorkingCopies:
    """The models of the journals used last, as they are after all of their steps."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.bytes = 0
        self._copies: OrderedDict[Journal, Buffer] = OrderedDict()

    def get(self, journal: Journal) -> Buffer | None:
        if (state := self._copies.get(journal)) is not None:
            self._copies.move_to_end(journal)
        return state

    def keep(self, journal: Journal, state: Buffer) -> None:
        self.drop(journal)
        self._copies[journal] = state
        self.bytes += state.nbytes
        while self.bytes > self.most_bytes:
            self.drop(next(iter(self._copies)))

    def drop(self, journal: Journal) -> None:
        if (state := self._copies.pop(journal, None)) is not None:
            self.bytes -= state.nbytes


working_copies = WorkingCopies(_WORKING_COPY_BYTES)
