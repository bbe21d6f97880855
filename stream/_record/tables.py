"""The record's tables. Their names and columns are public; see docs/record.md.

Keys begin with a time, so that writing appends and old rows are cheap to drop. Select by a span of time
first: a meter's rows alone have no index.
"""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnClause,
    Connection,
    Date,
    DateTime,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    column,
    inspect,
)

from metercast.stream._common.ratings import FLOWS
from metercast.stream._common.times import iso

VERSION = 1
RISK_FIGURES = ("probability", "unadjusted_probability", "energy")
PEAK_LEVELS = ("0.05", "0.5", "0.95")

metadata = MetaData()


class Instant(TypeDecorator[datetime]):
    """An aware time, read back in UTC. SQLite holds it as text, written as in the messages."""

    impl = DateTime(timezone=True).with_variant(Text(), "sqlite")
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> Any:
        return iso(int(value.timestamp())) if value and dialect.name == "sqlite" else value

    def process_result_value(self, value: Any, dialect: Dialect) -> datetime | None:
        time: datetime | None = datetime.fromisoformat(value) if isinstance(value, str) else value
        return time and time.astimezone(UTC)


def quantile_name(level: str) -> str:
    """The column for a level: q05 for 0.05, q50 for 0.5 and q975 for 0.975."""
    return "q" + f"{Decimal(repr(float(level))):f}"[2:].ljust(2, "0")


def quantile_columns(connection: Connection, table: Table) -> dict[str, ColumnClause[float]]:
    """Those that a table of values has, by rising level. The sink adds one when it meets a new level."""
    names = sorted(each["name"] for each in inspect(connection).get_columns(table.name))
    return {
        str(float(f"0.{name[1:]}")): column(name, Double()) for name in names if re.fullmatch(r"q\d\d+", name)
    }


def _keys(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True, autoincrement=False) for name, kind in kinds.items()]


def _required(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _optional(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in kinds.items()]


def _table(name: str, *parts: Any) -> Table:
    return Table(name, metadata, *parts, sqlite_with_rowid=False)


def _about_a_forecast() -> list[Column[Any]]:
    peaks = [f"peak_{quantile_name(level)}" for level in PEAK_LEVELS]
    return [
        *_required(start=Instant, interval_seconds=Integer, intervals=Integer, timezone=Text),
        *_required(status=Text, in_doubt=Boolean, model=Text, quantiles=Text),  # the levels: "0.05,0.95"
        *_optional(published_at=Instant, unit=Text, actual=Double, rating=Double, reverse_rating=Double),
        *_optional(member_count=Integer, measured_share=Double),  # only a total has these
        *_optional(**{f"{way}_{figure}": Double for way in FLOWS for figure in (*RISK_FIGURES, *peaks)}),
    ]


def _values() -> list[Column[Any]]:
    return [
        *_keys(meter=Text, timestamp=Instant),
        *_required(forecast=Double),
        *_optional(adjustment=Double, q05=Double, q95=Double),
    ]


schedules = _table(
    "schedules", *_keys(day=Date, meter=Text), *_required(origin=Instant), *_about_a_forecast()
)
schedule_values = _table("schedule_values", *_keys(day=Date), *_values())
# The totals that a meter was directly in. The sign is -1 where it was subtracted.
schedule_totals = _table(
    "schedule_totals", *_keys(day=Date, meter=Text, total=Text), *_required(sign=Integer)
)

forecasts = _table(
    "forecasts",
    *_keys(origin=Instant, meter=Text),
    *_required(period=Instant),  # the start of the span of `forecasts_every` that it was kept for
    *_about_a_forecast(),
    Index("forecasts_by_period", "period", "meter"),
)
forecast_values = _table("forecast_values", *_keys(origin=Instant), *_values())

# One row an interval: a correction replaces it.
actuals = _table(
    "actuals",
    *_keys(timestamp=Instant, meter=Text),
    *_required(day=Date, interval_seconds=Integer, timezone=Text),
    *_optional(value=Double, unit=Text),
    *_required(quality=Text, history=Boolean, corrected=Boolean),
)

# One row a message. Both of an alert's have the same id.
alerts = _table(
    "alerts",
    *_keys(id=Text, state=Text),
    *_required(meter=Text, kind=Text, timestamp=Instant, since=Instant, detail=Text),
    *_optional(actual=Double, expected=Double, unit=Text, rating=Double, excess=Double),
    *_optional(crosses_at=Instant, peak_at=Instant, day=Date, direction=Text, probability=Double),
    Index("alerts_by_time", "timestamp"),
)

sink_offsets = _table(
    "sink_offsets", *_keys(topic=Text, topic_id=Text, partition=Integer), *_required(next_offset=BigInteger)
)
sink_skipped = Table(
    "sink_skipped",
    metadata,
    *_required(noticed_at=Instant, topic=Text, partition=Integer),
    *_required(first_offset=BigInteger, reason=Text),
    *_optional(last_offset=BigInteger, payload=Text),
)
record_version = _table("record_version", *_keys(version=Integer))
