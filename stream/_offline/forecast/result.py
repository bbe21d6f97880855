"""What `forecast` returns."""

from datetime import UTC, datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from metercast.stream._codecs.spreadsheet import forecast_columns, forecast_csv
from metercast.stream._common.counted import counted
from metercast.stream._offline import frames
from metercast.stream._offline.backtest.text import amount, columns, printable
from metercast.stream._web.standalone import standalone_page

_SHOWN_ROWS = 12
_CHARTED_METERS = 500  # a week of one takes some 5 KB
_CHARTED_FIELDS = (
    "meter",
    "unit",
    "status",
    "period",
    "values",
    "quantiles",
    "adjustment",
    "overload",
    "reverse_overload",
)


class MeterForecast(NamedTuple):
    message: dict[str, Any]  # its newest forecast
    timezone: str
    recent: list[tuple[int, float]]  # the loads before it, each with its start


class ForecastResult:
    """What comes after a history, from `forecast`, which alone makes one.

    As a table it has the columns `meter`, `timestamp`, `forecast`, and one for each quantile, such as `0.05`.
    A timestamp is the start of its interval.

    Attributes
    ----------
    by_meter
        Each meter's forecast message, as a dictionary.
    skipped
        The meters that have no forecast, and why.
    """

    def __init__(self, source: str, forecasts: list[MeterForecast], skipped: dict[str, str]) -> None:
        self.by_meter: dict[str, dict[str, Any]] = {each.message["meter"]: each.message for each in forecasts}
        self.skipped: dict[str, str] = skipped
        self._source = source
        self._zones = {each.message["meter"]: each.timezone for each in forecasts}
        self._recent = {each.message["meter"]: each.recent for each in forecasts[:_CHARTED_METERS]}

    def to_csv(self) -> str:
        """As `metercast forecast` prints it: in local times, and with ids marked as text if need be."""
        return forecast_csv(self._in_local_time())

    def to_pandas(self) -> Any:
        """A pandas DataFrame. Times are local if the meters share a zone, and otherwise UTC."""
        return frames.to_pandas(self._columns())

    def to_polars(self) -> Any:
        """The same as a polars DataFrame."""
        return frames.to_polars(self._columns())

    def to_html(self) -> str:
        """The self-contained page of `metercast forecast --plot`."""
        charts = [
            _chart(self.by_meter[meter], self._zones[meter], self._recent[meter]) for meter in self._recent
        ]
        summary = f"The forecast for {counted(len(self.by_meter), 'meter')}"
        if len(charts) < len(self.by_meter):
            summary += f", of which the first {len(charts):,} are drawn"
        head = {"command": "forecast", "title": "Forecast from", "source": printable(self._source)}
        return standalone_page("forecast", charts, **head, summary=summary, text=str(self))

    def __repr__(self) -> str:
        table = forecast_columns(self._in_local_time()[:_SHOWN_ROWS])
        scale = max(map(abs, table["forecast"][:_SHOWN_ROWS]))
        rows = [
            [printable(meter), time.isoformat(" ", "minutes"), *(amount(value, scale) for value in values)]
            for meter, time, *values in zip(*table.values(), strict=True)
        ]
        rest = sum(len(message["values"]) for message in self.by_meter.values()) - _SHOWN_ROWS
        return columns(list(table), rows[:_SHOWN_ROWS]) + (
            f"\nand {counted(rest, 'row')} more" if rest > 0 else ""
        )

    def _in_local_time(self) -> list[tuple[dict[str, Any], ZoneInfo]]:
        return [(message, ZoneInfo(self._zones[meter])) for meter, message in self.by_meter.items()]

    def _columns(self) -> frames.Columns:
        zones = set(self._zones.values())
        zone = ZoneInfo(min(zones) if len(zones) == 1 else "UTC")
        return forecast_columns((message, zone) for message in self.by_meter.values())


def _chart(message: dict[str, Any], timezone: str, recent: list[tuple[int, float]]) -> dict[str, Any]:
    """Times are seconds since 1970. Each has its offset from UTC, since the clocks may change among them."""
    zone, start = ZoneInfo(timezone), int(datetime.fromisoformat(message["start"]).timestamp())
    step, loads = message["interval_seconds"], dict(recent)
    past = list(range(min(loads, default=start), start, step)) if step else list(loads)
    times = [*past, *(start + lead * step for lead in range(len(message["values"])))]
    clock = [datetime.fromtimestamp(time, zone).replace(tzinfo=UTC).timestamp() for time in times]
    return {
        **{name: message.get(name) for name in _CHARTED_FIELDS},
        "zone": timezone,
        "times": times,
        "offsets": [int(local - time) for local, time in zip(clock, times, strict=True)],
        "actual": [loads.get(time) for time in past],
    }
