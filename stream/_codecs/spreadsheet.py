"""Forecasts as CSV that a spreadsheet opens without harm."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta, tzinfo
from typing import Any, TextIO

_MONTH = (
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_PLAIN_NUMBER = re.compile(r"0|[1-9]\d{0,10}")  # from twelve digits on it is shown as 1.2E+11
_CONVERTED = re.compile(
    rf"""\s*(?: [=+\-@＝＋－＠'].*     # a formula
    | [\d\s.,:/%$€£()-]*\d[\d\s.,:/%$€£()-]* (?:e[+-]?\d+|[ap]m)?  # a number, a date or a time
    | \d*[\s/-]?{_MONTH}[\s/-]?\d+ | \d+[\s/-]?{_MONTH}
    | true | false )""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def as_text(cell: str) -> str:
    """With an apostrophe before it, if a spreadsheet would run it or turn it into something else."""
    changed = cell[:1] in ("\t", "\r", "\n") or (
        _CONVERTED.fullmatch(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    )
    return f"'{cell}" if changed else cell


def forecast_columns(forecasts: Iterable[tuple[Mapping[str, Any], tzinfo]]) -> dict[str, list[Any]]:
    """From forecast messages, each with the zone of its times. A quantile that a meter lacks is None."""
    forecasts = list(forecasts)
    levels = sorted(
        {level for message, _ in forecasts for level in message.get("quantiles") or ()}, key=float
    )
    columns: dict[str, list[Any]] = {name: [] for name in ("meter", "timestamp", "forecast", *levels)}
    for message, zone in forecasts:
        start, count = datetime.fromisoformat(message["start"]), len(message["values"])
        step = timedelta(seconds=message["interval_seconds"])
        columns["meter"] += [message["meter"]] * count
        columns["timestamp"] += [(start + lead * step).astimezone(zone) for lead in range(count)]
        columns["forecast"] += message["values"]
        for level in levels:
            columns[level] += (message.get("quantiles") or {}).get(level, [None] * count)
    return columns


def forecast_csv(forecasts: Iterable[tuple[Mapping[str, Any], tzinfo]]) -> str:
    columns, text = forecast_columns(forecasts), io.StringIO()
    names = {meter: as_text(meter) for meter in set(columns["meter"])}
    columns["meter"] = [names[meter] for meter in columns["meter"]]
    columns["timestamp"] = [time.isoformat() for time in columns["timestamp"]]
    write_rows(text, [columns, *zip(*columns.values(), strict=True)], names)
    return text.getvalue()


def write_rows(file: TextIO, rows: Iterable[Iterable[Any]], ids: Iterable[str]) -> None:
    # Where a spreadsheet splits at semicolons or tabs, a formula could hide behind one in an unquoted id.
    splits = any(mark in name for name in ids for mark in ";\t\r")
    quoting: Any = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerows(rows)
