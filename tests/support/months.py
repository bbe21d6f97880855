"""Messages of a made-up month, and a record that holds them."""

import json
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from pydantic import SecretStr

from metercast.stream import Settings
from metercast.stream._record.database import open_engine, reading
from metercast.stream._record.entries import entry_of
from metercast.stream._record.report import first_day_of, report_month
from metercast.stream._record.store import prepare
from metercast.stream._record.writing import write


def march(first, last=None):
    """Days of March 2025, when Europe's clocks go forward on the 30th. Day 0 is the last of February."""
    return [date(2025, 2, 28) + timedelta(day) for day in range(first, (last or first) + 1)]


def _starts(day, zone, minutes):
    start, end = (
        datetime.combine(day + timedelta(n), time(), ZoneInfo(zone)).astimezone(UTC) for n in (0, 1)
    )
    step = timedelta(minutes=minutes)
    return [start + cell * step for cell in range((end - start) // step)]


def schedules(meter, days, value, zone="UTC", minutes=60, **fields):
    for day in days:
        starts = _starts(day, zone, minutes)
        yield {
            **{"type": "day_ahead", "schema": 1, "meter": meter, "status": "ok", "model": "hwt", "actual": 1},
            **{"origin": (starts[0] - timedelta(hours=14)).isoformat(), "start": starts[0].isoformat()},
            **{"interval_seconds": 60 * minutes, "timezone": zone},
            **{"values": [value] * len(starts), "quantiles": {}, **fields},
        }


def risk(probability):
    return {"probability": probability, "peak": {"0.05": 1, "0.5": 2, "0.95": 3}, "energy": 0}


def actuals(meter, days, value, zone="UTC", minutes=60, **fields):
    """`value` may be a function of the local time."""
    for start in (start for day in days for start in _starts(day, zone, minutes)):
        yield {
            **{"type": "actual", "schema": 1, "meter": meter, "timestamp": start.isoformat()},
            **{"interval_seconds": 60 * minutes, "timezone": zone, "quality": "actual"},
            **{"value": value(start.astimezone(ZoneInfo(zone))) if callable(value) else value, **fields},
        }


def store(url, *messages, delay=timedelta(hours=1)):
    """As the sink would. A schedule is published so long after its origin."""
    engine = open_engine(SecretStr(url), writable=True)
    prepare(engine)
    entries = []
    for message in (message for each in messages for message in each):
        published = datetime.fromisoformat(message.get("origin") or message["timestamp"]) + delay
        entries.append(entry_of(json.dumps(message).encode(), int(published.timestamp()), 0))
    with engine.begin() as connection:
        write(connection, entries)
    engine.dispose()


def reported(url, month="2025-03", **settings):
    with reading(SecretStr(url)) as connection:
        return report_month(connection, first_day_of(month), Settings(**settings))


def figures(url, month="2025-03", **settings):
    return json.loads(reported(url, month, **settings).to_json())
