"""Settles whether a table's decimal mark is the point or the comma."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from metercast.stream._errors import UserError
from metercast.stream._tables.cells.clocks import split_date_time
from metercast.stream._tables.cells.dates import parse_date
from metercast.stream._tables.cells.kinds import CellKind
from metercast.stream._tables.cells.numbers import weigh_marks
from metercast.stream._tables.columns.roles import ColumnRoles
from metercast.stream._tables.formats.sheet import Row, Sheet
from metercast.stream._tables.formats.source import open_source


def settle_decimal(sheet: Sheet, roles: ColumnRoles, path: str) -> str:
    """Look at the first values, then at the other numbers beside them, then at every value."""
    if sheet.separator == "," and not _has_quotes(path):
        return "point"  # only a quoted cell could hold a comma
    columns = [*roles.values.columns, *roles.weather.values(), *roles.declared.values()]
    marks = weigh_marks(cell for column in columns for cell in column.cells)
    if marks.shown:
        return marks.shown
    times = {column.index for column in roles.time.columns}
    numeric = (c for c in roles.header.columns if c.kind in CellKind.NUMBERS and c.index not in times)
    beside = {shown for column in numeric if (shown := weigh_marks(column.cells).shown)}
    if len(beside) == 1 and marks.doubtful:
        return beside.pop()
    if marks.doubtful and _has_month_first(roles):
        return "point"  # no country writes both 1/31/2024 and a decimal comma
    dotted_dates = any(re.match(r"\d+\.\d+\.", column.cells[0]) for column in roles.time.date)
    point_is_usual = sheet.separator == "," or (sheet.separator != ";" and not dotted_dates)
    rows = islice(sheet.rows(), roles.header.start, None)
    shown, doubtful = weigh_marks(_cells(rows, [column.index for column in columns]))
    if shown or doubtful is None or ("." in doubtful and point_is_usual):
        return shown or "point"
    as_decimal, as_thousands = ("point", "comma") if "." in doubtful else ("comma", "point")
    raise UserError(
        f"{path} does not show whether {doubtful!r} has decimals or thousands; pass --decimal {as_decimal}"
        f" (decimals) or --decimal {as_thousands} (thousands)"
    )


def _has_month_first(roles: ColumnRoles) -> bool:
    dates = (parse_date(split_date_time(cell)[0]) for column in roles.time.date for cell in column.cells)
    return any(date and "dmy" not in date.days and "mdy" in date.days for date in dates)


def _has_quotes(path: str) -> bool:
    with open_source(path) as source:
        return any(b'"' in block for block in iter(lambda: source.content.read(1 << 20), b""))


def _cells(rows: Iterable[Row], indexes: list[int]) -> Iterator[str]:
    return (row[index] for row in rows for index in indexes if index < len(row))
