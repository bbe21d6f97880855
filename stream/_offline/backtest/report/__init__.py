"""Gathers what the backtest's page shows. The page itself is in `_web/report`."""

from datetime import time
from typing import Any

import numpy as np

from metercast.stream._offline.backtest.pool import Pool, TrialSums, sum_up
from metercast.stream._offline.backtest.report.views import meter_view, scores_view
from metercast.stream._offline.backtest.text import baseline, printable
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._web.standalone import standalone_page

_CHARTED_METERS = 25  # a year of one takes half a megabyte

Chart = tuple[float, dict[str, Any]]  # a meter's total error, and its view


class HtmlReport:
    """Keeps charts for the meters with the largest error."""

    command, title = "backtest", "Backtest of"
    _gate: time | None = None  # for a pickle that is older than the attribute
    weather_note = ""  # where a second file gave the weather

    def __init__(
        self, source: str, forecasters: list[str], perfect_weather: bool, gate: time | None = None
    ) -> None:
        self._source, self._perfect_weather = printable(source), perfect_weather
        self._forecasters = forecasters
        self._gate = gate
        self._charted: list[Chart] = []

    @property
    def rivals(self) -> list[str]:
        """The user's forecasters, their external members, and the column of their present forecast."""
        return self._forecasters

    def add(self, trial: Trial) -> None:
        self.add_chart(self.chart(trial))

    def chart(self, trial: Trial, sums: TrialSums | None = None) -> Chart | None:
        """None if too many meters are worse already."""
        error = float(np.nansum(np.abs(trial.error(trial.published))))
        if len(self._charted) < _CHARTED_METERS or error > self._charted[-1][0]:
            return error, meter_view(trial, sums or sum_up(trial))
        return None

    def add_chart(self, chart: Chart | None) -> None:
        if chart:
            self._charted = sorted([*self._charted, chart], key=lambda pair: -pair[0])[:_CHARTED_METERS]

    def heading(self, pool: Pool) -> str:
        return f"{self._source}: {self.summary(pool)}"

    def page(self, pool: Pool, skipped: dict[str, str], text: str, **more: object) -> str:
        names = pool.published, baseline(pool.models)
        data = {
            "all": scores_view(pool),
            "meters": [[meter, *map(scores.get, names)] for meter, scores in pool.by_meter.items()],
            "own": self._forecasters,
            "charted": [view for _, view in self._charted],
            "skipped": list(skipped.items()),
        }
        head = {"command": self.command, "title": self.title, "source": self._source}
        return standalone_page("report", data | more, **head, summary=self.summary(pool), text=text)

    def summary(self, pool: Pool) -> str:
        meters, lead = len(pool.by_meter), list(pool.by_lead())[-1]
        forecasts = "forecast" + "s" * (pool.origins > 1)
        kind = (
            f"day-ahead {forecasts} at the {self._gate:%H:%M} gate"
            if self._gate
            else f"{forecasts} of the next {lead}"
        )
        return (
            f"{pool.origins:,} {kind}"
            + (f" for {meters:,} meters" if meters > 1 else "")
            + f", scored {pool.dates()}"
            + (", with observed weather as the weather forecast" if self._perfect_weather else "")
            + (f", {printable(self.weather_note)}" if self.weather_note else "")
        )
