"""Finds the tables of readings in a file's sheets."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile

from metercast.stream._errors import UserError
from metercast.stream._settings.files import FileSettings
from metercast.stream._tables.cells.words import fold
from metercast.stream._tables.columns.date_headings import (
    has_date_headings,
    has_periods_under_headings,
    with_dates_filled,
)
from metercast.stream._tables.columns.declared import declared_columns
from metercast.stream._tables.columns.find_header import find_header, is_header
from metercast.stream._tables.columns.header import Header
from metercast.stream._tables.columns.roles import find_roles
from metercast.stream._tables.formats.sheet import SAMPLE_ROWS, Batches, Row, Sheet
from metercast.stream._tables.report import FileReport, advise, either, listed


def named_sheet(sheets: list[Sheet], wanted: str | None, name: str) -> list[Sheet]:
    """A sheet by its name. "row 57" or "North row 57" is the table whose header is in that row."""
    if wanted is None:
        return sheets
    stacked = re.fullmatch(r"(.*?) ?row ([1-9]\d{0,9})", wanted)
    if stacked and all(sheet.name != wanted for sheet in sheets):
        sheet = named_sheet(sheets, stacked[1] or None, name)[0]
        return [replace(sheet, batches=partial(_table_from, sheet, int(stacked[2])))]
    if sheets[0].name is None:
        return sheets
    titles = [sheet.name or "" for sheet in sheets]
    found = [sheet for sheet, title in zip(sheets, titles, strict=True) if fold(title) == fold(wanted)]
    if not found:
        raise UserError(f"{name} has no sheet {wanted!r} for --sheet; it has {listed(titles, 30)}")
    return found


def _table_from(sheet: Sheet, first: int) -> Batches:
    """The rows from a header down to the next header that differs."""
    rows = islice(sheet.rows(), first - 1, None)
    header = next(rows, [])
    anchor = next((i for i in range(len(header)) if is_header(header, i)), 0)
    yield [header]
    title = header[anchor : anchor + 1]

    def is_next_header(row: Row) -> bool:
        return row != header and (
            is_header(row, anchor) or (any(title) and row[anchor : anchor + 1] == title)
        )

    own = takewhile(lambda row: not is_next_header(row), rows)
    while batch := list(islice(own, SAMPLE_ROWS)):
        yield batch


def second_table(sheet: Sheet, first: int, second: int, name: str) -> UserError:
    choices = (advise("--sheet", f"{sheet.name or ''} row {row}".strip()) for row in (first, second))
    return UserError(
        f"{name} has a second table, with other columns, from row {second}; choose with {either(choices)}"
    )


def find_tables(
    sheets: list[Sheet], settings: FileSettings, report: FileReport
) -> list[tuple[Sheet, Header]]:
    """Sheets with the same columns, such as one a month, are one table."""
    tables = [table for sheet in sheets if (table := _table_in(sheet))]
    if not tables:
        raise UserError(_why_no_table(sheets, report.name))
    if len(_shapes(tables)) > 1:
        # A cover sheet has a date or two. Other tables count, unless they lack the column asked for.
        longest = max(len(header.columns[0].cells) for _, header in tables)
        real = [
            (sheet, header) for sheet, header in tables if len(header.columns[0].cells) >= min(longest, 4)
        ]
        fitting = [table for table in real if _fits(table[1], settings, report.name)]
        tables = fitting if fitting and settings.value_column else real
    titles = [sheet.name for sheet, _ in tables if sheet.name]
    if len(_shapes(tables)) > 1:
        raise UserError(
            f"{report.name} has different tables on {listed(titles, 30)};"
            f" choose one with {either(advise('--sheet', title) for title in titles)}"
        )
    for sheet, header in tables:
        if header.rival:
            raise second_table(sheet, header.rival, header.start, report.name)
    if len(sheets) > 1:
        report.note(f"sheet {listed(titles)} of {len(sheets)}")
    return [(sheet, replace(header, body=partial(_rows_below, tables))) for sheet, header in tables]


def _rows_below(tables: list[tuple[Sheet, Header]]) -> Iterator[Row]:
    for sheet, header in tables:
        yield from islice(sheet.rows(), header.start, None)


def _table_in(sheet: Sheet) -> tuple[Sheet, Header] | None:
    header = find_header(sheet.top)
    if header and has_date_headings(sheet, header):
        sheet = with_dates_filled(sheet, header.anchor)
        header = find_header(sheet.top)
    elif has_periods_under_headings(sheet, header):
        sheet = with_dates_filled(sheet, 0, numbered=True)
        header = find_header(sheet.top)
    return (sheet, header) if header else None


def _shapes(tables: list[tuple[Sheet, Header]]) -> set[tuple[str, ...]]:
    return {tuple(fold(column.title) for column in header.columns) for _, header in tables}


def _fits(header: Header, settings: FileSettings, name: str) -> bool:
    try:
        find_roles(header, settings, name, declared_columns(header, settings, (), (), name))
    except UserError:
        return False
    return True


def _why_no_table(sheets: list[Sheet], name: str) -> str:
    rows = [row for sheet in sheets for row in sheet.top if any(row)]
    if len(rows) < 2:
        return f"{name} holds no readings"
    example = " | ".join(rows[min(len(rows) - 1, 10)])[:80]
    return (
        f"{name} has no rows with a time and a value (one reads {example!r});"
        " write times like 2024-01-31 08:30, in a column of their own"
    )
