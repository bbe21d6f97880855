"""Reads a month of the record, one meter at a time."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Row, Table, func, select

from metercast.stream._common.ratings import FLOWS
from metercast.stream._record.database import no_schedule_for
from metercast.stream._record.tables import (
    actuals,
    quantile_columns,
    schedule_totals,
    schedule_values,
    schedules,
)

_NEARBY = timedelta(days=31)  # a schedule so near to the month shows that its meter has a gate
_WEEKS_BEFORE = timedelta(weeks=2)  # for last_week, which goes further back where there is a gap
_ANY_ZONE = timedelta(days=1)
_ROWS_AT_ONCE = 5000
_ABOUT_A_SCHEDULE = "day origin start interval_seconds timezone quantiles published_at unit member_count"

Rows = list[Row[Any]]


class Actuals(NamedTuple):
    time: NDArray[np.int64]
    day: NDArray[np.int64]  # local, as `date.toordinal` numbers it
    interval: NDArray[np.int64]
    value: NDArray[np.float64]
    measured: NDArray[np.float64]  # the value, or NaN if it is an estimate
    is_live: NDArray[np.bool_]


class StoredMeter(NamedTuple):
    """All in the order of time."""

    id: str
    days: list[date]  # of the month
    schedules: Rows  # with those near the month
    values: dict[date, dict[str, tuple[Any, ...]]]  # by day: its `forecast`, and the quantiles by level
    actuals: Actuals  # with those of the weeks before


class StoredMonth:
    def __init__(self, connection: Connection, first: date) -> None:
        self._connection = connection
        self._days = [day for n in range(31) if (day := first + timedelta(n)).month == first.month]
        self._first, self._last = first, self._days[-1]
        self._near = schedules.c.day.between(first - _NEARBY, self._last + _NEARBY)
        if not connection.scalar(select(schedules.c.day).where(self._within(schedules)).limit(1)):
            raise no_schedule_for(connection, f"{first:%Y-%m}")

    def count_meters(self) -> int:
        return (
            self._connection.scalar(select(func.count(schedules.c.meter.distinct())).where(self._near)) or 0
        )

    def totals_of_scheduled(self) -> set[str]:
        """The totals that have a member with a schedule of its own."""
        query = select(schedule_totals.c.total).where(self._within(schedule_totals)).distinct()
        return set(self._connection.scalars(query))

    def meters(self) -> Iterator[StoredMeter]:
        """The tables are keyed by time, so the database sorts each by meter, and they are read in step."""
        names = (
            *_ABOUT_A_SCHEDULE.split(),
            "rating",
            "reverse_rating",
            *(f"{flow}_probability" for flow in FLOWS),
        )
        levels = quantile_columns(self._connection, schedule_values)
        values = self._by_meter(
            schedule_values,
            "timestamp",
            [*schedule_values.c["day", "forecast"], *(c.label(q) for q, c in levels.items())],
            self._within(schedule_values),
        )
        span = self._first - _WEEKS_BEFORE - _ANY_ZONE, self._last + 2 * _ANY_ZONE
        since, until = (datetime.combine(day, time(), UTC) for day in span)
        loads = self._by_meter(
            actuals,
            "timestamp",
            list(actuals.c["timestamp", "day", "interval_seconds", "value", "quality", "history"]),
            actuals.c.timestamp.between(since, until),
            actuals.c.meter.in_(select(schedules.c.meter).where(self._near)),
        )
        for meter, rows in self._by_meter(schedules, "day", list(schedules.c[names]), self._near):
            by_day = {day: _columns(list(own)) for day, own in groupby(values.take(meter), itemgetter(1))}
            yield StoredMeter(meter, self._days, rows, by_day, _actuals(loads.take(meter)))

    def _within(self, table: Table) -> ColumnElement[bool]:
        return table.c.day.between(self._first, self._last)

    def _by_meter(
        self, table: Table, then: str, columns: list[Any], *conditions: ColumnElement[bool]
    ) -> "_Groups":
        """In the order of the ids, as Python has it, and `then` of that column."""
        meter = table.c.meter
        order = meter.collate("C") if self._connection.dialect.name == "postgresql" else meter
        query = select(meter, *columns).where(*conditions).order_by(order, table.c[then])
        return _Groups(iter(self._connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE))))


def _columns(rows: Rows) -> dict[str, tuple[Any, ...]]:
    return dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True)) if rows else defaultdict(tuple)


def _actuals(rows: Rows) -> Actuals:
    columns = _columns(rows)
    value = np.array(columns["value"], float)
    return Actuals(
        time=np.array(list(map(datetime.timestamp, columns["timestamp"])), np.int64),
        day=np.array(list(map(date.toordinal, columns["day"])), np.int64),
        interval=np.array(columns["interval_seconds"], np.int64),
        value=value,
        measured=np.where([quality == "actual" for quality in columns["quality"]], value, np.nan),
        is_live=~np.array(columns["history"], bool),
    )


class _Groups:
    """Rows that are sorted by meter."""

    def __init__(self, rows: Iterator[Row[Any]]) -> None:
        self._groups = ((meter, list(own)) for meter, own in groupby(rows, itemgetter(0)))
        self._waiting: tuple[str, Rows] | None = None

    def __iter__(self) -> Iterator[tuple[str, Rows]]:
        return self._groups

    def take(self, meter: str) -> Rows:
        """Those of a meter that sorts after the last one asked for."""
        if not self._waiting or self._waiting[0] < meter:
            self._waiting = next((group for group in self._groups if group[0] >= meter), None)
        return self._waiting[1] if self._waiting and self._waiting[0] == meter else []
