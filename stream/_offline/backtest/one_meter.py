"""One meter's part of a backtest, which any core can do."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from metercast.stream._common.columns import Columns
from metercast.stream._common.progress import Bar
from metercast.stream._common.records import Item
from metercast.stream._engine.tally import Tally
from metercast.stream._offline import batches
from metercast.stream._offline.backtest.day_ahead import forecast_days_ahead, with_late_ticks
from metercast.stream._offline.backtest.origins import OriginRules
from metercast.stream._offline.backtest.periods import forecast_periods, series_of_periods
from metercast.stream._offline.backtest.points import MeterPoints, points_of
from metercast.stream._offline.backtest.pool import TrialSums, sum_up
from metercast.stream._offline.backtest.report import Chart, HtmlReport
from metercast.stream._offline.backtest.rivals import add_present_forecast, add_rivals
from metercast.stream._offline.backtest.rolling import forecast_origins
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable, accepted_loads
from metercast.stream._offline.backtest.sources import History, TableHistory
from metercast.stream._offline.backtest.totals import TotalHistory, settings_of_total
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._offline.opening import OpenedInput
from metercast.stream._settings import Settings
from metercast.stream._tables.table import InputRows

if TYPE_CHECKING:
    from river.time_series.base import Forecaster


@dataclass
class MeterOutcome:
    meter: str
    rules: OriginRules  # for the meters after it
    tally: Tally = field(default_factory=Tally)
    cause: str = ""  # why it has no sums
    sums: TrialSums | None = None
    chart: Chart | None = None
    points: MeterPoints | None = None
    is_shortened: bool = False


@dataclass
class MeterTester:
    opened: OpenedInput
    rules: OriginRules
    forecasters: "Mapping[str, Forecaster]"
    rival_rows: dict[str, InputRows]
    report: HtmlReport | None  # if charts are wanted
    with_points: bool

    def test(self, history: History, bar: Bar) -> MeterOutcome:
        rules, settings = self.rules, self.opened.settings
        outcome = MeterOutcome(history.meter, rules)
        try:
            series = rules.cut(_series_of(history, settings, outcome.tally))
            trial = self._trial_of(history, series, bar)
            add_rivals(trial, self.forecasters, bool(self.opened.foreseen))
            if history.meter in self.rival_rows:
                add_present_forecast(trial, settings.rival_column or "", self.rival_rows[history.meter])
            outcome.sums = sum_up(trial)
        except Unscorable as cause:
            outcome.cause = str(cause)
            return outcome
        outcome.chart = self.report.chart(trial, outcome.sums) if self.report else None
        outcome.points = points_of(trial) if self.with_points else None
        outcome.rules = rules.spread_for(series)
        outcome.is_shortened = rules.asked_start(series) not in (None, rules.start(series))
        return outcome

    def _trial_of(self, history: History, series: LoadSeries, bar: Bar) -> Trial:
        rules, with_inputs = self.rules, bool(self.forecasters)
        if isinstance(history, TableHistory) and series.period:
            bar.advance(history.size)
            return forecast_periods(history, series, rules.origins(series))
        own = batches_of(history, self.opened, bar, series if rules.gate else None)
        if rules.gate:
            return forecast_days_ahead(own, series, rules.start(series), with_inputs)
        return forecast_origins(own, series, rules.origins(series), with_inputs)


def batches_of(
    history: History, opened: OpenedInput, bar: Bar, at_gate: LoadSeries | None = None
) -> Iterator[Columns]:
    """All of a meter's records. `at_gate` they include the ticks of a `reading_delay`."""
    stations = opened.stations_of(history.meter, history.items)
    own: Iterable[list[Item]] = bar.over(history.records())
    if at_gate and at_gate.settings.reading_delay:
        own = with_late_ticks(own, at_gate)
    elif isinstance(history, TableHistory) and opened.is_bare(history.table):
        yield from batches.of_records(opened.records_of(history.meter, (), stations))
        yield from batches.of_table(history.table, bar)
        return
    yield from batches.of_records(opened.records_of(history.meter, own, stations))


def _series_of(history: History, settings: Settings, tally: Tally) -> LoadSeries:
    if isinstance(history, TableHistory) and history.table.period:
        return series_of_periods(history, history.table.period)
    own = settings.for_meter(history.meter)
    return accepted_loads(
        history, settings_of_total(own) if isinstance(history, TotalHistory) else own, tally
    )
