"""Adds up the meters' trials, which are too large to keep."""

from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from metercast.stream._common.times import DAY
from metercast.stream._offline.backtest.measures import Score, Sums, ratio, score, sums_by_lead
from metercast.stream._offline.backtest.overloads import Overloads
from metercast.stream._offline.backtest.series import Unscorable
from metercast.stream._offline.backtest.trial import Trial

Scores = dict[str, Score]  # by model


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
        if np.isnan(trial.actual).all():
            raise Unscorable("has no reading in the test span that every model forecast")
        series = trial.series
        sums = {model: sums_by_lead(trial, model) for model in trial.forecasts}
        earlier = self._latest if series.meter in self.by_meter else {}
        self._latest = {model: earlier.get(model, 0.0) + rows.sum(axis=0) for model, rows in sums.items()}
        self.by_meter[series.meter] = {model: score(own) for model, own in self._latest.items()}
        self.origins += len(trial.origins)
        self.overloads.add(trial)
        self._published[trial.published] += 1
        self._zones.add(series.settings.timezone)
        self._spans += series.time[trial.span][[0, -1]].tolist()
        if not pooled:
            return
        self.models = [model for model in self.models if model in sums] if self._leads else list(sums)
        for row, lead in enumerate(series.leads()):
            if not trial.asked[:, row].any():
                continue
            at_lead = self._leads.setdefault(((row + 1) * series.interval, lead), {})
            for model, rows in sums.items():
                at_lead[model] = at_lead.get(model, 0.0) + rows[row]
        if series.period != "year":
            self._add_months(trial)
        if not series.period:
            self._add_times_of_day(trial)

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

    def _add_months(self, trial: Trial) -> None:
        self._months = self._months or {}
        for month, rows, among in trial.months():
            pooled = self._months.setdefault(month, {})
            for model in trial.forecasts:
                pooled[model] = pooled.get(model, 0.0) + sums_by_lead(trial, model, rows, among).sum(axis=0)

    def _add_times_of_day(self, trial: Trial) -> None:
        scored = ~np.isnan(trial.actual)
        clock = trial.span_clock[trial.targets[scored] - trial.span.start] % DAY
        seconds, slot = np.unique(clock, return_inverse=True)
        for model in trial.forecasts:
            error = np.abs(trial.error(model)[scored])
            spoke = ~np.isnan(error)
            errors, points = np.bincount(slot, np.where(spoke, error, 0)), np.bincount(slot, spoke)
            for second, sums in zip(seconds.tolist(), np.column_stack([errors, points]), strict=True):
                pooled = self._clock.setdefault(second, {})
                pooled[model] = pooled.get(model, 0.0) + sums
