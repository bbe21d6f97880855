"""Turns the time cells of a batch of rows into numbers. Each distinct spelling is parsed once."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._tables.cells.clocks import parse_clock, range_end, split_date_time
from metercast.stream._tables.cells.dates import month_number, parse_date, spell_out
from metercast.stream._tables.cells.kinds import CellKind
from metercast.stream._tables.columns.roles import ColumnRoles
from metercast.stream._tables.formats.sheet import trimmed

UNREADABLE = -1
NO_CLOCK = -2

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_SHORTEST_DATE, _USUAL_DATE = len("1/2/24"), len("2024-02-01")
_HOUR_AND_PART = re.compile(r"\d\d? \d\d?")
_IN_25TH_HOUR = re.compile(r"\s*(?:24:([0-5]\d)|25:00)(?::00)?\s*(?:$|-)")
_SAMPLE = 16  # rows, which show whether times repeat
_Ints = NDArray[np.int32]


class TextCodes(dict[str, int]):
    """Numbers each distinct text as it is first met."""

    def __missing__(self, text: str) -> int:
        self[text] = len(self)
        return self[text]

    def of(self, texts: Sequence[str]) -> _Ints:
        return np.fromiter(map(self.__getitem__, texts), np.int32, len(texts))


class TimeCellParser:
    """Dates stay as text for now: whether the day comes first may show only at the end of the file."""

    def __init__(self, roles: ColumnRoles) -> None:
        self._time, self._across = roles.time, roles.values
        self.dates = TextCodes()
        self.zones = TextCodes({roles.time.zone: 0})
        start, end = roles.time.date[:1], roles.time.end
        self._plain_iso = (
            bool(start) and split_date_time(start[0].cells[0])[1] == start[0].cells[0][11:] != ""
        )
        in_one_cell = len(roles.time.date) == 1 and not (roles.time.clock or roles.time.zone_column)
        self._sole_column = start[0].index if in_one_cell and roles.values.kind in ("meter", "sum") else None
        # The end of a bill, beside every reading, does not make them totals.
        self._ends_are_dated = bool(
            end
            and end.kind == CellKind.DATE
            and roles.time.dated_clocks
            and not roles.time.ranges
            and sum(map(_lasts_days, start[0].cells, end.cells)) < len(end.cells) / 2
        )

    def read(self, cells: Sequence[Sequence[str]]) -> tuple[_Ints, _Ints, _Ints]:
        """Date, clock and zone, shaped to broadcast over (row, value column)."""
        if (sole := self._sole_column) is None or len(set(cells[sole][:_SAMPLE])) > _SAMPLE / 2:
            return self._read(cells)
        seen = TextCodes()  # many meters, in order of time
        which = seen.of(cells[sole])
        date, clock, zone = self._read({sole: list(seen)})
        return date[which], clock[which], zone[which]

    def _read(
        self, cells: Sequence[Sequence[str]] | Mapping[int, Sequence[str]]
    ) -> tuple[_Ints, _Ints, _Ints]:
        time, across = self._time, self._across
        dates, clocks = self._split([cells[column.index] for column in time.date])
        if time.clock:
            clocks = self._clock_texts([cells[column.index] for column in time.clock])
        if time.zone_column:
            clocks = [a and f"{a} {b}" for a, b in zip(clocks, cells[time.zone_column.index], strict=True)]
        clock, zone = self._clocks(clocks)
        if across.kind == "date":
            date = self._dates([split_date_time(spell_out(column.title))[0] for column in across.columns])[
                None
            ]
        elif across.kind == "month":
            months = [f"{year.rstrip('年')}-{month}" for year in dates for month in across.numbers]
            date = self._dates(months).reshape(len(dates), -1)
        else:
            date = self._dates(dates)[:, None]
        if across.kind in ("clock", "period"):
            return date, np.array([across.numbers], np.int32), zone[:, None]
        return date, clock[:, None], zone[:, None]

    def whole_days(self, cells: Sequence[Sequence[str]], clock: _Ints) -> NDArray[np.bool_]:
        """The rows that run for a day or more, among shorter ones: a day's or a period's totals."""
        whole = np.zeros(len(cells[0]), np.bool_)
        if self._time.end and not self._time.numbered:
            ends = cells[self._time.end.index]
            for i in np.flatnonzero((clock[:, 0] == 0) | (clock[:, 0] == NO_CLOCK)).tolist():
                whole[i] = _is_midnight(
                    range_end(split_date_time(ends[i])[1] or ends[i]) if self._time.ranges else ends[i]
                )
            if self._ends_are_dated:
                whole |= list(map(_lasts_days, cells[self._time.date[0].index], ends))
        return whole

    def _split(self, columns: list[Sequence[str]]) -> tuple[Sequence[str], Sequence[str]]:
        if len(columns) != 1:
            parts = zip(*columns, strict=True)
            dates = [f"{y}/{month_number(m) or m}/{''.join(d)}".rstrip("/") for y, m, *d in parts]
            return dates, [""] * len(dates)
        cells = columns[0]
        if self._plain_iso:  # the usual case, cut without a look at each cell
            dates = [cell[:11] for cell in cells]
            if all(_ISO.match(f"{date}00:") for date in set(dates)):
                return [date[:10] for date in dates], [cell[11:] for cell in cells]
        numeric = self._time.date[0].kind == CellKind.DATE_OR_NUMBER
        split = {cell: split_date_time(spell_out(cell) if numeric else trimmed(cell)) for cell in set(cells)}
        return [split[cell][0] for cell in cells], [split[cell][1] for cell in cells]

    def _clock_texts(self, columns: list[Sequence[str]]) -> Sequence[str]:
        if parts := self._time.parts_of_hour:
            pairs = ((hour.strip(), part.strip()) for hour, part in zip(*columns, strict=True))
            return [
                str(int(h) * parts + int(p)) if _HOUR_AND_PART.fullmatch(f"{h} {p}") else "" for h, p in pairs
            ]
        if len(columns) > 1:
            return [f"{hour}:{minute.strip():0>2}" for hour, minute in zip(*columns[:2], strict=True)]
        return list(map(self._time.spell_clock, columns[0])) if self._time.spell_clock else columns[0]

    def _dates(self, texts: Sequence[str]) -> _Ints:
        seen = TextCodes()
        which = seen.of(texts)
        codes = [self.dates[text] if parse_date(text) else UNREADABLE for text in seen]
        return np.array(codes, np.int32)[which]

    def _clocks(self, texts: Sequence[str]) -> tuple[_Ints, _Ints]:
        seen = TextCodes()
        which = seen.of(texts)
        parsed = np.array([self._clock(text) for text in seen], np.int32)
        return parsed[which, 0], parsed[which, 1]

    def _clock(self, text: str) -> tuple[int, int]:
        if self._time.numbered:
            # A mark beside the number (2*, 02X, 2B) singles out the repeated hour; its place tells the same.
            number = re.fullmatch(r"\s*(\d{1,3})(?:\.0)?\s?[*XxAaBb]?(?:\s+\S*)?\s*", text)
            return int(number[1]) if number else UNREADABLE, 0
        if not text.strip():
            return UNREADABLE if self._time.clock else NO_CLOCK, 0
        if not (clock := parse_clock(text, self._time.ranges)):
            late = self._across.columns and _IN_25TH_HOUR.match(text)  # weather has no such hour
            return DAY + (int(late[1] or 60) * 60) if late else UNREADABLE, 0
        return clock.seconds, self.zones[clock.zone] if clock.zone else 0


def _is_midnight(text: str) -> bool:
    date, written = split_date_time(text)
    if not written and parse_date(date):
        return True
    clock = parse_clock(written or text)
    return clock is not None and (clock.seconds == 0 or clock.seconds >= DAY - 60)  # 23:59 ends a day too


def _lasts_days(start: str, end: str) -> bool:
    """From any time of day, since local days may be written in UTC; and whichever way round the dates are."""
    length = start.find(":") - 2
    length = length if length >= _SHORTEST_DATE else _USUAL_DATE
    if start[:length] == end[:length]:  # as in most rows, which spares parsing them
        return False
    (first, opens), (last, closes) = (
        (parse_date(date), parse_clock(clock or "0:00")) for date, clock in map(split_date_time, (start, end))
    )
    if not (first and last and opens and closes):
        return False
    days = [last.days[order] - day for order, day in first.days.items() if order in last.days]
    return bool(days) and min(days) * DAY + closes.seconds - opens.seconds >= DAY - HOUR - 60
