"""The backtest from end to end."""

import logging
from collections.abc import Generator, Mapping
from contextlib import closing
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from metercast.stream._common.progress import Bar, progress_bar
from metercast.stream._engine.tally import Tally
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.one_meter import MeterOutcome, MeterTester
from metercast.stream._offline.backtest.origins import OriginRules
from metercast.stream._offline.backtest.points import ScoredPoints
from metercast.stream._offline.backtest.pool import Pool
from metercast.stream._offline.backtest.report import HtmlReport
from metercast.stream._offline.backtest.result import BacktestResult
from metercast.stream._offline.backtest.sources import History, read_histories, report_skipped
from metercast.stream._offline.cores import cores_for, in_order
from metercast.stream._offline.frames import FileOrFrame, Readings
from metercast.stream._offline.opening import OpenedInput, warn_of_intake
from metercast.stream._settings import Settings, for_every_meter
from metercast.stream._tables.table import InputRows

if TYPE_CHECKING:
    from river.time_series.base import Forecaster

log = logging.getLogger(__name__)


def backtest(
    readings: Readings,
    settings: Settings | None = None,
    *,
    forecasters: "Mapping[str, Forecaster] | None" = None,
    test_from: date | str | None = None,
    test_days: int | None = None,
    origins: str | None = None,
    perfect_weather: bool = False,
    meters: FileOrFrame | None = None,
    weather: FileOrFrame | None = None,
    test_to: date | str | None = None,
) -> BacktestResult:
    """Play a history through the production engine, and score every model on the same points.

    Parameters
    ----------
    readings
        A file that `metercast replay` reads; a pandas or polars frame laid out as such a file may be;
        a pandas Series indexed by time; or one meter's (time, value) pairs.
    settings
        As for the service. The default is `Settings()`: neither the environment nor a file is read.
        `rival_column` names a column that holds your present forecast, to be scored as well.
    forecasters
        River forecasters to score as well, by name. Each meter learns on a copy, which is given its inputs.
    test_from, test_days
        Where the test span starts, or how long it is. By default the last third, and at most a year.
    test_to
        Where it ends. This time is not tested, so a date leaves out its own day.
    origins
        A gate such as "11:00", which scores the `day_ahead` messages; "midnight" for Wu's protocol; or a
        spacing such as "6h". By default they rotate through the day.
    perfect_weather
        Announce the file's own weather one horizon ahead.
    meters
        A meter list, as a file or a frame. Its totals, and the settings', are tested too.
    weather
        A file or a frame of weather. With a column of issue times, a row is used only once it was issued.

    Raises `UserError` for readings or arguments that cannot be used.
    """
    rules = OriginRules.parse(test_from, test_days, origins, test_to)
    opened = OpenedInput(readings, settings, meters, weather, perfect_weather)
    return run_backtest(opened, rules, forecasters or {}, ScoredPoints())


def run_backtest(
    opened: OpenedInput,
    rules: OriginRules,
    forecasters: "Mapping[str, Forecaster]",
    points: ScoredPoints | None,
    with_charts: bool = True,
) -> BacktestResult:
    if rules.gate:
        opened.settings = for_every_meter(opened.settings, gate=rules.gate)
    elif opened.settings.reading_delay:
        log.warning("reading_delay is scored only at a gate; give one, like --origins 11:00.")
    settings, perfect_weather = opened.settings, bool(opened.foreseen)
    histories = read_histories(opened, with_totals=True)
    rival, columns = settings.rival_column or "", _rival_columns(opened, histories)
    external = sorted(
        {name for each in histories for name in settings.for_meter(each.meter).external_members}
    )
    rivals = list(dict.fromkeys([*forecasters, *external, *filter(None, [rival])]))
    report = HtmlReport(opened.name, rivals, perfect_weather, rules.gate)
    report.weather_note = opened.weather.note if opened.weather else ""
    pool, tally = Pool(), Tally()
    skipped: dict[str, str] = {}
    shortened = []
    tester = MeterTester(opened, rules, forecasters, columns, report if with_charts else None, bool(points))
    size = sum(history.size for history in histories)
    cores = 1 if forecasters else cores_for(size)  # the user's code may count on one process
    with progress_bar("Backtesting", size) as bar, closing(_outcomes(tester, histories, cores, bar)) as each:
        for outcome in each:
            tally.rejections.update(outcome.tally.rejections)
            tally.zoneless += outcome.tally.zoneless
            if not outcome.sums:
                skipped[outcome.meter] = outcome.cause
                continue
            pool.add_sums(outcome.sums)
            report.add_chart(outcome.chart)
            if points and outcome.points:
                points.add(outcome.points)
            if outcome.is_shortened:
                shortened.append(outcome.meter)
    warn_of_intake(tally, settings)
    if shortened:
        log.warning("The test of %s starts later than asked, to leave some learning.", _some(shortened))
    report_skipped(skipped, len(histories), opened.name)
    _warn_of_absences(pool, [name for name in external if name != rival])
    return BacktestResult(pool, report, skipped, points)


def _outcomes(
    tester: MeterTester, histories: list[History], cores: int, bar: Bar
) -> Generator[MeterOutcome, None, None]:
    """Longest first. The first meter that can be scored fixes the spread of origins for the rest."""
    waiting = iter(sorted(histories, key=lambda history: -history.size))
    for history in waiting:
        yield (outcome := tester.test(history, bar))
        if outcome.sums:
            tester.rules = outcome.rules
            break
    yield from in_order(tester.test, list(waiting), cores, bar)


def _rival_columns(opened: OpenedInput, histories: list[History]) -> dict[str, InputRows]:
    """The rows of each meter that has values in `rival_column`."""
    if not (rival := opened.settings.rival_column):
        return {}
    if not (opened.table and opened.has_columns):
        raise UserError("--rival-column needs a table with columns, as a file or a frame")
    inputs = opened.table.inputs
    columns = {m: rows for m, rows in inputs.items() if not np.isnan(rows.columns.get(rival, np.nan)).all()}
    if lacking := [history.meter for history in histories if history.meter not in columns]:
        log.warning("%r has no values for %r, so it is scored only by meter.", rival, lacking[0])
    return columns


def _warn_of_absences(pool: Pool, external: list[str]) -> None:
    for name in external:
        meters = [scores for scores in pool.by_meter.values() if name in scores]
        points = sum(max(score.points for score in scores.values()) for scores in meters)
        if absent := points - sum(scores[name].points for scores in meters):
            log.warning(
                "%r has no forecast for %s of %s points. It is scored on the rest, and other models on all.",
                name,
                f"{absent:,}",
                f"{points:,}",
            )


def _some(meters: list[str]) -> str:
    return repr(meters[0]) + (f" and {len(meters) - 1:,} more" if meters[1:] else "")
