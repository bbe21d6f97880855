"""The demo's forecasts and their accuracy, as a table that redraws on a terminal and repeats in a pipe."""

from datetime import datetime, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._demo import fleet
from metercast.stream._web.dashboard.board import AlertKey, Board, Json, alert_key

_CALLS_A_PRINT = 4
_COLUMNS = ("unit", "actual", "next\nforecast", "24 h\npeak", "peak\nat", "error\n1 h", "error\n24 h")


class Terminal:
    def __init__(self, board: Board, url: str) -> None:
        self._board = board
        self._url = url
        self._console = Console(markup=False, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._calls = 0
        self._firing: set[AlertKey] = set()

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._live.stop()

    def show(self) -> None:
        self._announce_alerts()
        if self._live.is_started:
            self._live.update(self._table(), refresh=True)
        elif self._calls % _CALLS_A_PRINT == 0:
            self._console.print(self._table())
        self._calls += 1

    def _announce_alerts(self) -> None:
        firing = {alert_key(alert): alert for alert in self._board.alerts("", 100)["alerts"]}
        for key in sorted(firing.keys() - self._firing):
            line = f"ALERT firing    {_name(key)}: {firing[key]['detail']}"
            self._console.print(line, style="bold red", soft_wrap=True)
        for key in sorted(self._firing - firing.keys()):
            self._console.print(f"ALERT resolved  {_name(key)}", style="green", soft_wrap=True)
        self._firing = set(firing)

    def _table(self) -> Table:
        meters = [meter for name in (*fleet.TOTALS, *fleet.METERS) if (meter := self._board.meter(name))]
        newest = max(_local(meter["summary"]) for meter in meters)
        table = Table(
            title=f"\n{newest:%a %d %b %Y %H:%M} in London    {self._url}",
            caption="Error is the last day's WAPE, of forecasts made 1 h and 24 h before.",
            box=box.SIMPLE_HEAD,
            show_edge=False,
            collapse_padding=True,
        )
        table.add_column("meter", no_wrap=True)
        for name in _COLUMNS:
            table.add_column(name, justify="right")
        for meter in meters:
            table.add_row(*_cells(meter), style="bold red" if meter["alerts"] else None)
        return table


def _name(key: AlertKey) -> str:
    meter, kind, day, _ = key
    return f"{kind} on {meter}" + (f" for {day}" if day else "")


def _local(summary: Json) -> datetime:
    return datetime.fromisoformat(summary["origin"]).astimezone(ZoneInfo(summary["timezone"]))


def _cells(meter: Json) -> list[str]:
    summary, history = meter["summary"], meter["history"]
    values = meter["forecast"]["values"]
    peak_at = _local(summary) + timedelta(
        seconds=(values.index(max(values)) + 1) * history["interval_seconds"]
    )
    errors = {lead["lead_seconds"]: lead["error_ratio"] for lead in history["leads"]}
    loads = (summary["actual"], values[0], max(values))
    return [
        summary["meter"],
        summary["unit"],
        *("–" if load is None else f"{load:,.0f}" for load in loads),
        f"{peak_at:%H:%M}",
        *("–" if errors[lead] is None else f"{errors[lead]:.1%}" for lead in (HOUR, DAY)),
    ]
