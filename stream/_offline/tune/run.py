"""Tuning from end to end: search on the early span, then check on the rest through the engine."""

import dataclasses
import logging
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.progress import progress_bar
from metercast.stream._engine.tally import Tally
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.one_meter import batches_of
from metercast.stream._offline.backtest.origins import OriginRules
from metercast.stream._offline.backtest.pool import Pool
from metercast.stream._offline.backtest.rolling import forecast_origins
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable, accepted_loads
from metercast.stream._offline.backtest.sources import History, TableHistory, read_histories, report_skipped
from metercast.stream._offline.frames import Readings
from metercast.stream._offline.opening import OpenedInput, warn_of_intake
from metercast.stream._offline.tune.result import TuneResult
from metercast.stream._offline.tune.search import WARM_UP_DAYS, Rates, Training, search
from metercast.stream._settings import DEFAULT_GROUP, MeterSettings, Settings, merge

log = logging.getLogger(__name__)

_MOST_METERS = 25  # of a group; a few rates need no more


class _TunedMeter(NamedTuple):
    history: History
    series: LoadSeries
    test_start: int
    origins: NDArray[np.int64]


def tune(
    readings: Readings,
    settings: Settings | None = None,
    *,
    test_from: date | str | None = None,
    test_days: int | None = None,
    seed: int = 0,
    generations: int = 30,
) -> TuneResult:
    """Fit the HWT and EWMA rates to day-ahead error before the test span, and check them on it.

    `readings`, `settings`, `test_from` and `test_days` are as for `backtest`. The search starts from
    the rates in `settings`, and each group of meters is fitted apart. The same `seed` gives the
    same result.

    Raises `UserError` for readings or arguments that cannot be used.
    """
    if seed < 0 or generations < 1:
        raise UserError("--seed must be 0 or more, and --generations 1 or more")
    rules = dataclasses.replace(OriginRules.parse(test_from, test_days, None), learning_days=2 * WARM_UP_DAYS)
    opened = OpenedInput(readings, settings)
    settings, groups = opened.settings, _cases(opened, rules, seed)
    fitted: dict[str, Rates] = {}
    for name, cases in groups.items():
        if len(groups) > 1:
            log.info("Group %r:", name)
        with progress_bar("Preparing", len(cases)) as bar:
            trainings = [Training(case.series, case.test_start) for case in bar.over(cases)]
        fitted[name] = search(trainings, settings.by_group[name], seed, generations)
    tuned = _with_rates(settings, fitted)
    every = [case for cases in groups.values() for case in cases]
    before = _check(opened, every, settings, "before")
    return TuneResult(tuned, before, _check(opened, every, tuned, "after"), seed)


def _cases(opened: OpenedInput, rules: OriginRules, seed: int) -> dict[str, list[_TunedMeter]]:
    """Each group's meters, or a sample of them."""
    histories, settings, source, tally = read_histories(opened), opened.settings, opened.name, Tally()
    groups: dict[str, list[_TunedMeter]] = {}
    skipped: dict[str, str] = {}
    for index in np.random.default_rng(seed).permutation(len(histories)).tolist():
        history = histories[index]
        if isinstance(history, TableHistory) and history.table.period:
            raise UserError(f"{source} holds a total a {history.table.period}; tune needs a meter's readings")
        group = settings.group_of(history.meter)
        try:
            if len(groups.get(group, ())) < _MOST_METERS:
                series = accepted_loads(history, _day_ahead(settings.by_group[group]), tally)
                case = _TunedMeter(history, series, rules.start(series), rules.origins(series))
                groups.setdefault(group, []).append(case)
        except Unscorable as cause:
            skipped[history.meter] = str(cause)
    warn_of_intake(tally, settings)
    report_skipped(skipped, len(histories), source)
    if (used := sum(map(len, groups.values()))) + len(skipped) < len(histories):
        log.info("Tuning on a sample of %d of the %d meters.", used, len(histories))
    return dict(sorted(groups.items()))


def _day_ahead(settings: MeterSettings) -> MeterSettings:
    return settings.model_copy(update={"horizon": timedelta(days=1)})


def _with_rates(settings: Settings, fitted: dict[str, Rates]) -> Settings:
    top = fitted.get(DEFAULT_GROUP, {})
    changes: dict[str, Any] = dict(top)
    for name in settings.groups:
        # A group inherits the top level's rates, which were never tried on its meters.
        own = settings.by_group[name].model_dump(include={table: set(rates) for table, rates in top.items()})
        changes.setdefault("groups", {})[name] = merge(own, fitted.get(name, {}))
    return Settings.model_validate(merge(settings.model_dump(exclude_unset=True), changes))


def _check(opened: OpenedInput, cases: list[_TunedMeter], settings: Settings, when: str) -> Pool:
    pool = Pool()
    skipped: dict[str, str] = {}
    with progress_bar(f"Testing {when}", sum(case.history.size for case in cases)) as bar:
        for history, series, _, origins in cases:
            own = series._replace(settings=_day_ahead(settings.for_meter(series.meter)))
            try:
                pool.add(forecast_origins(batches_of(history, opened, bar), own, origins))
            except Unscorable as cause:
                skipped[series.meter] = str(cause)
    if not pool.by_meter:
        report_skipped(skipped, len(cases), "the history")
    return pool
