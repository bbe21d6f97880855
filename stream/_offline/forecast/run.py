"""Plays a history through the engine, and keeps each meter's last forecast."""

import logging
import os
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np
import orjson

from metercast.stream._codecs.decode import Decoder
from metercast.stream._common.progress import track
from metercast.stream._common.records import Decoded, Reading
from metercast.stream._common.times import DAY, HOUR, iso
from metercast.stream._engine import Engine, Output
from metercast.stream._engine.tally import Tally
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.sources import Readings, name_of, warn_of_intake
from metercast.stream._offline.footprint import require_memory, stop_before_memory_ends
from metercast.stream._offline.forecast.plans import with_plans_in_time
from metercast.stream._offline.forecast.result import ForecastResult, MeterForecast
from metercast.stream._offline.frames import table_in_memory, with_zone_of
from metercast.stream._offline.one_partition import play, warn_of_absent_members
from metercast.stream._offline.planner import forecast_totals
from metercast.stream._offline.playback import records
from metercast.stream._settings import Settings, for_every_meter
from metercast.stream._tables import Table, is_json_lines, json_lines, no_reading_in, read_table

log = logging.getLogger(__name__)

_RECENT = 7 * DAY  # of loads, drawn before the forecast
_RECENT_PERIODS = 36


def forecast(readings: Readings, settings: Settings | None = None) -> ForecastResult:
    """Learn a history with the production engine, and forecast what follows each meter's last reading.

    Parameters
    ----------
    readings
        As for `backtest`.
    settings
        As for the service, `horizon` and `quantiles` among them.

    Raises `UserError` for readings or arguments that cannot be used.
    """
    # The last reading must give a forecast, however seldom the service publishes.
    settings, source = (
        for_every_meter(with_zone_of(readings, settings), publish_every=None),
        name_of(readings),
    )
    table: Table | None
    if not isinstance(readings, str | os.PathLike):
        table = table_in_memory(readings, settings)
    else:
        path = os.fspath(readings)
        table = None if is_json_lines(path, settings) else read_table(path, settings)
    if table and table.period:
        return ForecastResult(source, _next_periods(table, settings), {})
    tally = Tally(scoring=False)
    engine = Engine(settings, tally, kinds=("forecast",), since=_recent_start(table) if table else 0)
    if table:
        require_memory(table.meters, table.interval, settings)
        decoded: Iterator[Decoded] = map(Decoded, track(records(table, settings), len(table), "Learning"))
    else:
        stop_before_memory_ends(engine)
        decoded = _live_records(path, settings)
    forecasts = _last_forecasts(play(engine, decoded), settings)
    if not engine.meters and not table:
        raise no_reading_in(path, list(tally.rejections))
    warn_of_intake(tally, settings)
    warn_of_absent_members(engine, settings)
    without = {*engine.meters, *(table.meters if table else ())} - {
        each.message["meter"] for each in forecasts
    }
    skipped = dict.fromkeys(sorted(without), "has no two readings 5, 10, 15, 30 or 60 minutes apart")
    _report(source, forecasts, skipped)
    return ForecastResult(source, forecasts, skipped)


def _recent_start(table: Table) -> int:
    """Counted in rows, so that one stray time far ahead does not hide the real end."""
    rows, starts = _RECENT // (table.interval or HOUR), []
    for _, own in table.rows_by_meter():
        starts += table.time[own[-rows:][:1]].tolist()
    return min(starts, default=0)


def _live_records(path: str, settings: Settings) -> Iterator[Decoded]:
    """A reading that is marked as history would give no forecast."""
    decoder = Decoder(settings.limits, settings.mapping)
    piped = list(json_lines(path)) if path == "-" else None  # it is read twice

    def read() -> Iterator[Decoded]:
        return (decoder.decode(None, line) for line in (json_lines(path) if piped is None else piped))

    for record in with_plans_in_time(read):
        items = [item._replace(history=False) if type(item) is Reading else item for item in record.items]
        yield record._replace(items=items)


def _last_forecasts(batches: Iterable[list[Output]], settings: Settings) -> list[MeterForecast]:
    last: dict[str, bytes] = {}
    loads: dict[str, deque[tuple[int, float]]] = defaultdict(deque)
    for batch in batches:
        for _, _, value in batch:
            message = orjson.loads(value)
            origin, recent = (
                int(datetime.fromisoformat(message["origin"]).timestamp()),
                loads[message["meter"]],
            )
            last[message["meter"]] = value
            while recent and recent[-1][0] >= origin:  # a reading in doubt was undone, or is forecast anew
                recent.pop()
            recent.append((origin, message["actual"]))
            while recent[0][0] <= origin - _RECENT:
                recent.popleft()
    return [
        MeterForecast(orjson.loads(last[meter]), settings.for_meter(meter).timezone, list(loads[meter]))
        for meter in sorted(last)
    ]


def _next_periods(table: Table, settings: Settings) -> list[MeterForecast]:
    """A planner's table has the total of its next day, month or year."""
    last, forecasts = dict(forecast_totals(table, settings)), []
    for meter, rows in table.rows_by_meter():
        if total := last.get(meter):
            own, known = settings.for_meter(meter), rows[~np.isnan(table.value[rows])][-_RECENT_PERIODS:]
            message = {
                "meter": meter,
                "period": total.period,
                "start": iso(total.start),
                "interval_seconds": 0,
            }
            recent = list(zip(table.time[known].tolist(), table.value[known].tolist(), strict=True))
            forecasts.append(
                MeterForecast(message | {"values": [total.value], "unit": own.unit}, own.timezone, recent)
            )
    return forecasts


def _report(source: str, forecasts: list[MeterForecast], skipped: dict[str, str]) -> None:
    if skipped:
        meter, cause = next(iter(skipped.items()))
        if not forecasts:
            raise UserError(
                f"{source} gives no forecast: {meter!r} {cause}. "
                "For finer samples, give --interval and --resample"
            )
        log.warning(
            "No forecast for %d of %d meters: %r %s.",
            len(skipped),
            len(skipped) + len(forecasts),
            meter,
            cause,
        )
    if not forecasts:
        raise UserError(f"{source} holds no readings")
    if young := [each.message["meter"] for each in forecasts if each.message["status"] == "warming"]:
        more = f" and {len(young) - 1:,} more" if young[1:] else ""
        log.warning("Under a week of readings makes a rough forecast: %r%s.", young[0], more)
