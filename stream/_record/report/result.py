"""Adds up a month's meters, and gives the figures as JSON, as text and as a page."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import orjson

from metercast.stream._offline.backtest import text
from metercast.stream._offline.backtest.measures import Sums, score, sums_by_origin
from metercast.stream._offline.backtest.pool import Pool, Scores
from metercast.stream._offline.backtest.report import HtmlReport
from metercast.stream._record.report.days import late_schedules, missed_gates, overloaded_days
from metercast.stream._record.report.stored import StoredMeter
from metercast.stream._record.report.trials import BASELINE, PUBLISHED, trials_of
from metercast.stream._settings import MeterSettings

_LISTED_DAYS = 100
_NAMED_METERS = 3
_TOTALS_APART = "The pooled figures leave out the totals whose members they count."
_CAUSES = {"no_schedule": "readings, but no schedule", "no_readings": "no live readings, and no schedule"}


class _Table(NamedTuple):
    """For the text and the page alike."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 3  # the columns that are not figures


class _Page(HtmlReport):
    command, title = "report", "Schedules of"

    def summary(self, pool: Pool) -> str:
        meters, plural = len(pool.by_meter), "s" * (pool.origins > 1)
        of = f" of {meters:,} meters" * (meters > 1)
        return f"{pool.origins:,} issued schedule{plural}{of}, scored {pool.dates()}"


class MonthReport:
    def __init__(self, month: str, summed: set[str]) -> None:
        """`summed` are the totals whose members are scored, so that they are not pooled as well."""
        self.month, self.pool = month, Pool()
        self.skipped: dict[str, str] = {}
        self.units: set[str | None] = set()
        self._summed, self._totals = summed, set[str]()
        self._page = _Page(month, [], False)
        self._days: dict[date, dict[str, Sums]] = defaultdict(dict)
        self._missed: dict[str, dict[date, str]] = {}
        self._late: dict[str, list[date]] = {}
        self._overloaded: list[dict[str, Any]] = []

    def add(self, meter: StoredMeter, settings: MeterSettings) -> None:
        if missed := missed_gates(meter):
            self._missed[meter.id] = missed
        if late := late_schedules(meter):
            self._late[meter.id] = late
        self._overloaded += overloaded_days(meter)
        if any(each.member_count is not None for each in meter.schedules):
            self._totals.add(meter.id)
        is_pooled = meter.id not in self._summed
        for trial in trials_of(meter, settings):
            self.pool.add(trial, is_pooled)
            self._page.add(trial)
            if is_pooled:
                self.units.add(trial.series.settings.unit)
                days = trial.origin_days.astype("datetime64[D]").tolist()
                for model in trial.forecasts:
                    for day, sums in zip(days, sums_by_origin(trial, model), strict=True):
                        self._days[day][model] = self._days[day].get(model, 0.0) + sums
        if meter.values and meter.id not in self.pool.by_meter:
            self.skipped[meter.id] = "has no measured actual for any interval of its schedules"

    def to_json(self) -> str:
        by_model = self.pool.by_model()
        fields = {
            "schema": 1,
            "month": self.month,
            "wape": by_model[PUBLISHED].wape,
            "schedules": self.pool.origins,
            "by_model": by_model,
            "by_meter": self._by_meter(totals=False),
            "by_total": self._by_meter(totals=True),
            "by_day": self._by_day(),
            **self.pool.overloads.scores(),
            "overloaded_days": self._overloaded,
            "missed_gates": self._missed,
            "late_schedules": self._late,
            "skipped": self.skipped,
        }
        return orjson.dumps(fields, option=orjson.OPT_NON_STR_KEYS).decode()

    def to_html(self) -> str:
        note = "By the meters' local days." + f" {_TOTALS_APART}" * bool(self._summed & self._totals)
        by_day = _Table("By day", note, *self._day_table(), labels=1)
        tables = [table._asdict() for table in (*self._incidents(), by_day)]
        return self._page.page(self.pool, self.skipped, str(self), tables=tables, totals=sorted(self._totals))

    def __str__(self) -> str:
        pool, scores = self.pool, self.pool.by_model()
        parts = [self._page.heading(pool), text.measures("model", scores)]
        if (points := scores[BASELINE].points) < scores[PUBLISHED].points:
            parts[-1] += f"\n{BASELINE} is known for {points:,} of the {scores[PUBLISHED].points:,} points"
        parts[-1] += f"\n{_TOTALS_APART}" * bool(self._summed & self._totals)
        for kind in ("total", "meter"):
            if (meters := self._by_meter(totals=kind == "total")) and len(pool.by_meter) > 1:
                parts.append(text.worst_meters(meters, PUBLISHED, [BASELINE], kind))
        parts += [text.columns(*self._day_table()), *text.overload_tables(pool)]
        for title, note, header, rows, labels in self._incidents():
            parts.append(f"{title}. {note}" + ("\n" + text.columns(header, rows, labels) if rows else ""))
        return "\n\n".join(parts)

    def _by_meter(self, totals: bool) -> dict[str, Scores]:
        return {meter: own for meter, own in self.pool.by_meter.items() if (meter in self._totals) == totals}

    def _by_day(self) -> dict[str, Scores]:
        days = {day: {model: score(sums) for model, sums in own.items()} for day, own in self._days.items()}
        return {str(day): days[day] for day in sorted(days) if days[day][PUBLISHED].points}

    def _day_table(self) -> tuple[list[str], list[list[str]]]:
        return text.table_by("day", self._by_day(), PUBLISHED, [BASELINE])

    def _incidents(self) -> Iterator[_Table]:
        if self._overloaded or self.pool.overloads:
            yield _overloaded_table(self._overloaded)
        missed = (
            (day, _CAUSES[why], meter) for meter, own in self._missed.items() for day, why in own.items()
        )
        yield _gate_table("Missed gates", missed)
        if self._late:
            late = (
                (day, "published after its day began", m) for m, days in self._late.items() for day in days
            )
            yield _gate_table("Late schedules", late)


def _overloaded_table(days: list[dict[str, Any]]) -> _Table:
    shown = sorted(days, key=lambda each: each["rating"] / each["peak"])[:_LISTED_DAYS]
    rows = [
        [
            str(each["day"]),
            text.printable(each["meter"]),
            "forward" if each["kind"] == "overload" else "reverse",
            *(text.amount(each[name], each["peak"]) for name in ("peak", "rating")),
            "-" if each["probability"] is None else f"{100 * each['probability']:.0f}",
        ]
        for each in sorted(shown, key=lambda each: (each["day"], each["meter"]))
    ]
    rest = f" These are the {len(shown)} furthest over; --json has them all." * (len(days) > len(shown))
    header = ["day", "meter", "flow", "peak", "rating", "said %"]
    return _Table("Days that overloaded", _in_all(len(days)) + rest, header, rows)


def _gate_table(title: str, found: Iterator[tuple[date, str, str]]) -> _Table:
    """A row for each day and cause, since one fault may strike a whole fleet."""
    meters: dict[tuple[date, str], list[str]] = defaultdict(list)
    for day, cause, meter in found:
        meters[day, cause].append(meter)
    rows = []
    for (day, cause), own in sorted(meters.items()):
        more = f" and {len(own) - _NAMED_METERS:,} more" * (len(own) > _NAMED_METERS)
        rows.append([str(day), cause, ", ".join(map(text.printable, own[:_NAMED_METERS])) + more])
    return _Table(title, _in_all(sum(map(len, meters.values()))), ["day", "cause", "meters"], rows)


def _in_all(count: int) -> str:
    return f"{count:,} in all." if count else "None."
