"""The known changes of a meter's load. Its models learn the readings without them.

    reading = gain × modelled load + the baseline's offset + the planned changes

A planned change is the meter's own adjustment or, in a total, one that comes from its members.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metercast.models._facade.compiled import MeterModel, ModelSpec
from metercast.stream._common.changes import Change, Loads, load_change, summed_means
from metercast.stream._common.records import LATEST, Adjustment, Refusal, Shift
from metercast.stream._common.saved import Saved
from metercast.stream._common.times import DAY, HOUR, WEEK, iso
from metercast.stream._engine.adjustments.baseline import Baseline
from metercast.stream._engine.snapshots.manifest import Arrays

# Each is searched at every reading, and stored in every snapshot.
_MOST_ADJUSTMENTS, _MOST_VALUES = 1000, 50_000


class Adjustments:
    __slots__ = "_cached", "baseline", "inherited", "own"

    def __init__(self, timezone: str) -> None:
        self.own: dict[str, Change] = {}  # by id
        self.inherited: Sequence[Change] = ()
        self.baseline = Baseline(timezone)
        # A first start and an interval; then from there, the rows of `_window`.
        self._cached: tuple[int, int, tuple[Loads, Loads, Loads]] | None = None

    def __bool__(self) -> bool:
        return bool(self.own or self.inherited or self.baseline)

    def take(self, adjustment: Adjustment, now: int) -> None:
        """`now` is the start of the meter's newest reading, or 0."""
        _, start, end, name, interval, values, _ = adjustment
        others = {other: change for other, change in self.own.items() if other != name}
        if interval:  # only now, since local times may have had a clock change between them
            end = min(end, start + interval * len(values), LATEST - 1)
        if end > start and any(values):
            kind = "lasting" if end == LATEST else "bounded"
            change = Change._make(
                (kind, start, interval or HOUR, start, end, 1, np.array(values, np.float64))
            )
            began_as_early = name in self.own and self.own[name].start < now - WEEK
            if start < now - WEEK and (not began_as_early or change.is_past(now)):
                detail = f"it starts over 7 days before the newest reading, {iso(now)}"
                raise Refusal("bad_adjustment", f"{detail}, so the models have learned that load as it was")
            others[name] = change
        if len(others) > _MOST_ADJUSTMENTS or sum(len(each.loads) for each in others.values()) > _MOST_VALUES:
            most = f"{_MOST_ADJUSTMENTS} adjustments, with {_MOST_VALUES} values among them"
            raise Refusal("bad_adjustment", f"a meter holds up to {most}")
        self.own, self._cached = others, None

    def inherit(self, changes: Sequence[Change], now: int) -> None:
        self.inherited, self._cached = [change for change in changes if not change.is_past(now)], None

    def shift(self, shift: Shift, now: int, interval: int) -> None:
        self.baseline.add(now, shift.start, interval, shift.loads, shift.beside)
        self._cached = None

    def forget_baseline(self) -> None:
        self.baseline.gain, self.baseline.week, self._cached = 1.0, np.zeros(0), None

    def age(self, now: int, interval: int) -> bool:
        """Drop what is past, and hand what lasts to the baseline. Returns whether there was any."""
        self.baseline.drop_if_faded(now - WEEK)
        if not (past := [change for change in self._changes() if change.is_past(now)]):
            return False
        for change in past:
            if change.kind == "lasting" and change.start <= now < change.end:
                self.baseline.add(now, now, interval, change.loads)
        self.own = {name: change for name, change in self.own.items() if not change.is_past(now)}
        self.inherit(self.inherited, now)
        return True

    def rescale(self, scale: float) -> None:
        self.own = {name: change.times(scale) for name, change in self.own.items()}
        self.inherited, self._cached = [change.times(scale) for change in self.inherited], None
        self.baseline.week = self.baseline.week * scale

    def planned(self, first: int, interval: int, count: int) -> Loads:
        return self._window(first, interval, count)[0]

    def offsets(self, first: int, interval: int, count: int) -> Loads:
        """The planned changes and the baseline's offsets together."""
        return self._window(first, interval, count)[1]

    def lasting(self, spec: ModelSpec, start: int) -> tuple[float, Loads] | None:
        """The gain and the offsets that an external member is taken to know of: all that have no end."""
        if not spec.external_members:
            return None
        return self.baseline.gain, self._window(start, spec.interval, 1 + spec.reach)[2]

    def modelled(self, reading: float, start: int, interval: int) -> float:
        return (reading - self.offsets(start, interval, 1).item()) / self.baseline.gain

    def add_back(self, model: MeterModel, start: int) -> None:
        """To the outputs of the step that the model has just taken."""
        offsets, gain = self.offsets(start, model.spec.interval, 1 + model.spec.reach), self.baseline.gain
        # What was forecast earlier moves too, or the change would be scored and alerted on as an error.
        model.past[...] = model.past * gain + offsets[0]
        for paths in (model.forecast, model.members) if model.spec.members else (model.forecast,):
            paths[...] = paths * gain + offsets[1 : 1 + paths.shape[1]]

    def mean_offset(self, start: int, end: int, interval: int) -> float:
        """Over a day, month or year. What fades meanwhile is not yet in the models, so it counts whole."""
        planned = summed_means(self._changes(), start, end - start, 1).item()
        return planned + float(
            self.baseline.offsets(start, interval, min(end - start, WEEK) // interval).mean()
        )

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {
            "own": {name: change.dump() for name, change in self.own.items()},
            "inherited": [change.dump() for change in self.inherited],
            "gain": self.baseline.gain,
            "fades_from": self.baseline.since if len(self.baseline.week) else 0,
        }
        return saved, {"offsets": self.baseline.week} if len(self.baseline.week) else {}

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.own = {name: load_change(change) for name, change in saved["own"].items()}
        self.inherited = list(map(load_change, saved["inherited"]))
        self.baseline.gain, self.baseline.since = saved["gain"], saved["fades_from"]
        self.baseline.week = np.array(arrays.get("offsets", ()), np.float64)

    def _changes(self) -> Iterator[Change]:
        yield from self.own.values()
        yield from self.inherited

    def _window(self, first: int, interval: int, count: int) -> tuple[Loads, Loads, Loads]:
        """The planned changes; those with the baseline's offsets; and that without the bounded changes.

        They are worked out for a day more than is asked, which serves that day's readings.
        """
        if self._cached:
            start, step, (planned, offsets, lasting) = self._cached
            at, rest = divmod(first - start, interval)
            if step == interval and not rest and 0 <= at <= len(planned) - count:
                return planned[at : at + count], offsets[at : at + count], lasting[at : at + count]
        span = first, interval, count + DAY // interval
        planned, baseline = summed_means(self._changes(), *span), self.baseline.offsets(*span)
        endless = summed_means((change for change in self._changes() if change.kind != "bounded"), *span)
        self._cached = first, interval, (planned, planned + baseline, endless + baseline)
        return self._window(first, interval, count)
