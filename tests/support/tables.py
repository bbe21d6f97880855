"""Small tables written as portals write them, and what a reader should make of them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo


def instants(first, count, minutes=30, zone="UTC"):
    """Evenly spaced instants from a local time, each on the zone's wall clock."""
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(start + timedelta(minutes=minutes * i)).astimezone(ZoneInfo(zone)) for i in range(count)]


def text(header, rows):
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def counting(header, times, row):
    """A table whose values count 100, 101, ..., so that each shows where it belongs."""
    return text(header, [row(time, 100 + i) for i, time in enumerate(times)])


def expected(times):
    return [(int(time.timestamp()), 100 + i) for i, time in enumerate(times)]


def series(table, meter=None):
    return [(r.time, r.value) for r in table.readings() if meter in (None, r.meter)]
