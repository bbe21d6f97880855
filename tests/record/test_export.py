"""`metercast export`."""

import csv
import io
import os
import subprocess
from zoneinfo import ZoneInfo

import pytest

from metercast.stream._codecs.spreadsheet import forecast_csv
from support import METERCAST, metercast
from support.sink import actual, alert, put, schedule


def export(url, kind, day="2026-01-06", **options):
    return metercast("export", "--database", url, "--kind", kind, "--date", day, **options)


def test_schedules_are_written_as_forecast_writes_them(database):
    wanted = [
        schedule("007", [4076.5635, 1e-7]),
        schedule("=1+1;x", levels=("0.1", "0.975"), timezone="Asia/Kolkata"),
        schedule("Łódź", levels=()),
    ]
    put(database, *wanted, schedule("tomorrow", levels=["0.5"], start="2026-01-06T23:00:00Z"))
    done = export(database, "day_ahead", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.stdout == forecast_csv((each, ZoneInfo(each["timezone"])) for each in wanted)


def test_actuals_are_those_of_each_meters_own_day(sqlite_url):
    put(sqlite_url, actual("007"), actual("a", value=None, quality="missing"), actual("b", timezone="UTC"))
    assert export(sqlite_url, "actual").stdout.splitlines() == [
        "meter,timestamp,value,quality",
        "'007,2026-01-06T00:00:00+01:00,1.25,actual",
        "a,2026-01-06T00:00:00+01:00,,missing",
    ]


def test_no_text_of_an_alert_can_run_in_a_spreadsheet(sqlite_url):
    put(sqlite_url, alert("@x", detail="=1+1"), alert(timestamp="2026-01-07T00:00:00Z"))
    [row] = csv.DictReader(io.StringIO(export(sqlite_url, "alert").stdout))
    assert (row["meter"], row["detail"], row["timestamp"]) == ("'@x", "'=1+1", "2026-01-06T08:00:00+00:00")


@pytest.mark.parametrize(
    ("day", "error"),
    [("2026-01-07", "no schedule for 2026-01-07; its schedules are for 2026-01-06"), ("6.1.", "not a day")],
)
def test_a_wrong_day_gives_an_error_and_no_file(sqlite_url, day, error):
    put(sqlite_url, schedule())
    done = export(sqlite_url, "day_ahead", day)
    assert (done.returncode, done.stdout) == (2, "")
    assert error in done.stderr


@pytest.mark.parametrize("command", ["export --date 2026-01-06", "report --month 2026-01"])
def test_any_id_is_printed_and_a_full_disk_is_a_plain_error(sqlite_url, command):
    put(sqlite_url, *(each(meter) for meter in ("Łódź", "b") for each in (schedule, actual)))
    arguments = [*command.split(), "--database", sqlite_url]
    assert "Łódź" in metercast(*arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    with open("/dev/full", "w") as full:
        done = subprocess.run([METERCAST, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "metercast: the output cannot be written: No space left on device\n",
    )
