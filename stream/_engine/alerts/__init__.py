"""A meter's alerts. Each fires once, and then can only resolve."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from metercast.models._facade.compiled import WARMING, alert_kernels, alert_terms
from metercast.stream._common.saved import Saved, number
from metercast.stream._common.times import time_of_day
from metercast.stream._engine.alerts.finding import OVERLOAD, Finding, Rules, Transition, kind_of
from metercast.stream._engine.alerts.limit import Limit, Rating
from metercast.stream._engine.alerts.wording import WORDING
from metercast.stream._engine.record_arrays import copy_records

__all__ = ["Alerts", "Finding", "Rating", "Rules", "Transition", "kind_of"]

_NONE_FIRING: Mapping[str, int] = MappingProxyType({})
_FLAGS = {
    "forecast_error": alert_kernels.FORECAST_ERROR_FIRING,
    "drift": alert_kernels.DRIFT_FIRING,
    "flatline": alert_kernels.FLATLINE_FIRING,
}
_PRIOR = alert_kernels.new()
# Each learning alert's name in a snapshot
_STORED_AS = {"forecast_error": "miss", "drift": "drift", "flatline": "flatline"}
# Under that name, the starting value of each of its statistics
_STARTING = {
    _STORED_AS[kind]: dict(zip(state.names or (), values, strict=True))
    for (kind, state), values in zip(alert_kernels.STATES.items(), _PRIOR.tolist()[0][:-1], strict=True)
}


class Alerts:
    __slots__ = "_limit", "firing", "learned", "raised"

    def __init__(self) -> None:
        self.firing = _NONE_FIRING  # since when, by key; replaced whole, as /metrics reads it from a thread
        self.raised: tuple[str, ...] = ()  # the `overload` alerts that have fired for today and later
        self.learned = copy_records(_PRIOR)
        self._limit = Limit()

    @property
    def next_expected(self) -> float:
        return float(self.learned["next_expected"][0])

    @property
    def flags(self) -> int:
        """Those that are firing, as the kernel is told."""
        return sum(_FLAGS.get(kind, 0) for kind in self.firing) if self.firing else 0

    @property
    def watches_forecast(self) -> bool:
        """Whether one is firing, or has been raised, that the kernel does not judge."""
        return bool(self.raised or (self.firing and self.firing.keys() - _FLAGS.keys()))

    def error_ratio(self) -> float:
        """The day-ahead WAPE of the last few days; NaN while there is none."""
        return alert_kernels.error_ratio(self.learned)

    def check(
        self, rules: Rules, rating: Rating, time: int, actual: float, flags: int, live: bool
    ) -> Sequence[Transition]:
        """Learn from a reading that the model has just taken. Only a live one changes an alert."""
        firing, limit = self.firing, None
        if live:
            flags |= alert_kernels.LIVE
        if firing is not _NONE_FIRING:
            flags |= self.flags
        of_day, verdicts = time_of_day(time, rules.timezone), rules.verdicts
        changed = alert_kernels.judge(
            self.learned,
            rules.terms,
            rules.past,
            rules.whole_forecast,
            rules.published,
            time,
            of_day,
            float(actual),
            flags,
            verdicts,
        )
        if ((rating or rules.reverse_rated) and not flags & WARMING) or (
            firing is not _NONE_FIRING and "limit" in firing
        ):
            limit = self._limit.watch(rules, rating, time, actual, "limit" in firing)
        return self._transitions(rules, time, limit) if live and (changed or limit) else ()

    def _transitions(self, rules: Rules, time: int, limit: Finding | None) -> list[Transition]:
        findings = {
            kind: word(alert_terms.Verdict(int(change), *numbers))
            for (kind, word), (change, *numbers) in zip(WORDING.items(), rules.verdicts.tolist(), strict=True)
            if change
        }
        return [
            self.change(kind, time, finding)
            for kind, finding in (findings | {"limit": limit}).items()
            if finding and (kind in rules.kinds or not finding.firing)
        ]

    def change(self, key: str, time: int, finding: Finding) -> Transition:
        since = self.firing.get(key, time)
        others = {other: began for other, began in self.firing.items() if other != key}
        self.firing = (others | {key: since} if finding.firing else others) or _NONE_FIRING
        if finding.firing and kind_of(key) == OVERLOAD:
            self.raised = (*self.raised, key)
        return Transition(key, max(time, since), since, finding)

    def take_over(self, other: "Alerts") -> None:
        """What the other has announced."""
        self.firing, self.raised = other.firing, other.raised

    def copy(self) -> "Alerts":
        other = copy.copy(self)
        other.learned, other._limit = copy_records(self.learned), copy.copy(self._limit)
        return other

    def rescale(self, scale: float) -> None:
        alert_kernels.rescale(self.learned, scale)

    def dump(self) -> Saved:
        *statistics, next_expected = self.learned.tolist()[0]
        saved: Saved = {"firing": dict(self.firing) if self.firing else {}, "next_expected": next_expected}
        for (name, starting), values in zip(_STARTING.items(), statistics, strict=True):
            saved[name] = dict(zip(starting, values, strict=True))
        for name in ("usual", "usual_change"):  # orjson would write an array in single precision
            saved["miss"][name] = saved["miss"][name].tolist()
        saved["limit"] = {"clear": self._limit.clear}
        return saved | {"raised": self.raised} if self.raised else saved

    def load(self, saved: Saved) -> None:
        """Into new alerts. A statistic that was not saved keeps its starting value."""
        self.firing = saved.get("firing") or _NONE_FIRING
        self.raised = tuple(saved.get("raised", ()))
        statistics = (
            tuple(map(saved.get(name, {}).get, starting, starting.values()))
            for name, starting in _STARTING.items()
        )
        self.learned[0] = (*statistics, number(saved.get("next_expected")))
        self._limit.clear = saved.get("limit", {}).get("clear", 0)
