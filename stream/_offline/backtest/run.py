"""The backtest from end to end."""

import logging
import os
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING

from metercast.stream._common.progress import Bar, progress_bar
from metercast.stream._engine.tally import Tally
from metercast.stream._offline.backtest.day_ahead import forecast_days_ahead
from metercast.stream._offline.backtest.origins import OriginRules
from metercast.stream._offline.backtest.periods import forecast_periods, series_of_periods
from metercast.stream._offline.backtest.pool import Pool
from metercast.stream._offline.backtest.report import HtmlReport
from metercast.stream._offline.backtest.result import BacktestResult
from metercast.stream._offline.backtest.rivals import add_present_forecast, add_rivals
from metercast.stream._offline.backtest.rolling import forecast_origins
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable, accepted_loads
from metercast.stream._offline.backtest.sources import (
    History,
    Readings,
    TableHistory,
    name_of,
    read_histories,
    read_rival,
    report_skipped,
    warn_of_intake,
)
from metercast.stream._offline.backtest.stations import StationFeed
from metercast.stream._offline.backtest.totals import TotalHistory, settings_of_total
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._offline.frames import with_zone_of
from metercast.stream._offline.weather_file import WeatherFile
from metercast.stream._settings import Settings, for_every_meter
from metercast.stream._tables.meter_list import read_meter_list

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
    meters: str | os.PathLike[str] | None = None,
    weather: str | os.PathLike[str] | None = None,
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
        River forecasters to score as well, by name. Each meter learns on a copy.
    test_from, test_days
        Where the test span starts, or how long it is. By default the last third, and at most a year.
    origins
        A gate such as "11:00", which scores the `day_ahead` messages; "midnight" for Wu's protocol; or a
        spacing such as "6h". By default they rotate through the day.
    perfect_weather
        Announce the file's own weather one horizon ahead.
    meters
        A meter list, as `metercast feed --meters` reads it. Its totals, and the settings', are tested too.
    weather
        A table of weather. With a column of issue times, each row is used only once it was issued.

    Raises `UserError` for readings or arguments that cannot be used.
    """
    settings, rules = with_zone_of(readings, settings), OriginRules.parse(test_from, test_days, origins)
    if rules.gate:
        settings = for_every_meter(settings, gate=rules.gate)
    meter_list = read_meter_list(os.fspath(meters), settings) if meters else []
    if weather_file := WeatherFile(os.fspath(weather), settings) if weather else None:
        settings = weather_file.settings
    histories = read_histories(readings, settings, perfect_weather, meter_list)
    stations = StationFeed(weather_file, meter_list, histories)
    forecasters = forecasters or {}
    rival, columns = settings.rival_column, read_rival(readings, settings, [each.meter for each in histories])
    report = HtmlReport(
        name_of(readings), [*forecasters, *filter(None, [rival])], perfect_weather, rules.gate
    )
    report.weather_note = weather_file.note if weather_file else ""
    pool, tally = Pool(), Tally()
    skipped: dict[str, str] = {}
    shortened = []
    with progress_bar("Backtesting", sum(history.size for history in histories)) as bar:
        for history in sorted(histories, key=lambda history: -history.size):
            try:
                series = _series_of(history, settings, tally)
                trial = _trial_of(history, series, rules, bar, stations)
                add_rivals(trial, forecasters, perfect_weather)
                if rival and history.meter in columns:
                    add_present_forecast(trial, rival, columns[history.meter])
                pool.add(trial)
            except Unscorable as cause:
                skipped[history.meter] = str(cause)
                continue
            report.add(trial)
            rules = rules.spread_for(series)
            if rules.asked_start(series) not in (None, rules.start(series)):
                shortened.append(history.meter)
    warn_of_intake(tally, settings)
    if shortened:
        log.warning("The test of %s starts later than asked, to leave some learning.", _some(shortened))
    report_skipped(skipped, len(histories), name_of(readings))
    return BacktestResult(pool, report, skipped)


def _series_of(history: History, settings: Settings, tally: Tally) -> LoadSeries:
    if isinstance(history, TableHistory) and history.table.period:
        return series_of_periods(history, history.table.period)
    own = settings.for_meter(history.meter)
    return accepted_loads(
        history, settings_of_total(own) if isinstance(history, TotalHistory) else own, tally
    )


def _trial_of(
    history: History, series: LoadSeries, rules: OriginRules, bar: Bar, stations: StationFeed
) -> Trial:
    if isinstance(history, TableHistory) and series.period:
        bar.advance(history.size)
        return forecast_periods(history, series, rules.origins(series))
    records = stations.among(history.meter, bar.over(history.records()))
    if rules.gate:
        return forecast_days_ahead(records, series, rules.start(series))
    return forecast_origins(records, series, rules.origins(series))


def _some(meters: list[str]) -> str:
    return repr(meters[0]) + (f" and {len(meters) - 1:,} more" if meters[1:] else "")
