"""Published messages, and ways to put them into a record and read it back."""

import json
from datetime import UTC, datetime, timedelta

from pydantic import SecretStr

from metercast.stream._errors import UserError
from metercast.stream._record import store
from metercast.stream._record.database import open_engine, reading
from metercast.stream._record.entries import entry_of

LOG = store.LogId("metercast.day_ahead", "id", 0)
PUBLISHED = int(datetime(2026, 1, 5, 10, 0, 3, tzinfo=UTC).timestamp())


def schedule(meter="feeder-7", values=(1.5, 2.5), levels=("0.05", "0.95"), **fields):
    """For 6 January in Berlin. Each quantile is the value plus its level."""
    return {
        "type": "day_ahead",
        "schema": 1,
        "meter": meter,
        "origin": "2026-01-05T09:45:00Z",
        "start": "2026-01-05T23:00:00Z",
        "interval_seconds": 900,
        "timezone": "Europe/Berlin",
        "status": "ok",
        "model": "ensemble",
        "actual": 412.5,
        "values": list(values),
        "quantiles": {level: [value + float(level) for value in values] for level in levels},
    } | fields


def forecast(origin, **fields):
    start = datetime.fromisoformat(origin) + timedelta(minutes=15)
    return schedule(type="forecast", origin=origin, start=start.isoformat(), **fields)


def actual(meter="feeder-7", **fields):
    return {
        "type": "actual",
        "schema": 1,
        "meter": meter,
        "timestamp": "2026-01-05T23:00:00Z",
        "interval_seconds": 900,
        "timezone": "Europe/Berlin",
        "value": 1.25,
        "quality": "actual",
    } | fields


def alert(meter="feeder-7", **fields):
    return {
        "type": "alert",
        "schema": 1,
        "meter": meter,
        "kind": "drift",
        "state": "firing",
        "timestamp": "2026-01-06T08:00:00Z",
        "since": "2026-01-06T08:00:00Z",
        "actual": 3.0,
        "expected": 2.0,
        "detail": "it runs high",
    } | fields


def put(url, *messages, every=6 * 3600):
    """In one transaction, as the sink would."""
    engine = open_engine(SecretStr(url), writable=True)
    try:
        before = store.prepare(engine)
        first, payloads = before.get(LOG, 0), [json.dumps(message).encode() for message in messages]
        found = [
            store.Found(LOG, offset, payload, entry_of(payload, PUBLISHED, every))
            for offset, payload in enumerate(payloads, first)
        ]
        store.commit(engine, before, {LOG: first + len(found)}, found, [])
    finally:
        engine.dispose()


def query(url, statement):
    """Rows as tuples. Plain SQL gives what any tool would see."""
    with reading(SecretStr(url)) as connection:
        run = connection.exec_driver_sql if isinstance(statement, str) else connection.execute
        return list(map(tuple, run(statement)))


def count(url, table):
    """0 until the sink has made its tables."""
    try:
        return query(url, f"SELECT count(*) FROM {table}")[0][0]
    except UserError:
        return 0


def change(url, *statements):
    engine = open_engine(SecretStr(url), writable=True)
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
    engine.dispose()
