"""One day of the record as CSV."""

import functools
import itertools
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, Select, select

from metercast.stream._codecs.spreadsheet import as_text, write_rows
from metercast.stream._errors import UserError
from metercast.stream._record.database import no_schedule_for
from metercast.stream._record.tables import actuals, alerts, quantile_columns, schedule_values, schedules

_DAY = timedelta(days=1)


def export_day_ahead(connection: Connection, day: date, file: TextIO) -> None:
    heads = connection.execute(
        select(schedules.c.meter, schedules.c.timezone, schedules.c.quantiles).where(schedules.c.day == day)
    ).all()
    if not heads:
        raise no_schedule_for(connection, str(day))
    used = {level for head in heads for level in head.quantiles.split(",")}
    levels = {
        level: each for level, each in quantile_columns(connection, schedule_values).items() if level in used
    }
    values, zones = schedule_values.c, {head.meter: head.timezone for head in heads}
    query = select(values.meter, values.timestamp, values.forecast, *levels.values()).where(values.day == day)
    rows = (
        (_guarded(meter), _local(start, zones[meter]), *numbers)
        for meter, start, *numbers in _streamed(connection, query.order_by(values.meter, values.timestamp))
    )
    write_rows(file, itertools.chain([("meter", "timestamp", "forecast", *levels)], rows), zones)


def export_actuals(connection: Connection, day: date, file: TextIO) -> None:
    midnight, each = datetime.combine(day, time(), UTC), actuals.c
    wanted = each.timestamp.between(midnight - _DAY, midnight + 2 * _DAY) & (each.day == day)  # for the index
    if not (meters := connection.scalars(select(each.meter).where(wanted).distinct()).all()):
        raise UserError(f"the record has no actuals for {day}; workers send them with --publish-actuals")
    query = select(each.meter, each.timestamp, each.timezone, each.value, each.quality).where(wanted)
    rows = (
        (_guarded(meter), _local(start, zone), value, quality)
        for meter, start, zone, value, quality in _streamed(
            connection, query.order_by(each.meter, each.timestamp)
        )
    )
    write_rows(file, itertools.chain([("meter", "timestamp", "value", "quality")], rows), meters)


def export_alerts(connection: Connection, day: date, file: TextIO) -> None:
    """An alert names no time zone, so its day is UTC's."""
    midnight, each = datetime.combine(day, time(), UTC), alerts.c
    query = select(*(column for column in each if column is not each.id))
    query = query.where(each.timestamp >= midnight, each.timestamp < midnight + _DAY)
    names = ["meter", "timestamp", "kind", "state"]
    names += [column.name for column in query.selected_columns if column.name not in names]
    found = connection.execute(query.order_by(each.meter, each.timestamp, each.id, each.state)).mappings()
    rows = [[_cell(row[name]) for name in names] for row in found]
    write_rows(file, [names, *rows], (cell for row in rows for cell in row if isinstance(cell, str)))


def _streamed(connection: Connection, query: Select[*tuple[Any, ...]]) -> Iterator[Any]:
    return iter(connection.execute(query.execution_options(yield_per=10_000)))


def _cell(value: Any) -> Any:
    return (
        as_text(value) if isinstance(value, str) else value.isoformat() if isinstance(value, date) else value
    )


_guarded = functools.lru_cache(maxsize=1)(as_text)  # the rows come meter by meter


@functools.lru_cache(maxsize=4096)
def _local(start: datetime, zone: str) -> str:
    return start.astimezone(ZoneInfo(zone)).isoformat()
