"""Writes entries within a transaction. A later one replaces an earlier one with the same key."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Table, exc, select
from sqlalchemy.dialects import postgresql, sqlite

from metercast.stream._common.times import iso
from metercast.stream._record import tables
from metercast.stream._record.entries import RecordEntry

_MOST_LEVELS = 100


def write(connection: Connection, entries: Sequence[RecordEntry]) -> None:
    """Raises ValueError, DataError or IntegrityError if one of them cannot be stored."""
    by_table: dict[Table, list[RecordEntry]] = defaultdict(list)
    for entry in entries:
        by_table[entry.table].append(entry)
    for table, given in by_table.items():
        kept = _first_of_each_period(connection, given) if table is tables.forecasts else given
        if newest := list({entry.key: entry for entry in kept}.values()):
            _replace_parts(connection, newest)
            upsert(connection, table, [entry.row for entry in newest])


def upsert(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    insert = sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
    changes = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    connection.execute(insert.on_conflict_do_update(index_elements=table.primary_key, set_=changes), rows)


def _first_of_each_period(connection: Connection, forecasts: list[RecordEntry]) -> Iterator[RecordEntry]:
    """And any that comes again with that one's origin."""
    origins = {(row.period, row.meter): row.origin for row in _held(connection, forecasts, "period")}
    for entry in forecasts:
        row = entry.row
        if origins.setdefault((row["period"], row["meter"]), row["origin"]) == row["origin"]:
            yield entry


def _held(connection: Connection, entries: list[RecordEntry], time: str) -> Iterator[Any]:
    """The stored rows that have the meter of one of these entries, and the same value in that column."""
    meters, columns = defaultdict(set), entries[0].table.c
    for entry in entries:
        meters[entry.row[time]].add(entry.row["meter"])
    for value, ids in meters.items():
        query = select(*{columns[time], columns.meter, columns.origin})
        yield from connection.execute(query.where(columns[time] == value, columns.meter.in_(ids)))


def _replace_parts(connection: Connection, entries: list[RecordEntry]) -> None:
    if not entries[0].parts:
        return
    time, _ = (column.name for column in entries[0].table.primary_key)
    replaced = list(_held(connection, entries, time))
    for table in entries[0].parts:
        for row in replaced:
            connection.execute(
                table.delete().where(table.c[time] == getattr(row, time), table.c.meter == row.meter)
            )
        alike = defaultdict(list)
        for entry in entries:
            alike[tuple(entry.parts[table])].append(entry)
        for names, group in alike.items():
            _add_levels(connection, table, names)
            rows = itertools.chain.from_iterable(_rows(entry, table) for entry in group)
            _append(connection, table, (time, "meter", *names), rows)


def _rows(entry: RecordEntry, table: Table) -> Iterable[tuple[Any, ...]]:
    time, meter = entry.key
    text = iso(int(time.timestamp())) if isinstance(time, datetime) else time.isoformat()
    return zip(itertools.repeat(text), itertools.repeat(meter), *entry.parts[table].values())


def _add_levels(connection: Connection, table: Table, names: Iterable[str]) -> None:
    if not (unusual := {name for name in names if name not in table.c}):
        return
    present = {column.name for column in tables.quantile_columns(connection, table).values()}
    if len(present | unusual) > _MOST_LEVELS:
        raise ValueError(f"{table.name} would have columns for over {_MOST_LEVELS} quantile levels")
    for name in sorted(unusual - present):
        connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {name} DOUBLE PRECISION")


def _append(connection: Connection, table: Table, names: Sequence[str], rows: Iterable[Any]) -> None:
    """By the driver's own quickest way, since these are nearly all of the record's rows."""
    target, driver = f"{table.name} ({', '.join(names)})", connection.dialect.loaded_dbapi
    cursor = connection.connection.cursor()
    try:
        if connection.dialect.name == "sqlite":
            cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * len(names))})", rows)  # type: ignore[arg-type]
        else:
            with cursor.copy(f"COPY {target} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
    except driver.Error as error:
        raise exc.DBAPIError.instance(None, None, error, driver.Error) from None
    finally:
        cursor.close()
