"""Works out what each column of a table is for."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from metercast.stream._errors import UserError
from metercast.stream._settings.files import FileSettings
from metercast.stream._tables.cells import words
from metercast.stream._tables.cells.kinds import NEARLY_ALL, CellKind
from metercast.stream._tables.columns.across import ValueColumns, dates_across, months_across, times_across
from metercast.stream._tables.columns.header import Column, Header
from metercast.stream._tables.columns.loads import find_loads, is_code, is_measured
from metercast.stream._tables.columns.sums import find_sum
from metercast.stream._tables.columns.time_columns import TimeColumns, find_time_columns
from metercast.stream._tables.columns.weather import weather_columns
from metercast.stream._tables.report import either, listed


@dataclass(frozen=True)
class ColumnRoles:
    header: Header
    time: TimeColumns
    values: ValueColumns
    meter: list[Column]  # together they make the id
    places: list[Column]  # failing those, one of these may turn out to name the meters
    weather: dict[str, Column]  # by channel
    quality: Column | None
    issue: Column | None = None  # in a table of weather forecasts, when each was made
    declared: dict[str, Column] = field(default_factory=dict)  # inputs and forecasts of the load, by name

    @property
    def marks(self) -> str | None:
        return self.values.marks or self.time.marks

    @property
    def numbered(self) -> bool:
        return self.time.numbered or self.values.kind == "period"

    @property
    def unused(self) -> list[Column]:
        used = [*self.time.columns, *self.values.columns, *self.meter, *self.places, *self.weather.values()]
        return _without(
            self.header.columns, [*used, *self.declared.values(), *filter(None, [self.quality, self.issue])]
        )

    def describe(self) -> str:
        values = [column.name for column in self.values.columns]
        text = f"time from {listed([column.name for column in self.time.columns])}"
        if self.values.kind == "sum":
            signed = (
                f"{'+' if n > 0 else '-'} {listed([v])}"
                for n, v in zip(self.values.numbers, values, strict=True)
            )
            text += f"; value from {' '.join(signed).removeprefix('+ ')}"
        elif len(values) == 1:
            text += f"; value from {listed(values)}"
        elif values:
            text += f"; one column a {self.values.kind.replace('clock', 'time of day')} ({listed(values, 3)})"
        for channel, column in self.weather.items():
            text += f"; {channel} from {listed([column.name])}"
        if self.declared:
            text += f"; known ahead: {listed([column.name for column in self.declared.values()], 13)}"
        if self.issue:
            text += f"; time of issue from {listed([self.issue.name])}"
        unused = [column.name for column in self.unused if column.title]
        return text + (f"; not using {listed(unused, 4)}" if unused else "")


def find_roles(
    header: Header, settings: FileSettings, name: str, declared: dict[str, Column] | None = None
) -> ColumnRoles:
    declared = declared or {}
    others = _without(header.columns, list(declared.values()))
    time = find_time_columns(replace(header, columns=others), settings.time_column, name)
    meter = header.find(settings.meter_column, "--meter-column", name) if settings.meter_column else []
    free = _without(others, [*time.columns, *meter])
    values = _named_values(settings.value_column, free, header, time, name) or _across(free, time, name)
    free = _without(free, values.columns if values else [])
    if not meter:
        titled = [c for c in free if words.METER.spells(c.title) and _could_be_ids(c, time)]
        meter = sorted(titled, key=lambda c: (not any(c.cells), words.fold(c.title) != "meter"))[:1]
    free = _without(free, meter)
    values = values or ValueColumns("meter", find_loads(free, header, name))
    if not settings.time_column and (own := _own_times(values, time, header, name)):
        timed = settings.model_copy(update={"time_column": header.number(own)})
        return find_roles(header, timed, name, declared)
    free = _without(free, values.columns)
    places = [] if meter else [c for c in free if _names_places(c, time)]
    weather = weather_columns(free) if values.kind in ("meter", "sum") else {}
    quality = next((c for c in free if words.QUALITY.spells(c.title)), None)
    return ColumnRoles(header, time, values, meter, places, weather, quality, declared=declared)


def _named_values(
    wanted: str | None, free: list[Column], header: Header, time: TimeColumns, name: str
) -> ValueColumns | None:
    if not wanted:
        return None
    if added := find_sum(wanted, header, name):
        _across([], time, name)  # refuses a table with no dates
        return added
    named = header.find(wanted, "--value-column", name)
    if "*" in wanted:
        indexes = {column.index for column in free}
        named = [c for c in named if c.index in indexes and is_measured(c)]
        named = [c for c in named if not is_code(c)] or named
    return (_across(named, time, name) or ValueColumns("meter", named)) if named else None


def _own_times(values: ValueColumns, time: TimeColumns, header: Header, name: str) -> Column | None:
    """Of tables side by side, each has its own column of times, titled as the first one's is."""
    twins = [
        c
        for first in time.date[:1]
        for c in header.columns[first.index + 1 :]
        if c.kind == CellKind.DATE and c.title == first.title != "" and c.cells != first.cells
        if any(map(is_measured, header.columns[first.index + 1 : c.index]))  # else it ends the intervals
    ]
    own = [[twin for twin in twins if twin.index < column.index][-1:] for column in values.columns]
    if any(times != own[0] for times in own):
        choices = either(header.choice("--value-column", column) for column in values.columns)
        raise UserError(f"{name} has tables side by side, with times of their own; choose one with {choices}")
    return own[0][0] if own and own[0] else None


def _without(columns: list[Column], taken: list[Column]) -> list[Column]:
    indexes = {column.index for column in taken}
    return [column for column in columns if column.index not in indexes]


def _across(columns: list[Column], time: TimeColumns, name: str) -> ValueColumns | None:
    if not time.date:
        if dates := dates_across(columns):
            return dates
        raise UserError(f"{name} has times of day but no dates; add a column of them")
    if time.clock or time.dated_clocks:
        return None
    return times_across(columns) or months_across(columns)


def _could_be_ids(column: Column, time: TimeColumns) -> bool:
    """Not if it measures something, whatever its title says of meters or areas."""
    if column.kind not in CellKind.NUMBERS:
        return True
    decimals = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in column.cells)
    changes = sum(a != b for a, b in pairwise(column.cells))
    # Meters may be numbered 1.1 and 1.2, but then each has one run of rows, or they share times.
    as_ids = changes < len(set(column.cells)) <= len(column.cells) / 2 or time.distinct < NEARLY_ALL * len(
        column.cells
    )
    return not column.unit and (as_ids or not decimals or not column.varies)


def _names_places(column: Column, time: TimeColumns) -> bool:
    if column.kind in CellKind.EMPTY | CellKind.DATE | CellKind.CLOCK or not _could_be_ids(column, time):
        return False
    titled = words.PLACE.occurs_in(column.title)
    # "Tariff zone" and "Time zone" change within one meter's day.
    if not titled or words.PART.occurs_in(column.title) or words.ZONE.spells(column.title):
        return False
    named = "".join(words.words(column.title)[:-1])  # as in "Month name" and "Status ID"
    if any(vocabulary.spells(named) for vocabulary in (words.DAY, words.MONTH, words.STATUS)):
        return False
    # An id that is new in every row, while the times are too, only numbers the rows.
    return min(len(set(column.cells)), time.distinct) <= max(len(column.cells) / 2, 1)
