"""A meter's local clock and holidays, laid out in pages so that a reading costs no datetime work."""

import bisect
import copy
import functools
import zlib
from calendar import monthrange
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from metercast.models._holidays import Holidays
from metercast.models._kernels.calendar import (
    DAY,
    MARGIN_DAYS,
    MONTH_DAYS,
    PAGE_DAYS,
    PAGE_LAYOUT,
    Slot,
    locate_in_buffer,
)
from metercast.models._kernels.runtime.layout import Buffer
from metercast.models._occasions import describe_days

_EPOCH = date(1970, 1, 1)
_PAGE_SECONDS = PAGE_DAYS * DAY
_BEARING_DAYS = 2 * MARGIN_DAYS  # a holiday further than this from a page's own days does not show in it


class Calendar:
    """Get one from `shared_calendar`, so that its pages are built once."""

    def __init__(
        self,
        timezone: str,
        holidays: str | None,
        extra_holidays: tuple[date, ...],
        categories: tuple[str, ...] = (),
    ) -> None:
        try:
            self.zone = ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
            raise ValueError(f"unknown time zone {timezone!r}; use a name such as Europe/Berlin") from None
        self.holidays = Holidays(holidays, extra_holidays, categories)
        self._pages: dict[int, Buffer] = {}

    def page(self, time: int) -> Buffer:
        """A `Page` that reaches at least MARGIN_DAYS - 2 days either side of an instant."""
        number = time // _PAGE_SECONDS
        page = self._pages.get(number)
        if page is None:
            page = self._pages[number] = self._build(number * PAGE_DAYS - MARGIN_DAYS)
        return page

    def page_span(self, time: int) -> tuple[int, int]:
        """The first instant that has the same page, and the first after those."""
        start = time // _PAGE_SECONDS * _PAGE_SECONDS
        return start, start + _PAGE_SECONDS

    def slot(self, time: int, interval: int) -> Slot:
        return locate_in_buffer(self.page(time), time, interval)

    def _build(self, first_day: int) -> Buffer:
        page = PAGE_LAYOUT.new()
        columns = PAGE_LAYOUT.arrays(page)
        columns["first_day"][...] = first_day
        for row in range(len(columns["offset"])):
            for name, value in self._describe(first_day + row).items():
                columns[name][row] = value
        for name, column in describe_days(self.holidays, date_of(first_day), len(columns["kind"])).items():
            columns[name][:] = column
        return page

    def _describe(self, number: int) -> dict[str, int]:
        day = date_of(number)
        names = self.holidays.names(day)
        return {
            "offset": self._offset(number * DAY),
            "change": self._change(number * DAY),
            "of_month": MONTH_DAYS - 1 - (monthrange(day.year, day.month)[1] - day.day),
            "of_year": day_of_year(day),
            "leap_day": (day.month, day.day) == (2, 29),
            "holiday": zlib.crc32(names[0].encode()) >> 1 | 1 if names else 0,
        }

    def _offset(self, time: int) -> int:
        return int((datetime.fromtimestamp(time, self.zone).utcoffset() or timedelta()).total_seconds())

    def _change(self, midnight: int) -> int:
        before = self._offset(midnight)
        if self._offset(midnight + DAY) == before:
            return DAY
        return bisect.bisect(range(DAY), False, key=lambda second: self._offset(midnight + second) != before)


class ClosedDays:
    """One meter's own holidays, laid over the calendar that it shares with others."""

    __slots__ = "_last", "spans"

    def __init__(self, spans: tuple[tuple[int, int], ...]) -> None:
        self.spans = spans  # local days since 1970, each span's end excluded
        self._last: tuple[Buffer, Buffer] | None = None  # a shared page, and this meter's version of it

    def page(self, calendar: Calendar, time: int) -> Buffer:
        shared = calendar.page(time)
        if not self._last or self._last[0] is not shared:
            number = time // _PAGE_SECONDS
            first, end = number * PAGE_DAYS - _BEARING_DAYS, (number + 1) * PAGE_DAYS + _BEARING_DAYS
            near = tuple((max(a, first), min(b, end)) for a, b in self.spans if a < end and b > first)
            self._last = shared, _page_with(calendar, number, near) if near else shared
        return self._last[1]


@functools.lru_cache(maxsize=1024)  # a district's schools close on the same days
def _page_with(calendar: Calendar, number: int, spans: tuple[tuple[int, int], ...]) -> Buffer:
    own = copy.copy(calendar)
    own.holidays = calendar.holidays.with_extra(date_of(day) for span in spans for day in range(*span))
    return own._build(number * PAGE_DAYS - MARGIN_DAYS)


@functools.lru_cache(maxsize=1024)
def shared_calendar(
    timezone: str,
    holidays: str | None = None,
    extra_holidays: tuple[date, ...] = (),
    categories: tuple[str, ...] = (),
) -> Calendar:
    """Raises ValueError for an unknown zone, holiday code or category."""
    return Calendar(timezone, holidays, extra_holidays, categories)


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=day)


def day_of_year(day: date) -> int:
    """0 to 364, alike in every year: 29 February has the place of the 28th."""
    common = date(1970, day.month, min(day.day, 28) if day.month == 2 else day.day)
    return (common - _EPOCH).days
