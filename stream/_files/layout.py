"""Works out what each column of a table is for."""

from dataclasses import dataclass

from metercast.stream._errors import UserError
from metercast.stream._files import words
from metercast.stream._files.across import Across, dates_across, months_across, times_across
from metercast.stream._files.cells import Kind
from metercast.stream._files.header import Column, Header
from metercast.stream._files.report import listed
from metercast.stream._files.time_columns import TimeColumns, find_time_columns
from metercast.stream._settings.files import FileSettings

_CALENDAR = (words.YEAR, words.MONTH, words.DAY, words.HOUR, words.MINUTE, words.TIME)


@dataclass(frozen=True)
class Layout:
    header: Header
    time: TimeColumns
    values: Across
    meter: list[Column]  # together they make the id
    places: list[Column]  # failing those, one of these may turn out to name the meters
    temperature: Column | None
    quality: Column | None

    @property
    def marks(self) -> str | None:
        return self.values.marks or self.time.marks

    @property
    def numbered(self) -> bool:
        return self.time.numbered or self.values.kind == "period"

    def describe(self) -> str:
        values = [column.name for column in self.values.columns]
        text = f"time from {listed([column.name for column in self.time.columns])}; "
        if len(values) == 1:
            text += f"value from {listed(values)}"
        else:
            text += f"one column a {self.values.kind.replace('clock', 'time of day')} ({listed(values, 3)})"
        return text + (f"; temperature from {listed([self.temperature.name])}" if self.temperature else "")


def find_layout(header: Header, settings: FileSettings, name: str) -> Layout:
    time = find_time_columns(header, settings.time_column, name)
    meter = header.find(settings.meter_column, "--meter-column", name) if settings.meter_column else []
    free = _without(header.columns, [*time.columns, *meter])
    named = header.find(settings.value_column, "--value-column", name) if settings.value_column else []
    if settings.value_column and "*" in settings.value_column:
        named = [c for c in _without(named, _without(header.columns, free)) if _is_measured(c)]
    values = _across(named or free, time, name) or (Across("meter", named) if named else None)
    free = _without(free, values.columns if values else [])
    if not meter:
        meter = sorted(filter(_names_meters, free), key=lambda c: words.fold(c.title) != "meter")[:1]
    free = _without(free, meter)
    values = values or Across("meter", _value_columns(free, name))
    free = _without(free, values.columns)
    places = [] if meter else [c for c in free if _names_places(c, time)]
    temperatures = [c for c in free if _is_temperature(c)] if values.kind == "meter" else []
    temperature = min(temperatures, key=lambda c: len(c.title), default=None)
    quality = next((c for c in free if words.QUALITY.spells(c.title)), None)
    return Layout(header, time, values, meter, places, temperature, quality)


def _without(columns: list[Column], taken: list[Column]) -> list[Column]:
    indexes = {column.index for column in taken}
    return [column for column in columns if column.index not in indexes]


def _across(columns: list[Column], time: TimeColumns, name: str) -> Across | None:
    if not time.date:
        if dates := dates_across(columns):
            return dates
        raise UserError(f"{name} has times of day but no dates; add a column of them, or see --time-column")
    if time.clock or time.dated_clocks:
        return None
    return times_across(columns) or months_across(columns)


def _names_meters(column: Column) -> bool:
    return words.METER.spells(column.title) and column.kind != Kind.EMPTY


def _names_places(column: Column, time: TimeColumns) -> bool:
    if not words.PLACE.occurs_in(column.title) or column.kind in Kind.EMPTY | Kind.DATE | Kind.CLOCK:
        return False
    # An id that is new in every row, while the times are too, only numbers the rows.
    times = set(zip(*(c.cells for c in time.columns), strict=True))
    return min(len(set(column.cells)), len(times)) <= max(len(column.cells) / 2, 1)


def _is_temperature(column: Column) -> bool:
    titled = words.TEMPERATURE.occurs_in(column.title) and not words.NOT_LOAD.occurs_in(column.title)
    return titled and column.kind in Kind.NUMBERS | Kind.EMPTY


def _is_measured(column: Column) -> bool:
    """Whether it could hold loads. A meter may have no readings in the first rows."""
    if column.kind not in Kind.NUMBERS and not (column.kind == Kind.EMPTY and column.title):
        return False
    title = column.title
    if not title and column.index == 0 and all(map(str.isdecimal, column.cells)):
        return False  # a data frame's index
    if any(known.spells(title) for known in (*_CALENDAR, words.ROW_NUMBER, words.METER, words.PLACE)):
        return False
    last_word = "".join(words.words(title)[-1:])
    return not (last_word in ("id", "ptid", "number") or _is_temperature(column))


def _value_columns(columns: list[Column], name: str) -> list[Column]:
    measured = [c for c in columns if _is_measured(c)]
    if exact := [c for c in measured if words.VALUE.spells(c.title)]:
        measured = exact
    loads = [c for c in measured if not words.NOT_LOAD.occurs_in(c.title)]
    filled = [c for c in loads if c.kind != Kind.EMPTY]
    if len(loads) > 1 and _are_meters(loads, len(filled)):
        return loads
    # A load that is empty at the top of the file may still be the one that is wanted.
    likely = [c for c in loads if c.kind != Kind.EMPTY or words.QUANTITY.occurs_in(c.title)] or loads
    likely = [c for c in likely if c.varies or not words.PLACE.occurs_in(c.title)] or likely
    if len(likely) == 1:
        return likely
    if not likely:
        names = listed([c.name for c in columns], 30) or "no other"
        raise UserError(f"{name} has no column of loads (beside the time: {names}); see --value-column")
    raise UserError(
        f"{name} has {len(likely)} numeric columns ({listed([c.name for c in likely], 30)}); choose one"
        " with --value-column, or pass --value-column '*' if each is a meter"
    )


def _are_meters(columns: list[Column], filled: int) -> bool:
    """Whether the titles name like things (MT_001, MT_002; north, south, east), and not quantities."""
    titles = [words.words(column.title) for column in columns]
    if len(set(titles)) < len(titles):
        return False
    shared = set(titles[0]).intersection(*titles)
    own = [" ".join(word for word in title if word not in shared) for title in titles]
    if not all(own) or any(map(words.QUANTITY.occurs_in, own)):
        return False
    if all(words.PLACE.occurs_in(column.title) for column in columns):
        return True
    return filled > 2 or all(any(map(str.isdigit, text)) for text in own)
