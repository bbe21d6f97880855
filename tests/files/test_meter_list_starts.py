import json
from datetime import date, datetime

import openpyxl
import pytest

from metercast.stream import Settings, UserError
from metercast.stream._codecs import encode
from metercast.stream._tables.meter_list import read_meter_list


def messages(path, text=None, **settings):
    if text:
        path.write_text(text)
    return [json.loads(encode.item(each)) for each in read_meter_list(str(path), Settings(**settings))]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "meters.csv"


@pytest.mark.parametrize(
    ("cell", "start"),
    [
        ("2026-03-01", "2026-03-01T00:00:00"),
        ("2026-03-01 6:30", "2026-03-01T06:30:00"),
        ("2026-03-01T06:00:00Z", "2026-03-01T06:00:00Z"),
        ("2026-03-01T06:00+01:00", "2026-03-01T05:00:00Z"),
        ("01.03.2026 06:00", "2026-03-01T06:00:00"),
        ("1 March 2026", "2026-03-01T00:00:00"),
        ("46096.25", "2026-03-15T06:00:00"),
        ("3/25/2026", "2026-03-25T00:00:00"),
    ],
)
def test_a_start_with_no_zone_is_left_to_the_meters_clock(path, cell, start):
    assert messages(path, f"meter,rating,Start\na,5,{cell}\n")[0]["start"] == start


def test_a_meter_has_a_row_for_each_start(path):
    found = messages(path, "meter,part_of,start\na,south,2026-03-01\na,north,\na,tariff,2026-03-01\n")
    assert [(each["part_of"], each.get("start")) for each in found] == [
        (["north"], None),
        (["south", "tariff"], "2026-03-01T00:00:00"),
    ]


def test_a_closing_sum_may_count_the_dated_rows(path):
    found = messages(path, "meter,rating,start\na,5,\na,7,2026-03-01\nTotal,12,\n")
    assert [each["meter"] for each in found] == ["a", "a"]


def test_a_workbooks_dates_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ("meter", "rating", "start"),
        ("a", 5, date(2026, 3, 1)),
        ("b", 5, datetime.fromisoformat("2026-03-02T06:00")),
    ):
        book.active.append(row)
    book.save(tmp_path / "meters.xlsx")
    starts = [each["start"] for each in messages(tmp_path / "meters.xlsx")]
    assert starts == ["2026-03-01T00:00:00", "2026-03-02T06:00:00"]


def test_the_order_of_day_and_month_is_not_guessed(path):
    with pytest.raises(UserError, match="--date-order"):
        messages(path, "meter,rating,start\na,5,01/03/2026\n")
    assert messages(path, date_order="dmy")[0]["start"] == "2026-03-01T00:00:00"


@pytest.mark.parametrize("cell", ["soon", "2026-02-30", "2026-03-01 25:00", "March 2026", "1950-01-01"])
def test_a_bad_start_names_its_row(path, cell):
    with pytest.raises(UserError, match="row 2: the start"):
        messages(path, f"meter,rating,start\na,5,{cell}\n")


def test_a_cycle_counts_only_among_rows_that_hold_together(path):
    rows = "meter,part_of,start\na,b,\nb,a,2026-03-01\n"
    with pytest.raises(UserError, match=r"cycle|part of itself"):
        messages(path, rows)
    assert len(messages(path, rows + "a,,2026-03-01\n")) == 3
