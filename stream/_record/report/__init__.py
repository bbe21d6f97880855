"""`metercast report`: the schedules that were issued in a month, scored as a backtest's are."""

import logging
import re
from datetime import date

from sqlalchemy import Connection

from metercast.stream._common.progress import progress_bar
from metercast.stream._errors import UserError
from metercast.stream._record.report.result import MonthReport
from metercast.stream._record.report.stored import StoredMonth
from metercast.stream._settings import Settings

log = logging.getLogger(__name__)


def first_day_of(month: str) -> date:
    if not re.fullmatch(r"(19[7-9]\d|2\d{3})-(0[1-9]|1[0-2])", month):
        raise UserError(f"--month {month!r} is not a month; write one like 2026-01")
    return date.fromisoformat(f"{month}-01")


def report_month(connection: Connection, first: date, settings: Settings) -> MonthReport:
    stored = StoredMonth(connection, first)
    report = MonthReport(f"{first:%Y-%m}", stored.totals_of_scheduled())
    with progress_bar("Scoring", stored.count_meters()) as bar:
        for meter in stored.meters():
            report.add(meter, settings.for_meter(meter.id))
            bar.advance(1)
    if not report.pool.models:
        raise UserError(
            f"the record has schedules for {report.month}, but no actuals to score them by; "
            "the workers need publish_actuals = true"
        )
    if report.skipped:
        name, cause = next(iter(report.skipped.items()))
        log.warning("Left out %d of the meters: %r %s.", len(report.skipped), name, cause)
    if len(report.units) > 1:
        log.warning("The meters' units differ, so rely on the scores by meter and not on the pooled ones.")
    return report
