"""`metercast report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metercast.stream._cli.file_flags import check_destination, writing
from metercast.stream._cli.flags import with_settings
from metercast.stream._cli.record_flags import DATABASE_FLAGS

if TYPE_CHECKING:
    from metercast.stream._settings import Settings


@with_settings(DATABASE_FLAGS)
def report(
    settings: "Settings",
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month, on each meter's own clock.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print every score as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page of charts.")
    ] = None,
) -> None:
    """Score a month's issued schedules against the actuals, from the database that `sink` fills."""
    from metercast.stream._record.database import reading
    from metercast.stream._record.report import first_day_of, report_month
    from metercast.stream._record.urls import read_url

    first = first_day_of(month)
    if report:
        place = read_url(settings.database.get_secret_value() if settings.database else None)
        check_destination("--report", report, "", str(place) if isinstance(place, Path) else None)
    with reading(settings.database) as connection:
        result = report_month(connection, first, settings)
    try:  # the file first, since `| head` ends the command at the print
        if report:
            with writing("--report", report) as page:
                page.write(result.to_html())
    finally:
        print(result.to_json() if as_json else result, flush=True)
