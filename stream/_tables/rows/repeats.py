"""Rows that give one meter two values at one time: a correction, a total, or a second series."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._errors import UserError
from metercast.stream._tables.report import FileReport, advise, either, spell_time
from metercast.stream._tables.table import Table
from metercast.stream._tables.times.steps import usual_step
from metercast.stream._tables.times.zones import Times, to_wall, zones_that_repeat

TOTALS = "that are totals of other rows"

_Rows = NDArray[np.intp]

_FEW_CLASHES, _CLASHING_SHARE = 3, 0.1  # more rows that disagree than both of these are no corrections
_PLAUSIBLE = 2  # a correction is within this many times the meter's other values
TOWERING = 5  # times every other value
FEWEST_IN_TOTAL = 12
_TOTAL_TOLERANCE = 0.002  # the parts may have been rounded
_WHOLE_TOLERANCE = 0.05  # for a total that was itself rounded to a whole number
_GRID, _OFF_GRID_SHARE = 300, 0.1
_PAIRS_LOOKED_AT, _SERIES_LOOKED_AT = 200, 8


class Repeats:
    """`keep` is the user's --repeats. `tell_apart` is given pairs of row numbers, and returns the flags that
    would part them: None if it knows of none, and nothing if the file marks the later rows as corrections.
    """

    def __init__(
        self,
        keep: str | None,
        tell_apart: Callable[[list[tuple[int, int]]], list[str] | None],
        report: FileReport,
    ) -> None:
        self.keep, self._tell_apart, self._report = keep, tell_apart, report
        self._meters: list[str] = []  # before `separated` added to them

    def separated(self, table: Table, written: Times, twice: NDArray[np.bool_]) -> Table:
        """With --repeats, a meter for each series, so that each passes a clock change on its own.

        The table is in the file's order. `twice` marks the `written` times that autumn repeats.
        """
        if not self.keep:
            return table
        series = np.zeros(len(table), np.int32)
        for _, rows in table.rows_by_meter():
            series[rows] = _series_numbers(written[rows], twice[rows])
        self._meters = table.meters
        names = [
            f"{name}/{n + 1}" if n else name
            for n in range(series.max(initial=0) + 1)
            for name in table.meters
        ]
        return replace(table, meters=names, meter=table.meter + series * len(table.meters))

    def rejoined(self, table: Table) -> Table:
        """Unless the series that `separated` found are to stay apart."""
        if self._meters and self.keep != "separate":
            return replace(table, meters=self._meters, meter=table.meter % len(self._meters))
        return table

    def settle(self, table: Table, wall_clock: ZoneInfo | None = None, zone_given: bool = True) -> Table:
        """Sorted by meter, then time, with one row for each. Zoneless times were read in `wall_clock`."""
        table = self.rejoined(table)
        table = table.take(np.lexsort((table.time, table.meter)))
        if len(totals := _totals_among(table)):
            self._report.skip(TOTALS, len(totals), _spell_row(table, totals[0]))
            table = table.take(np.delete(np.arange(len(table)), totals))
        repeated = _repeated(table)
        if not repeated.any():
            self._ask_of_strangers(table)
            return table
        differing = np.flatnonzero(repeated & (np.diff(table.value) != 0))
        if wall_clock and not self.keep and (len(differing) or not zone_given):
            self._ask_if_clocks_changed(
                table, differing if len(differing) else np.flatnonzero(repeated), wall_clock
            )
        if len(differing):
            if not self.keep:
                self._ask_unless_corrections(table, differing)
            kept = "an earlier" if self.keep == "first" else "a later"
            example = _spell_clash(table, differing[0])
            self._report.skip(f"replaced by {kept} row with another value", len(differing), example)
        self._report.skip("exactly repeating another", repeated.sum() - len(differing))
        return table.take(np.append(True, ~repeated) if self.keep == "first" else np.append(~repeated, True))

    def _ask_of_strangers(self, table: Table) -> None:
        """A total or a register's reading may have a time of its own. Its size and its label give it away."""
        if self.keep or table.row is None or len(table) <= FEWEST_IN_TOTAL:
            return
        size, suspects = np.abs(table.value), np.append([0, len(table) - 1], _off_grid(table))
        usual = np.delete(size, suspects).max()
        for row in suspects[size[suspects] > TOWERING * usual][:2].tolist():
            beside = row - 1 if row else 1
            if not usual or table.meter[row] != table.meter[beside]:
                continue
            if flags := self._tell_apart([(int(table.row[row]), int(table.row[beside]))]):
                choices = either([*flags, advise("--repeats", "last", "it is a reading like the rest")])
                raise UserError(
                    f"{self._report.name} has a row of another kind and size in row {table.row[row]}"
                    f" ({_spell_row(table, row)}); pass {choices}"
                )
            self._report.warn(
                f"row {table.row[row]} towers over the rest ({_spell_row(table, row)}); if it is a total or a"
                " register's reading, remove it"
            )

    def _ask_if_clocks_changed(self, table: Table, repeated: _Rows, zone: ZoneInfo) -> None:
        times = np.unique(table.time[repeated])[:_PAIRS_LOOKED_AT]
        if zones := zones_that_repeat(to_wall(times, zone).tolist(), but=zone):
            raise UserError(
                f"{self._report.name} repeats an hour, as when clocks go back"
                f" ({_spell_clash(table, repeated[0])}); pass its time zone, such as"
                f" {either(advise('--timezone', name) for name in zones)}"
            )

    def _ask_unless_corrections(self, table: Table, differing: _Rows) -> None:
        pairs = _clashing_rows(table, differing)
        flags = self._tell_apart(pairs)
        few = len(differing) < max(_FEW_CLASHES, len(table) * _CLASHING_SHARE)
        corrected = flags == [] or (flags is None and _are_lone(table, differing))
        if few and corrected and _have_usual_size(table, differing):
            if flags is None:
                self._report.warn(
                    "later rows were taken to correct earlier ones; if they are another series, pass"
                    " --repeats separate"
                )
            return
        choices = flags or [
            advise("--repeats", "separate", "each series is a meter"),
            advise("--repeats", "first", "keep the earlier row"),
            advise("--repeats", "last", "keep the later row"),
        ]
        where = ", in row {} and row {}".format(*pairs[0]) if pairs and pairs[0][0] != pairs[0][1] else ""
        raise UserError(
            f"{self._report.name} has several values for one time"
            f" ({_spell_clash(table, differing[0])}{where}); pass {either(choices)}"
        )


def _repeated(table: Table) -> NDArray[np.bool_]:
    """For each row but the last, whether the next has its meter and time."""
    same: NDArray[np.bool_] = (np.diff(table.time) == 0) & (np.diff(table.meter) == 0)
    return same


def _off_grid(table: Table) -> _Rows:
    """The few rows at odd times, such as 23:59, in a table that otherwise keeps to round ones."""
    odd = np.flatnonzero(table.time % _GRID)
    return odd if len(odd) <= _OFF_GRID_SHARE * len(table) else odd[:0]


def _clashing_rows(table: Table, differing: _Rows) -> list[tuple[int, int]]:
    """The numbers in the file of some pairs of rows. Of three series, the first and third make a pair too."""
    if table.row is None:
        return []
    return [
        (int(table.row[i]), int(table.row[k]))
        for i in differing[:: len(differing) // _PAIRS_LOOKED_AT + 1]
        for k in range(i + 1, min(i + _SERIES_LOOKED_AT, len(table)))
        if (table.meter[k], table.time[k]) == (table.meter[i], table.time[i])
        and table.value[k] != table.value[i]
    ]


def _spell_row(table: Table, row: int) -> str:
    return (
        f"{table.meters[table.meter[row]]!r} at {spell_time(table.time[row])} UTC is {table.value[row]:.10g}"
    )


def _spell_clash(table: Table, row: int) -> str:
    return f"{_spell_row(table, row)} and also {table.value[row + 1]:.10g}"


def _are_lone(table: Table, differing: _Rows) -> bool:
    """A second series clashes at one time after another, at one time each day, or more than a few times."""
    distinct = np.cumsum(np.append(False, ~_repeated(table)))[differing]
    times = np.unique(table.time[differing])
    daily = len(np.unique(times % DAY)) < len(times)
    return len(differing) <= _FEW_CLASHES and not (daily or (np.diff(distinct) == 1).any())


def _have_usual_size(table: Table, differing: _Rows) -> bool:
    size, largest = np.abs(table.value), np.zeros(len(table.meters))
    earlier = np.delete(np.arange(len(table)), differing + 1)
    np.maximum.at(largest, table.meter[earlier], size[earlier])
    bound = largest[table.meter[differing]]
    return bool(((size[differing + 1] <= _PLAUSIBLE * bound) | (bound == 0)).all())


def _totals_among(table: Table) -> _Rows:
    """Rows that equal the sum of their meter's others, or of the day that they open or close.

    Only a row that shares its time, has an odd one, or is the meter's first or last, can be one.
    """
    if len(table) <= FEWEST_IN_TOTAL:
        return np.zeros(0, np.intp)
    size = np.abs(table.value)
    starts = np.flatnonzero(np.append(True, np.diff(table.meter) != 0))
    ends = np.append(starts[1:], len(table))
    clashes = np.flatnonzero(_repeated(table) & (np.diff(table.value) != 0))
    larger = clashes + (size[clashes + 1] > size[clashes])
    suspects = np.unique(np.concatenate([larger, starts, ends - 1, _off_grid(table)]))
    size[suspects] = 0
    meter = np.searchsorted(starts, suspects, "right") - 1
    towering = np.abs(table.value[suspects]) > _PLAUSIBLE * np.maximum.reduceat(size, starts)[meter]
    suspects, meter = suspects[towering], meter[towering]
    parts = table.value.copy()
    parts[suspects] = 0
    step = (len(suspects) and usual_step(table)) or HOUR

    def is_total(row: int, start: int, end: int) -> bool:
        time, times, own = table.time[row], table.time[start:end], parts[start:end]
        days = [
            (time, time + DAY),
            (time + 1, time + DAY + 1),
            (time - DAY, time),
            (time - DAY + 1, time + 1),
        ]
        total = float(table.value[row])
        rounding = min(0.5, _WHOLE_TOLERANCE * abs(total)) if total.is_integer() else 0
        return any(
            np.count_nonzero(span) >= FEWEST_IN_TOTAL
            and abs(span.sum() * hours - total) <= max(_TOTAL_TOLERANCE * abs(total), rounding)
            for span in (own, *(own[slice(*np.searchsorted(times, day))] for day in days))
            for hours in (1, step / HOUR)  # kilowatts may be totalled in kilowatt-hours
        )

    totals: _Rows = suspects[
        np.array([is_total(r, starts[m], ends[m]) for r, m in zip(suspects, meter, strict=True)], bool)
    ]
    return totals


def _series_numbers(times: Times, twice: NDArray[np.bool_]) -> list[int]:
    """Which series each of one meter's rows belongs to, from 0: they come block by block, or in turns."""
    steps = np.diff(times)
    forward = 1 if np.sign(steps).sum() >= 0 else -1
    blocks = np.cumsum(np.append(False, (steps * forward <= 0) & ~(twice[1:] & twice[:-1])))
    counts = Counter(times.tolist())
    if not len(times) or blocks[-1] < max(Counter(times[~twice].tolist()).values(), default=1):
        numbers: list[int] = blocks[: len(times)].tolist()
        return numbers
    in_turns = np.count_nonzero(steps == 0) > (len(times) - len(counts)) / 2
    met: Counter[int] = Counter()
    numbers = []
    for time, repeated in zip(times.tolist(), twice.tolist(), strict=True):
        nth, series = met[time], (counts[time] + 1) // 2
        numbers.append(nth if not repeated else nth % series if in_turns else nth // 2)
        met[time] += 1
    return numbers
