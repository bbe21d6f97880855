"""The sink's transactions. Each holds one lock, so that two sinks on one database take turns."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Column, Connection, Engine, exc, func, inspect, select

from metercast.stream._codecs.encode import PAYLOAD_BYTES
from metercast.stream._errors import UserError
from metercast.stream._record import tables
from metercast.stream._record.database import check_version, fault_of, holds_record
from metercast.stream._record.entries import RecordEntry
from metercast.stream._record.writing import upsert, write

log = logging.getLogger(__name__)

# SQLite's lock comes with BEGIN IMMEDIATE. The time-outs keep a frozen sink from holding up the others.
_POSTGRES_LOCK = """
    SET LOCAL lock_timeout = '30s'; SET LOCAL idle_in_transaction_session_timeout = '2min';
    SELECT pg_advisory_xact_lock(hashtext('metercast'), hashtext(current_schema()))"""
_EARLIEST_MIDNIGHT = timedelta(hours=14)  # ahead of UTC's


class LogId(NamedTuple):
    """A partition. A topic that is deleted and created again has a new id."""

    topic: str
    topic_id: str
    partition: int


Offsets = dict[LogId, int]


class Skip(NamedTuple):
    """Offsets whose messages are not in the record."""

    log: LogId
    first: int
    last: int | None  # where it is known
    reason: str
    payload: bytes | None = None


class Found(NamedTuple):
    log: LogId
    offset: int
    payload: bytes | None
    entry: RecordEntry


class Overtaken(Exception):
    """The stored offsets are not those that this sink went on from."""


def prepare(engine: Engine) -> Offsets:
    """Create the tables if there are none, and say where the sink stands."""
    with _locked(engine) as connection:
        if not holds_record(connection):
            if taken := sorted(tables.metadata.tables.keys() & inspect(connection).get_table_names()):
                raise UserError(
                    f"the database has a table {taken[0]} that is not metercast's; "
                    "give the sink a database or a schema of its own"
                )
            tables.metadata.create_all(connection, checkfirst=False)
            connection.execute(tables.record_version.insert(), {"version": tables.VERSION})
        return _offsets(connection)


def commit(
    engine: Engine, before: Offsets, after: Offsets, found: Sequence[Found], skips: list[Skip]
) -> None:
    """Store all that lies between two sets of offsets, with the later set, or else nothing."""
    with _locked(engine) as connection:
        check_version(connection)
        stored = _offsets(connection)
        if any(stored.get(each) != before.get(each) for each in after):
            raise Overtaken
        skips = [*skips, *_write_what_fits(connection, found)]
        if skips:
            connection.execute(tables.sink_skipped.insert(), list(map(_skipped_row, skips)))
        moved = [each._asdict() | {"next_offset": at} for each, at in after.items() if at != before.get(each)]
        upsert(connection, tables.sink_offsets, moved)
    _tell_of(skips)


def prune(engine: Engine, retention: timedelta) -> None:
    """Delete the days that are past it, one a transaction. A day that stays keeps all of its actuals."""
    day = (datetime.now(UTC) - retention).date()
    instant = datetime.combine(day, time(), UTC) - _EARLIEST_MIDNIGHT
    _delete(engine, day, tables.schedules.c.day, tables.schedule_values.c.day, tables.schedule_totals.c.day)
    _delete(engine, instant, tables.forecasts.c.origin, tables.forecast_values.c.origin)
    for column in (tables.actuals.c.timestamp, tables.alerts.c.timestamp, tables.sink_skipped.c.noticed_at):
        _delete(engine, instant, column)


def _delete(engine: Engine, end: Any, *columns: Column[Any]) -> None:
    while True:
        with _locked(engine) as connection:
            oldest = connection.scalar(select(func.min(columns[0])))
            if oldest is None or oldest >= end:
                return
            for column in columns:
                connection.execute(column.table.delete().where(column < min(end, oldest + timedelta(days=1))))


@contextlib.contextmanager
def _locked(engine: Engine) -> Iterator[Connection]:
    with engine.begin() as connection:
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql(_POSTGRES_LOCK)
        yield connection


def _offsets(connection: Connection) -> Offsets:
    rows = connection.execute(tables.sink_offsets.select())
    return {LogId(row.topic, row.topic_id, row.partition): row.next_offset for row in rows}


def _write_what_fits(connection: Connection, found: Sequence[Found]) -> list[Skip]:
    """A batch that the database refuses is halved, until the messages at fault stand alone."""
    # Not as a context: after a full disk, its rollback would fail too, and hide the cause.
    savepoint = connection.begin_nested()
    try:
        write(connection, [each.entry for each in found])
    except (ValueError, exc.DataError, exc.IntegrityError) as error:
        savepoint.rollback()
        if len(found) == 1:
            [(where, offset, payload, _)] = found
            return [Skip(where, offset, offset, fault_of(error), payload)]
        half = len(found) // 2
        return _write_what_fits(connection, found[:half]) + _write_what_fits(connection, found[half:])
    savepoint.commit()
    return []


def _skipped_row(skip: Skip) -> dict[str, Any]:
    return {
        "noticed_at": datetime.now(UTC),
        "topic": skip.log.topic,
        "partition": skip.log.partition,
        "first_offset": skip.first,
        "last_offset": skip.last,
        "reason": _escaped(skip.reason.encode()),
        "payload": None if skip.payload is None else _escaped(skip.payload),
    }


def _escaped(text: bytes) -> str:
    """As printable ASCII, which any database takes."""
    return text[:PAYLOAD_BYTES].decode("latin-1").encode("unicode_escape").decode()


def _tell_of(skips: list[Skip]) -> None:
    """A line for each partition, since a stranger's topic could fill the log."""
    for where in dict.fromkeys(skip.log for skip in skips):
        first, *more = (skip for skip in skips if skip.log == where)
        log.error(
            "partition %d of %s, from offset %d: not stored: %s%s; see the table sink_skipped",
            *(where.partition, where.topic, first.first, _escaped(first.reason.encode()[:300])),
            f" (and {len(more):,} more)" if more else "",
        )
