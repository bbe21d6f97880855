"""Adds up the meters' trials, which are too large to keep."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from metercast.stream._common.times import DAY
from metercast.stream._offline.backtest.measures import Score, Sums, ratio, score, sums_by_lead
from metercast.stream._offline.backtest.overloads import Overloads, case_sums
from metercast.stream._offline.backtest.series import Unscorable
from metercast.stream._offline.backtest.trial import Trial

Scores = dict[str, Score]  # by model


class TrialSums(NamedTuple):
    """All that a pool needs of a trial."""

    meter: str
    zone: str
    published: str
    origins: int
    span: list[int]  # the first target and the last
    leads: dict[int, tuple[int, str]]  # by row, those that were asked for: in seconds, and by name
    by_lead: dict[str, Sums]  # by model
    by_month: dict[str, dict[str, Sums]]  # and model
    seconds: list[int]  # the times of day
    by_time_of_day: dict[str, Sums]  # by model: error and points
    overloads: dict[str, Sums]  # by flow


def sum_up(trial: Trial) -> TrialSums:
    if np.isnan(trial.actual).all():
        raise Unscorable("has no reading in the test span that every model forecast")
    series = trial.series
    months = (
        {} if series.period == "year" else {month: (rows, among) for month, rows, among in trial.months()}
    )
    by_lead, by_month = {}, {month: dict[str, Sums]() for month in months}
    for model, whole, parts in sums_by_lead(trial, list(months.values())):
        by_lead[model] = whole
        for month, sums in zip(months, parts, strict=True):
            by_month[month][model] = sums.sum(axis=0)
    asked = trial.asked.sum(axis=0)
    return TrialSums(
        series.meter,
        series.settings.timezone,
        trial.published,
        len(trial.origins),
        series.time[trial.span][[0, -1]].tolist(),
        {row: ((row + 1) * series.interval, lead) for row, lead in enumerate(series.leads()) if asked[row]},
        by_lead,
        by_month,
        *(([], {}) if series.period else _times_of_day(trial)),
        case_sums(trial),
    )


def _times_of_day(trial: Trial) -> tuple[list[int], dict[str, Sums]]:
    scored = ~np.isnan(trial.actual)
    seconds, slot = np.unique(trial.span_clock % DAY, return_inverse=True)
    slot, sums = slot[trial.targets[scored] - trial.span.start], dict[str, Sums]()
    met = np.flatnonzero(np.bincount(slot))
    for model in trial.forecasts:
        error = np.abs(trial.error(model)[scored])
        spoke = ~np.isnan(error)
        errors, points = np.bincount(slot, np.where(spoke, error, 0)), np.bincount(slot, spoke)
        sums[model] = np.array([errors, points], float).T[met]
    return seconds[met].tolist(), sums


class Pool:
    _months: dict[str, dict[str, Sums]] | None = None  # by month and model. An older pickle has none
    overloads = Overloads()  # likewise

    def __init__(self) -> None:
        self.by_meter: dict[str, Scores] = {}
        self.models: list[str] = []  # those that every meter has
        self.origins = 0
        self.overloads = Overloads()
        self._published: Counter[str] = Counter()
        self._latest: dict[str, Sums] = {}  # the last meter's, by model
        self._zones: set[str] = set()
        self._spans: list[int] = []
        self._leads: dict[tuple[int, str], dict[str, Sums]] = {}  # by seconds and name, then model
        self._clock: dict[int, dict[str, Sums]] = {}  # by time of day and model: error and points

    def add(self, trial: Trial, pooled: bool = True) -> None:
        """A meter's trials must come together. The errors of one that is not `pooled` count only by meter."""
        self.add_sums(sum_up(trial), pooled)

    def add_sums(self, trial: TrialSums, pooled: bool = True) -> None:
        sums = trial.by_lead
        earlier = self._latest if trial.meter in self.by_meter else {}
        self._latest = {model: earlier.get(model, 0.0) + rows.sum(axis=0) for model, rows in sums.items()}
        self.by_meter[trial.meter] = {model: score(own) for model, own in self._latest.items()}
        self.origins += trial.origins
        self.overloads.add(trial.meter, trial.overloads)
        self._published[trial.published] += 1
        self._zones.add(trial.zone)
        self._spans += trial.span
        if not pooled:
            return
        self.models = [model for model in self.models if model in sums] if self._leads else list(sums)
        for row, lead in trial.leads.items():
            _add_to(self._leads.setdefault(lead, {}), {model: rows[row] for model, rows in sums.items()})
        self._months = self._months or {}
        for month, own in trial.by_month.items():
            _add_to(self._months.setdefault(month, {}), own)
        for row, second in enumerate(trial.seconds):
            own = {model: rows[row] for model, rows in trial.by_time_of_day.items()}
            _add_to(self._clock.setdefault(second, {}), own)

    @property
    def published(self) -> str:
        """The model that most meters publish."""
        return max(self.models, key=lambda model: self._published[model])

    @property
    def span(self) -> tuple[int, int]:
        """The first target and the last."""
        return min(self._spans), max(self._spans)

    def dates(self) -> str:
        """The span in words, on the meters' clock if they share one."""
        zone = ZoneInfo(min(self._zones) if len(self._zones) == 1 else "UTC")
        first, last = (datetime.fromtimestamp(time, zone).date() for time in self.span)
        return f"from {first} to {last} ({zone.key})"

    def by_model(self) -> Scores:
        leads = self._leads.values()
        return {model: score(np.sum([sums[model] for sums in leads], axis=0)) for model in self.models}

    def by_lead(self) -> dict[str, Scores]:
        return {
            lead: {model: score(self._leads[seconds, lead][model]) for model in self.models}
            for seconds, lead in sorted(self._leads)
        }

    def by_month(self) -> dict[str, Scores]:
        months = sorted((self._months or {}).items())
        return {month: {model: score(sums[model]) for model in self.models} for month, sums in months}

    def lead_seconds(self) -> list[int]:
        return [seconds for seconds, _ in sorted(self._leads)]

    def by_time_of_day(self) -> dict[int, dict[str, float | None]]:
        """The mean absolute error, by the target's seconds since local midnight."""
        return {
            second: {model: ratio(*sums[model].tolist()) for model in self.models}
            for second, sums in sorted(self._clock.items())
        }


def _add_to(pooled: dict[str, Sums], own: dict[str, Sums]) -> None:
    for model, sums in own.items():
        pooled[model] = pooled.get(model, 0.0) + sums
