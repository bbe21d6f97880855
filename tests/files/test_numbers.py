import pytest

from metercast.stream._errors import UserError
from support.tables import instants, text


def table_of(cells, separator=";"):
    times = instants("2024-01-13", len(cells))
    return text(
        f"time{separator}load", [f'{t:%FT%TZ}{separator}"{c}"' for t, c in zip(times, cells, strict=True)]
    )


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "1,234,567.5"], [1234, 1234567.5]),
        (["1\xa0234,5", "1 234"], [1234.5, 1234]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["0.5 kWh", "2kWh"], [0.5, 2]),
        (["−1.5", "(2.5)", "3.5-", "+4", ".5", "1.5E+3", "１２"], [-1.5, -2.5, -3.5, 4, 0.5, 1500, 12]),
    ],
)
def test_numbers_are_read_as_they_are_meant(read, cells, values, separator):
    assert read(table_of(cells, separator)).value.tolist() == values


def test_marks_for_no_value_and_stray_text_are_skipped_and_counted(read, caplog):
    cells = [
        "1.5",
        "",
        "-",
        "n/e",
        "NaN",
        "#N/A",
        "null",
        "unavailable",
        "about 3",
        "inf",
        "1e999",
        "1_0",
        "1,5",
    ]
    assert read(table_of([*cells, *["2.5"] * 9])).value.tolist() == [1.5] + [2.5] * 9
    assert "7 with no value" in caplog.text
    assert "5 whose value is not a number (first: row 10, 'about 3')" in caplog.text


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ("1,234", ";"), ("1,234", ",")])
def test_a_number_that_reads_either_way_needs_the_decimal_mark(read, cell, separator):
    content = table_of([cell, cell], separator)
    with pytest.raises(UserError, match=f"'{cell}' has decimals or thousands; pass --decimal"):
        read(content)
    both = {read(content, decimal=mark).value[0] for mark in ("point", "comma")}
    assert both == {1.234, 1234}


def test_a_point_in_a_comma_separated_file_is_a_decimal_point(read):
    assert read(table_of(["1.234", "2.345"], ",")).value.tolist() == [1.234, 2.345]


def test_a_number_far_down_the_file_settles_the_decimal_mark(read):
    assert read(table_of(["1.234"] * 900 + ["1.234,5"])).value[0] == 1234
    assert read(table_of(["0"] * 900 + ["0,25"], ",")).value[-1] == 0.25


def test_a_comma_beside_american_dates_or_whole_hundreds_groups_thousands(read):
    assert read('time,MW\n1/13/2024 0:00,"22,349"\n').value.tolist() == [22349]
    assert read(table_of(["985", "990", "997", "1,012"])).value[-1] == 1012


def test_mixed_units_are_refused(read):
    with pytest.raises(UserError, match=r"mixes units \(MW, kW\)"):
        read(table_of(["900 kW", "1.1 MW"]))


def test_bare_decimal_commas_in_a_comma_separated_file_are_not_cut_off(read):
    with pytest.raises(UserError, match="more cells than the header"):
        read(table_of(["12,5"] * 9, ",").replace('"', ""))


def test_a_column_that_is_mostly_not_numbers_is_refused(read):
    with pytest.raises(UserError, match="too many rows to skip: 30 whose value is not a number"):
        read(table_of(["1.5"] * 40 + ["high"] * 30))
